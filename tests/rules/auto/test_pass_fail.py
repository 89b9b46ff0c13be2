"""The auto rule for pass/fail samples: the stopped interval by exact sums, and rounds that meet their tolerance."""

import numpy as np
import pytest
from exact_counts import coin_column, cut
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamci.rules.auto.assumption import Past
from streamci.rules.auto.pass_fail import PassFail
from streamci.spans import Span, Tolerance

RULE = PassFail()


def past_of(events, trials):
    seen = coin_column(events, trials)
    return Past(seen, seen, RULE.running(seen, 0.001))


def worst_miss(events, size, alpha, part=0.0):
    """For a round that ends at this many events or trials, over a grid of chances and those just outside each end."""
    anything = past_of(0, 1)._replace(known=Span(0.0, 1.0))
    counts, fewer = np.arange(events, size + 1), np.arange(events)
    spans = [cut(RULE.stopped_span(events, n, n, alpha), events / n, part) for n in counts]
    spans += [cut(RULE.round_span(anything, coin_column(j, size), alpha), j / size, part) for j in fewer]
    low, high = np.array(spans).T
    grid = np.concatenate([np.linspace(0, 1, 201), low * (1 - 1e-9), high * (1 + 1e-9)])
    p = grid[(grid > 0) & (grid < 1)][:, None]
    chances = np.hstack([stats.nbinom.pmf(counts - events, events, p), stats.binom.pmf(fewer, size, p)])
    assert chances.sum(axis=1) == pytest.approx(1)
    return (chances * ((p < low) | (p > high))).sum(axis=1).max()


@pytest.mark.parametrize(("events", "size", "alpha"), [(1, 200, 0.05), (5, 400, 0.05), (40, 300, 0.01), (60, 70, 0.2)])
def test_the_stopped_interval_covers_every_chance_and_a_shorter_one_would_not(events, size, alpha):
    assert worst_miss(events, size, alpha) <= alpha < worst_miss(events, size, alpha, part=0.1)


@settings(max_examples=25)
@given(st.integers(1, 30), st.integers(0, 100), st.floats(1e-4, 0.5))
def test_the_stopped_interval_covers_whatever_the_round(events, spare, alpha):
    assert worst_miss(events, events + spare, alpha) <= alpha


@given(st.integers(1, 10**6), st.lists(st.integers(0, 10**9), min_size=3, max_size=3))
def test_an_unknown_place_gives_the_union(events, misses):
    earliest, place, latest = (events + each for each in sorted(misses))
    exact = RULE.stopped_span(events, place, place, 0.01)
    assert RULE.stopped_span(events, earliest, latest, 0.01).within(exact) == exact


@pytest.mark.parametrize("side", [("both", "two-sided"), ("upper", "less")])
def test_fixed_size_is_binomtests_interval(side):
    peer = stats.binomtest(17, 4000, alternative=side[1]).proportion_ci(0.99)
    assert RULE.fixed(coin_column(17, 4000), 0.01, side[0]) == pytest.approx((peer.low, peer.high), rel=1e-7)


@settings(max_examples=30)
@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0.04, 0.6), st.sampled_from([0, 0.2, 0.6]))
def test_a_round_that_takes_all_its_trials_meets_the_tolerance_at_every_count(trials, rate, absolute, relative):
    past, tolerance = past_of(round(rate * trials), trials), Tolerance(absolute, relative)
    size, events = RULE.size_round(past, tolerance, 0.009)
    for count in range(min(size + 1, events or size + 1)):
        span = RULE.round_span(past, coin_column(count, size), 0.009)
        assert span.is_empty or not tolerance.estimates_for(span).is_empty


@given(st.floats(1e-6, 0.99), st.floats(0.002, 0.9))
def test_a_round_of_events_meets_the_tolerance_with_its_last_event_roughly_placed(rate, relative):
    past, tolerance = past_of(100, round(100 / rate)), Tolerance(0, relative)
    events = RULE.size_round(past, tolerance, 0.009).events
    latest = round(events / rate)
    span = RULE.stopped_span(events, max(events, latest - int(1.5 / rate)), latest, 0.009)
    assert not tolerance.estimates_for(span).is_empty


@pytest.mark.slow
@given(st.integers(0, 500), st.floats(1e-5, 0.5), st.floats(0.1, 0.99))
def test_a_tighter_tolerance_or_a_smaller_alpha_takes_no_fewer(events, tolerance, part):
    def sizes(tolerance, alpha):
        past = past_of(events, 500)
        # A run has no round if what is known already meets the tolerance, which takes half its width.
        absolute, relative = Tolerance(tolerance * (past.known.high - past.known.low), 0), Tolerance(0, tolerance)
        return np.array([RULE.size_round(past, absolute, alpha).size, RULE.size_round(past, relative, alpha).events])

    assert (sizes(tolerance, 0.01) <= sizes(part * tolerance, 0.01)).all()
    assert (sizes(tolerance, 0.01) <= sizes(tolerance, part * 0.01)).all()


def test_a_relative_tolerance_waits_for_events_before_it_plans():
    def outlook(events, trials):
        past = past_of(events, trials)
        return RULE.outlook(past.everything, past.known, Tolerance(0, 0.1), 0.009)

    assert outlook(0, 10**6) is None
    assert outlook(2, 1000) is None
    # The central limit theorem asks for 663 events.
    assert 663 * 500 < outlook(20, 10_000).total < 1.15 * 663 * 500
