"""Prints the widths of Gaffke's interval in spec/proofs/auto-bounds.md:  python tests/benchmarks/widths.py

Each figure is the median full width at 95% within [0, 1], over 41 seeded sets of samples.
"""

import numpy as np
from scipy import stats

import streamci

ALPHA, SETS = 0.05, 41
CASES = [(30, 1, 1), (100, 2, 5)]


def width(samples):
    result = streamci.interval(samples, bounds=(0, 1), alpha=ALPHA)
    return result.high - result.low


def widths(samples):
    student = 2 * stats.t.isf(ALPHA / 2, len(samples) - 1) * stats.sem(samples)
    return width(samples), width(streamci.Moments.of(samples)), student


print("| samples | Theorem F | from a summary | Student's t, unproved |\n|---|---|---|---|")
for count, a, b in CASES:
    sets = np.random.default_rng(0).beta(a, b, (SETS, count))
    medians = np.median([widths(samples) for samples in sets], axis=0)
    name = "uniform" if a == b == 1 else f"of beta({a}, {b})"
    print(f"| {count:,} {name}", *(f"{each:#.3g}" for each in medians), sep=" | ", end=" |\n")
