"""What each rule costs, and how often it and the usual recipes really land within the tolerance."""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import streamci

ALPHA = 0.01
Z = float(stats.norm.isf(ALPHA / 2))
TWO_STAGE_RULES = ("published", "tight")
# Pairs of kurtosis_max and σ/ε.
COST_CASES = [(10, 10), (10, 100), (10, 1000), (100, 100)]
SIGMA_OVER_TOLERANCE = 20
USUAL_PILOT = 30

Draw = Callable[[int], NDArray[Any]]


@dataclass(frozen=True)
class Distribution:
    name: str
    exact: Any
    # NumPy draws these several times faster than SciPy does.
    draw: Callable[[np.random.Generator, int], NDArray[Any]]
    kurtosis_max: float


DISTRIBUTIONS = [
    Distribution("normal", stats.norm(), lambda rng, n: rng.normal(size=n), 10),
    Distribution("exponential", stats.expon(), lambda rng, n: rng.exponential(size=n), 10),
    Distribution("lognormal", stats.lognorm(1), lambda rng, n: rng.lognormal(size=n), 120),
    Distribution("1 in 100", stats.bernoulli(0.01), lambda rng, n: rng.random(n) < 0.01, 100),
    Distribution("1 in 250, bound false", stats.bernoulli(0.004), lambda rng, n: rng.random(n) < 0.004, 10),
]


class Outcome(NamedTuple):
    mean: float
    samples: int
    warned: bool = False


Recipe = Callable[[Draw, float], Outcome]


def clt_from_pilot(draw: Draw, tolerance: float) -> Outcome:
    pilot = draw(USUAL_PILOT)
    n = max(USUAL_PILOT, math.ceil((Z * pilot.std(ddof=1) / tolerance) ** 2))
    return Outcome(np.append(pilot, draw(n - USUAL_PILOT)).mean(), n)


@cache
def t_quantiles(size: int) -> NDArray[Any]:
    return stats.t.isf(ALPHA / 2, np.arange(USUAL_PILOT, size + 1) - 1)


def stop_when_narrow(draw: Draw, tolerance: float) -> Outcome:
    """Look at the t interval after every sample from the thirtieth on."""
    values = np.empty(0)
    while True:
        values = np.append(values, draw(max(1024, len(values))))
        n = np.arange(USUAL_PILOT, len(values) + 1)
        sums, squares = np.cumsum(values)[n - 1], np.cumsum(values**2)[n - 1]
        variances = (squares - sums**2 / n) / (n - 1)
        narrow = np.flatnonzero(t_quantiles(len(values)) ** 2 * variances / n <= tolerance**2)
        if narrow.size:
            return Outcome(sums[narrow[0]] / n[narrow[0]], int(n[narrow[0]]))


def with_rule(rule: str, kurtosis_max: float, draw: Draw, tolerance: float) -> Outcome:
    estimator = streamci.Estimator(streamci.Plan(abs_tol=tolerance, alpha=ALPHA, kurtosis_max=kurtosis_max, rule=rule))
    while (result := estimator.result) is None:
        estimator.push(draw(min(estimator.needed, 100_000)))
    return Outcome(result.mean, result.n_total, bool(result.warnings))


def print_costs() -> None:
    print("Total samples when the pilot's deviation equals σ\n")
    print("| κ | σ/ε | CLT | published | tight |")
    print("|---" * 5 + "|")
    for kurtosis, sigma in COST_CASES:
        plans = [streamci.Plan(abs_tol=1, alpha=ALPHA, kurtosis_max=kurtosis, rule=rule) for rule in TWO_STAGE_RULES]
        published, tight = (plan.pilot_size + plan.mean_size(sigma) for plan in plans)
        clt = math.ceil((Z * sigma) ** 2)
        counts = (f"{count:,}" for count in (sigma, clt, published, tight))
        print(f"| {kurtosis:,}", *counts, sep=" | ", end=" |\n")


def coverage(recipe: Recipe, case: Distribution, runs: int, rng: np.random.Generator) -> str:
    truth, tolerance = case.exact.mean(), case.exact.std() / SIGMA_OVER_TOLERANCE
    outcomes = [recipe(partial(case.draw, rng), tolerance) for _ in range(runs)]
    misses = [outcome for outcome in outcomes if abs(outcome.mean - truth) > tolerance]
    cell = f"{1 - len(misses) / runs:.1%} ({np.mean([outcome.samples for outcome in outcomes]):,.0f})"
    warned = sum(outcome.warned for outcome in misses)
    return f"{cell}; warned in {warned} of {len(misses)} misses" if warned else cell


def print_coverage(runs: int, slow_runs: int) -> None:
    print(f"Runs within ε = σ/{SIGMA_OVER_TOLERANCE} of the mean, where {1 - ALPHA:.0%} is asked (mean samples a run)")
    print(f"{runs:,} runs a cell; {slow_runs:,} for the published and auto rules\n")
    print("| distribution | kurtosis | kurtosis_max | CLT, pilot of 30 | stop when narrow | published | tight | auto |")
    print("|---" * 8 + "|")
    counts = (runs, runs, slow_runs, runs, slow_runs)
    for row, case in enumerate(DISTRIBUTIONS):
        recipes: list[Recipe] = [clt_from_pilot, stop_when_narrow]
        recipes += [partial(with_rule, rule, case.kurtosis_max) for rule in (*TWO_STAGE_RULES, "auto")]
        cells = [
            coverage(recipe, case, count, np.random.default_rng([row, column]))
            for column, (recipe, count) in enumerate(zip(recipes, counts, strict=True))
        ]
        print(
            f"| {case.name} | {case.exact.stats('k') + 3:.0f} | {case.kurtosis_max} | {' | '.join(cells)} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few runs, in seconds")
    quick = parser.parse_args().quick
    print_costs()
    print()
    # A run of the published rule draws up to 1.6 million samples, and the auto rule computes many intervals.
    print_coverage(runs=100 if quick else 5000, slow_runs=10 if quick else 1000)


if __name__ == "__main__":
    main()
