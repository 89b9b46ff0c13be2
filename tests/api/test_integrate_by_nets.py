"""`integrate(points="sobol")` against integrals known in closed form."""

import json
import math
import os
import signal
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import numpy as np
import pytest
from scipy import stats
from support import ROOT

from streamci import Estimator, Plan, PlanError, ProtocolError, SampleError, StateError, StreamCIWarning, integrate

PLAN = Plan(abs_tol=0.002)
NORMAL = stats.norm()


def run(integrand, over=(0, 1), plan=PLAN, **options):
    return integrate(integrand, plan, over=over, **{"seed": 1, "batch_size": 200, "points": "sobol"} | options)


def product(x):
    return x.prod(axis=1)


class Counted:
    """exp(x), which calls `event` once after so many evaluations."""

    def __init__(self, after=math.inf, event=None):
        self.evaluations, self.after, self.event = 0, after, event

    def __call__(self, x):
        if self.evaluations >= self.after:
            self.after = math.inf
            self.event()
        self.evaluations += len(x)
        return np.exp(x)


def saved_nets(path):
    document = json.loads(path.read_text())
    jsonschema.validate(document, json.loads((ROOT / "spec" / "state.schema.json").read_text()))
    return document["sources"]["nets"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("integrand", "over", "exact"),
    [
        pytest.param(np.sin, (0, math.pi), 2, id="one range"),
        pytest.param(product, [(0, 1), (1, 3), (-1, 0)], -1, id="box"),
        pytest.param(lambda x: (x**2).sum(axis=1) <= 1, [(0, 1)] * 2, math.pi / 4, id="indicator"),
        pytest.param(lambda x: np.cos(x.sum(axis=1)), [NORMAL] * 2, math.exp(-1), id="copies"),
        pytest.param(product, stats.binom(5, 0.3), 1.5, id="discrete"),
        pytest.param(lambda x: x[:, 0] * x[:, 1] - x[:, 2], [(0, 1), stats.beta(2, 2), (3, 4)], -3.25, id="mixed"),
        pytest.param(lambda x: x.mean(axis=1) + x[:, -1], [(0, 1)] * 500, 1, id="500 coordinates"),
    ],
)
def test_known_integrals(integrand, over, exact):
    result = run(integrand, over)
    assert (result.status, result.rule, result.warnings) == ("converged", "auto", ())
    assert result.low <= exact <= result.high
    assert result.mean == pytest.approx(exact, abs=PLAN.abs_tol)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_the_newer_scipy_distributions():
    assert run(product, stats.Normal(mu=2, sigma=0.1)).mean == pytest.approx(2, abs=PLAN.abs_tol)
    with pytest.raises(PlanError, match="one-dimensional"):
        run(product, stats.Normal(mu=[1, 2], sigma=0.5))


@pytest.mark.slow
def test_every_evaluation_is_counted_and_they_are_few():
    integrand = Counted()
    result = run(integrand, plan=Plan(abs_tol=1e-5), batch_size=None)
    # Independent points would take 1.6·10¹⁰.
    assert result.n_evaluations == integrand.evaluations < 1.3 * 237_000
    assert result.to_dict()["n_evaluations"] == result.n_evaluations
    assert "the kurtosis of a net's average is at most 10" in str(result)
    assert f"{result.n_total} nets of 1,024 points ({result.n_evaluations:,} evaluations in all" in str(result)


def test_a_loose_tolerance_costs_hardly_more_than_independent_points():
    plan = Plan(abs_tol=0.5, rule="auto")
    independent = run(np.exp, plan=plan, points="independent", batch_size=None)
    assert independent.n_evaluations == independent.n_total
    assert run(np.exp, plan=plan, batch_size=None).n_evaluations < independent.n_total + 60


@pytest.mark.slow
def test_relative_tolerances_for_several_outputs():
    plan = Plan(rel_tol={"x": 1e-3, "x²": 1e-4}, outputs=("x", "x²"))
    result = run(lambda x: np.hstack([x, x**2]), (0, 2), plan)
    assert (result["x"].mean, result["x²"].mean) == (pytest.approx(2, rel=1e-3), pytest.approx(8 / 3, rel=1e-4))
    assert result["x"].n_evaluations == result.n_evaluations < 200_000


@pytest.mark.slow
@pytest.mark.filterwarnings("error::streamci.StreamCIWarning")
def test_a_relative_tolerance_on_zero_is_warned_of_before_the_nets_grow_huge():
    integrand = Counted()
    with pytest.raises(StreamCIWarning, match="mean_near_zero"):
        run(lambda x: integrand(x) - (math.e - 1), plan=Plan(rel_tol=0.01))
    assert integrand.evaluations < 10**6


@pytest.mark.slow
def test_a_threshold_is_decided():
    result = run(np.exp, plan=Plan(threshold=1.718))
    assert (result.decision, result.n_evaluations < 100_000) == ("above", True)


@pytest.mark.slow
def test_a_rule_that_is_named_is_kept():
    result = run(np.exp, plan=Plan(abs_tol=0.002, rule="tight"))
    assert (result.rule, result.mean) == ("tight", pytest.approx(math.e - 1, abs=0.002))


@pytest.mark.slow
def test_max_samples_limits_nets():
    result = run(np.exp, plan=Plan(max_samples=150))
    assert (result.status, result.n_total, result.n_evaluations) == ("complete", 150, 150 * 128)
    result = run(lambda x: x < 0.5, plan=Plan(abs_tol=0.01, max_samples=200, rule="auto"))
    assert (result.status, result.n_total) == ("budget", 200)
    assert result.low < 0.5 < result.high


@pytest.mark.slow
def test_a_seed_fixes_the_result_whoever_does_the_work():
    caller = os.getpid()

    def only_elsewhere(x):
        return np.sin(x).sum(axis=1) if os.getpid() != caller else None

    over, alone = [(0, 1)] * 2, run(lambda x: np.sin(x).sum(axis=1), [(0, 1)] * 2)
    assert run(only_elsewhere, over, workers=2) == alone
    with ThreadPoolExecutor(3) as threads:
        assert run(lambda x: np.sin(x).sum(axis=1), over, executor=threads) == alone
    assert run(lambda x: np.sin(x).sum(axis=1), over, seed=2).mean != alone.mean


@pytest.mark.slow
@pytest.mark.parametrize("after", [0, 300, 5000], ids=["at once", "within a trial", "after the trials"])
@pytest.mark.parametrize("how", ["error", "signal"])
def test_a_stopped_run_resumes_and_draws_no_net_twice(tmp_path, after, how):
    def event():
        if how == "error":
            raise OSError("the licence server is down")
        signal.raise_signal(signal.SIGINT)

    before, rest, path = Counted(after, event), Counted(), tmp_path / "run.json"
    with pytest.raises(ProtocolError if how == "error" else KeyboardInterrupt):
        run(before, checkpoint=path, batch_size=20)
    assert (saved_nets(path)["depth"] is None) == (after < 5000)
    assert Estimator.from_json(path.read_text()).current.n_evaluations == before.evaluations
    resumed = run(rest, checkpoint=path, batch_size=20)
    assert resumed == run(np.exp, batch_size=20) == run(np.cos, checkpoint=path, batch_size=20)
    assert before.evaluations + rest.evaluations == resumed.n_evaluations


@pytest.mark.slow
def test_refining_keeps_the_size(tmp_path):
    path = tmp_path / "run.json"
    before, nets = run(np.exp, checkpoint=path), saved_nets(path)
    after = run(np.exp, plan=Plan(abs_tol=0.0005), checkpoint=path, refine=True)
    assert saved_nets(path) == nets
    assert after.n_evaluations - before.n_evaluations == (after.n_total - before.n_total) << nets["depth"]
    assert after.mean == pytest.approx(math.e - 1, abs=0.0005)


@pytest.mark.parametrize(("first", "second"), [("sobol", "independent"), ("independent", "sobol")])
def test_nets_and_points_are_never_pooled(tmp_path, first, second):
    options = {"plan": Plan(abs_tol=0.002, rule="auto"), "checkpoint": tmp_path / "run.json"}
    with pytest.raises(ProtocolError):
        run(Counted(100, lambda: 1 / 0), points=first, **options)
    with pytest.raises(StateError, match=f'points="{first}"'):
        run(np.exp, points=second, **options)


def slow(x):
    time.sleep(len(x) * 1e-5)
    return np.exp(x)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")
@pytest.mark.parametrize(("plan", "status"), [(Plan(), "complete"), (Plan(abs_tol=1e-10), "incomplete")])
def test_a_time_limit_leaves_an_interval(plan, status):
    result = run(slow, plan=plan, max_time=3, batch_size=10)
    assert result.status == status
    assert result.low < math.e - 1 < result.high


@pytest.mark.slow
def test_a_time_limit_does_not_shrink_the_nets_of_a_saved_run(tmp_path):
    plan, path = Plan(abs_tol=1e-6), tmp_path / "run.json"
    stopped = run(slow, plan=plan, max_time=0.3, checkpoint=path)
    assert (stopped.status, stopped.n_total, stopped.low) == ("incomplete", 0, None)
    assert "while choosing the size of the nets" in str(stopped)
    assert run(np.exp, plan=plan, checkpoint=path) == run(np.exp, plan=plan)


@pytest.mark.slow
def test_a_step_just_off_the_edge_of_a_cell_is_not_taken_for_one_on_it():
    # Nets of 2 to 64 points nearly always give exactly 0.5.
    result = run(lambda x: x < 0.5003, plan=Plan(abs_tol=1e-4))
    assert (result.mean, result.warnings) == (pytest.approx(0.5003, abs=1e-4), ())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_trials_go_on_after_one_glimpse_of_a_spike(seed):
    width = 0.002
    result = run(lambda x: np.exp(-(((x - 0.3) / width) ** 2)), plan=Plan(abs_tol=1e-5), seed=seed)
    assert (result.mean, result.warnings) == (pytest.approx(width * math.sqrt(math.pi), abs=1e-5), ())


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2000], ids=["one block", "several"])
def test_rounding_does_not_hide_that_all_nets_are_equal(dimension):
    # Each net of 128 points has the same values, in another order.
    values = np.random.default_rng(0).random(128)
    with pytest.warns(StreamCIWarning, match="zero_variance"):
        result = run(lambda x: values[(128 * x[:, 0]).astype(int)], [(0, 1)] * dimension, Plan(max_samples=100))
    assert result.low == result.high == math.fsum(values) / 128


@pytest.mark.filterwarnings("ignore:.*budget_too_small")
def test_bounds_are_checked_at_each_point():
    with pytest.raises(SampleError, match=r"At the point \[0\.99.*outside the bounds"):
        run(lambda x: np.where(x > 0.99, 1.01, 0.5), plan=Plan(max_samples=5, bounds=(0, 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "fails", [lambda x: np.where(x < 0.3, np.nan, 1), lambda x: [1 / int(u >= 0.3) for u in x[:, 0]]]
)
def test_a_failed_point_stops_the_run_or_alone_counts_as_the_number_given(fails):
    with pytest.raises((SampleError, ProtocolError), match=r"nan|ZeroDivisionError"):
        run(fails)
    result = run(fails, plan=Plan(abs_tol=0.01, on_failure=2))
    assert (result.mean, result.failure_rate) == (pytest.approx(1.3, abs=0.01), None)
    assert "Any point that failed counts as 2" in str(result)


@pytest.mark.filterwarnings("ignore:.*budget_too_small")
def test_an_integrand_gets_ordinary_rows_and_may_write_to_them():
    def scribbles(x):
        assert x.flags.c_contiguous
        values, x[:] = product(x), np.nan
        return values

    plan, over = Plan(max_samples=5), [(0, 1), (0, 2)]
    assert run(scribbles, over, plan) == run(product, over, plan)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": "halton"}, 'give "independent" or "sobol"'),
        ({"points": np.zeros((4, 1))}, 'give "independent" or "sobol"'),
        ({"over": stats.multivariate_normal([0, 0])}, "cholesky"),
        ({"over": [(0, 1), stats.dirichlet([1, 1])]}, "one-dimensional"),
        ({"over": [(0, 1)] * 21_202}, "at most 21,201"),
        ({"plan": Plan(abs_tol=0.1, pass_fail=True)}, "pass_fail"),
        ({"plan": Plan(abs_tol=0.1, on_failure="skip")}, "biased"),
        ({"plan": Plan(abs_tol=0.1, quantile=0.5)}, "mean only"),
        ({"plan": Plan(abs_tol=0.1, outputs=("a", "b"), ratio=("a", "b"))}, "mean only"),
    ],
)
def test_what_nets_cannot_serve_is_refused(arguments, message):
    with pytest.raises(PlanError, match=message):
        run(product, **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*budget_too_small")
def test_memory_is_flat_in_the_dimension():
    def peak(dimension):
        tracemalloc.start()
        try:
            run(lambda x: x[:, -1], [(0, 1)] * dimension, Plan(max_samples=20))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    # One batch of nets would take 200 MB.
    assert peak(10_000) < 10e6
