"""Prints the figures on studies in spec/proofs:  python tests/benchmarks/studies.py [PART...]"""

import math
import os
import statistics
import sys
import tempfile
import warnings

import numpy as np
from harness import once, python, row

import streamci
from streamci import Plan

ALPHA = 0.05
JUMP_CHANCE = 0.084


def normal(n, rng, index, mean):
    return rng.normal(mean, 1, n)


def jumping(n, rng, index, mean):
    """99% of the variance is a rare jump: up for the best, which is the first, and down for the rest."""
    jumps = ((rng.random(n) < JUMP_CHANCE) - JUMP_CHANCE) / math.sqrt(JUMP_CHANCE * (1 - JUMP_CHANCE))
    return mean + (-1 if index else 1) * math.sqrt(0.99) * jumps + rng.normal(0, 0.1, n)


def kim_and_nelson(sampler, means, tolerance, rng, first=20):
    """Their fully sequential procedure, which assumes normal samples. Returns its choice and its runs."""
    k = len(means)
    starts = np.array([sampler(first, rng, *each) for each in enumerate(means)])
    h2 = (first - 1) * ((2 * ALPHA / (k - 1)) ** (-2 / (first - 1)) - 1)
    ends = h2 * (starts[:, None] - starts[None]).var(axis=2, ddof=1) / tolerance**2
    alive, sums, count, runs = np.arange(k), starts.sum(axis=1), first, k * first
    while True:
        slack = np.maximum(0, tolerance / 2 * (ends[np.ix_(alive, alive)] - count))
        alive = alive[(sums[alive, None] >= sums[alive] - slack).all(axis=1)]
        if len(alive) == 1:
            return alive[0], runs
        if (step := (count - first) % 256) == 0:
            ahead = {index: sampler(256, rng, index, means[index]) for index in alive}
        sums[alive] += [ahead[index][step] for index in alive]
        count, runs = count + 1, runs + len(alive)


def races():
    cases = {
        "10, spaced by 0.2": (normal, [-0.2 * i for i in range(10)], 0.2, 50),
        "10, the best ahead by 0.2": (normal, [0.2] + [0] * 9, 0.2, 40),
        "the same, with rare jumps": (jumping, [0.2] + [0] * 9, 0.2, 40),
        "100, spaced by 0.05": (normal, [-0.05 * i for i in range(100)], 0.1, 10),
    }
    for name, (sampler, means, tolerance, trials) in cases.items():
        scenarios = [{"index": index, "mean": mean} for index, mean in enumerate(means)]
        plan = Plan(abs_tol=tolerance, alpha=ALPHA)
        ours = [streamci.best(sampler, scenarios, plan, goal="largest", seed=s, batch_size=10) for s in range(trials)]
        totals, right = [each.n_total for each in ours], sum(each.best["index"] == 0 for each in ours)
        error, doubted = statistics.stdev(totals) / math.sqrt(trials), sum(bool(each.warnings) for each in ours)
        rng = np.random.default_rng(0)
        choices, runs = np.array([kim_and_nelson(sampler, means, tolerance, rng) for _ in range(10 * trials)]).T
        figure = f"{statistics.mean(totals):,.0f} ± {error:,.0f} runs ({right} of {trials}; {doubted} with a warning)"
        row(name, figure, f"KN: {runs.mean():,.0f} ({np.mean(choices == 0):.1%} of {len(runs)})")


def growth(count=1000):
    with tempfile.TemporaryDirectory() as folder:
        path, before = os.path.join(folder, "study.json"), sum(os.times()[2:4])
        call = f"lambda n, rng, x: rng.random(n), {{'x': range({count})}}, s.Plan(max_samples=200, bounds=(0, 1))"
        cost = once(python(f"import streamci as s; s.sweep({call}, batch_size=50, seed=1, checkpoint={path!r})"))
        detail = f"{cost.megabytes:.0f} MB of memory; {os.path.getsize(path) / 1e6:.2f} MB of state"
        row(f"{count:,} scenarios of 200 runs, saved", f"{sum(os.times()[2:4]) - before:.1f} s of CPU", detail)


PARTS = {part.__name__: part for part in (races, growth)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", streamci.StreamCIWarning)
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"No part is called {', '.join(unknown)}; choose from {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
