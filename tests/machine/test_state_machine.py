"""The stages and their transitions, and what must not change the result."""

import copy
import pickle

import attrs
import numpy as np
import pytest
from distributions import codes, finish, spread
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from streamci import Done, Estimator, MeanStage, Moments, Plan, PlanError, Planning, SampleError, VarianceStage

STREAM = np.random.default_rng(3).beta(2, 3, 40_000)
RULES = {
    "published": {"kurtosis_max": 3, "inflation": 2},
    "tight": {"rule": "tight", "kurtosis_max": 3},
    "bounded": {"bounds": (0, 1), "pilot_size": 60},
    "no pilot": {"bounds": (0, 1), "pilot_size": 0},
}
PLANS = [
    Plan(alpha=0.1, max_samples=5000, **arguments, **tolerance)
    for arguments in RULES.values()
    for tolerance in ({"abs_tol": 0.04}, {"rel_tol": 0.07}, {"abs_tol": 1e-3})
]


def in_one_batch(plan, samples):
    estimator = Estimator(plan)
    estimator.push(samples)
    return estimator


def assert_same(result, expected):
    for name in ("status", "n_pilot", "n_mean", "n_total"):
        assert getattr(result, name) == getattr(expected, name)
    for name in ("mean", "low", "high", "half_width", "sample_kurtosis"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=1e-9)


def test_a_run_passes_through_the_four_stages():
    plan = Plan(abs_tol=0.01, **RULES["published"])
    n_pilot = plan.pilot_size
    n_mean = plan.mean_size(STREAM[:n_pilot].std(ddof=1))
    estimator = Estimator(plan)
    assert (estimator.state, estimator.needed, estimator.result) == (Planning(plan), n_pilot, None)
    assert estimator.push(STREAM[:10]) == n_pilot - 10
    assert isinstance(estimator.state, VarianceStage)
    assert estimator.push(STREAM[10 : n_pilot + 5]) == n_mean - 5
    assert isinstance(estimator.state, MeanStage)
    assert estimator.result is None
    assert estimator.push(STREAM[n_pilot + 5 :]) == 0
    assert isinstance(estimator.state, Done)
    result = estimator.result
    assert result.mean == pytest.approx(STREAM[n_pilot : n_pilot + n_mean].mean(), rel=1e-13)
    assert (result.n_pilot, result.n_mean, result.n_unused) == (n_pilot, n_mean, len(STREAM) - n_pilot - n_mean)


def test_an_impossible_state_cannot_be_built():
    plan = PLANS[0]
    state = in_one_batch(plan, STREAM[: plan.pilot_size + 1]).state
    with pytest.raises(ValueError, match="part of the plan's pilot"):
        VarianceStage(plan, state.pilot)
    with pytest.raises(ValueError, match="complete"):
        attrs.evolve(state, pilot=Moments.of([1, 2]))
    with pytest.raises(ValueError, match="complete"):
        Done(plan, state.pilot, (state.current,))
    with pytest.raises(ValueError, match="at least one round"):
        Done(plan, state.pilot, ())
    with pytest.raises(ValueError, match="within alpha"):
        attrs.evolve(state, finished=in_one_batch(plan, STREAM).state.finished)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_its_own_way(duplicate):
    estimator = Estimator(Plan(abs_tol=1))
    for value in STREAM[:30]:
        estimator.push(value)
    assert duplicate(estimator).push(0.5) == 59_311 - 31
    assert estimator.state.pilot.count == 30


def test_the_state_does_not_grow_with_the_samples():
    def saved_size(tolerance):
        plan = Plan(abs_tol=tolerance, max_samples=10**19)
        estimator = Estimator(plan)
        while estimator.needed:
            estimator.push(spread(min(estimator.needed, plan.mean_size(1) // 200), 0, 1))
        return len(estimator.to_json())

    assert saved_size(1e-8) < 1.5 * saved_size(1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS)
def test_lone_numbers_give_the_result_of_one_batch(plan):
    estimator, values = Estimator(plan), iter(STREAM.tolist())
    while estimator.push(next(values)):
        pass
    assert_same(estimator.result, in_one_batch(plan, STREAM).result)


@settings(max_examples=60)
@given(st.sampled_from(PLANS), st.integers(-140, 140), st.sampled_from([-1, 1]), st.floats(-1e4, 1e4))
def test_shifting_and_scaling_the_problem_shifts_and_scales_the_result(plan, exponent, sign, offset):
    scale = sign * 10.0**exponent
    shift = 0 if plan.rel_tol else offset * scale
    bounds = plan.bounds and sorted(shift + scale * end for end in plan.bounds)
    moved = Plan(**attrs.asdict(plan) | {"abs_tol": plan.abs_tol * abs(scale), "bounds": bounds})
    result, expected = in_one_batch(moved, shift + scale * STREAM).result, in_one_batch(plan, STREAM).result
    assert (result.status, result.n_total, codes(result)) == (expected.status, expected.n_total, codes(expected))
    assert (result.mean - shift) / scale == pytest.approx(expected.mean, rel=1e-9)
    assert result.half_width / abs(scale) == pytest.approx(expected.half_width, rel=1e-9)


@pytest.mark.parametrize("name", ["published", "tight"])
def test_the_budget_is_kept_and_announced_by_the_pilot(name):
    plan = Plan(abs_tol=1e-4, max_samples=10**5, min_mean_size=1, **RULES[name])
    estimator = Estimator(plan)
    assert estimator.push(spread(plan.pilot_size, 0, 1)) == 10**5 - plan.pilot_size
    assert codes(estimator) == {"budget_exceeded"}
    result = finish(estimator, lambda n, _: spread(n, 0, 1)).result
    assert (result.status, result.n_total, codes(result)) == ("budget", 10**5, {"budget_exceeded"})

    def size_for(tolerance):
        return Plan(**attrs.asdict(plan) | {"abs_tol": tolerance}).mean_size(1)

    assert size_for(result.half_width) <= result.n_mean < size_for(0.99 * result.half_width)


class Run(RuleBasedStateMachine):
    """However a stream is batched, saved and refined, the run is that of its present plan fed at once."""

    @initialize(plan=st.sampled_from(PLANS))
    def start(self, plan):
        self.estimator, self.position, self.stage = Estimator(plan), 0, 0
        self.comparable = True

    def advance(self, count, wrap):
        needed = self.estimator.needed
        left = self.estimator.push(wrap(STREAM[self.position : self.position + count]))
        assert left == self.estimator.needed
        if count < needed:
            assert left == needed - count
        self.position = self.position + count if left else self.estimator.result.n_total

    @rule(count=st.integers(0, 1500), wrap=st.sampled_from([np.asarray, list]))
    def push_batch(self, count, wrap):
        self.advance(count, wrap)

    @rule(count=st.integers(1, 40))
    def push_numbers(self, count):
        for _ in range(count):
            self.advance(1, np.ndarray.item)

    @rule(short=st.integers(0, 2))
    def push_summary_to_the_stages_end(self, short):
        self.advance(max(0, self.estimator.needed - short), Moments.of)

    @rule(count=st.integers(0, 1500))
    def push_bad_batch(self, count):
        before = self.estimator.to_json()
        with pytest.raises(SampleError, match=f"index {count} "):
            self.estimator.push([*STREAM[self.position : self.position + count], np.nan])
        assert self.estimator.to_json() == before

    @rule()
    def save_and_load(self):
        loaded = Estimator.from_json(self.estimator.to_json())
        assert (loaded.state, loaded.result) == (self.estimator.state, self.estimator.result)
        self.estimator = loaded

    @rule(factor=st.sampled_from([0.7, 1, 1.5]), extra=st.sampled_from([-500, 0, 500]))
    def refine(self, factor, extra):
        plan, before = self.estimator.plan, self.estimator.state
        changes = {"abs_tol": plan.abs_tol * factor, "rel_tol": plan.rel_tol * factor}
        try:
            self.estimator.refine(**changes, max_samples=plan.max_samples + extra)
        except PlanError:
            assert self.estimator.state == before
            assert plan.rel_tol or factor > 1 or extra < 0
        else:
            self.stage = min(self.stage, 2)
            # Scouts that were sized for the old tolerance stay as they were.
            self.comparable &= not (plan.rel_tol and isinstance(before, MeanStage))

    @invariant()
    def stages_go_forward_and_every_sample_counts(self):
        state = copy.deepcopy(self.estimator).state
        stage = [Planning, VarianceStage, MeanStage, Done].index(type(state))
        assert stage >= self.stage
        self.stage = stage
        assert (self.estimator.needed == 0) == (stage == 3) == (self.estimator.result is not None)
        assert self.estimator.current.n_total == self.position <= state.plan.max_samples

    def teardown(self):
        if hasattr(self, "estimator") and self.comparable:
            self.estimator.push(STREAM[self.position :])
            assert_same(self.estimator.result, in_one_batch(self.estimator.plan, STREAM).result)


TestRun = Run.TestCase
TestRun.settings = settings(max_examples=80, stateful_step_count=15)
