"""Large inputs are read, or refused early, in bounded memory."""

import gzip
import json
import tracemalloc

import numpy as np
import pytest
from format_support import assert_says, read, reader_for, refusal, run

from streamci.errors import SampleError

MIB = 1 << 20


@pytest.mark.slow
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_a_million_values_on_one_line(delimiter):
    text = delimiter.join(["0.125", "-7.5", "3", "2e-3"] * 250_000)
    assert run(reader_for(flatten=True), text) == ([0.125, -7.5, 3, 0.002] * 250_000, None)
    assert_says(refusal(text), 1, "--flatten")


def test_a_json_array_of_any_length():
    values = np.random.default_rng(1).normal(size=100_000).tolist()
    assert read(json.dumps(values)) == read(json.dumps({"y": values}), column="y") == values


def test_the_column_limit():
    row = ",".join(["7"] * 99_999 + ["0.5"])
    assert run(reader_for(column="100000"), row) == ([0.5], None)
    assert_says(refusal(f"{row},7\n", column="1"), 1, "100,000 columns", "--flatten")


def test_the_line_limit():
    row = "0.5," + "x" * (4 * MIB - 5)
    assert run(reader_for(column="y"), f"y,note\n7.5,x\n{row}\n") == ([7.5, 0.5], None)
    assert_says(refusal(f"y,note\n7.5,x\n{row}x\n", column="y"), 3, "4 MiB")


@pytest.mark.slow
@pytest.mark.parametrize("columns", [4000, 14_000])
@pytest.mark.parametrize("name", ["{}", '"V{}"'])
def test_flatten_leaves_out_the_labels_of_very_long_rows(columns, name):
    matrix = np.random.default_rng(2).normal(size=(2, columns))
    rows = [["", *map(name.format, range(columns))], *([at, *row] for at, row in enumerate(matrix.tolist()))]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert read(text, flatten=True) == matrix.ravel().tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "piece", "options", "cause"),
    [
        (b"", b"7", {}, "4 MiB"),
        (b"0.5\n", b"7", {}, "4 MiB"),
        (b"0.5 ", b"7", {"flatten": True}, "64 KiB"),
        (b"", b"x", {"extract": "y=(.*)"}, "4 MiB"),
        (b"", b"\0", {}, "binary"),
        (b"", b"\n", {}, "no samples"),
        (b"", b"words\n", {}, "1,000 lines"),
        (b"", b"# words\n", {}, "no samples"),
        (b"", b"# " + b"ab," * 50_000 + b"\n", {}, "no samples"),
        (b'{"note": "', b"x", {}, "1 MiB"),
        (b"[", b"[", {}, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_endless_input_without_samples_is_refused_early(start, piece, options, cause):
    with pytest.raises(SampleError, match=cause):
        list(reader_for(**options).feed(start + piece * (5 * MIB // len(piece))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "piece", "options"),
    [
        (b"", b"0.12345678901234567\n", {}),
        (b"", b"0.12345678901234567 ", {"flatten": True}),
        (b"site,y\n", b"northern-district,0.12345678901234567\n", {"column": "y"}),
        (b"[", b"0.12345678901234567,", {}),
        (b"", b"\0\0\0\0\0\0\xe0\x3f", {"format": "float64"}),
    ],
)
def test_memory_does_not_grow_with_the_input(start, piece, options):
    count = 4 * MIB // len(piece)
    data = gzip.compress(start + piece * count, 1)
    tracemalloc.start()
    try:
        assert sum(len(batch.values) for batch in reader_for(**options).feed(data)) > 0.98 * count
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * MIB
