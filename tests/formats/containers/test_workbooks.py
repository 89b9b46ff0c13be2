"""Sheets as people lay them out, error cells, and formulas with and without a stored value."""

import datetime
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter
from file_support import refusal_of, values_in, whole

from streamci.errors import SampleError
from streamci.formats.containers import sheet, workbook

WAITS = [7.5, -0.25, 3]
TABLE = [["Rep", "Wait (min)"], [1, 7.5], [2, -0.25], [3, 3]]


@pytest.fixture
def book(tmp_path):
    def write(rows=None, **sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, content in (sheets or {"Runs": rows}).items():
            page = made.create_sheet(title)
            for row in content:
                page.append(row)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def edited(path, old, new):
    """The workbook as another writer would have left it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(old, text) for text in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, re.sub(old, new, text))
    return path


def test_titles_margins_and_notes_around_the_table(book):
    rows = [[], [None, 'Clinic "B",\nsecond try'], [], *([None, *row] for row in TABLE), []]
    rows[5] += [None, "checked", 42]
    values, known = whole(book(rows), "wait (min)")
    assert (values, known.what_was_read) == (WAITS, "column 'Wait (min)' of sheet 'Runs'")
    assert values_in(book(rows), "3") == WAITS


@pytest.mark.parametrize(
    "rows",
    [
        [*TABLE, ["Mean", 3.4]],
        [*TABLE, [], ["Std Dev", 3.9], ["Max", 7.5]],
        [TABLE[0], ["Mean", 3.4], ["Min", -0.25], *TABLE[1:]],
        [*TABLE, [4, "oops"]],
    ],
)
def test_summary_rows_fare_as_in_text(book, rows, tmp_path):
    def outcome(path):
        try:
            values, known = whole(path, "Wait (min)")
        except SampleError as error:
            return re.search(r"(?:line|row) ([0-9]+)", str(error))[1]
        return values, [warning.code for warning in known.warnings]

    (tmp_path / "a.csv").write_text("".join(",".join(map(str, row or ["", ""])) + "\n" for row in rows))
    found = outcome(book(rows))
    assert found == outcome(tmp_path / "a.csv")
    assert isinstance(found, str) or found[0] == WAITS


def test_the_sheet_is_chosen_unless_only_one_has_numbers(book):
    assert values_in(book(Empty=[], Notes=[["Made on day 3"]], Runs=TABLE), "2") == WAITS
    path = book(Old=[["1.5"], ["2.5"]], Empty=[], New=TABLE)
    assert "--sheet can be 'Old', 'New'" in refusal_of(path)
    assert "no sheet 'Next'" in refusal_of(path, sheet="Next")
    assert values_in(path, sheet="old") == [1.5, 2.5]
    assert "no samples" in refusal_of(path, sheet="Empty")


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#NUM!"])
@pytest.mark.parametrize("row", [0, 1])
def test_an_error_cell_is_a_missing_value(book, error, row):
    cells = [7.5, 3]
    cells.insert(row, error)
    path = book([["wait"], *([cell] for cell in cells)])
    assert f"sheet 'Runs', row {row + 2}: '{error}'" in refusal_of(path)
    assert values_in(path, keep_missing=True) == [None if cell == error else cell for cell in cells]


@pytest.mark.parametrize("keep_missing", [False, True])
def test_a_formula_with_no_stored_value_is_an_error_where_it_matters(book, keep_missing):
    path = book([["site", "wait", "double"], ["a", 7.5, 15], ['="a"', 3, "=2*B3"]])
    assert "sheet 'Runs', row 3: the formula in cell C3 has no stored value" in refusal_of(
        path, "double", keep_missing=keep_missing
    )
    assert "formula in cell A3" in refusal_of(path, "wait", where=(("site", "a"),), keep_missing=keep_missing)
    assert values_in(path, "wait", keep_missing=keep_missing) == [7.5, 3]
    assert "formula in cell A1" in refusal_of(book([["=1+1"], [7.5], [3.5]]), keep_missing=keep_missing)


def test_a_summary_row_may_be_a_formula_with_no_stored_value(book):
    values, known = whole(book([*TABLE, ["Mean", "=AVERAGE(B2:B4)"]]), "2")
    assert values == WAITS
    assert "row 5: the table ends above 'Mean,(a formula)'" in known.warnings[0].message


def test_stored_values_are_read_but_not_the_zeros_that_stand_in_for_them(tmp_path):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as made:
        sheet = made.add_worksheet()
        sheet.write_column("A1", ["wait", 0, 7.5])
        sheet.write_formula("A4", "=A3/3", value=2.5)
        sheet.write_formula("A5", "=A3-A3")
    assert "formula in cell A5 has no stored value" in refusal_of(path)
    # A spreadsheet that has calculated the workbook drops this mark.
    assert values_in(edited(path, ' fullCalcOnLoad="1"', "")) == [0, 7.5, 2.5, 0]


def test_a_formula_that_gives_empty_text_is_a_missing_value(book):
    path = edited(book([*TABLE, [4, '=""']]), '<c r="B5">', '<c r="B5" t="str">')
    assert values_in(path, "2", keep_missing=True) == [*WAITS, None]


def test_an_extent_that_is_stated_too_small_loses_no_row(book):
    assert values_in(edited(book(TABLE), 'ref="A1:B4"', 'ref="A1:A2"'), "2") == WAITS


def test_numbers_stored_as_text_and_dates(book):
    assert values_in(book([["wait"], ["7.5"], [-0.25], [True]])) == [7.5, -0.25, 1]
    path = book([["wait"], [0.5], ["1,250"]])
    assert "--decimal" in refusal_of(path)
    assert (values_in(path, decimal=","), values_in(path, decimal=".")) == ([0.5, 1.25], [0.5, 1250])
    message = refusal_of(book([["wait"], [0.5], [datetime.date(2024, 5, 1)]]))
    assert "row 3: '2024-05-01" in message
    assert "--extract" not in message


@pytest.mark.parametrize(("limit", "advice"), [("MAX_SHEET_BYTES", "unzipped"), ("MAX_ROWS", "Excel's own limit")])
def test_limits(book, monkeypatch, limit, advice):
    monkeypatch.setattr(workbook if hasattr(workbook, limit) else sheet, limit, 3)
    assert advice in refusal_of(book(TABLE), "2")


def test_durations_are_read_in_minutes_and_hidden_rows_are_counted(book):
    made = openpyxl.load_workbook(
        path := book([["took"], [datetime.timedelta(hours=30)], [datetime.timedelta(hours=3)]])
    )
    made["Runs"].row_dimensions[3].hidden = True
    made.save(path)
    values, known = whole(path)
    assert values == [1800, 180]
    notes = " ".join(warning.message for warning in known.warnings)
    assert ("in minutes" in notes, "1 hidden" in notes) == (True, True)


def test_an_endless_row_and_a_swollen_theme_are_refused(book, monkeypatch):
    assert "16,384" in refusal_of(edited(book(TABLE), '(<row r="3">)', r"\1" + "<c><v>1</v></c>" * 17_000), "2")
    monkeypatch.setattr(workbook, "MAX_HELD_PART_BYTES", 50_000)
    assert "theme" in refusal_of(edited(book(TABLE), "</a:theme>", " " * 50_000 + "</a:theme>"), "2")


def test_a_sheet_that_breaks_off_is_refused(book):
    assert "damaged" in refusal_of(edited(book(TABLE), '<row r="4">.*', ""), "2")


def test_text_in_several_styles_is_one_cell_without_its_phonetic_guide(book):
    runs = "<is><r><t>Wa</t></r><r><t>it</t></r><rPh><t>weit</t></rPh></is>"
    path = edited(book(TABLE), '<c r="B1".*?</c>', f'<c r="B1" t="inlineStr">{runs}</c>')
    assert values_in(path, "wait") == WAITS


def test_a_workbook_needs_no_styles(book):
    with zipfile.ZipFile(path := book(TABLE)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if name != "xl/styles.xml"}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    assert values_in(path, "2") == WAITS
