"""The outcome depends on the bytes alone: not on how they arrive, nor on which way through the code they take."""

import gzip
import io
from unittest import mock

import numpy as np
import pytest
from format_support import flat, reader_for, run
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci.errors import SampleError
from streamci.formats.table.notation import Notation
from streamci.formats.text.blocks import TextRows

ODD_CELLS = [
    *("", " ", "1", "2", "0,5", "7,654", "7.654", "1,e5", "7 654", "1D2", "−3", "2.5-120", "TRUE", "np.float64(2)"),
    *("nan", "1e999", "x", "é", "Mean", "'sum'", "#4", '"', '""', '"0.5"', '"0,5"', '"a, b"', ' "3" ', '"a""b"'),
    *("\xa0", "\x1a", "\f", "\0", "\1", ";", "\t", "[1]"),
]
JSON_PIECES = [*'[]{},:\n "', "0.5", "-7", "1e3", "true", "null", '"y"', '{"y": 0.25}', '{"y": [', "[0.5, 2]", "é"]
OPTIONS = [
    *({}, {"flatten": True}, {"column": "y"}, {"column": "2"}, {"column": ["2", "1"]}, {"width": 2}),
    *({"decimal": ",", "flatten": True}, {"decimal": ".", "column": "1"}, {"skip_lines": 1}, {"extract": r"\d\S*"}),
]


@st.composite
def tables(draw):
    """A sound table with a few odd cells, and options that are likely to suit it."""
    delimiter, width = draw(st.sampled_from(",;\t |")), draw(st.integers(1, 3))
    sound = draw(st.sampled_from([["0.5", "-7.25", "3"], ["0,5", "-7,25", "3"], ["4", "0"], ['"0.5"', "3"]]))
    rows = draw(st.lists(st.lists(st.sampled_from(sound), min_size=width, max_size=width), min_size=1, max_size=6))
    for _ in range(draw(st.integers(0, 3))):
        row = draw(st.sampled_from(rows))
        at = draw(st.integers(0, len(row)))
        row[at : at + draw(st.integers(0, 1))] = [draw(st.sampled_from(ODD_CELLS))]
    top = draw(st.sampled_from([[], [["a", "b", "y"][-width:]], [["Title"], [], ["", "b", "y"][-width:]]]))
    text = "\n".join(map(delimiter.join, top + rows)) + draw(st.sampled_from(["", "\n", "\n\n"]))
    return text, draw(st.sampled_from([{"column": str(width)}, {"flatten": True}]) | st.sampled_from(OPTIONS))


@st.composite
def json_texts(draw):
    start = draw(st.sampled_from(["[", "// a\n[", "[0.5, 7, ", '{"y": 0.5}\n', '{"y": [0.5, ', '[{"y": 1}, ']))
    return start + "".join(draw(st.lists(st.sampled_from(JSON_PIECES), max_size=10))), draw(st.sampled_from(OPTIONS))


@st.composite
def files(draw):
    if draw(st.integers(0, 4)):
        text, options = draw(tables() | json_texts())
        text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r"])))
        data = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])), "replace")
    else:
        file = io.BytesIO()
        array = np.array(
            draw(st.lists(st.tuples(st.floats(), st.floats()), max_size=6)), order=draw(st.sampled_from("CF"))
        )
        raw = draw(st.sampled_from([None, None, "float64", "float32"]))
        np.save(file, array)
        data, options = (array.tobytes(), {"format": raw}) if raw else (file.getvalue(), draw(st.sampled_from(OPTIONS)))
    if not draw(st.integers(0, 3)):
        data = gzip.compress(data, mtime=0)
    if not draw(st.integers(0, 3)):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(st.binary(max_size=2)) + data[at + draw(st.sampled_from([1, len(data)])) :]
    return data, options


@pytest.mark.slow
@settings(max_examples=500)
@given(files(), st.data())
def test_any_split_gives_the_same_values_or_the_same_error(file, more):
    data, options = file
    reader = reader_for(**options)
    whole = run(reader, data)
    for cuts in (more.draw(st.lists(st.integers(0, len(data)), max_size=4)), range(len(data))):
        other = reader_for(**options)
        assert run(other, data, cuts) == whole
        assert whole.error or other.choices() == reader.choices()


@pytest.mark.slow
@settings(max_examples=500)
@given(tables())
def test_the_quick_ways_agree_with_the_careful_one(table):
    text, options = table
    reader, careful = reader_for(**options), reader_for(**options)
    quick = run(reader, text, range(len(text)))
    with (
        mock.patch.object(TextRows, "_cut_at_once", return_value=None),
        mock.patch.object(Notation, "parse_all", return_value=None),
    ):
        assert run(careful, text) == quick
    assert quick.error or (careful.warnings, careful.choices()) == (reader.warnings, reader.choices())


@pytest.mark.slow
@settings(max_examples=15)
@given(st.sampled_from([" ", ",", ", ", "\t"]), st.sampled_from(["", "\n"]), st.data())
def test_lines_longer_than_a_chunk_split_anywhere(delimiter, ending, more):
    values = np.random.default_rng(3).normal(size=9000).tolist()
    text = "\n".join([delimiter.join(map(repr, values))] * 2) + ending
    cuts = more.draw(st.lists(st.integers(0, len(text)) | st.integers(65_530, 65_540), max_size=6))
    assert run(reader_for(flatten=True), text, cuts) == (values * 2, None)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("wait\n7.25\n-1.5e-12\n31.5\n", {}),
        ("rep;wait\r\n1;7,25\r\n2;-1,5e-12\r\n3;31,5\r\n", {"column": "wait"}),
        ("7.25 -1.5e-12\n31.5\n", {"flatten": True}),
        ("[1] 7.25 -1.5e-12\n[3] 31.5\n", {}),
        ("y=7.25\ny=-1.5e-12\ny=31.5\n", {"extract": "y=(.*)"}),
        ('{"y": 7.25}\n{"y": -1.5e-12}\n{"y": 31.5}\n', {}),
        ("[7.25, -1.5e-12, 31.5]", {}),
    ],
)
def test_a_file_cut_anywhere_gives_no_half_written_value(text, options):
    for length in range(len(text) + 1):
        reader, values = reader_for(**options), []
        try:
            values += flat(reader.feed(text[:length].encode()))
            values += flat(reader.finish())
        except SampleError:
            assert length < len(text)
        assert values == [7.25, -1.5e-12, 31.5][: len(values)]
    assert len(values) == 3


def test_a_last_line_without_an_ending_is_given_only_on_request():
    reader = reader_for()
    assert flat(reader.feed(b"7.5\n0.2")) == [7.5]
    assert flat(reader.finish()) == []
    assert reader.unterminated == "0.2"
    assert flat(reader.take_unterminated()) == [0.2]
    assert reader.unterminated is None


def test_an_abandoned_iterator_loses_nothing():
    reader = reader_for()
    first = next(reader.feed(b"7.5\n" * 50_000))
    assert len(first.values) < 50_000
    assert flat([first, *reader.feed(b"0.25\n")]) == [7.5] * 50_000 + [0.25]


def test_an_error_is_final():
    reader = reader_for()
    for data in (b"7.5\noops\n", b"0.25\n"):
        with pytest.raises(SampleError, match="line 2"):
            flat(reader.feed(data))
