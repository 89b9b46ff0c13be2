"""`best`: the choice among scenarios."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from study_support import codes, counts, jittery, normal, with_kills

from streamci import Moments, Plan, PlanError, ProtocolError, SampleError, StateError, best

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")

MEANS = {"mean": [0, 0.4, -50]}


@pytest.mark.parametrize(("goal", "sign"), [("largest", 1), ("smallest", -1)])
def test_a_clear_loser_is_dropped_at_once_and_the_leaders_go_on(goal, sign):
    choice = best(lambda n, rng, mean: sign * normal(n, rng, mean), MEANS, Plan(), goal=goal, seed=1)
    assert (choice.status, choice.best, choice.candidates, choice.regret) == (
        "converged",
        {"mean": 0.4},
        [choice.best],
        0,
    )
    assert counts(choice)[2] < 120 < 200 < counts(choice)[0] == counts(choice)[1]
    assert {(result.low, result.high) for result in choice.results} == {(None, None)}
    assert f"Chosen: mean=0.4. It has the {goal} mean." in str(choice)
    assert "no interval for a scenario's own mean" in str(choice.results[0])


def test_a_tolerance_ends_a_tie():
    choice = best(
        lambda n, rng, name: rng.normal(size=n), {"name": ["a", "b"]}, Plan(abs_tol=0.4), goal="largest", seed=1
    )
    assert (choice.status, len(choice.candidates)) == ("converged", 2)
    assert 0.3 < choice.regret <= 0.4
    assert "The best is either that or name=" in str(choice)


def test_a_tie_with_no_tolerance_says_that_it_may_never_end():
    plan = Plan(max_samples=12_000)
    choice = best(lambda n, rng, x: rng.normal(size=n), {"x": [1, 2]}, plan, goal="largest", seed=1, batch_size=2000)
    assert (choice.status, codes(choice), counts(choice)) == ("budget", ["near_tie"], [12_000, 12_000])
    assert "doubt" not in str(choice).lower()


def test_shared_seeds_take_fewer_runs():
    def noisy(n, rng, mean):
        return (1 + mean / 10) * rng.normal(size=n) + mean

    runs = [
        best(noisy, {"mean": [0, 0.3]}, Plan(), goal="largest", paired=each, seed=1).n_total for each in (True, False)
    ]
    assert 2 * runs[0] < runs[1]


@pytest.mark.parametrize(("plan", "options"), [(Plan(max_samples=10), {}), (Plan(), {"max_total": 30})])
def test_too_few_runs_still_rank_by_the_means_with_no_guarantee(plan, options):
    choice = best(normal, {"mean": [0, 9, 5]}, plan, goal="largest", seed=1, **options)
    assert (choice.status, choice.regret, codes(choice), counts(choice)) == (
        "budget",
        None,
        ["budget_too_small"],
        [10] * 3,
    )
    assert [each["mean"] for each in choice.candidates] == [9, 5, 0]
    assert "So far mean=9 has the largest mean, with no guarantee." in str(choice)
    assert "probability" not in str(choice)


def test_a_stop_at_the_budget_keeps_the_claim_and_gives_a_losers_runs_to_the_rest():
    choice = best(normal, {"mean": [0, 0.05, -50]}, Plan(), goal="largest", seed=1, max_total=800)
    assert (choice.status, choice.n_total, len(choice.candidates)) == ("budget", 800, 2)
    assert counts(choice)[0] > 330
    assert 0.05 < choice.regret < 1


@pytest.mark.parametrize("assumed", [{"pass_fail": True}, {"bounds": (0, 1)}])
@pytest.mark.parametrize("paired", [True, False])
def test_known_bounds_decide_sooner_than_any_kurtosis_bound(assumed, paired):
    choice = best(
        lambda n, rng, p: rng.random(n) < p,
        {"p": [0.1, 0.95, 0.05]},
        Plan(**assumed),
        goal="largest",
        paired=paired,
        seed=1,
    )
    assert choice.candidates == [{"p": 0.95}]
    assert max(counts(choice)) < 60


def test_equal_differences_decide_nothing_early_and_draw_a_doubt():
    def shifted(n, rng, shift):
        return rng.normal(size=n) + shift

    choice = best(shifted, {"shift": [0, 0.1]}, Plan(), goal="largest", paired=True, seed=1)
    assert (choice.best, codes(choice)) == ({"shift": 0.1}, ["zero_variance"])
    assert counts(choice)[0] >= Plan(abs_tol=1, rule="tight").pilot_size
    assert "The warnings put that in doubt" in str(choice)


def test_doubts_concern_only_the_comparisons_that_matter():
    """Two clear losers differ by a constant, a third is constant, and a fourth has a heavy tail."""

    def sampler(n, rng, kind):
        noise, other = rng.normal(size=(2, n))
        return {"best": 50 + other, "a": noise, "b": noise + 1, "c": 0 * noise, "d": np.exp(noise)}[kind]

    choice = best(sampler, {"kind": ["best", *"abcd"]}, Plan(), goal="largest", paired=True, seed=1)
    assert (choice.candidates, codes(choice)) == ([{"kind": "best"}], [])


def test_a_heavy_tail_among_the_leaders_is_doubted():
    def sampler(n, rng, x):
        return rng.normal(size=n) + x * 30 * (rng.random(n) < 0.002)

    choice = best(sampler, {"x": [0, 1]}, Plan(abs_tol=0.05), goal="smallest", seed=1, batch_size=500)
    assert codes(choice) == ["kurtosis_exceeded"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on_failure", "options"), [("skip", {}), ("skip", {"max_total": 500}), (0.0, {"paired": True})], ids=str
)
def test_a_seed_fixes_the_choice_whatever_the_workers_and_kills(on_failure, options, tmp_path):
    def flaky(n, rng, mean):
        return np.where(rng.random(n) < 0.1 + mean / 10, np.nan, rng.normal(mean, 1, (3, n))[round(2 * mean)])

    def run(sampler, **more):
        plan = Plan(abs_tol=0.15, alpha=0.2, kurtosis_max=4, on_failure=on_failure)
        return best(sampler, {"mean": [0, 0.7, 0.8]}, plan, goal="largest", seed=1, **options, **more)

    alone = run(flaky)
    with ThreadPoolExecutor(6) as pool:
        assert run(jittery(flaky), executor=pool) == alone
        saved = {"executor": pool, "checkpoint": tmp_path / "race.json"}
        assert with_kills(lambda sampler: run(sampler, **saved), jittery(flaky), 120) == alone
    assert len(set(counts(alone))) > 1


def test_one_worker_makes_no_run_that_is_not_counted():
    made = []
    choice = best(lambda n, rng, mean: made.append(n) or normal(n, rng, mean), MEANS, Plan(), goal="largest", seed=1)
    assert sum(made) == choice.n_total


def test_a_scenario_that_never_runs_is_left_out_and_the_claim_says_so():
    choice = best(lambda n, rng, mean: normal(n, rng, 9 / mean), {"mean": [0, 1, 2]}, Plan(), goal="largest", seed=1)
    assert (choice.status, choice.candidates, codes(choice)) == ("incomplete", [{"mean": 1}], ["scenario_failed"])
    assert "largest mean among the scenarios that ran" in str(choice)
    assert "may yet be the best: mean=0." in str(choice)


def test_a_later_failure_stops_the_race_and_loses_nothing(tmp_path):
    calls = []

    def breaking(n, rng, mean):
        calls.append(mean)
        return normal(n, rng, mean) + 0 / (calls.count(0.4) < 70)

    options = {"goal": "largest", "seed": 1}
    with pytest.raises(ProtocolError, match=r"The scenario was mean=0\.4"):
        best(breaking, MEANS, Plan(), checkpoint=tmp_path / "race.json", **options)
    assert best(normal, MEANS, Plan(), checkpoint=tmp_path / "race.json", **options) == best(
        normal, MEANS, Plan(), **options
    )


def test_failures_that_were_compared_and_then_taken_back_are_doubted(tmp_path):
    options = {"goal": "largest", "seed": 1, "checkpoint": tmp_path / "race.json", "batch_size": 1}
    plan = Plan(bounds=(0, 1), on_failure=0.5, abs_tol=0.1)
    with pytest.raises(ProtocolError, match="seems to be broken"):
        best(lambda n, rng, x: rng.random(n) + 0 / x, {"x": [0, 1]}, plan, **options)
    choice = best(lambda n, rng, x: rng.random(n) / (1 + 9 * x), {"x": [0, 1]}, plan, **options)
    assert (choice.best, codes(choice)) == ({"x": 0}, ["failed_runs"])


def test_refining_goes_on_but_a_larger_kurtosis_is_refused_once_a_scenario_is_dropped(tmp_path):
    def run(**asked):
        path = tmp_path / "race.json"
        return best(
            normal,
            {"mean": [0, 0.2, -50]},
            Plan(rule="auto", **asked),
            goal="largest",
            seed=1,
            checkpoint=path,
            refine=path.exists(),
        )

    run(abs_tol=0.5, max_samples=20)
    rough = run(abs_tol=0.5, kurtosis_max=11)
    with pytest.raises(PlanError, match="the best may be among them"):
        run(abs_tol=0.5, kurtosis_max=12)
    with pytest.raises(StateError, match="its alpha is"):
        run(abs_tol=0.5, kurtosis_max=11, alpha=0.5)
    fine = run(abs_tol=0.2, kurtosis_max=11)
    assert fine.regret <= 0.2 < rough.regret <= 0.5
    assert counts(fine)[2] == counts(rough)[2]


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        (Plan(), {"goal": None}, "goal='smallest' or"),
        (Plan(), {"goal": "min"}, "give 'smallest' or 'largest'"),
        (Plan(rel_tol=0.1), {}, "Leave rel_tol out"),
        (Plan(threshold=0), {}, "leave threshold out"),
        (Plan(quantile=0.5), {}, "leave quantile out"),
        (Plan(outputs=["a", "b"]), {}, "one output"),
        (Plan(abs_tol=1, rule="tight"), {}, "auto rule"),
        (Plan(), {"each": True}, "single claim"),
        (Plan(on_failure="skip"), {"paired": True}, "out of step"),
        (Plan(), {"paired": True, "batch_size": 5}, "leave batch_size out"),
        (Plan(), {"scenarios": {"mean": [1]}}, "from 2 to 500"),
        (Plan(), {"scenarios": {"mean": range(501)}}, "narrow the field"),
    ],
)
def test_what_a_race_cannot_prove_is_refused(plan, options, message):
    with pytest.raises(PlanError, match=message):
        best(normal, plan=plan, **{"goal": "largest", "scenarios": MEANS} | options)


def test_summaries_are_refused():
    with pytest.raises(SampleError, match="samples themselves"):
        best(lambda n, rng, mean: Moments.of(normal(n, rng, mean)), MEANS, Plan(), goal="largest")
