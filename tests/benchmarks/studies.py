"""Prints the figures on studies in spec/proofs/experiments.md:  python tests/benchmarks/studies.py [PART...]"""

import math
import os
import statistics
import sys
import tempfile
import time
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


def paired_pass_fail(trials=100):
    def passes(n, rng, index):
        """Of 220 pairs, 20 favour the first and 6 the second."""
        pair = rng.integers(220, size=n)
        return (pair < 20) if index == 0 else (pair >= 214)

    plan = Plan(pass_fail=True, alpha=ALPHA)
    ours = [streamci.best(passes, {"index": [0, 1]}, plan, goal="largest", paired=True, seed=s) for s in range(trials)]
    pairs, right = statistics.median(each.n_total / 2 for each in ours), sum(each.best["index"] == 0 for each in ours)
    row("2, paired pass/fail", f"median {pairs:.0f} pairs ({right} of {trials})", "")


def waits(n, rng, mean):
    return rng.exponential(mean, n)


def alone(plan, scenario, seed, **options):
    return streamci.estimate(lambda n, rng: waits(n, rng, **scenario), plan, seed=seed, **options)


def sweep_runs():
    table = streamci.sweep(waits, {"mean": range(1, 21)}, Plan(abs_tol=0.5, alpha=ALPHA), seed=1)
    plan = Plan(abs_tol=0.5, alpha=ALPHA / 20, rule="auto")
    pairs = zip(table.scenarios, table.results, strict=True)
    ratios = [result.n_total / alone(plan, scenario, result.seed).n_total for scenario, result in pairs]
    row("each of 20 scenarios", f"{min(ratios):.2f} to {max(ratios):.2f}× its runs alone at α/20", "from the same seed")


def against_a_loop(count=1000):
    plan, options = Plan(rel_tol=0.3, alpha=ALPHA / count, rule="auto"), {"batch_size": 50}
    # The critical values are cached, so neither side is to pay for finding them.
    for seed in range(30):
        alone(plan, {"mean": 1}, seed, **options)
    start = time.process_time()
    table = streamci.sweep(waits, {"mean": range(1, count + 1)}, Plan(rel_tol=0.3, alpha=ALPHA), seed=1, **options)
    middle = time.process_time()
    for scenario, result in zip(table.scenarios, table.results, strict=True):
        alone(plan, scenario, result.seed, **options)
    ours, loop = middle - start, time.process_time() - middle
    row(
        f"{count:,} cheap scenarios",
        f"{ours / loop:.2f}× the time of a loop of `estimate`",
        f"{ours:.1f} s; {loop:.1f} s",
    )


def growth():
    for count in (10, 1000, 4000):
        with tempfile.TemporaryDirectory() as folder:
            path, before = os.path.join(folder, "study.json"), sum(os.times()[2:4])
            call = f"lambda n, rng, x: rng.random(n), {{'x': range({count})}}, s.Plan(max_samples=200, bounds=(0, 1))"
            cost = once(python(f"import streamci as s; s.sweep({call}, batch_size=50, seed=1, checkpoint={path!r})"))
            detail = f"{cost.megabytes:.0f} MB of memory; {os.path.getsize(path) / 1e6:.2f} MB of state"
            row(f"{count:,} scenarios of 200 runs, saved", f"{sum(os.times()[2:4]) - before:.1f} s of CPU", detail)


def slow(seed, mean):
    time.sleep(0.2)
    return mean + np.random.default_rng(seed).random() / 2


def workers():
    grid, sampler = {"mean": [0, 0.2, 0.4, 0.5]}, streamci.per_seed(slow)
    plan = Plan(bounds=(0, 1), abs_tol=0.06, alpha=ALPHA)
    jobs = {
        "`sweep`": lambda **options: streamci.sweep(sampler, grid, plan, **options),
        "`best`": lambda **options: streamci.best(sampler, grid, Plan(bounds=(0, 1)), goal="largest", **options),
    }
    for name, job in jobs.items():
        seconds = []
        for count in (1, 2):
            start = time.perf_counter()
            job(seed=1, workers=count)
            seconds.append(time.perf_counter() - start)
        one, two = seconds
        row(
            f"{name} of runs that wait 0.2 s, 2 workers",
            f"{one / two:.2f}× the speed of 1",
            f"{two:.1f} s; {one:.1f} s",
        )


PARTS = {part.__name__: part for part in (races, paired_pass_fail, sweep_runs, against_a_loop, growth, workers)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", streamci.StreamCIWarning)
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"No part is called {', '.join(unknown)}; choose from {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
