"""Prints the table of costs in spec/proofs/questions.md:  python tests/benchmarks/questions.py

Sample counts do not depend on the machine. "Usual" is what the normal approximation needs if it knows the spread.
"""

import math
from statistics import NormalDist

import numpy as np

import streamci

ALPHA, SEEDS = 0.05, range(100)


def samples_taken(plan, sampler, seed):
    estimator, rng = streamci.Estimator(plan), np.random.default_rng(seed)
    while estimator.needed:
        estimator.push(sampler(estimator.needed, rng))
    assert estimator.result.status == "converged"
    return estimator.result.n_total


def row(problem, plan, usual, sampler):
    mean = np.mean([samples_taken(plan, sampler, seed) for seed in SEEDS])
    print(f"| {problem} | {usual:,.0f} | {mean:,.0f} |")


def usual_count(spread, tolerance):
    return (NormalDist().inv_cdf(1 - ALPHA / 2) * spread / tolerance) ** 2


def quantile(p=0.95, tolerance=0.15):
    # An exponential's density at its p-quantile is 1 − p.
    usual = usual_count(math.sqrt(p / (1 - p)), tolerance)
    plan = streamci.Plan(quantile=p, abs_tol=tolerance, alpha=ALPHA)
    row(f"{p}-quantile of an exponential to ±{tolerance}", plan, usual, lambda n, rng: rng.exponential(size=n))


def difference():
    def pairs(n, rng):
        return rng.exponential(5, (n, 1)) + rng.normal(1, 1, (n, 1)) * [0, 1]

    plan = streamci.Plan(outputs=("a", "b"), baseline="a", threshold=0, alpha=ALPHA)
    row("the sign of a normal difference with mean 1σ", plan, usual_count(1, 1), pairs)


def ratio():
    def days(n, rng):
        served = rng.poisson(20, n)
        return np.column_stack([40 + rng.gamma(served, 3), served])

    # The ratio is 5, and cost − 5·served has variance 20·3² + 20·(5 − 3)².
    usual = usual_count(math.sqrt(260) / 20, 0.05 * 5)
    row("cost per customer to 5%", streamci.Plan(ratio=("cost", "served"), rel_tol=0.05, alpha=ALPHA), usual, days)


def control():
    def with_control(n, rng):
        u = rng.random(n)
        return np.column_stack([np.exp(u), u])

    spread = math.sqrt((math.e**2 - 1) / 2 - (math.e - 1) ** 2)
    plan = streamci.Plan(outputs=("y", "u"), controls={"u": 0.5}, abs_tol=0.001, alpha=ALPHA)
    row("exp(U) to ±0.001, with U as control", plan, usual_count(spread, 0.001), with_control)


print("| problem | usual | streamci |\n|---|---|---|")
for part in (quantile, difference, ratio, control):
    part()
