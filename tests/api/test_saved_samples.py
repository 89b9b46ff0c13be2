"""`interval` and `compare` on the samples that a run saved."""

import json

import numpy as np
import pandas as pd
import pytest
import support

import streamci
from streamci import Plan, PlanError, StreamCIWarning
from streamci.procedures.verdict import level_for
from streamci.samples.moments import Moments, columns


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = Plan(rel_tol=0.2, rule="auto")
    result = streamci.estimate(lambda n, rng: rng.exponential(2, n), plan, seed=1, save_samples="runs.csv")
    return result, pd.read_csv("runs.csv")


def ends(result):
    return pytest.approx((result.low, result.high))


def test_a_table_of_any_kind_and_order_gets_the_running_interval(saved):
    run, frame = saved
    running = level_for(Plan(max_samples=10**6), 1).span(columns(Moments.of(frame["value"].to_numpy()))[0])
    records = frame.to_dict("records")
    tables = [
        frame,
        frame.sample(frac=1, random_state=1),
        frame.set_index("streamci_id"),
        frame.set_index("streamci_id")["value"],
        frame.to_dict("list"),
        records,
        iter(records),
    ]
    for result in [*map(streamci.interval, tables), streamci.interval(records, outputs=["value"])]:
        assert np.ravel([result.low, result.high]).tolist() == pytest.approx([running.low, running.high])
        assert not result.warnings
    assert streamci.interval(frame).sample_estimate == pytest.approx(run.sample_estimate)
    assert "saved by a run" in str(streamci.interval(frame))
    assert "did not depend on their values" not in str(streamci.interval(frame))
    assert streamci.interval(frame["value"]).high < running.high


def test_it_holds_where_the_fixed_size_interval_does_not():
    """Each path of fair coins is cut at a count, if there is one, at which the fixed-size interval misses."""
    from scipy.stats import binom

    heads, counts = np.random.default_rng(1).integers(2, size=(150, 600)), np.arange(1, 601)
    totals = heads.cumsum(axis=1)
    misses = np.minimum(binom.cdf(totals, counts, 0.5), binom.sf(totals - 1, counts, 0.5)) < 0.025
    cut = [path[: miss.argmax() + 1] for path, miss in zip(heads, misses, strict=True) if miss.any()]
    assert len(cut) > 0.2 * len(heads)
    tables = ({"streamci_id": counts[: len(path)], "value": path} for path in cut)
    results = [streamci.interval(table, pass_fail=True, alpha=0.05) for table in tables]
    assert sum(not each.low <= 0.5 <= each.high for each in results) <= 0.05 * len(heads)


def test_rows_that_were_left_out_or_repeated_are_doubted(saved):
    _, frame = saved
    for table in (frame[frame["value"] < 6], frame.tail(100), pd.concat([frame, frame.head(3)])):
        with pytest.warns(StreamCIWarning, match="missing_runs"):
            streamci.interval(table)
    assert not streamci.interval(frame.head(100)).warnings


def test_controls_are_refused(saved):
    frame = saved[1].assign(other=np.sqrt(saved[1]["value"]))
    with pytest.raises(PlanError, match="Saved samples cannot be given controls"):
        streamci.interval(frame, controls={"other": 1.25})


@pytest.mark.slow
def test_the_commands_know_the_file(saved):
    _, frame = saved
    frame.sort_values("value").to_excel("sorted.xlsx", index=False)
    for name in ("runs.csv", "sorted.xlsx"):
        result = json.loads(support.streamci("interval", "--json", name).stdout)
        assert (result["low"], result["high"]) == ends(streamci.interval(frame))
        assert "missing_runs" not in str(result["warnings"])

    pair = (lambda n, rng: rng.normal(0, 1, n)), (lambda n, rng: rng.normal(0.4, 1, n))
    streamci.compare(*pair, Plan(threshold=0), seed=1, save_samples="pairs.csv")
    assert "saved by a run" in " ".join(
        support.streamci("compare", "pairs.csv", "--column", "a", "--column", "b").stdout.split()
    )


@pytest.mark.slow
def test_the_files_of_several_runs_are_doubted_as_each_may_lack_a_slow_run(saved):
    _, frame = saved
    frame.head(100).to_csv("first.csv", index=False)
    frame[100:].to_csv("rest.csv", index=False)
    frame[100:200].assign(streamci_id=range(1, 101)).to_csv("other.csv", index=False)

    def doubts(*arguments):
        warnings = json.loads(support.streamci("interval", "--json", "first.csv", *arguments).stdout)["warnings"]
        return [each["message"] for each in warnings if each["code"] == "missing_runs"]

    assert "saved samples of several runs" in doubts("other.csv")[0]
    assert doubts("rest.csv") == doubts("other.csv", "--accept", "missing_runs") == []
