"""Reading one input to its end, and saying which column was taken."""

import pytest
from support import streamci

from streamci.errors import SampleError
from streamci.files.whole import read_whole
from streamci.formats.options import ReadOptions
from streamci.samples.rows import check_values

WAIT = ReadOptions(columns=("wait",))


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("cost,wait\n1,7.5\n4,-0.25\n2,3\n9,8")
    return str(path)


def test_every_row_is_read_and_the_column_is_named_once(table):
    values, notes, noted = [], [], set()
    first = read_whole(table, WAIT, lambda batch: values.extend(batch.values.ravel()), notes.append, noted)
    assert (values, first.rows, first.reader.choices()["columns"]) == ([7.5, -0.25, 3, 8], 4, ["wait"])
    read_whole(table, WAIT, len, notes.append, noted)
    assert notes == [f"reading column 'wait' of {table}, starting with 7.5, -0.25, 3."]


@pytest.mark.slow
def test_the_last_line_of_a_file_that_is_being_written_is_left_out(table):
    with open(table, "a"):
        done = streamci("inspect", table, "--column", "wait")
    assert "9,8" in done.stdout + done.stderr
    assert "mean:                3.41666" in done.stdout


def test_a_refused_row_is_placed_in_the_input(table):
    with pytest.raises(SampleError, match=r"a\.csv: sample 4 is 8\.0, outside"):
        read_whole(table, WAIT, lambda batch: check_values(batch.values, (-1, 7.5)), print)


@pytest.mark.slow
def test_a_run_names_the_columns_once_for_all_its_files(table, tmp_path):
    (tmp_path / "b.csv").write_text("wait,cost\n5,6\n")
    done = streamci("run", "--abs-tol", 1, "--column", "wait", "--column", "cost", table, tmp_path / "b.csv")
    assert f"columns 'wait', 'cost' of {table}, starting with (7.5, 1), (-0.25, 4), (3, 2).\n" in done.stderr
    assert done.stderr.count("starting with") == 1
