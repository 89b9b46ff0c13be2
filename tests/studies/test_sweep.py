"""`sweep`: a table of scenarios from one function."""

import csv
import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from study_support import SHOPS, codes, counts, jittery, normal, shop, with_kills

import streamci
from streamci import Plan, PlanError, ProtocolError, StateError, StreamCIWarning, estimate, integrate, sweep

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")


@pytest.mark.parametrize(
    "asked", [{"abs_tol": 0.04}, {"quantile": 0.9, "max_samples": 150}, {"abs_tol": 0.1, "rule": "tight"}], ids=str
)
def test_each_scenario_is_the_run_that_it_would_be_alone_at_its_share_of_alpha(asked):
    table = sweep(shop, {"servers": [2, 3], "load": [0.5]}, Plan(alpha=0.1, **asked), seed=1)
    for scenario, result in zip(table.scenarios, table.results, strict=True):
        plan = Plan(alpha=0.05, **{"rule": "auto"} | asked)
        assert result == estimate(lambda n, rng, own=scenario: shop(n, rng, **own), plan, seed=result.seed)
    assert (table.n_total, table.seed, table.alpha) == (sum(counts(table)), 1, 0.1)


def test_a_threshold_sorts_the_designs_and_the_close_one_takes_the_runs():
    table = sweep(normal, {"mean": [-3, 0.3, 3]}, Plan(threshold=0), seed=1)
    assert [result.decision for result in table.results] == ["below", "above", "above"]
    assert counts(table)[1] > 2 * max(counts(table)[0], counts(table)[2])
    assert "Against 0: 2 above, 1 below." in str(table)


def test_a_scenarios_result_does_not_depend_on_its_place_or_its_company():
    plan = Plan(max_samples=30, bounds=(-9, 9))
    first = sweep(normal, {"mean": [1, 2]}, plan, each=True, seed=1)
    second = sweep(normal, {"mean": [2.0, 3, 1]}, plan, each=True, seed=1)
    assert first.results == [second.results[2], second.results[0]]
    assert first.results[0].alpha == 0.01
    assert "among many, some are likely to miss" in str(first)


def test_paired_scenarios_share_their_seeds_one_run_each():
    seeds = {1: [], 2: []}
    sampler = streamci.per_seed(lambda seed, mean: seeds[mean].append(seed) or mean + seed % 7)
    sweep(sampler, {"mean": [1, 2]}, Plan(max_samples=20), paired=True, seed=1)
    assert seeds[1] == seeds[2]
    assert len(set(seeds[1])) == 20


def test_under_a_shared_budget_all_get_an_interval_and_then_the_furthest_gets_the_runs():
    table = sweep(normal, {"mean": [0], "sd": [0.001, 1, 2]}, Plan(abs_tol=0.02), max_total=3000, seed=1)
    assert [result.status for result in table.results] == ["converged", "budget", "budget"]
    assert (table.status, table.n_total) == ("budget", 3000)
    assert all(result.low < 0 < result.high for result in table.results)
    # Twice the deviation takes four times the runs for the same width.
    assert 2.5 < counts(table)[2] / counts(table)[1] < 6


@pytest.mark.parametrize("max_total", [None, 40_000])
def test_a_goal_that_is_out_of_reach_does_not_starve_the_rest(max_total):
    asked = []

    def counting(n, rng, mean):
        asked.append((mean, n))
        return normal(n, rng, mean)

    table = sweep(counting, {"mean": [0, 1]}, Plan(rel_tol=0.15, max_samples=60_000), max_total=max_total, seed=1)
    last = max(place for place, (mean, _) in enumerate(asked) if mean == 1)
    assert table.results[1].status == "converged"
    assert sum(n for mean, n in asked[:last] if mean == 0) < 20 * counts(table)[1]


def test_a_budget_that_is_too_small_is_told_before_the_first_run():
    def sampler(n, rng, mean):
        assert [warning.message.code for warning in caught] == ["budget_too_small"]
        return normal(n, rng, mean)

    with pytest.warns(StreamCIWarning) as caught:
        table = sweep(sampler, {"mean": [1, 2, 3]}, Plan(abs_tol=0.1), max_total=31, seed=1)
    assert counts(table) == [11, 10, 10]
    assert "usual interval, no guarantee" in str(table)
    assert "With probability" not in str(table)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"max_total": 900}], ids=str)
def test_a_seed_fixes_the_table_whatever_the_workers_and_kills(options, tmp_path):
    def flaky(n, rng, **scenario):
        return np.where(rng.random(n) < 0.1, np.nan, shop(n, rng, **scenario))

    def run(sampler, **more):
        plan = Plan(abs_tol=0.035, alpha=0.2, kurtosis_max=4, on_failure="skip")
        return sweep(sampler, SHOPS, plan, seed=1, **options, **more)

    alone = run(flaky)
    with ThreadPoolExecutor(6) as pool:
        assert run(jittery(flaky), executor=pool) == alone
        saved = {"executor": pool, "checkpoint": tmp_path / "study.json"}
        assert with_kills(lambda sampler: run(sampler, **saved), jittery(flaky), 150) == alone
    assert alone.status == ("budget" if options else "converged")


@pytest.mark.slow
def test_worker_processes_get_the_parameters():
    def run(**options):
        return sweep(lambda n, rng, pair: rng.uniform(*pair, n), {"pair": [(0, 1), (2, 3)]}, plan, seed=1, **options)

    plan = Plan(bounds=(0, 3), threshold=1.5)
    assert run(workers=2) == run()


def test_a_scenario_that_always_fails_is_named_and_is_tried_again_on_resuming(tmp_path):
    def broken(n, rng, mean):
        return normal(n, rng, mean) + 0 * (1 / (mean - 2))

    options = {"seed": 1, "checkpoint": tmp_path / "study.json"}
    with pytest.warns(StreamCIWarning, match="mean=2: This scenario failed.*ZeroDivisionError"):
        table = sweep(broken, {"mean": [1, 2, 3]}, Plan(threshold=-5), **options)
    assert [result.status for result in table.results] == ["converged", "incomplete", "converged"]
    assert table.status == "incomplete"
    assert "Failed, and set aside: mean=2." in str(table)
    whole = sweep(normal, {"mean": [1, 2, 3]}, Plan(threshold=-5), seed=1)
    assert sweep(normal, {"mean": [1, 2, 3]}, Plan(threshold=-5), **options) == whole


def test_a_scenario_whose_runs_are_all_skipped_is_set_aside_too():
    table = sweep(lambda n, rng, x: rng.random(n) + [0, np.nan][x], {"x": [0, 1]}, Plan(threshold=9, on_failure="skip"))
    assert [codes(result) for result in table.results] == [[], ["scenario_failed"]]


def test_a_sampler_that_fails_in_every_scenario_is_an_error():
    with pytest.raises(ProtocolError, match="ZeroDivisionError"):
        sweep(lambda n, rng, mean: 1 / 0, {"mean": [1, 2]}, Plan(abs_tol=1))


def test_refining_keeps_the_samples_and_goes_on(tmp_path):
    def run(tolerance, **options):
        return sweep(normal, {"mean": [1, 2]}, Plan(abs_tol=tolerance), checkpoint=tmp_path / "s.json", **options)

    first = run(0.5, seed=1, max_total=200)
    with pytest.raises(StateError, match="max_total=200, not None"):
        run(0.5)
    second = run(0.5, refine=True)
    with pytest.raises(StateError, match="another plan"):
        run(0.25)
    third = run(0.25, refine=True)
    assert [each.status for each in (first, second, third)] == ["budget", "converged", "converged"]
    assert first.n_total < second.n_total < third.n_total
    assert all(result.half_width <= 0.25 for result in third.results)


def test_only_a_sweep_of_each_may_gain_scenarios_and_a_new_one_gets_its_own_seeds(tmp_path):
    calls = []

    def run(means, name, **options):
        sampler = streamci.per_seed(lambda seed, mean: calls.append((mean, seed)) or seed % 100)
        return sweep(sampler, {"mean": means}, Plan(max_samples=5), checkpoint=tmp_path / name, paired=True, **options)

    run([1, 2], "joint.json")
    with pytest.raises(StateError, match="without these scenarios: mean=3"):
        run([1, 2, 3], "joint.json")
    with pytest.raises(StateError, match="not given now: mean=2"):
        run([1], "joint.json")
    calls.clear()
    before = run([1, 2], "each.json", each=True)
    after = run([3, 2, 1], "each.json", each=True)
    assert after.results[:0:-1] == before.results
    assert (len(calls), len({seed for _, seed in calls})) == (15, 10)


def test_a_doubt_marks_its_own_row():
    table = sweep(lambda n, rng, sd: rng.normal(0.123, sd, n), {"sd": [1, 0]}, Plan(abs_tol=0.5), seed=1)
    lines = str(table).splitlines()
    assert ["IN DOUBT" in line for line in lines[1:3]] == [False, True]
    assert table.warnings[0].message.startswith("sd=0: All ")
    assert list(table.to_frame().in_doubt) == [False, True]


def test_the_table_as_a_frame_a_file_json_and_html(tmp_path):
    scenarios = [{"alpha": 1, "name": "<b>"}, {"alpha": 2, "name": "a,\x1b"}]
    plan = Plan(outputs=["u", "v"], max_samples=20, bounds=(0, 2))
    table = sweep(lambda n, rng, alpha, name: alpha * rng.random((n, 2)), scenarios, plan, seed=1)
    frame = table.to_frame()
    assert frame.iloc[:, :3].to_numpy().tolist() == [
        [1, "<b>", "u"],
        [1, "<b>", "v"],
        [2, "a,\x1b", "u"],
        [2, "a,\x1b", "v"],
    ]
    assert set(frame.streamci_alpha) == {0.005}
    table.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], float(row["low"])) for row in rows] == list(zip(frame.name, frame.low, strict=True))
    fields = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    assert fields["rows"][1] == {"scenario": scenarios[1]} | table.results[1].to_dict()
    assert "<b>" not in table._repr_html_()
    assert "\x1b" not in str(table)


def test_the_arguments_in_another_order_are_refused():
    with pytest.raises(PlanError, match="the scenarios, and then a Plan"):
        sweep(shop, Plan(abs_tol=1), SHOPS)


def test_the_printed_estimate_has_the_name_of_its_column():
    table = sweep(lambda n, rng, p: rng.random(n) < p, {"p": [0.1]}, Plan(pass_fail=True, rel_tol=0.3), seed=1)
    header, row = (re.split(" {2,}", line) for line in str(table).splitlines()[:2])
    (record,) = table.to_frame().to_dict("records")
    assert abs(record["estimate"] - record["sample_estimate"]) > 1e-3
    assert float(row[1]) == pytest.approx(record[header[1].replace(" ", "_")], abs=1e-4)


def test_a_budget_under_the_published_pilot_names_the_way_out():
    with pytest.raises(PlanError, match=r"Give rule='auto' \(--rule auto\)"):
        Plan(abs_tol=0.5, max_samples=500)
    plan = Plan(abs_tol=0.5, max_samples=500, rule="auto")
    assert sweep(lambda n, rng, top: top * rng.random(n), {"top": [1, 2]}, plan, seed=1).status == "converged"
    assert integrate(lambda x: x[:, 0], plan, over=(0, 1), points="sobol", seed=1).status == "converged"
