"""Runs in hand, sorted into scenarios and runs, with ids and counts of trials beside them."""

import collections

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.stats
from file_support import codes, command, refusal_of, values_in

import streamci
from streamci.errors import SampleError
from streamci.files.in_hand import read_files, read_frame
from streamci.files.inputs import Input
from streamci.formats import bulk
from streamci.formats.options import ReadOptions

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "policy": RNG.choice(["old", "new", "none at all"], 6000),
        "load": RNG.choice([0.5, 2], 6000),
        "run": RNG.integers(40, size=6000),
        "y": RNG.normal(size=6000),
    }
)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grouped(source, **options):
    """Each scenario's samples and ids, by its key."""
    found, reading = collections.defaultdict(list), ReadOptions(columns=("y",), **options)

    def take(rows):
        found[rows.scenario] += zip(rows.values[:, 0], *([] if rows.ids is None else [rows.ids]), strict=True)

    read = read_files(source, reading, take, len) if isinstance(source, list) else read_frame(source, reading, take)
    return {key: np.array(found[number]) for number, key in enumerate(read.keys)}


def written(kind, frame=FRAME, name="data"):
    options = {"csv": {"index": False}, "json": {"orient": "records", "lines": True, "double_precision": 15}}
    getattr(frame, f"to_{kind}")(name, **options.get(kind, {}))
    return [name]


@pytest.fixture(params=["csv", "json", "parquet", "bulk csv", "bulk json", "pandas", "polars", "pyarrow", "dict"])
def source(request, monkeypatch):
    frames = {
        "pandas": FRAME,
        "polars": pl.from_pandas(FRAME),
        "pyarrow": pa.table(FRAME),
        "dict": FRAME.to_dict("list"),
    }
    if request.param.startswith("bulk"):
        monkeypatch.setattr(bulk, "LARGE_INPUT_BYTES", 1)
        monkeypatch.setattr(bulk, "LEAST_BULK_BYTES", 1)
    return frames[request.param] if request.param in frames else written(request.param.split()[-1])


def test_scenarios_come_in_the_order_of_first_appearance(source):
    found, wanted = grouped(source, by=("policy", "load")), FRAME.groupby(["policy", "load"], sort=False)
    assert list(found) == [key for key, _ in wanted]
    for key, rows in wanted:
        assert found[key][:, 0] == pytest.approx(rows["y"].to_numpy())


@pytest.mark.parametrize("reduce", [None, "sum", "min", "max", "last"])
def test_the_rows_of_a_run_give_one_sample_within_its_scenario(source, reduce):
    found = grouped(source, by=("policy",), per="run", pair="run", reduce=reduce)
    numbers = {run: number for number, run in enumerate(FRAME["run"].unique())}
    for policy, rows in FRAME.groupby("policy"):
        wanted = rows.groupby("run", sort=False)["y"].agg(reduce or "mean")
        assert found[policy,][:, 0] == pytest.approx(wanted.to_numpy())
        assert found[policy,][:, 1].tolist() == [numbers[run] for run in wanted.index]


@pytest.mark.parametrize("reduce", ["mean", "min", "last"])
def test_one_missing_value_fails_its_run(reduce):
    table = {"run": [1, 2, 1, 3, 2, 3], "y": [0.1, None, 0.1, 0.1, 0.1, 0.1]}
    result = streamci.interval(table, per="run", reduce=reduce, on_failure="skip", bounds=(0, 0.1))
    assert (result.n_total, result.n_failed) == (2, 1)


def test_a_run_that_is_named_in_two_inputs_is_one_run_with_a_doubt():
    paths = [*written("csv", FRAME[:3000], "a"), *written("csv", FRAME[3000:], "b")]
    result = command("interval", *paths, "--column", "y", "--per", "run")
    assert (result["n_total"], codes(result)) == (40, ["column_in_doubt"])


def test_the_names_of_the_columns_are_known():
    assert read_files(written("csv"), ReadOptions(columns=("y",)), len, len).names == set(FRAME)


@pytest.mark.parametrize("kind", ["csv", "json", "parquet"])
def test_ids_are_exact(kind):
    ids = [2**62 + 1, 2**62 + 2, -3]
    source = Input(*written(kind, pd.DataFrame({"id": ids, "y": [7.5, 3, 9]})), ReadOptions(id="id"), print)
    assert np.concatenate([batch.id for batch in source.batches()]).tolist() == ids
    source.close()


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("2.5,3", {"id": "k"}),
        (",3", {"per": "k"}),
        ("2,3", {"trials": "k"}),
        ("lost", {"by": ("k",), "failed": "lost"}),
    ],
)
def test_a_row_with_no_usable_key_is_refused_at_its_line(tmp_path, row, options):
    (tmp_path / "a.csv").write_text(f"k,y\n7,1\n{row}\n8,0\n")
    assert "a.csv, line 3: " in refusal_of("a.csv", "y", keep_missing=True, **options)


def test_counts_of_events_give_the_exact_binomial_interval():
    shots = RNG.integers(1, 10**9, 50)
    errors = RNG.binomial(shots, 0.004)
    flags = ["--column", "errors", "--trials", "shots"]
    result = command("interval", *written("csv", pd.DataFrame({"shots": shots, "errors": errors})), *flags)
    k, n = errors.sum(), shots.sum()
    assert (result["n_total"], result["warnings"]) == (n, [])
    assert [result["low"], result["high"]] == pytest.approx(
        scipy.stats.beta.ppf([0.005, 0.995], [k, k + 1], [n - k + 1, n - k])
    )
    uneven = pd.DataFrame({"shots": 1000, "errors": RNG.binomial(1000, RNG.uniform(0.02, 0.06, 50))})
    assert codes(command("interval", *written("csv", uneven), *flags)) == ["uneven_trials"]


def test_a_partitioned_folder_is_one_table(tmp_path):
    FRAME.to_parquet("runs", partition_cols=["policy", "load"])
    (tmp_path / "runs" / "_SUCCESS").touch()
    chosen = FRAME.query("policy == 'none at all' and load == 2")["y"].tolist()
    assert values_in("runs", "y", where=(("policy", "none at all"), ("load", "2"))) == chosen
    run = ["run", "runs", "--column", "y", "--abs-tol", 1e-3, "--rule", "tight", "--state", "run.json"]
    assert [command(*run)["n_total"], command(*run)["n_total"]] == [6000, 6000]
    (tmp_path / "runs" / "notes.txt").write_text("1\n")
    with pytest.raises(SampleError, match=r"runs/\*\.txt"):
        values_in("runs", "y")


def test_a_frame_gets_the_checks_of_a_file():
    frame = pd.DataFrame({"wait": [7.5, 3, 9, 4]}, index=[1, 2, 3, 4])
    frame.loc["Mean"] = frame.mean()
    with pytest.warns(streamci.StreamCIWarning, match="the table ends above"):
        assert streamci.interval(frame, bounds=(0, 10)).n_total == 4
    numbered = pd.DataFrame({"2": [7.5, 3], "1": [1, 2]})
    assert streamci.interval(numbered, bounds=(0, 10)).mean == (5.25, 1.5)
