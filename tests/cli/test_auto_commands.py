"""The commands under the auto rule, as a user types them."""

import json
import signal

import numpy as np
import pytest
from scipy import stats
from support import eventually, result_of, sampler, saved_count, start, streamci

import streamci as library

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
SERVED = RNG.poisson(20, 300) + 1.0
COST = 3 * SERVED + RNG.normal(0, 4, 300)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("runs.csv", np.c_[COST, SERVED], "%.17g", ",", header="cost,served", comments="")


@pytest.mark.parametrize(
    ("flags", "samples", "arguments"),
    [
        ("--column cost --confidence 95%", COST, {"alpha": 0.05}),
        ("--column cost --confidence 0.9 --side lower", COST, {"alpha": 0.1, "side": "lower"}),
        ("--column cost --quantile 50%,0.9", COST, {"quantile": (0.5, 0.9)}),
        ("--column served --bounds 0 100 --threshold 10", SERVED, {"bounds": (0, 100), "threshold": 10}),
        ("--ratio cost/served", {"cost": COST, "served": SERVED}, {"ratio": ("cost", "served")}),
        ("--column cost --control served=21", {"cost": COST, "served": SERVED}, {"controls": {"served": 21}}),
    ],
)
def test_interval_gives_what_the_library_does(flags, samples, arguments):
    result = result_of("interval", "runs.csv", *flags.split())
    expected = library.interval(samples, **arguments).to_dict()
    for name in ("status", "alpha", "decision", "outputs", "n_total"):
        assert result[name] == expected[name]
    assert (result["low"], result["high"]) == (pytest.approx(expected["low"]), pytest.approx(expected["high"]))


def test_interval_reads_a_pipe_more_than_once_for_a_quantile():
    text = "".join(f"{value!r}\n" for value in COST.tolist())
    result = result_of("interval", "--quantile", 0.75, input=text)
    assert (result["low"], result["high"]) == tuple(stats.quantile_test(COST, p=0.75).confidence_interval(0.99))


def test_interval_says_which_column_it_took_and_exits_3_short_of_a_tolerance():
    done = streamci("interval", "runs.csv", "--column", "cost", "--abs-tol", 0.1, "--plot", "picture.svg")
    assert (done.returncode, "cost" in done.stderr, "would meet the tolerance" in done.stdout) == (3, True, True)


def test_a_file_with_no_goal_is_read_to_its_end():
    result = result_of("run", "runs.csv", "--column", "cost")
    assert (result["status"], result["n_total"], result["rule"]) == ("complete", 300, "auto")


def test_the_clock_ends_a_run_with_an_interval():
    result = result_of("run", "--max-time", 3, "--seed", 1, "--", *sampler())
    assert result["status"] == "complete"
    assert result["low"] < 3 < result["high"]


def test_a_signal_prints_the_interval_and_status_shows_and_draws_it(tmp_path):
    with start("run", "--json", "--seed", 1, "--state", "run.json", "--", *sampler()) as process:
        eventually(lambda: saved_count("run.json") > 500)
        process.send_signal(signal.SIGTERM)
        stopped = json.loads(process.communicate()[0])
    assert (process.returncode, stopped["status"]) == (3, "incomplete")
    assert stopped["low"] < 3 < stopped["high"]
    assert result_of("status", "run.json", "--plot", "run.svg", status=3) == stopped
    assert "holds at every count at once" in (tmp_path / "run.svg").read_text()


def test_a_saved_run_is_refined_to_a_larger_kurtosis_bound():
    flags = ["--state", "run.json", "--", *sampler()]
    first = result_of("run", "--rel-tol", "3%", "--rule", "auto", "--seed", 1, *flags)
    assert "--refine" in streamci("run", "--kurtosis-max", 40, *flags).stderr
    second = result_of("run", "--kurtosis-max", 40, "--refine", *flags)
    assert (second["status"], second["kurtosis_max"]) == ("converged", 40)
    assert second["n_total"] > first["n_total"]


def test_refining_names_the_saved_goals_of_each_output_as_they_are_typed():
    flags = ["run", "runs.csv", "--column", "cost", "--column", "served", "--state", "run.json"]
    result_of(*flags, "--rule", "auto", "--abs-tol", "0,0", "--rel-tol", "0.3,0.4")
    assert "still applies" not in streamci(*flags, "--refine", "--rel-tol", "0.2,0.4").stderr
    assert "the saved --rel-tol 0.2,0.4 still applies" in streamci(*flags, "--refine", "--abs-tol", 1).stderr


def test_samples_of_0_and_1_are_pointed_to_pass_fail():
    text = "".join(f"{int(value)}\n" for value in np.random.default_rng(0).random(20_000) < 0.05)
    assert "--pass-fail" in streamci("run", "--bounds", 0, 1, "--rel-tol", "10%", input=text).stderr


def test_plan_tells_the_counts_for_a_quantile():
    flags = ["--quantile", 0.95, "--side", "upper", "--confidence", 95]
    assert result_of("plan", *flags)["first_interval"]["in_hand"] == 59
    assert "59 samples" in streamci("plan", *flags).stdout


def test_plan_prices_a_rare_event_as_runs_do_and_at_a_kurtosis_that_it_can_have():
    flags = ["--bounds", 0, 1, "--rel-tol", "10%", "--mean", 0.002, "--sigma", 0.045, "--alpha", 0.05]
    rules = result_of("plan", *flags)["rules"]
    estimator = library.Estimator(library.Plan(bounds=(0, 1), rel_tol=0.1, alpha=0.05))
    while estimator.needed:
        estimator.push(library.Moments.from_counts(events=round(0.002 * estimator.needed), trials=estimator.needed))
    assert rules["bounded"]["total"] == pytest.approx(estimator.result.n_total, rel=0.1)
    assert rules["tight"]["kurtosis_max"] >= stats.bernoulli(0.002).stats("k") + 3
    assert rules["auto"]["total"] < rules["bounded"]["total"]


@pytest.mark.parametrize("command", ["run", "interval", "compare", "plan", "serve"])
def test_help_has_sections_with_the_rare_flags_last(command):
    text = streamci(command, "--help").stdout
    assert text.index("The question") < text.index("What you assume") < text.index("Rarely needed")


def test_plan_says_why_a_relative_tolerance_has_no_cost_at_a_mean_of_zero():
    done = streamci("plan", "--rel-tol", "5%", "--sigma", 1, "--mean", 0)
    assert (done.returncode, "give --abs-tol too" in done.stderr) == (2, True)


def test_plan_prices_pass_fail_by_the_chance_when_none_is_guessed():
    totals = result_of("plan", "--pass-fail", "--rel-tol", "10%")["total_by_chance"]
    for chance in (0.1, 0.01, 0.001):
        clt = (stats.norm.isf(0.005) / 0.1) ** 2 * (1 - chance) / chance
        assert clt < totals[str(chance)] < 1.25 * clt
