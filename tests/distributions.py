"""Distributions with known moments, cheap ways to run the real machine on them, and exact failure probabilities."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from streamci import Estimator, Moments
from streamci.machine import transitions
from streamci.machine.snapshot import Snapshot
from streamci.machine.state import RunState
from streamci.report.reporting import report


class Distribution(NamedTuple):
    """A distribution on a few points, the rarest last."""

    values: tuple[float, ...]
    chances: tuple[float, ...]

    @property
    def mean(self):
        return float(np.dot(self.chances, self.values))

    @property
    def std(self):
        return math.sqrt(self._central(2))

    @property
    def kurtosis(self):
        return self._central(4) / self._central(2) ** 2

    def summary(self, n, rng):
        return tally(self.values, rng.multinomial(n, self.chances))

    def draw(self, n, rng):
        return rng.choice(self.values, n, p=self.chances)

    def _central(self, power):
        return float(np.dot(self.chances, (np.array(self.values) - self.mean) ** power))


def coin(p):
    return Distribution((0.0, 1.0), (1 - p, p))


def skewed(kurtosis):
    """The 0/1 distribution with this kurtosis, which is 1/(p(1 − p)) − 3."""
    return coin((1 - math.sqrt(1 - 4 / (kurtosis + 3))) / 2)


def symmetric(kurtosis):
    return Distribution((0.0, -1.0, 1.0), (1 - 1 / kurtosis, 0.5 / kurtosis, 0.5 / kurtosis))


def with_outlier(kurtosis, chance):
    """±1, and with this chance an outlier as large as the kurtosis allows."""
    low, high = 0.0, 1e9
    for _ in range(100):
        middle = (low + high) / 2
        distribution = Distribution((-1.0, 1.0, middle), ((1 - chance) / 2, (1 - chance) / 2, chance))
        low, high = (middle, high) if distribution.kurtosis <= kurtosis else (low, middle)
    return distribution._replace(values=(-1.0, 1.0, low))


def tally(values, counts):
    """The summary of a sample that holds each value so many times."""
    pairs = [(value, int(count)) for value, count in zip(values, counts, strict=True) if count]
    n = sum(count for _, count in pairs)
    mean = sum(value * count for value, count in pairs) / n
    m2, m3, m4 = (sum(count * (value - mean) ** power for value, count in pairs) for power in (2, 3, 4))
    return Moments.from_sums(count=n, mean=mean, m2=m2, m3=m3, m4=m4, minimum=min(pairs)[0], maximum=max(pairs)[0])


def spread(n, mean, std):
    """The summary of n samples with this mean and this sample deviation, half on either side."""
    if n == 1:
        return Moments.of([mean])
    half = n // 2
    reach = std * math.sqrt((n - 1) / (2 * half))
    return tally((mean - reach, mean, mean + reach), (half, n % 2, half))


def normal_summary(mean, std):
    """Draws summaries whose mean and deviation are distributed as those of normal samples."""

    def draw(n, rng):
        return spread(
            n, rng.normal(mean, std / math.sqrt(n)), std * math.sqrt(rng.chisquare(n - 1 or 1) / (n - 1 or 1))
        )

    return draw


def finish(plan, draw, rng=None):
    """The estimator of a whole run, which takes each stage or round in one batch."""
    estimator = plan if isinstance(plan, Estimator) else Estimator(plan)
    while estimator.needed:
        estimator.push(draw(estimator.needed, rng))
    return estimator


def results(plan, draw, runs, seed=0):
    rng = np.random.default_rng(seed)
    return [finish(plan, draw, rng).result for _ in range(runs)]


def codes(source):
    return {warning.code for warning in source.warnings}


def plausible_misses(runs, alpha):
    """A count that a true failure rate of alpha exceeds once in a thousand seeds."""
    return stats.binom.ppf(0.999, runs, alpha)


def likely_counts(n, p, neglect):
    """The binomial counts outside which at most `neglect` lies on either side, and their chances."""
    counts = np.arange(stats.binom.ppf(neglect, n, p), n - stats.binom.ppf(neglect, n, 1 - p) + 1).astype(np.int64)
    return counts, stats.binom.pmf(counts, n, p)


def pilot_deviations(distribution, n, neglect):
    """The sample deviations that n draws can have, and their chances, which sum to nearly 1."""
    (a, b, c), (p_a, p_b, p_c) = _three_points(distribution)
    variances, chances = [], []
    for rare, rare_chance in zip(*likely_counts(n, p_c, neglect), strict=True):
        seconds, second_chances = likely_counts(n - rare, p_b / (p_a + p_b), neglect)
        firsts = n - rare - seconds
        pairs = firsts * seconds * (a - b) ** 2 + firsts * rare * (a - c) ** 2 + seconds * rare * (b - c) ** 2
        variances.append(pairs / (n * (n - 1)))
        chances.append(rare_chance * second_chances)
    distinct, index = np.unique(np.concatenate(variances), return_inverse=True)
    return np.sqrt(distinct), np.bincount(index, np.concatenate(chances))


def miss_chance(distribution, n, half_width, neglect=1e-14):
    """P(|mean of n draws − μ| > half_width), for arrays of both. What is neglected counts as a miss."""
    (a, b, c), (p_a, p_b, p_c) = _three_points(distribution)
    n, half_width = (np.atleast_1d(each)[:, None] for each in np.broadcast_arrays(n, half_width))
    first, last = stats.binom.ppf(neglect, n, p_c), n - stats.binom.ppf(neglect, n, 1 - p_c)
    rare = np.minimum(first + np.arange(np.max(last - first) + 1), n + 1)
    rest, p = np.maximum(n - rare, 0), p_b / (p_a + p_b)
    # Given the count of the rarest value, the mean is linear in a binomial count.
    centre, reach = (n * distribution.mean - rare * c - rest * a) / (b - a), n * half_width / abs(b - a)
    tails = stats.binom.cdf(np.ceil(centre - reach) - 1, rest, p) + stats.binom.sf(np.floor(centre + reach), rest, p)
    return (stats.binom.pmf(rare, n, p_c) * tails).sum(axis=1) + (2 * neglect if p_c else 0)


def exact_failure(plan, distribution):
    """The chance that a run with this absolute tolerance misses it, as a finite sum rounded up."""
    neglect = plan.alpha * 1e-4
    stds, chances = pilot_deviations(distribution, plan.pilot_size, neglect) if plan.pilot_size else ([0.0], np.ones(1))
    sizes, index = np.unique(_sizes(plan, stds), return_inverse=True)
    misses = miss_chance(distribution, sizes, plan.abs_tol, neglect)
    return float(np.dot(np.bincount(index, chances), misses) + 1 - chances.sum())


def exact_failure_of_runs(plan, distribution, length=math.inf, neglect=1e-5):
    """The same for any plan, over every path of the real state machine on a two-point distribution.

    The input ends after `length` samples. A path too unlikely to follow counts as a miss.
    """

    mean = distribution.mean

    def covered(state, chance):
        n = min(state.procedure.needed, length - state.count)
        if not n:
            result = report(Snapshot(state), input_ended=not state.procedure.is_done)
            allowed = max(plan.abs_tol, plan.rel_tol * abs(mean)) if result.status == "converged" else math.inf
            return chance * (result.low <= mean <= result.high and result.half_width <= allowed)
        return sum(
            covered(transitions.push(state, summary), chance * each)
            for summary, each in _outcomes(n, distribution)
            if chance * each > neglect
        )

    return 1 - covered(RunState.start(plan), 1.0)


@functools.cache
def _outcomes(n, distribution):
    counts, chances = likely_counts(n, distribution.chances[1], 1e-6)
    return [(tally(distribution.values, (n - k, k)), each) for k, each in zip(counts, chances, strict=True)]


def _sizes(plan, stds):
    """mean_size of each of the sorted deviations; where two agree, so do all between."""
    sizes = np.zeros(len(stds), dtype=np.int64)
    spans = [(0, len(stds) - 1)]
    while spans:
        first, last = spans.pop()
        for end in (first, last):
            sizes[end] = sizes[end] or plan.mean_size(float(stds[end]))
        if sizes[first] == sizes[last]:
            sizes[first:last] = sizes[first]
        elif last - first > 1:
            spans += [(first, (first + last) // 2), ((first + last) // 2, last)]
    return sizes


def _three_points(distribution):
    padding = (0.0,) * (3 - len(distribution.values))
    return distribution.values + padding, distribution.chances + padding
