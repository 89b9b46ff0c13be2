"""Prints the table of costs in spec/proofs/questions.md:  python tests/benchmarks/questions.py

Sample counts do not depend on the machine. "Usual" is what the normal approximation needs if it knows the spread.
"""

import math
import resource
from statistics import NormalDist

import numpy as np

import streamci

SEEDS = range(100)


def samples_taken(plan, sampler, seed):
    estimator, rng = streamci.Estimator(plan), np.random.default_rng(seed)
    while estimator.needed:
        estimator.push(sampler(estimator.needed, rng))
    assert estimator.result.status == "converged"
    return estimator.result.n_total


def row(problem, plan, usual, sampler):
    counts = [samples_taken(plan, sampler, seed) for seed in SEEDS]
    mean = np.mean(counts)
    print(f"| {problem} | {1 - plan.alpha:.0%} | {usual:,.0f} | {mean:,.0f} | {max(counts):,} | {mean / usual:.3g} |")


def usual_count(spread, tolerance, alpha):
    return (NormalDist().inv_cdf(1 - alpha / 2) * spread / tolerance) ** 2


def quantiles():
    for p, tolerance, alpha in [(0.5, 0.1, 0.05), (0.95, 0.15, 0.05), (0.95, 0.02, 0.05), (0.99, 0.2, 0.01)]:
        # An exponential's density at its p-quantile is 1 − p.
        usual = usual_count(math.sqrt(p / (1 - p)), tolerance, alpha)
        plan = streamci.Plan(quantile=p, abs_tol=tolerance, alpha=alpha)
        row(f"{p}-quantile of an exponential to ±{tolerance}", plan, usual, lambda n, rng: rng.exponential(size=n))


def differences():
    plan = streamci.Plan(outputs=("a", "b"), baseline="a", threshold=0, alpha=0.05)
    for gap in (1, 0.7, 0.36):

        def pairs(n, rng, gap=gap):
            return rng.exponential(5, (n, 1)) + rng.normal(gap, 1, (n, 1)) * [0, 1]

        row(f"the sign of a normal difference with mean {gap}σ", plan, usual_count(1, gap, 0.05), pairs)


def ratios():
    def days(n, rng):
        served = rng.poisson(20, n)
        return np.column_stack([40 + rng.gamma(served, 3), served])

    # The ratio is 5, and cost − 5·served has variance 20·3² + 20·(5 − 3)².
    usual = usual_count(math.sqrt(260) / 20, 0.05 * 5, 0.05)
    row("cost per customer to 5%", streamci.Plan(ratio=("cost", "served"), rel_tol=0.05, alpha=0.05), usual, days)


def controls():
    def with_control(n, rng):
        u = rng.random(n)
        return np.column_stack([np.exp(u), u])

    spread = math.sqrt((math.e**2 - 1) / 2 - (math.e - 1) ** 2)
    for alpha in (0.05, 0.01):
        plan = streamci.Plan(outputs=("y", "u"), controls={"u": 0.5}, abs_tol=0.001, alpha=alpha)
        row("exp(U) to ±0.001, with U as control", plan, usual_count(spread, 0.001, alpha), with_control)


def saved_median():
    estimator, rng = streamci.Estimator(streamci.Plan(quantile=0.5, abs_tol=1e-9)), np.random.default_rng(0)
    largest = 0
    while estimator.needed:
        # The window is fullest just before a look.
        if 1 < estimator.needed <= 10**5:
            estimator.push(rng.random(estimator.needed - 1))
            largest = max(largest, len(estimator.to_json()))
        estimator.push(rng.random(min(estimator.needed, 10**5 - 2)))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nA median of {estimator.result.n_total:,} samples saves at most {largest / 1e6:.1f} MB, ", end="")
    print(f"and the process peaks at {megabytes:.0f} MB.")


print("| problem | confidence | usual | streamci, mean | largest | mean / usual |\n|---|---|---|---|---|---|")
for part in (quantiles, differences, ratios, controls, saved_median):
    part()
