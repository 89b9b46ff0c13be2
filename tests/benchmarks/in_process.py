"""The costs that a program pays inside its own loop."""

import statistics
import time

import numpy as np
from harness import row

from streamci import Estimator, Plan


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def one_by_one(push, values):
    for value in values:
        push(value)


values = np.random.default_rng(0).random(10**7)
plan = Plan(abs_tol=2.45e-4, rule="auto")
pairs = [(seconds(lambda: Estimator(plan).push(values)), seconds(values.var)) for _ in range(25)]
ours, peer = map(statistics.median, zip(*pairs, strict=True))
detail = f"{ours * 1e3:.0f} ms; {peer * 1e3:.0f} ms"
row("`push` of 10⁷ doubles, auto rule", f"{ours / peer:.2f}× the time of `numpy.var`", detail)

floats = values[: 10**6].tolist()
pairs = [
    [seconds(lambda p=p: one_by_one(p, floats)) for p in (Estimator(Plan(abs_tol=1e-4)).push, [].append)]
    for _ in range(5)
]
ours, peer = map(statistics.median, zip(*pairs, strict=True))
row("`push` of one float", f"{ours / peer:.0f}× the time of `list.append`", f"{ours:.2f} µs")
