"""What only Parquet and Arrow have: types of column, nesting, row groups and page checksums."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from file_support import refusal_of, values_in

from streamci.errors import SampleError
from streamci.files.whole import read_whole
from streamci.formats.containers import arrow
from streamci.formats.options import ReadOptions


@pytest.fixture(params=[pq.write_table, pa.feather.write_feather], ids=["parquet", "arrow"])
def write(request, tmp_path):
    def write(columns):
        request.param(pa.table(columns), tmp_path / "data")
        return tmp_path / "data"

    return write


@pytest.mark.parametrize("kind", ["int8", "uint64", "float16", "float32", "float64", "bool"])
def test_every_type_of_number_with_nulls_anywhere(write, kind, monkeypatch):
    # Blocks that begin in the middle of a byte of the bitmap of nulls.
    monkeypatch.setattr(arrow, "_FEWEST_BATCH_ROWS", 13)
    monkeypatch.setattr(arrow, "BLOCK_VALUES", 13)
    values = [[0, 1, None][pick] for pick in np.random.default_rng(0).integers(0, 3, 100)]
    assert values_in(write({"x": pa.array(values).cast(kind)}), keep_missing=True) == values


def test_decimals_are_correctly_rounded(write):
    texts = ["0.1000000000000000055", "-7.3000000000000000000", "123456789.1234567890123456789"]
    assert values_in(write({"x": list(map(Decimal, texts))})) == list(map(float, texts))


def test_columns_of_codes_and_of_nulls_alone(write):
    path = write({"x": pa.array([-7, 2, -7]).dictionary_encode(), "none": pa.nulls(3)})
    assert values_in(path, "x") == [-7, 2, -7]
    assert values_in(path, "none", keep_missing=True) == [None] * 3


@pytest.mark.parametrize(
    ("cell", "kind"),
    [("7.5", "text"), ([7.5], "list"), (datetime.timedelta(1), "duration"), (datetime.date.min, "date")],
)
def test_other_types_are_refused_only_if_they_are_chosen(write, cell, kind):
    path = write({"other": [cell], "x": [7.5]})
    assert f"the column 'other' holds {kind}" in refusal_of(path, "other")
    assert values_in(path, "x") == [7.5]


def test_fields_of_a_structure_are_named_as_in_json(write):
    path = write({"stats": [{"cost": 1, "wait": 7.5}, None, {"cost": 2, "wait": 3.0}]})
    assert values_in(path, "stats.wait", keep_missing=True) == [7.5, None, 3]


def test_where_goes_by_text_codes_dates_and_short_floats(write):
    day = datetime.date(2024, 1, 2)
    path = write(
        {
            "x": [7.5, 1, 3],
            "site": ["north", None, "north"],
            "coded": pa.array(["a", None, "a"]).dictionary_encode(),
            "day": [day, None, day],
            "load": pa.array([0.1, None, 0.1], pa.float32()),
        }
    )
    for where in [("site", "north"), ("coded", "a"), ("day", "2024-01-02"), ("load", "0.1")]:
        assert values_in(path, "x", where=(where,)) == [7.5, 3]
        assert values_in(path, "x", where=((where[0], ""),)) == [1]


def test_text_and_categories_from_polars(tmp_path):
    frame = pl.DataFrame({"x": [7.5, 1, 3], "site": ["n", "s", "n"]})
    frame = frame.with_columns(category=pl.col("site").cast(pl.Categorical))
    for write in (frame.write_ipc, frame.write_parquet):
        write(tmp_path / "data")
        assert values_in(tmp_path / "data", "x", where=(("site", "n"), ("category", "n"))) == [7.5, 3]


def test_a_fault_is_placed_by_its_row_in_the_file_and_only_in_a_chosen_row(write):
    path = write({"site": list("abab"), "x": [1, None, None, 4]})
    assert "row 3: " in refusal_of(path, "x", where=(("site", "a"),))


def test_row_labels_from_pandas_are_left_out(tmp_path):
    pd.DataFrame({"x": [7.5, 3]}, index=[4, 9]).to_parquet(tmp_path / "data")
    assert values_in(tmp_path / "data") == values_in(tmp_path / "data", flatten=True) == [7.5, 3]


def test_a_table_with_no_rows_is_an_error(write):
    assert "no samples" in refusal_of(write({"x": pa.array([], pa.float64())}))


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    path = tmp_path / "data"
    pq.write_table(pa.table({"x": [7.5, 3.25, 1]}), path, compression="none", write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(np.float64(3.25).tobytes(), np.float64(4).tobytes()))
    assert "damaged" in refusal_of(path)


def test_an_index_past_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "data").write_bytes(b"PAR1\x15" + bytes(99) + (1 << 30).to_bytes(4, "little") + b"PAR1")
    assert "larger row groups" in refusal_of(tmp_path / "data")


def test_a_file_that_changes_while_it_is_read_is_refused(write):
    path = write({"x": np.random.default_rng(0).random(300_000)})

    def touch(_rows):
        with path.open("ab") as file:
            file.write(b"more")

    with pytest.raises(SampleError, match="changed while it was read"):
        read_whole(str(path), ReadOptions(), touch, len)


def test_long_ids_beside_a_null_stay_apart(write):
    path = write({"config": [2**60, 2**60 + 1, None], "x": [7.5, 3, 9]})
    assert values_in(path, "x", where=(("config", str(2**60)),)) == [7.5]


@pytest.mark.parametrize("distinct", [1, 2000])
def test_an_unused_column_of_long_text_is_not_expanded(tmp_path, distinct):
    notes = pa.array([f"{row % distinct:10000}" for row in range(2000)])
    pq.write_table(pa.table({"note": notes, "x": np.random.default_rng(0).random(2000)}), tmp_path / "data")
    before, held = pa.total_allocated_bytes(), []
    read_whole(
        str(tmp_path / "data"), ReadOptions(columns=("x",)), lambda _: held.append(pa.total_allocated_bytes()), len
    )
    assert max(held) - before < notes.nbytes / 4


@pytest.mark.parametrize("coded", [False, True])
def test_a_summary_row_is_found_among_ids_that_all_differ(write, coded):
    rng = np.random.default_rng(0)
    names, values = pa.array([*(f"{each:x}" for each in rng.integers(2**62, size=5000)), "Std"]), rng.random(5001)
    path = write({"name": names.dictionary_encode() if coded else names, "x": values})
    assert values_in(path, "x") == values[:-1].tolist()
    assert values_in(path, "x", where=(("name", names[4000].as_py()),)) == [values[4000]]


def test_ids_stay_beside_their_samples_across_batches_and_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(arrow, "BLOCK_VALUES", 1024)
    values = np.random.default_rng(0).random(6000)
    table = pa.table({"name": [f"run-{row}" for row in range(6000)], "x": values})
    pq.write_table(table, tmp_path / "data", row_group_size=2500)
    assert values_in(tmp_path / "data", "x") == values.tolist()
    assert values_in(tmp_path / "data", "x", where=(("name", "run-4900"),)) == [values[4900]]
