"""One table, written by each format's usual writers, is read as its CSV is."""

import gzip
import json
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
from file_support import codes, command, refusal_of, values_in, whole
from hypothesis import given, settings
from hypothesis import strategies as st
from support import result_of, saved_count

from streamci.errors import PlanError, SampleError, StateError
from streamci.files.in_hand import read_files, read_frame
from streamci.formats import detect
from streamci.formats.options import ReadOptions

RNG = np.random.default_rng(0)
ROWS = 300
TABLE = {
    "servers": RNG.permutation(np.arange(ROWS) % 2 + 1),
    # Workbooks keep 16 digits.
    "wait": RNG.normal(3, 1, ROWS).round(9),
    "late": RNG.random(ROWS) < 0.3,
}
TABLE["cost"] = (10 * TABLE["servers"] + RNG.normal(0, 1, ROWS)).round(9)
WAITS = TABLE["wait"].tolist()
SAVED = ["--abs-tol", 1e-3, "--rule", "tight", "--column", "wait", "--state", "run.json"]


def records(table):
    return np.rec.fromarrays(list(table.values()), names=list(table))


def hdf5_vectors(table, file):
    with h5py.File(file, "w") as root:
        for name, column in table.items():
            root.create_dataset(f"runs/{name}", data=column, chunks=True, compression="gzip")


def hdf5_records(table, file):
    with h5py.File(file, "w") as root:
        root["runs"] = records(table)


WRITERS = {
    "csv": lambda table, file: pd.DataFrame(table).to_csv(file, index=False),
    "pandas parquet": lambda table, file: pd.DataFrame(table).to_parquet(file, row_group_size=64),
    "polars parquet": lambda table, file: pl.DataFrame(table, nan_to_null=True).write_parquet(file),
    "pandas feather": lambda table, file: pd.DataFrame(table).to_feather(file, chunksize=61),
    "polars arrow": lambda table, file: pl.DataFrame(table, nan_to_null=True).write_ipc(file),
    "polars arrow stream": lambda table, file: pl.DataFrame(table).write_ipc_stream(file),
    "pandas xlsx": lambda table, file: pd.DataFrame(table).to_excel(file, engine="openpyxl"),
    "polars xlsx": lambda table, file: pl.DataFrame(table).write_excel(file),
    "hdf5 vectors": hdf5_vectors,
    "hdf5 records": hdf5_records,
    "npy": lambda table, file: np.save(file, records(table)),
    "npz": lambda table, file: np.savez(file, **table),
    "npz compressed": lambda table, file: np.savez_compressed(file, runs=records(table)),
    "mat": lambda table, file: scipy.io.savemat(file, table),
    "mat structure": lambda table, file: scipy.io.savemat(file, {"runs": table}, do_compression=True, oned_as="column"),
}
CONTAINERS = [name for name in WRITERS if name not in ("csv", "npy")]
ONE_OF_EACH = ["pandas parquet", "polars arrow", "pandas xlsx", "hdf5 vectors", "npz", "mat"]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(writer, table=TABLE, rows=ROWS, name="data"):
    with open(name, "w+b") as file:
        WRITERS[writer]({key: column[:rows] for key, column in table.items()}, file)
    return name


def with_wait(row, value):
    return TABLE | {"wait": np.where(np.arange(ROWS) == row, value, TABLE["wait"])}


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
def test_columns_are_chosen_by_name(writer):
    path = written(writer)
    assert values_in(path, "WAIT") == WAITS
    both = np.column_stack([TABLE["late"], TABLE["wait"]]).ravel().tolist()
    assert values_in(path, "late", "wait") == values_in(path, outputs=("late", "wait"), width=2) == both
    assert "wait'" in refusal_of(path)
    assert "wait'" in refusal_of(path, "delay")


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
def test_where_picks_a_scenario_and_pooling_scenarios_is_warned_of(writer):
    path = written(writer)
    values, known = whole(path, "cost", where=(("servers", "2"),))
    assert (values, known.warnings) == (TABLE["cost"][TABLE["servers"] == 2].tolist(), ())
    (warning,) = whole(path, "cost")[1].warnings
    assert (warning.code, "--where servers=1" in warning.message) == ("pooled_groups", True)
    assert whole(path, "wait")[1].warnings == ()
    assert "no row matches --where servers=3" in refusal_of(path, "cost", where=(("servers", "3"),))


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
def test_a_missing_value_is_refused_at_its_row_or_kept(writer):
    path = written(
        writer, with_wait(70, np.nan) if writer != "polars xlsx" else TABLE | {"wait": [*WAITS[:70], None, *WAITS[71:]]}
    )
    message = refusal_of(path, "wait")
    assert ("72" if writer.endswith(("csv", "xlsx")) else "row 71") in message
    assert "--on-failure" in message
    assert values_in(path, "wait", keep_missing=True) == [*WAITS[:70], None, *WAITS[71:]]


@pytest.mark.parametrize("writer", ONE_OF_EACH)
def test_an_infinity_is_no_missing_value(writer):
    assert "infinite" in refusal_of(written(writer, with_wait(70, np.inf)), "wait", keep_missing=True)


@pytest.mark.slow
@pytest.mark.parametrize("writer", ONE_OF_EACH)
def test_counted_samples_are_known_again_grown_or_in_another_format(writer):
    def counted(path):
        return command("run", *SAVED, path)["n_total"]

    assert [counted(written(writer, rows=100)), counted("data"), counted(written(writer, rows=200))] == [100, 100, 200]
    assert counted(written("csv", name="a.csv")) == counted(written(writer, name="copy")) == 300
    with pytest.raises(StateError, match="ends early"):
        counted(written(writer, rows=250))


def test_a_grown_file_of_few_distinct_values_is_not_counted_twice():
    table = {"wait": np.arange(ROWS) == 7}
    assert command("run", *SAVED, written("pandas parquet", table, 100))["n_total"] == 100
    with pytest.raises(StateError, match="a copy from a new draw"):
        command("run", *SAVED, written("pandas parquet", table, 200))
    assert saved_count("run.json") == 100


@pytest.mark.parametrize("writer", ONE_OF_EACH)
def test_inspect_and_interval(writer):
    shown = command("inspect", written(writer), "--column", "wait")
    assert (shown["count"], shown["columns"], shown["mean"]) == (ROWS, ["wait"], pytest.approx(np.mean(WAITS)))
    assert shown["format"] in writer
    assert "pooled_groups" in codes(command("interval", "data", "--column", "cost"))


@pytest.mark.parametrize("writer", ONE_OF_EACH)
def test_a_compressed_file_is_held_in_memory_up_to_a_limit(writer, tmp_path, monkeypatch):
    (tmp_path / "data.gz").write_bytes(gzip.compress((tmp_path / written(writer)).read_bytes()))
    assert values_in("data.gz", "wait") == WAITS
    monkeypatch.setattr(detect, "MAX_HELD_BYTES", 1000)
    assert "Save it as a plain file" in refusal_of("data.gz", "wait")
    assert values_in("data", "wait") == WAITS


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["polars parquet", "hdf5 vectors"])
def test_a_process_that_stops_early_in_a_pipe_or_a_file_exits_cleanly(writer, tmp_path):
    flags = ["--column", "wait", "--abs-tol", 1, "--rule", "auto"]
    result = result_of("run", *flags, written(writer))
    assert result["n_total"] < ROWS
    assert result_of("run", *flags, input=(tmp_path / "data").read_bytes()) == result


@pytest.mark.parametrize("writer", CONTAINERS)
def test_a_file_that_is_cut_short_is_refused(writer, tmp_path):
    data = (tmp_path / written(writer)).read_bytes()
    for length in (len(data) // 3, len(data) - 30):
        (tmp_path / "data").write_bytes(data[:length])
        assert "Let its writer finish" in refusal_of("data", "wait")


def test_a_damaged_npz_gives_no_sample_although_its_checksum_comes_last(tmp_path):
    values = RNG.normal(3, 1, 300_000)
    np.savez("data.npz", wait=values)
    data = (tmp_path / "data.npz").read_bytes()
    (tmp_path / "data.npz").write_bytes(data.replace(values[5].tobytes(), np.float64(4).tobytes()))
    with pytest.raises(SampleError, match=r"damaged.*CRC"):
        command("run", "--abs-tol", 1, "--state", "run.json", "data.npz")
    assert saved_count("run.json") == 0


@pytest.mark.parametrize(
    ("writer", "library"), [("polars parquet", "pyarrow"), ("pandas xlsx", "openpyxl"), ("hdf5 records", "h5py")]
)
def test_a_missing_library_is_named(writer, library, monkeypatch):
    path = written(writer)
    monkeypatch.setitem(sys.modules, library, None)
    assert refusal_of(path, "wait").endswith(f"pip install {library}")


@pytest.mark.slow
def test_no_library_is_imported_that_the_file_does_not_need():
    code = (
        "import sys; from streamci.files.whole import *; "
        "read_whole(sys.argv[1], ReadOptions(columns=('wait',)), len, len); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, written("pandas parquet")], text=True).split()
    assert {"pyarrow", "pandas", "openpyxl", "h5py"} & set(loaded) == {"pyarrow"}


def test_flags_of_another_format_are_refused():
    assert "Leave out --sheet" in refusal_of(written("npz"), sheet="a")
    assert "Leave out --dataset" in refusal_of(written("pandas xlsx"), dataset="a")
    assert "Leave out --extract" in refusal_of(written("polars parquet"), extract="(.)")
    assert "Leave out --failed" in refusal_of(written("npy"), "wait", failed="error")
    assert "Leave out --sheet" in refusal_of(written("csv"), "wait", sheet="a")
    assert "Leave out --dataset" in refusal_of(written("csv"), "wait", dataset="a")
    with pytest.raises(PlanError, match="written whole"):
        command("run", *SAVED, "--follow", written("polars parquet"))


@st.composite
def untidy_tables(draw):
    """Columns in alphabetical order, which is the only one that HDF5 keeps."""
    rng, rows = np.random.default_rng(draw(st.integers(0, 99))), draw(st.sampled_from([12, 60, 150]))
    policy = np.array(["old", "new", "Old"])[np.arange(rows) * draw(st.integers(1, 3)) // rows]
    wait = (rng.normal(5, 1, rows) + draw(st.sampled_from([0, 4])) * (policy == "new")).round(6)
    wait[2::5] = draw(st.sampled_from([wait[2::5], wait[2::5], np.nan, -999]))
    names = [f"r{row // draw(st.shared(st.sampled_from([1, 3])))}" for row in range(rows)]
    cells = list(zip(names, policy.tolist(), wait.tolist(), strict=True))
    for label in draw(st.lists(st.sampled_from(["Mean", "Std", "Max", "Total"]), max_size=2, unique=True)):
        cells.insert(draw(st.sampled_from([0, 4, len(cells), len(cells)])), (label, "all", 9.25))
    options = {"keep_missing": draw(st.booleans()), "missing": draw(st.sampled_from([(), ("-999",)]))}
    options |= draw(st.sampled_from([{}, {}, {"where": (("policy", "old"),)}, {"by": ("policy",)}, {"per": "name"}]))
    return dict(zip(("name", "policy", "wait"), map(np.array, zip(*cells, strict=True)), strict=True)), options


def as_bytes(table):
    return {name: column.astype("S") if column.dtype.kind == "U" else column for name, column in table.items()}


TEXT_WRITERS = {
    **{name: WRITERS[name] for name in ("pandas parquet", "polars arrow", "pandas xlsx", "npy", "npz")},
    "hdf5": lambda table, file: hdf5_vectors(as_bytes(table), file),
    "json lines": lambda table, file: pl.DataFrame(table, nan_to_null=True).write_ndjson(file),
    "json array": lambda table, file: pl.DataFrame(table, nan_to_null=True).write_json(file),
    "json columns": lambda table, file: file.write(json.dumps({k: v.tolist() for k, v in table.items()}).encode()),
    "aligned": lambda table, file: file.write(pd.DataFrame(table).to_string(index=False).encode() + b"\n"),
}


@pytest.mark.slow
@settings(max_examples=40)
@given(untidy_tables())
def test_every_format_gives_the_same_samples_and_doubts(untidy):
    table, options = untidy[0], ReadOptions(columns=("wait",), **untidy[1])

    def outcome(write):
        taken = []
        try:
            if write is None:
                read = read_frame(pd.DataFrame(table), options, taken.append)
            else:
                with open("data", "w+b") as file:
                    write(table, file)
                read = read_files(["data"], options, taken.append, len)
        except SampleError:
            return "refused"
        samples = [(read.keys[rows.scenario], repr(value)) for rows in taken for value in rows.values.ravel()]
        return sorted(samples, key=lambda each: each[0]), sorted(each.code for each in read.warnings)

    wanted = outcome(WRITERS["csv"])
    for name, write in (*TEXT_WRITERS.items(), ("frame", None)):
        assert outcome(write) == wanted, name


@pytest.mark.parametrize("writer", TEXT_WRITERS)
def test_summary_rows_are_left_out_in_every_format(writer):
    table = {"name": np.array(["1", "2", "3", "Std", "Max"]), "wait": np.array([7.5, 3, 9, 3.1, 9])}
    with open("data", "w+b") as file:
        TEXT_WRITERS[writer](table, file)
    values, known = whole("data", "wait")
    assert (values, [warning.code for warning in known.warnings]) == ([7.5, 3, 9], ["table_ended"])
