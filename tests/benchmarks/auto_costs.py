"""Prints what the auto rule costs, in samples, against its targets:  python tests/benchmarks/auto_costs.py [WORD...]

Only cases whose name holds one of the words are run. Counts come from seeded runs of the real estimator, so they do
not depend on the machine. All of them take about ten minutes. The exit status is 1 if a median is over its target.
"""

import math
import sys
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamci import Estimator, Moments, Plan

LARGEST_BATCH = 1 << 18


class Source(NamedTuple):
    """`draw(n, rng)` gives n samples, or their `Moments`."""

    name: str
    mean: float
    std: float
    draw: Callable


class Case(NamedTuple):
    """`plan` holds the arguments of `Plan`. `target` is the most that the median may be."""

    name: str
    plan: dict
    sources: list[Source]
    target: float | None = None


def unit_sources(kurtosis):
    """Mean 1 and deviation 1. The last two are at the kurtosis bound, and mislead the scouts."""
    p = (1 - math.sqrt(1 - 4 / (kurtosis + 3))) / 2
    # Normal noise, but for rare spikes that hold four fifths of the variance.
    rare = 0.64 / (kurtosis - 1.08)

    def two_point(n, rng):
        return 1 + ((rng.random(n) < p) - p) / math.sqrt(p * (1 - p))

    def spiked(n, rng):
        chance = rng.random(n)
        return rng.normal(1, math.sqrt(0.2), n) + (chance < rare) * np.sign(chance - rare / 2) * math.sqrt(0.8 / rare)

    return [
        Source("normal", 1, 1, lambda n, rng: rng.normal(1, 1, n)),
        Source("exponential", 1, 1, lambda n, rng: rng.exponential(1, n)),
        Source("two-point", 1, 1, two_point),
        Source("spiked", 1, 1, spiked),
    ]


def under_kurtosis(alpha, kurtosis, goal, target, **tolerance):
    plan = {"alpha": alpha, "kurtosis_max": kurtosis, **tolerance}
    return Case(f"α = {alpha}, κ = {kurtosis}, {goal}", plan, unit_sources(kurtosis), target)


def coin(p):
    def draw(n, rng):
        return Moments.from_counts(events=rng.binomial(n, p), trials=n)

    return Source(f"p = {p:g}", p, math.sqrt(p * (1 - p)), draw)


def beta(a, b):
    mean = a / (a + b)
    return Source(f"beta({a}, {b})", mean, math.sqrt(mean * (1 - mean) / (a + b + 1)), lambda n, rng: rng.beta(a, b, n))


def in_unit_range(source, times_clt, *, pass_fail, abs_tol=0, rel_tol=0):
    """At 99%, with a target of so many times what the central limit theorem asks."""
    assumption = {"pass_fail": True} if pass_fail else {"bounds": (0, 1)}
    name = ("pass/fail, " if pass_fail else "bounds, ") + (f"±{abs_tol:g}" if abs_tol else f"relative {rel_tol:.0%}")
    clt = (NormalDist().inv_cdf(0.005) * source.std / max(abs_tol, rel_tol * source.mean)) ** 2
    plan = {"alpha": 0.01, "abs_tol": abs_tol, "rel_tol": rel_tol, **assumption}
    return Case(name, plan, [source], times_clt and times_clt * clt)


# The targets under a kurtosis bound are 10% over the totals of runs whose every stage sees the true deviation.
CASES = [
    under_kurtosis(0.05, 10, "σ/ε = 2", 1.1 * 151, abs_tol=1 / 2),
    under_kurtosis(0.05, 10, "σ/ε = 5", 1.1 * 321, abs_tol=1 / 5),
    under_kurtosis(0.05, 10, "σ/ε = 10", 1.1 * 782, abs_tol=1 / 10),
    under_kurtosis(0.01, 10, "σ/ε = 10", 1.1 * 1226, abs_tol=1 / 10),
    under_kurtosis(0.01, 10, "σ/ε = 100", 1.1 * 74_051, abs_tol=1 / 100),
    under_kurtosis(0.01, 100, "σ/ε = 1,000", 1.1 * 7_047_868, abs_tol=1 / 1000),
    under_kurtosis(0.01, 10, "relative 1%, σ = μ", 1.3 * 66_349, rel_tol=0.01),
    *(in_unit_range(coin(p), 1.15, pass_fail=True, rel_tol=0.1) for p in (0.01, 0.002, 1e-4)),
    in_unit_range(coin(0.5), 1.15, pass_fail=True, abs_tol=0.01),
    in_unit_range(coin(0.1), 1.8, pass_fail=True, abs_tol=0.01),
    in_unit_range(coin(0.01), 1.25, pass_fail=True, abs_tol=1e-4),
    in_unit_range(coin(0.01), 1.4, pass_fail=False, abs_tol=1e-4),
    in_unit_range(coin(0.01), None, pass_fail=False, rel_tol=0.1),
    in_unit_range(beta(2, 5), None, pass_fail=False, abs_tol=0.001),
]


def total(plan, source, rng):
    estimator, count = Estimator(plan), 0
    while estimator.needed:
        size = min(estimator.needed, LARGEST_BATCH)
        estimator.push(source.draw(size, rng))
        count += size
    if estimator.result.status != "converged":
        sys.exit(f"A run on {source.name} samples ended as {estimator.result.status}.")
    return count


def measure(case, source):
    """Prints one row, and returns whether it meets its target."""
    plan, rng = Plan(rule="auto", **case.plan), np.random.default_rng(0)
    goal = max(plan.abs_tol, plan.rel_tol * abs(source.mean))
    clt = math.ceil((NormalDist().inv_cdf(plan.alpha / 2) * source.std / goal) ** 2)
    totals = [total(plan, source, rng) for _ in range(201 if clt < 10**6 else 11)]
    median, high = np.quantile(totals, [0.5, 0.9])
    is_met = case.target is None or median <= case.target
    target = "" if case.target is None else f"{case.target:,.0f}" + ("" if is_met else ", missed")
    figures = f"{median:,.0f} | {median / clt:.2f} | {target} | {np.mean(totals):,.0f} | {high:,.0f}"
    print(f"| {case.name} | {source.name} | {figures} |", flush=True)
    return is_met


def main(words):
    print("| case | samples | median | median / CLT | target | mean | 90th percentile |\n" + "|---" * 7 + "|")
    chosen = [case for case in CASES if not words or any(word in case.name for word in words)]
    met = [measure(case, source) for case in chosen for source in case.sources]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
