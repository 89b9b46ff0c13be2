"""A result names every condition of its guarantee, advises only what keeps it, and doubts only what is in doubt."""

import numpy as np
import pytest
from support import sampler, streamci

from streamci import Estimator, Plan, StreamCIWarning, compare, estimate, interval

UNIFORM = np.random.default_rng(0).random(2000)
ORDER, NUMBER = (f"the {what} samples did not depend on their values" for what in ("order of the", "number of"))


def pushed(samples, **arguments):
    estimator = Estimator(Plan(**arguments))
    estimator.push(samples)
    return estimator.current


def piped(samples, *flags):
    return streamci("run", *flags, input="".join(f"{value}\n" for value in samples)).stdout


@pytest.mark.parametrize("goal", [{"threshold": 0.5}, {"abs_tol": 0.01}])
def test_an_unsettled_interval_advises_a_fresh_set_and_never_a_top_up(goal):
    result = interval(UNIFORM, **goal)
    total = result.n_total + result.needed
    assert f"A fresh set of about {round(total, 2 - len(str(total))):,} would" in str(result)
    assert "Adding runs to these and asking again would void the guarantee" in str(result)
    assert " more " not in str(result)


def test_bounds_are_advised_for_a_new_run_as_a_run_under_way_cannot_take_them():
    assert "(--bounds) give one at once in a new run." in str(pushed(UNIFORM[:20], abs_tol=0.01, rule="auto"))


def test_a_table_names_the_scenarios_whose_kurtosis_is_above_the_bound():
    # One event in 20 has a kurtosis of 1 / (0.05 × 0.95) − 3 = 18.05, and a uniform sample has one of 1.8.
    rare = np.random.default_rng(0).permutation(200) < 10
    runs = {"kind": ["even"] * 200 + ["rare"] * 200, "cost": [*UNIFORM[:200], *(3.0 * rare)]}
    assert "above the assumed 10 for kind=rare. It reaches 18.1," in str(interval(runs, by="kind"))


def test_more_runs_are_advised_only_where_their_number_alone_decides():
    assert "more give one" in str(interval(UNIFORM[:20]))
    assert "A fresh set" in str(interval(UNIFORM[:40].reshape(20, 2), ratio=("a", "b")))


@pytest.mark.slow
def test_a_run_points_to_interval_only_if_it_had_no_chance_to_settle_a_goal():
    for goal in (["--threshold", 0.5], ["--abs-tol", 0.001, "--rule", "auto"]):
        assert "streamci interval" not in piped(UNIFORM, *goal)
    assert "If the number of runs was fixed beforehand, `streamci interval`" in piped(UNIFORM)
    assert "streamci interval" in piped(UNIFORM[:100], "--abs-tol", 0.001, "--rule", "auto")


def test_each_source_s_claim_has_its_own_condition():
    results = [interval(UNIFORM), pushed(UNIFORM), pushed(UNIFORM, abs_tol=0.1, bounds=(0, 1))]
    results.append(estimate(lambda n, rng: rng.random(n), Plan(max_samples=200)))
    assert [(NUMBER in str(each), ORDER in str(each)) for each in results] == [(1, 0), (0, 1), (0, 1), (0, 0)]


@pytest.mark.slow
def test_order_is_a_condition_for_a_pipe_but_not_for_a_program_even_with_no_seed(tmp_path):
    state, program = tmp_path / "run.json", [*sampler()[:3], "-c", "import random, sys"]
    program[-1] += "\nfor _ in range(int(sys.argv[1])): print(random.random())"
    assert ORDER in piped(UNIFORM, "--state", state)
    assert ORDER in streamci("status", state).stdout
    printed = streamci("run", "--max-samples", 200, "--batch-size", 200, "--", *program, "{n}").stdout
    assert ("With probability" in printed, ORDER in printed) == (True, False)


def test_a_claim_that_rests_on_bounds_and_a_kurtosis_names_both():
    assert "lie in [0, 1] and have kurtosis at most 4" in str(interval(UNIFORM, bounds=(0, 1), kurtosis_max=4))


def test_an_estimate_that_was_moved_is_printed_beside_the_samples_own():
    samples = np.random.default_rng(1).exponential(0.02, 120)
    result = interval(samples, bounds=(0, 1), abs_tol=0.8 * interval(samples, bounds=(0, 1)).half_width)
    assert result.sample_estimate == pytest.approx(samples.mean())
    assert result.estimate == result.mean > 1.2 * samples.mean()
    first, second, *_ = str(result).splitlines()
    assert first.startswith(f"mean = {result.estimate:.4f}")
    assert second.startswith(f"The samples' own mean is {samples.mean():.4f}. ")
    assert "within the tolerance" in second


def test_a_run_s_sample_estimate_is_the_mean_of_the_samples_that_it_counted():
    samples = np.random.default_rng(1).exponential(0.02, 1000)
    result = pushed(samples, bounds=(0, 1), abs_tol=0.05, rule="auto")
    assert result.estimate > result.sample_estimate == pytest.approx(samples[: result.n_total].mean())


def test_an_estimate_that_was_not_moved_is_printed_once():
    pairs = UNIFORM.reshape(-1, 2)
    results = [
        interval(UNIFORM, quantile=0.9),
        interval(pairs, ratio=("a", "b")),
        pushed(UNIFORM, abs_tol=0.1, bounds=(0, 1)),
    ]
    expected = [np.sort(UNIFORM)[1799], pairs[:, 0].sum() / pairs[:, 1].sum(), results[2].mean]
    assert [each.sample_estimate for each in results] == pytest.approx(expected)
    assert not any("own" in str(each).split() for each in results)


def test_a_comparison_that_its_sign_ended_says_so_and_how_to_go_on(tmp_path):
    old, new = (lambda n, rng: rng.normal(0, 2, n)), (lambda n, rng: rng.normal(3, 2, n))
    options = {"seed": 1, "checkpoint": tmp_path / "run.json"}
    early = compare(old, new, Plan(threshold=0, abs_tol=0.2), **options)
    assert early.half_width > 0.2
    assert "The sign of the difference ended the run before the tolerance was met" in str(early)
    assert "--threshold none (threshold=None), with --refine" in str(early)
    later = compare(old, new, Plan(abs_tol=0.2, rule="auto"), refine=True, **options)
    assert (later.status, later.half_width <= 0.2, "sign" in str(later)) == ("converged", True, False)
    assert "sign" not in str(compare(old, new, Plan(threshold=0), seed=1))
    assert "The tolerance is not met" in str(interval(UNIFORM, threshold=0, abs_tol=0.001))


def test_one_constant_output_marks_its_own_line_alone():
    table = {f"y{index}": column for index, column in enumerate(UNIFORM.reshape(4, -1))} | {"lost": np.zeros(500)}
    with pytest.warns(StreamCIWarning, match="zero_variance"):
        result = interval(table, threshold=0.1)
    lines = str(result).splitlines()
    assert ["IN DOUBT" in line for line in lines[:5]] == [False] * 4 + [True]
    assert [line.partition(":")[0] for line in lines[5:10]] == ["Decided"] * 4 + ["In doubt"]
    assert "in doubt for the marked lines" in lines[10]


def test_a_doubt_about_the_baseline_marks_every_difference():
    table = {"old": np.cumsum(UNIFORM[:500] - 0.5), "a": UNIFORM[500:1000], "b": UNIFORM[1000:1500]}
    with pytest.warns(StreamCIWarning, match="old: Successive samples are correlated"):
        result = interval(table, baseline="old")
    assert str(result).count("IN DOUBT") == 2
    assert "IN DOUBT" in str(result["a"])


def test_a_ratio_s_tolerance_is_too_fine_only_for_the_ratio_s_own_digits():
    pairs = 1e13 * (1 + UNIFORM.reshape(-1, 2))
    assert pushed(pairs, ratio=("a", "b"), abs_tol=1e-4).warnings == ()
    assert [each.code for each in pushed(pairs, ratio=("a", "b"), abs_tol=1e-15).warnings] == ["tolerance_too_fine"]
