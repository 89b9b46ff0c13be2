"""ask and tell: the result depends on the plan, the seed and the batch size alone."""

import copy
import functools
import heapq
import json
import math
import pickle
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from support import ROOT, result_of

from streamci import Estimator, Plan, PlanError, ProtocolError, SampleError, StateError, estimate
from streamci.machine.run import Run
from streamci.tickets import desk

TWO = {"outputs": ("a", "b")}
PLANS = [
    Plan(abs_tol=0.08, rule="auto", kurtosis_max=2, alpha=0.1),
    Plan(abs_tol=0.1, rule="auto", bounds=(0, 1), on_failure="skip"),
    Plan(abs_tol=0.2, pass_fail=True, on_failure=1),
    Plan(threshold=0.3, kurtosis_max=2),
    Plan(max_samples=70),
    Plan(quantile=0.5, abs_tol=0.2, on_failure="skip"),
    Plan(ratio=("a", "b"), rel_tol=0.4, kurtosis_max=3, alpha=0.1),
    Plan(controls={"b": 0.5}, abs_tol=0.2, kurtosis_max=2, alpha=0.1, **TWO),
    Plan(baseline="a", abs_tol=0.2, kurtosis_max=3, alpha=0.1, **TWO),
    Plan(abs_tol=0.1, rule="tight", kurtosis_max=2, alpha=0.1, on_failure="skip"),
    Plan(abs_tol=0.15, bounds=(0, 1)),
    Plan(abs_tol=0.2, pilot_size=60, inflation=2, alpha=0.2),
]


def run(plan, ticket):
    values = np.random.default_rng(ticket.seed).random((ticket.count, len(plan.outputs or "y")))
    failed = (values * 1000 % 1 < 0.1) & (plan.on_failure != "stop")
    return np.where(failed, math.nan, values < 0.3 if plan.pass_fail else values)


def finished(estimator):
    for ticket in estimator.open:
        estimator.tell(ticket.id, run(estimator.plan, ticket))
    while not estimator.result:
        (ticket,) = estimator.ask(1)
        estimator.tell(ticket.id, run(estimator.plan, ticket))
    return estimator.result


@functools.cache
def one_at_a_time(plan, batch_size):
    return finished(Estimator(plan, seed=4, batch_size=batch_size))


class AnyInterleaving(RuleBasedStateMachine):
    @initialize(plan=st.sampled_from(PLANS), batch_size=st.sampled_from([1, 1, 7]))
    def start(self, plan, batch_size):
        self.plan, self.batch_size = plan, batch_size
        self.estimator, self.out, self.told = Estimator(plan, seed=4, batch_size=batch_size), [], []

    @rule(n=st.none() | st.integers(0, 60))
    def ask(self, n):
        tickets, first = self.estimator.ask(n), len(self.out) + len(self.told) + 1
        assert [ticket.id for ticket in tickets] == list(range(first, first + len(tickets)))
        assert tickets or n is not None or self.out or self.estimator.result
        self.out += tickets

    @precondition(lambda self: self.out)
    @rule(rng=st.randoms(use_true_random=True), share=st.floats(0, 1))
    def tell(self, rng, share):
        for ticket in rng.sample(self.out, math.ceil(share * len(self.out))):
            self.estimator.tell(ticket.id, run(self.plan, ticket))
            self.out.remove(ticket)
            self.told.append(ticket)

    @precondition(lambda self: self.told)
    @rule(data=st.data())
    def tell_again(self, data):
        ticket, before = data.draw(st.sampled_from(self.told)), self.estimator.to_json()
        values = run(self.plan, ticket)
        self.estimator.tell(ticket.id, values.tolist())
        with pytest.raises(SampleError, match="told before, with other values"):
            self.estimator.tell(ticket.id, np.where(values == 1, 0, 1))
        assert self.estimator.to_json() == before

    @rule()
    def save_and_load(self):
        self.estimator = Estimator.from_json(self.estimator.to_json())

    @invariant()
    def only_the_tickets_before_the_first_open_one_count(self):
        assert self.estimator.open == self.out
        current, prefix = self.estimator.current, self.out[0].id - 1 if self.out else len(self.told)
        counted = current.n_total + current.n_failed * (self.plan.on_failure == "skip")
        assert counted <= prefix * self.batch_size
        assert counted == prefix * self.batch_size or self.estimator.result

    def teardown(self):
        if hasattr(self, "estimator"):
            assert finished(self.estimator) == one_at_a_time(self.plan, self.batch_size)


TestAnyInterleaving = pytest.mark.slow(AnyInterleaving.TestCase)
TestAnyInterleaving.settings = settings(max_examples=60, stateful_step_count=14)


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS, ids=range(len(PLANS)))
def test_tickets_of_one_run_give_the_bits_of_a_sampler_that_is_asked_for_one_run_a_seed(plan):
    def sampler(n, rng):
        return run(plan, desk.Ticket(0, rng.bit_generator.seed_seq.entropy, len(rng.random(n))))

    assert one_at_a_time(plan, 1) == estimate(sampler, plan, seed=4, batch_size=1)


@pytest.mark.slow
def test_tickets_give_the_result_of_a_program_with_a_seed():
    estimator = Estimator(Plan(abs_tol=0.15, bounds=(0, 1), rule="auto"), seed=9)
    while not estimator.result:
        for ticket in reversed(estimator.ask()):
            estimator.tell(ticket.id, ticket.seed % 1000 / 1000)
    program = [sys.executable, "-S", "-c", "import sys; print(int(sys.argv[1]) % 1000 / 1000)", "{seed}"]
    flags = ["--abs-tol", 0.15, "--bounds", 0, 1, "--rule", "auto", "--seed", 9]
    assert result_of("run", *flags, "--", *program) == estimator.result.to_dict()


@pytest.mark.slow
def test_slow_failures_among_64_workers_are_not_hidden_by_the_order_of_finishing():
    """3% of runs fail, and take 100 times as long. Pushed as they finish, they would be "below 1%" every time."""
    for seed in range(8):
        estimator, now, busy = Estimator(Plan(pass_fail=True, threshold=0.01), seed=seed), 0, []
        while not estimator.result:
            for ticket in estimator.ask(64 - len(busy)):
                fails = np.random.default_rng(ticket.seed).random() < 0.03
                heapq.heappush(busy, (now + (100 if fails else 1), ticket.id, fails))
            now, ticket_id, fails = heapq.heappop(busy)
            estimator.tell(ticket_id, fails)
        assert estimator.result.decision == "above"


def test_late_runs_hold_the_result_back():
    estimator = Estimator(Plan(abs_tol=0.25, rule="auto"), seed=1)
    values = {ticket.id: np.random.default_rng(ticket.seed).exponential(2) for ticket in estimator.ask(1000)}
    for is_late in (False, True):
        assert not estimator.result
        for ticket_id, value in values.items():
            if (value > 4) == is_late:
                estimator.tell(ticket_id, value)
    assert estimator.current.low < 2 < estimator.current.high


def test_threads_may_ask_tell_and_read_at_once():
    plan = Plan(abs_tol=0.04, rule="auto", kurtosis_max=3)
    estimator = Estimator(plan, seed=4)

    def work(_):
        while not estimator.result:
            for ticket in estimator.ask(3):
                estimator.tell(ticket.id, run(plan, ticket))
            assert json.loads(estimator.to_json())["seed"] == 4

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(work, range(6)))
    assert estimator.result == one_at_a_time(plan, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "draw"),
    [
        (Plan(rel_tol=0.05, rule="auto"), lambda rng, n: rng.exponential(2, n)),
        (Plan(abs_tol=0.03, rule="auto", bounds=(0, 1)), lambda rng, n: rng.beta(2, 5, n)),
        (Plan(rel_tol=0.2, pass_fail=True), lambda rng, n: rng.random(n) < 0.03),
        (Plan(quantile=0.9, rel_tol=0.1), lambda rng, n: rng.exponential(2, n)),
        (Plan(threshold=1.8), lambda rng, n: rng.normal(2, 1, n)),
        (Plan(rel_tol=0.05, rule="tight"), lambda rng, n: rng.exponential(2, n)),
    ],
    ids=["mean", "bounds", "pass-fail", "quantile", "threshold", "tight"],
)
def test_a_typical_run_takes_few_waves_and_starts_few_runs_that_it_does_not_use(plan, draw):
    waves, excess = [], []
    for seed in range(21):
        job, rng, sizes = Run.start(plan), np.random.default_rng(seed), []
        while not job.done:
            sizes.append(job.wave(0))
            job.push(draw(rng, sizes[-1]), any_order=True)
        waves.append(len(sizes))
        excess.append(sum(sizes) / job.count)
    assert statistics.median(waves) <= 8
    assert statistics.median(excess) <= 1.2


def test_a_wave_leaves_out_what_is_open_and_the_budget_limits_any_ask():
    estimator = Estimator(Plan(max_samples=50), seed=1)
    assert [len(estimator.ask(20)), len(estimator.ask()), len(estimator.ask()), len(estimator.ask(5))] == [20, 30, 0, 0]


def test_there_is_a_limit_on_open_tickets(monkeypatch):
    monkeypatch.setattr(desk, "MOST_OPEN", 10)
    estimator = Estimator(Plan(), seed=1)
    assert len(estimator.ask(99)) == 10
    estimator.tell(1, 0.5)
    assert len(estimator.ask(99)) == 1


@pytest.mark.parametrize(
    ("ticket_id", "values", "error", "words"),
    [
        (0, 1.0, PlanError, "ids given out are 1 to 2"),
        (3, 1.0, PlanError, "no ticket 3"),
        ("1", 1.0, PlanError, "takes a ticket's id"),
        (1, [0.1, 0.2], SampleError, "ticket 1 are refused. It takes 1 sample"),
        (1, math.nan, SampleError, "Ticket 1 stays open.*on_failure"),
        (1, 2.0, SampleError, "outside the bounds"),
        (1, "0.5", SampleError, "not a real number"),
    ],
)
def test_a_refused_tell_changes_nothing(ticket_id, values, error, words):
    estimator = Estimator(Plan(bounds=(0, 1)), seed=1)
    estimator.ask(2)
    before = estimator.to_json()
    with pytest.raises(error, match=words):
        estimator.tell(ticket_id, values)
    assert estimator.to_json() == before


def test_a_failed_run_can_be_told_once_the_policy_allows_for_it():
    estimator = Estimator(Plan(), seed=1)
    estimator.ask(2)
    estimator.refine(on_failure="skip")
    estimator.tell(1, math.nan)
    estimator.tell(2, 3.0)
    assert (estimator.current.n_failed, estimator.current.n_total) == (1, 1)


def test_a_run_takes_push_or_tell(tmp_path):
    pushed, ticketed = Estimator(Plan(), seed=1), Estimator(Plan())
    pushed.push(1.0)
    assert pushed.current.seed is None
    with pytest.raises(StateError, match="not both"):
        pushed.ask()
    ticketed.ask(1)
    for estimator in (ticketed, Estimator.from_json(ticketed.to_json())):
        with pytest.raises(StateError, match="not both"):
            estimator.push(1.0)
    (tmp_path / "run.json").write_text(ticketed.to_json())
    with pytest.raises(StateError, match="only through tell"):
        estimate(lambda n, rng: rng.random(n), Plan(), checkpoint=tmp_path / "run.json")


def test_tickets_told_after_the_end_serve_a_refining():
    plan, finer = PLANS[0], {"abs_tol": 0.04}
    eager, patient = Estimator(plan, seed=4), Estimator(plan, seed=4)
    eager.ask(2000)
    finished(eager), finished(patient)
    assert eager.refine(**finer) == 0 < patient.refine(**finer)
    assert eager.result == finished(patient)


@pytest.mark.parametrize(
    ("value", "words"), [([math.nan] * 5, "runs all failed"), ([0.3, 0.1, 0.7, 0.2, 0.9], "ignore their seeds")]
)
def test_a_broken_simulator_ends_the_caller_s_loop(value, words):
    estimator = Estimator(Plan(abs_tol=0.1, rule="auto", on_failure="skip"), seed=1, batch_size=5)

    def loop():
        for _ in range(1000):
            estimator.tell(estimator.ask(1)[0].id, value)

    with pytest.raises(SampleError, match=words):
        loop()


def test_open_tickets_survive_copies_and_fit_the_schema():
    estimator = Estimator(Plan(), batch_size=2)
    estimator.ask(3)
    estimator.tell(2, [1, 2])
    jsonschema.validate(json.loads(estimator.to_json()), json.loads((ROOT / "spec/state.schema.json").read_text()))
    for twin in (copy.copy(estimator), copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))):
        assert twin.open == estimator.open
        twin.tell(1, [3, 4])
        assert (twin.current.n_total, estimator.current.n_total) == (4, 0)


def test_an_async_sampler_is_pointed_to_tickets():
    async def sampler(n, rng):
        return rng.random(n)

    with pytest.raises(ProtocolError, match=r"Estimator\.ask"):
        estimate(sampler, Plan(max_samples=5))
