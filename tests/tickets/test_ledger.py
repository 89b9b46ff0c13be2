import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ticket_support import book_of

from streamci import Plan, ProtocolError
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.machine.state import RunState
from streamci.report.reporting import report
from streamci.tickets import schedule
from streamci.tickets.requests import Collector, SampleRules

PLANS = [
    Plan(abs_tol=0.2, rule="tight", kurtosis_max=4),
    Plan(rel_tol=0.05, rule="tight", kurtosis_max=4),
    Plan(abs_tol=0.05, bounds=(0, 1)),
    Plan(abs_tol=0.03, rule="auto", kurtosis_max=4),
    Plan(rel_tol=0.06, rule="auto", bounds=(0, 1)),
    Plan(threshold=0.45),
]


def ledger_for(plan, batch_size=None):
    return book_of(Run(snapshot.Snapshot(RunState.start(plan), seed=5)), batch_size)


def answer(request, draw=lambda rng, n: rng.random(n), seed=None):
    collector = Collector(request, SampleRules())
    collector.add(draw(np.random.default_rng(seed or request.seed), request.count).reshape(-1, 1))
    return collector.reply()


def in_order(ledger, **how):
    while request := ledger.take():
        ledger.complete(request, answer(request, **how))
    return report(ledger.job.snapshot())


@pytest.mark.slow
@settings(max_examples=24)
@given(st.sampled_from(PLANS), st.integers(0, 10**6), st.integers(1, 30))
def test_order_loss_duplicates_and_restarts_leave_the_result_as_it_is(plan, seed, workers):
    rng, ledger, busy = random.Random(seed), ledger_for(plan), []
    while not ledger.job.done:
        while len(busy) < workers and (request := ledger.take()):
            busy.append(request)
        if not busy:
            continue
        request, luck = busy.pop(rng.randrange(len(busy))), rng.random()
        if luck < 0.1:
            ledger.lose(request)
        elif luck < 0.12:
            ledger, busy = book_of(Run(snapshot.loads(snapshot.dumps(ledger.job.snapshot())))), []
        else:
            for _ in range(1 + (luck > 0.9)):
                ledger.complete(request, answer(request))
    assert report(ledger.job.snapshot()) == in_order(ledger_for(plan))


def test_a_lost_request_comes_again_unchanged():
    ledger = ledger_for(PLANS[0])
    first, second = ledger.take(), ledger.take()
    ledger.lose(first)
    assert ledger.take() == first != second


def test_a_straggler_bounds_the_work_ahead_of_it_and_a_restart_keeps_that_work():
    ledger = ledger_for(Plan(abs_tol=1), batch_size=1)
    straggler, answered = ledger.take(), 0
    while request := ledger.take():
        ledger.complete(request, answer(request))
        answered += 1
    saved = snapshot.dumps(ledger.job.snapshot())
    assert answered == 1023
    assert len(saved) < 350_000
    restarted = book_of(Run(snapshot.loads(saved)))
    assert restarted.take() == straggler
    restarted.complete(straggler, answer(straggler))
    assert restarted.take().id == 1024


@pytest.mark.parametrize(("start", "each", "least", "most"), [(1, 1e-5, 10_000, 10**6), (0.05, 60, 10, 40)])
def test_with_only_a_clock_to_end_it_requests_grow_until_they_outweigh_the_start(start, each, least, most):
    ledger = book_of(Run(snapshot.Snapshot(RunState.start(Plan()), seed=5)), starts_are_slow=True)
    for _ in range(10):
        request = ledger.take()
        ledger.ledgers[0].start_up.learn(request.count, start + each * request.count)
        ledger.complete(request, answer(request))
    assert least <= report(ledger.job.snapshot()).n_total <= most
    assert (
        book_of(Run(snapshot.Snapshot(RunState.start(Plan(threshold=0)))), starts_are_slow=True).ledgers[0].start_up
        is None
    )


def test_timed_requests_keep_the_replies_that_waited_across_a_restart():
    ledger = book_of(Run(snapshot.Snapshot(RunState.start(Plan()), seed=5)), starts_are_slow=True)
    ledger.ledgers[0].start_up.worthwhile = 100
    _, second = ledger.take(), ledger.take()
    ledger.complete(second, answer(second))
    restarted = book_of(Run(snapshot.loads(snapshot.dumps(ledger.job.snapshot()))), starts_are_slow=True)
    first = restarted.take()
    restarted.complete(first, answer(first))
    assert restarted.take().id == 2
    assert report(restarted.job.snapshot()).n_total == first.count + 100


@pytest.mark.slow
def test_seeds_are_distinct_and_in_range():
    # So many independent draws would collide about ten times.
    seeds = {schedule.request_seed(3, number) for number in range(200_000)}
    assert len(seeds) == 200_000
    assert 1 <= min(seeds) < max(seeds) <= 2**31 - 2


def test_requests_start_at_one_sample_and_grow_to_suit_a_fast_sampler():
    def size(asked, stage):
        state = RunState.start(Plan(abs_tol=1, rule="tight", pilot_size=stage, max_samples=10**10))
        return schedule.schedule_of(state, None, starts_are_slow=False).size(asked)

    assert (size(0, 59_311), size(10**6, 1000), size(10**8, 10**9)) == (1, 4, 2**18)


@pytest.mark.parametrize("batch_size", [None, 3, 100])
def test_a_sampler_that_ignores_its_seed_is_stopped(batch_size):
    with pytest.raises(ProtocolError, match="ignores its seed"):
        in_order(ledger_for(PLANS[0], batch_size), seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.5, 0.05, 0.001])
def test_discrete_samples_that_agree_by_chance_pass(chance):
    result = in_order(ledger_for(Plan(abs_tol=0.01, bounds=(0, 1))), draw=lambda rng, n: 0.3 * (rng.random(n) < chance))
    assert (result.status, result.warnings) == ("converged", ())


def test_repeated_whole_numbers_stop_the_run_too():
    with pytest.raises(ProtocolError, match="ignores its seed"):
        in_order(ledger_for(PLANS[2], 200), draw=lambda rng, n: 1.0 * (rng.random(n) < 0.5), seed=1)


@pytest.mark.parametrize(("starts_are_slow", "workers", "least"), [(False, 32, 0.85), (True, 8, 0.8)])
def test_workers_stay_busy_on_a_few_hundred_slow_samples(starts_are_slow, workers, least):
    """On a simulated clock, where a run takes about one unit of time."""
    run = Run(snapshot.Snapshot(RunState.start(Plan(abs_tol=0.05, alpha=0.05, kurtosis_max=4, rule="auto")), seed=5))
    ledger, rng, now, busy = book_of(run, starts_are_slow=starts_are_slow), random.Random(0), 0.0, {}
    while not ledger.job.done:
        while len(busy) < workers and (request := ledger.take()):
            busy[now + request.count * rng.uniform(0.8, 1.2)] = request
        request = busy.pop(now := min(busy))
        ledger.complete(request, answer(request))
    total = report(run.snapshot()).n_total
    assert 200 < total < 400
    assert total / (now * workers) > least


def test_a_reply_to_a_request_that_was_withdrawn_is_not_taken_for_the_one_with_its_id():
    """Requests go out ahead of the pilot's end, and are cut anew once the round is sized."""
    plan = Plan(abs_tol=0.01, rule="auto", kurtosis_max=4)
    ledger, out, stale = ledger_for(plan), [], 0
    while not ledger.job.done:
        for request in iter(ledger.take, None):
            for earlier in [each for each in out if each.id == request.id and each != request]:
                ledger.complete(earlier, answer(earlier))
                assert ledger.awaits(request)
                stale += 1
            out.append(request)
        oldest = min(filter(ledger.awaits, out), key=lambda each: each.id)
        ledger.complete(oldest, answer(oldest))
        out = [each for each in out if each.id > oldest.id]
    assert stale
    assert report(ledger.job.snapshot()) == in_order(ledger_for(plan))
