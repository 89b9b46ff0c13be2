"""With pyarrow, a file gives the same values, errors and warnings as without."""

import contextlib
import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from format_support import assert_says, reader_for, run
from hypothesis import given, settings
from hypothesis import strategies as st

from streamci.formats import bulk
from streamci.formats.table.rows import RowChooser

pytest.importorskip("pyarrow")

ODD_CELLS = [
    *("", " ", "1", "+2", " 3 ", "\t4", "5.", ".5", "-0", "1e5", "1e", "0x10", "0x1p3", "1_0", "1D2", "−3", "2.5-120"),
    *("0,5", "5,", ",5", "1,e5", "7,654", "7.654", "7 654", "TRUE", "nan", "inf", "1e999", "NA", "$4", "5%", "(2)"),
    *(
        "x",
        "é",
        "a",
        "b",
        "y",
        "Mean",
        "Max",
        "P95",
        "25%",
        "Std Dev",
        "'sum'",
        " total ",
        "95% CI",
        "CI 95",
        "5 percentile",
        "#4",
        "// 4",
    ),
    *('"', '""', '"0.5"', '"0,5"', '"a, b"', ' "3" ', '"3"4', '4"', '"a""b"', '"a\nb"', '"Mean"', '"north"'),
    *(
        "\xa0",
        "\ufeff1",
        "\x1a",
        "\f",
        "\v1",
        "\0",
        "\1",
        ";",
        ",",
        "\t",
        "  ",
        "\n",
        "\n\n",
        "\nk,b,y\n",
        "\nend of it",
    ),
]
ODD_MEMBERS = [
    *('"y": null', '"y": NaN', '"y": "0.5"', '"y": true', '"y": 1e999', '"y": [1]', '"y": {"z": 1}', '"Y": 2'),
    *('"y": 3', '"y": -0', '"y": 01', '"y": 1.', '"y": 1e-400', '"y": 123456789012345678901234567890', r'"\u0079": 4'),
    *('"s.y": 1', r'"s\u002ey": 1', '"s": null', '"s": {"y": 1, "y": 2}', '"s": {"y": 7}', '"s": 1', '"k": "north"'),
    *(
        '"k": 1.0',
        '"k": null',
        '"k": " north"',
        '"u": Inf',
        '"u": -NaN',
        '"u": Infinity',
        r'"u": "\ud800"',
        '"u": "\t"',
    ),
    *(
        '"u": tru',
        '"u": "\0"',
        '"u": {"y": 9}',
        '"u": [1,]',
        '"u": \f1',
        r'"u": "\x"',
        '"u": ' + "[" * 2000 + "]" * 2000,
    ),
    *(
        "",
        "\n",
        '"u": 1}\n{"y": 2',
        '"u": 1} {"y": 2',
        '"u": 1}\nnull\n{"y": 2',
        '"u": 1}\n\n{"y": 2',
        '"u":\n{"y": 1}',
    ),
]


@contextlib.contextmanager
def pyarrow_on_every_piece():
    """Gives the list of the blocks that pyarrow has read."""
    taken, attempt = [], bulk.Attempts.make

    def make(attempts, *arguments):
        if block := attempt(bulk.Attempts(attempts._source), *arguments):
            taken.append(block)
        return block

    with (
        mock.patch.object(bulk.Attempts, "make", make),
        mock.patch.multiple(bulk, LEAST_BULK_BYTES=1, LARGE_INPUT_BYTES=1),
    ):
        yield taken


def assert_same(text, options, cuts):
    careful, quick = reader_for(**options), reader_for(**options)
    with mock.patch.object(RowChooser, "_read_quickly", return_value=None):
        expected = run(careful, text)
    with pyarrow_on_every_piece() as taken:
        assert run(quick, text, cuts) == expected
    if not expected.error:
        assert (quick.warnings, quick.choices()) == (careful.warnings, careful.choices())
    return taken


@st.composite
def tables(draw):
    delimiter, width = draw(st.sampled_from(",;\t |")), draw(st.integers(1, 3))
    numbers = st.sampled_from(
        draw(st.sampled_from([["0.5", "-7.25", "3"], ["4", "0"], ['"0,5"', "3"], ['"0.5"', "2"]]))
    )
    labels = draw(
        st.sampled_from([["north", "east"], ["1", "2"], ['"north"', '"1"'], ["0.5", "1"], ["r1", "7fa"], [""]])
    )
    rows = [[draw(st.sampled_from(labels)), draw(numbers), draw(numbers)][-width:] for _ in range(9)]
    for _ in range(draw(st.integers(0, 2))):
        row = draw(st.sampled_from(rows[2:]))
        at = draw(st.integers(0, len(row)))
        row[at : at + draw(st.sampled_from([1, 1, 1, 0]))] = [draw(st.sampled_from(ODD_CELLS))]
    text = "".join(delimiter.join(row) + "\n" for row in [["k", "b", "y"][-width:], *rows])
    options = [{"column": "y"}, {"column": str(width)}, {"column": ["y", "b"]}, {"width": 2}][: 2 * width]
    where = draw(st.sampled_from([(), (), (("k", labels[0].strip('"')),)])) if width == 3 else ()
    return text, draw(st.sampled_from(options)) | {"where": where, "keep_missing": draw(st.booleans())}


@st.composite
def json_lines(draw):
    numbers = st.sampled_from(draw(st.sampled_from([["0.5", "-7.25e-3", "3"], ["true", "false"], ['"1.5"']])))
    labels = draw(st.sampled_from([['"north"', '"east"'], ['"r1"', '"7fa"'], ["1", "2"], ["true", "false"]]))
    members = [labels.__getitem__(draw(st.integers(0, 1))) for _ in range(7)]
    rows = [[f'"k": {label}', f'"y": {draw(numbers)}', f'"s": {{"y": {draw(numbers)}}}'] for label in members]
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.integers(0, 3))
        draw(st.sampled_from(rows[2:]))[at : at + draw(st.integers(0, 1))] = [draw(st.sampled_from(ODD_MEMBERS))]
    options = {
        "column": draw(st.sampled_from(["y", "s.y", ["s.y", "y"]])),
        "where": draw(st.sampled_from([(), (("k", labels[0].strip('"')),)])),
        "keep_missing": draw(st.booleans()),
    }
    return "".join("{" + ", ".join(row) + "}\n" for row in rows), options


@pytest.mark.slow
@settings(max_examples=700)
@given(tables() | json_lines(), st.lists(st.integers(0, 300), max_size=3))
def test_pyarrow_gives_the_same_values_errors_and_warnings(file, cuts):
    text, options = file
    second_row_end = len("\n".join(text.split("\n")[:3]).encode())
    assert_same(text, options, [second_row_end, *(min(cut, len(text)) for cut in cuts)])


@pytest.mark.parametrize(
    ("top", "row", "options"),
    [
        ("", "{y}", {}),
        ("y\r\n", "{y}\r", {}),
        ("run,site,y\n", "{n},north,{y}", {"column": "y"}),
        ('"","site","y"\n', '"{n}","a, b",{y}', {"column": "y"}),
        ("", "{n} {y}", {"column": "2"}),
        ("run;y\n", "{n};{comma}", {"column": "y"}),
        ("k\ty\n", "a\t{y}\nb\t0.5", {"where": (("k", "a"),)}),
        ("", '{{"run": {n}, "y": {y}, "log": [1, "Info"]}}', {"column": "y"}),
        (
            "",
            '{{"k": "a", "s": {{"y": {y}}}}}\n{{"k": "b", "s": {{"y": 1}}}}',
            {"column": "s.y", "where": (("k", "a"),)},
        ),
    ],
)
def test_ordinary_files_go_through_pyarrow_and_keep_every_bit(top, row, options):
    rng = np.random.default_rng(1)
    values = (rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)).tolist()
    rows = (row.format(n=n, y=y, comma=repr(y).replace(".", ",")) + "\n" for n, y in enumerate(values, 1))
    text, reader = top + "".join(rows), reader_for(**options)
    with pyarrow_on_every_piece() as taken:
        assert run(reader, text, [len(text) // 4]) == (values, None)
    assert sum(map(len, taken)) > 140


@pytest.mark.slow
@pytest.mark.parametrize("write", [lambda y: f"1,{y}\n", lambda y: json.dumps({"k": 1, "y": y}) + "\n"])
def test_a_fault_deep_in_a_large_file_is_placed_on_its_line(write):
    top = "k,y\n" if "," in write(0)[:2] else write(0.25)
    rows = bulk.BULK_BYTES // len(write(1 / 3)) + 100
    reader = reader_for(column="y")
    with mock.patch.object(bulk.Attempts, "make", autospec=True, side_effect=bulk.Attempts.make) as make:
        values, error = run(reader, top + write(1 / 3) * rows + write(None) * 30_000, [bulk.BULK_BYTES])
    assert make.called
    assert values[-rows:] == [1 / 3] * rows
    assert_says(error, rows + 2, "missing")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "block", "imported"), [(100_000, "", False), (10**6, "", True), (10**6, "=None", False)]
)
def test_pyarrow_is_imported_only_for_a_large_file_and_may_be_absent(rows, block, imported):
    code = f"""
import sys
{"sys.modules['pyarrow']" + block if block else ""}
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Reader
print(sum(batch.values.sum() for batch in Reader(ReadOptions(), "data").feed(b"0.50000000\\n" * {rows})))
print("pyarrow.csv" in sys.modules, "pandas" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str(rows / 2), str(imported), "False"]
