"""Tables from runs in hand: `interval(frame, by=...)`, with and without `compare`."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from streamci import PlanError, SampleError, interval
from streamci.rules.auto import by_value

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")


def long_table(counts, seed=1):
    """Scenario number i has mean wait 2 + i. Runs with one `rep` share most of their noise."""
    rng = np.random.default_rng(seed)
    shared, parts = rng.normal(size=max(counts.values())), []
    for place, (name, n) in enumerate(counts.items()):
        wait = 2 + place + shared[:n] + 0.1 * rng.normal(size=n)
        parts.append(pd.DataFrame({"policy": name, "rep": np.arange(n), "wait": wait, "cost": rng.uniform(1, 2, n)}))
    return pd.concat(parts, ignore_index=True)


def ends(result):
    return np.ravel([result.low, result.high]).tolist()


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    "asked",
    [
        {"outputs": ["wait"]},
        {"outputs": ["wait", "cost"], "threshold": 2.5},
        {"outputs": ["wait"], "quantile": [0.5, 0.9], "side": "upper"},
        {"ratio": ("wait", "cost")},
        {"outputs": ["wait", "cost"], "controls": {"cost": 1.5}},
        {"outputs": ["wait", "cost"], "baseline": "cost"},
        {"outputs": ["cost"], "bounds": (0, 2)},
        {"outputs": ["cost"], "bounds": (0, math.inf), "side": "lower"},
    ],
    ids=str,
)
def test_each_row_is_that_scenario_alone_at_its_share_of_alpha(asked):
    frame = long_table({"old": 400, "new": 300, "odd": 500}).sample(frac=1, random_state=1)
    table = interval(frame, by="policy", alpha=0.06, **asked)
    assert [scenario["policy"] for scenario in table.scenarios] == list(frame.policy.unique())
    assert (table.alpha, table.n_total) == (0.06, 1200)
    for scenario, result in zip(table.scenarios, table.results, strict=True):
        own = frame[frame.policy == scenario["policy"]][asked.get("outputs", ["wait", "cost"])]
        assert ends(result) == pytest.approx(ends(interval(own, alpha=0.02, **asked)))


@pytest.mark.parametrize(("each", "level"), [(False, 0.025), (True, 0.1)])
def test_pass_fail_rows_are_clopper_and_pearsons(each, level):
    events = {(1, "a"): 0, (1, "b"): 3, (2, "a"): 11, (2, "b"): 20}
    rows = [(size, kind, int(run < count)) for run in range(20) for (size, kind), count in events.items()]
    frame = pl.DataFrame(rows, schema=["size", "kind", "late"], orient="row")
    table = interval(frame, by=["size", "kind"], pass_fail=True, alpha=0.1, each=each)
    assert table.scenarios == [{"size": size, "kind": kind} for size, kind in events]
    for count, result in zip(events.values(), table.results, strict=True):
        assert ends(result) == pytest.approx(list(stats.binomtest(count, 20).proportion_ci(1 - level)), abs=1e-6)
    assert ("each by itself" in str(table)) == each


def test_a_whole_table_misses_no_more_often_than_alpha():
    """With alpha for each, these 12 nearly exact intervals would miss somewhere in most tables."""
    rng, scenario, misses = np.random.default_rng(1), np.tile(np.arange(12), 200), 0
    for _ in range(40):
        table = interval({"s": scenario, "x": rng.random(2400) < 0.5}, by="s", pass_fail=True, alpha=0.2)
        misses += any(not result.low <= 0.5 <= result.high for result in table.results)
    assert misses <= stats.binom.ppf(0.99, 40, 0.2)


@pytest.mark.parametrize("asked", [{}, {"quantile": 0.5}, {"bounds": (-9, 19)}, {"ratio": ("wait", "cost")}], ids=str)
def test_a_scenario_that_failed_is_named_and_the_others_are_kept(asked):
    frame = long_table({"good": 300, "broken": 300, "shaky": 300})
    frame.loc[(frame.policy == "broken") | ((frame.policy == "shaky") & (frame.rep == 7)), "wait"] = np.nan
    asked = {"outputs": ["wait", "cost"], "by": "policy", **asked}
    stopped, skipped = interval(frame, **asked), interval(frame, on_failure="skip", **asked)
    assert stopped.status == skipped.status == "incomplete"
    assert ends(stopped.results[0]) == ends(skipped.results[0])
    assert all(map(math.isfinite, ends(stopped.results[0])))
    assert "set aside: policy=broken; policy=shaky." in str(stopped)
    assert "1 of its 300 runs failed" in str(stopped.results[2])
    assert "set aside: policy=broken." in str(skipped)
    assert [(each.n_total, each.n_failed) for each in skipped.results] == [(300, 0), (0, 300), (299, 1)]


def test_a_scenario_with_too_few_runs_has_no_interval_and_is_told_how_many_it_takes():
    table = interval(long_table({"long": 300, "short": 12})[["policy", "wait"]], by="policy")
    long, short = table.results
    assert (long.low < 2 < long.high, short.low) == (True, None)
    assert "no guaranteed interval" in next(line for line in str(table).splitlines() if line.startswith("short"))
    enough = 12 + short.needed
    assert f"takes {enough} runs" in str(table)
    for count in (enough - 1, enough):
        again = interval(long_table({"long": 300, "short": count})[["policy", "wait"]], by="policy")
        assert (again.results[1].low is not None) == (count == enough)


@pytest.mark.parametrize("counts", [{"old": 12, "new": 300}, {"old": 300, "new": 12}], ids=str)
def test_a_comparison_with_too_few_runs_says_how_many_it_takes(counts):
    alone = interval(np.arange(12), alpha=0.005)
    table = interval(long_table(counts), by="policy", outputs=["wait"], compare=True)
    assert f"takes {12 + alone.needed} runs of each" in str(table)


def test_the_rows_of_one_run_become_one_sample():
    steps = long_table({"old": 900, "new": 600}).assign(run=lambda frame: frame.rep // 3)
    runs = steps.groupby(["policy", "run"], sort=False).wait.max().reset_index()
    ours = interval(steps, by="policy", per="run", reduce="max", outputs=["wait"])
    theirs = interval(runs, by="policy", outputs=["wait"])
    assert list(map(ends, ours.results)) == list(map(ends, theirs.results))
    assert [result.n_total for result in ours.results] == [300, 200]


def test_saved_samples_get_running_intervals():
    frame = long_table({"old": 400, "new": 400}).eval("streamci_id = rep + 1").drop(columns=["rep", "cost"])
    saved = interval(frame, by="policy")
    fixed = interval(frame.drop(columns="streamci_id"), by="policy").results[0]
    assert saved.results[0].low < fixed.low < fixed.high < saved.results[0].high
    assert ends(saved.results[0]) == pytest.approx(ends(interval(frame[:400], outputs=["wait"], alpha=0.005)))
    assert "did not depend on their values" not in str(saved)
    assert "this is the running interval" in str(saved)


def test_gaffkes_interval_is_chosen_by_the_counts_alone(monkeypatch):
    frame = long_table({"old": 30, "new": 30})
    asked = {"by": "policy", "outputs": ["cost"], "bounds": (0, 4), "on_failure": "skip"}
    monkeypatch.setattr(by_value, "MOST_IN_TABLE", 100)
    narrow = interval(frame, **asked).results[0]
    one_more = pd.concat([frame, pd.DataFrame({"policy": ["new"], "rep": 30, "wait": 0.0, "cost": np.nan})])
    wide = interval(one_more, **asked).results[0]
    assert wide.high[0] - wide.low[0] > narrow.high[0] - narrow.low[0]


def test_quantiles_of_a_table_that_comes_in_many_blocks():
    x = np.random.default_rng(1).random(300_003)
    table = interval({"s": np.arange(len(x)) % 3, "x": x}, by="s", quantile=0.5)
    assert [result.estimate for result in table.results] == [np.median(x[at::3]) for at in range(3)]


def test_memory_does_not_grow_with_the_rows():
    rng, peaks = np.random.default_rng(1), []
    for rows in (1_000_000, 3_000_000):
        frame = {"s": np.arange(rows) % 2, "x": rng.random(rows)}
        tracemalloc.start()
        table = interval(frame, by="s")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert table.results[1].estimate == pytest.approx(frame["x"][1::2].mean())
    assert peaks[1] < peaks[0] + 4e6


@pytest.mark.parametrize(("each", "own_alpha"), [(False, 0.02), (True, 0.03)])
@pytest.mark.parametrize("question", [{}, {"quantile": 0.5}])
def test_an_unpaired_difference_spans_both_scenarios_intervals(question, each, own_alpha):
    frame = long_table({"old": 400, "new": 300, "odd": 500})
    asked = {"outputs": ["wait", "cost"], **question}
    table = interval(frame, by="policy", compare=True, alpha=0.06, each=each, threshold=0, **asked)
    assert (table.baseline, table.scenarios) == ({"policy": "old"}, [{"policy": "new"}, {"policy": "odd"}])
    old, *others = (interval(own, alpha=own_alpha, **asked) for _, own in frame.groupby("policy", sort=False))
    for result, own in zip(table.results, others, strict=True):
        assert result.low == pytest.approx(np.subtract(own.low, old.high))
        assert result.high == pytest.approx(np.subtract(own.high, old.low))
        assert result.decision == ("above", None)
    assert "From 1,200 runs of 3 scenarios." in str(table)


@pytest.mark.parametrize("assumed", [{}, {"bounds": (-5, 10)}])
def test_a_paired_difference_goes_by_the_id_and_not_by_the_order(assumed):
    frame = long_table({"old": 300, "new": 300, "odd": 300})
    shuffled = pd.concat([frame[:1], frame[1:].sample(frac=1, random_state=1)])
    table = interval(shuffled, by="policy", outputs=["wait", "cost"], compare=True, id="rep", alpha=0.04, **assumed)
    for scenario, result in zip(table.scenarios, table.results, strict=True):
        for output in ("wait", "cost"):
            wide = frame.pivot(index="rep", columns="policy", values=output)[["old", scenario["policy"]]]
            assert ends(result[output]) == pytest.approx(ends(interval(wide, baseline="old", alpha=0.01, **assumed)))


def test_an_id_with_no_partner_is_a_failed_run():
    frame = long_table({"old": 300, "new": 300, "short": 298})
    asked = {"by": "policy", "outputs": ["wait"], "compare": True, "id": "rep"}
    new, short = interval(frame, **asked).results
    assert (codes(new), codes(short)) == ([], ["scenario_failed"])
    assert "there are 2, such as rep '298'. The first scenario, policy=old, has 300 runs." in short.warnings[0].message
    skipped, counted = (interval(frame, on_failure=policy, **asked).results[1] for policy in ("skip", 0))
    assert [(each.n_total, each.n_failed) for each in (skipped, counted)] == [(298, 2), (300, 2)]
    assert counted.sample_estimate[0] == pytest.approx((frame.wait[600:].sum() - frame.wait[:300].sum()) / 300)


def test_runs_that_a_study_never_made_did_not_fail():
    frame = long_table({"old": 400, "new": 300}).eval("streamci_id = rep + 1")
    (result,) = interval(frame, by="policy", outputs=["wait"], compare=True, id="streamci_id").results
    assert (result.n_total, result.n_failed) == (300, 0)


FRAME = long_table({"old": 3, "new": 3})


@pytest.mark.parametrize(
    ("frame", "asked", "error", "words"),
    [
        (FRAME.assign(rep=5), {"compare": True, "id": "rep"}, SampleError, "policy=old has rep '5' twice"),
        (FRAME[:3], {"compare": True}, SampleError, "two or more scenarios"),
        (FRAME, {"compare": True, "id": "rep", "quantile": 0.5}, PlanError, "leave --id out"),
        (FRAME, {"compare": True, "side": "upper"}, PlanError, "both sides"),
        (FRAME, {"id": "rep"}, PlanError, "compare=True"),
        (FRAME, {"by": None, "each": True}, PlanError, "by="),
        (FRAME, {"by": ["policy", "policy"]}, PlanError, "twice"),
        (FRAME, {"by": "polcy"}, SampleError, "polcy"),
        (FRAME, {"bounds": (0, 1)}, SampleError, "A sample of policy=old is"),
        (FRAME, {"bounds": (0, 1), "compare": True, "id": "rep"}, SampleError, "A sample of policy=old is"),
        (FRAME.assign(wait=np.nan), {}, SampleError, "No scenario has an answer"),
        (FRAME.assign(wait=[np.nan] * 3 + [1] * 3), {"compare": True}, SampleError, "nothing to compare with"),
        (FRAME.assign(wait=[np.nan] + [1] * 5), {"compare": True, "id": "rep"}, SampleError, "old comes first. 1 of"),
        (FRAME[:0], {}, SampleError, "no sample"),
        ({"policy": np.arange(10_001), "wait": np.ones(10_001)}, {}, SampleError, "at most 10,000 scenarios"),
    ],
)
def test_what_makes_no_table_is_refused_with_the_way_out(frame, asked, error, words):
    with pytest.raises(error, match=words):
        interval(frame, **{"by": "policy", "outputs": ["wait"], **asked})
