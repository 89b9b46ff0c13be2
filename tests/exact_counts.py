"""Exact sums over the counts of a distribution on two or three points, for intervals that rest on bounds."""

import itertools
import math

import numpy as np
from scipy import stats

from streamci.samples.moments import Column
from streamci.spans import Span


def column(values, counts):
    """The statistics of a sample that holds each value so many times."""
    seen = [(value, int(count)) for value, count in zip(values, counts, strict=True) if count]
    n, least = sum(count for _, count in seen), min(seen)[0]
    shift = sum((value - least) * count for value, count in seen) / n
    squares = sum((value - least - shift) ** 2 * count for value, count in seen)
    std = math.sqrt(squares / (n - 1)) if n > 1 else math.nan
    return Column(n, least + shift, std, math.nan, math.nan, least, max(seen)[0])


def coin_column(events, trials):
    return column((0.0, 1.0), (trials - events, events))


def cut(span, centre, part):
    """The span with this part of each arm taken off."""
    return Span(span.low + part * (centre - span.low), span.high - part * (span.high - centre))


def holds(span, value):
    return span.low <= value <= span.high


def outcomes(distribution, n, neglect=1e-7):
    """The likely samples of size n, with their chances."""
    values, chances = distribution
    ranges = (range(int(stats.binom.ppf(neglect, n, p)), int(stats.binom.isf(neglect, n, p)) + 1) for p in chances[1:])
    counts = np.array([(n - sum(rest), *rest) for rest in itertools.product(*ranges) if sum(rest) <= n])
    weights = stats.multinomial.pmf(counts, n, chances)
    return [(column(values, each), weight) for each, weight in zip(counts, weights, strict=True) if weight > neglect]


def chance_of_missing(distribution, n, interval, part=0.0):
    """For `interval(samples)`, less this part. Samples too unlikely to try count as misses."""
    truth = distribution.mean
    return 1 - sum(w for each, w in outcomes(distribution, n) if holds(cut(interval(each), each.mean, part), truth))


def chance_of_ever_failing(distribution, longest, is_right):
    """The chance that `is_right(samples)` is false at some count, by dynamic programming on two points.

    Only the highest and lowest surviving counts are tried, so the counts that pass must lie together.
    """
    values, (stay, move) = distribution
    alive, first = np.ones(1), 0
    for n in range(1, longest + 1):
        alive = np.convolve(alive, (stay, move))
        while len(alive) and not is_right(column(values, (n - first, first))):
            alive, first = alive[1:], first + 1
        while len(alive) and not is_right(column(values, (n - first - len(alive) + 1, first + len(alive) - 1))):
            alive = alive[:-1]
        if not len(alive):
            break
    return 1 - alive.sum()
