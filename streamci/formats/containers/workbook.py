"""Excel's .xlsx and .xlsm workbooks. A sheet is laid out by people, so its table is found as a text file's is."""

import bisect
import functools
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import attrs

from streamci.formats.containers.base import Container, check_member
from streamci.formats.containers.sheet import SheetParser
from streamci.formats.notes import Refusal, listed, shown
from streamci.formats.source import Events
from streamci.formats.table.block import Row, RowBlock
from streamci.formats.table.columns import fold
from streamci.formats.table.notation import is_value
from streamci.formats.table.page import Heading
from streamci.formats.text.first_lines import FirstLines
from streamci.formats.text.layout import LayoutFinder, only_failures

# Sizes when unzipped. A sheet is read a row at a time, and data beside the sheets not at all; the rest may be held.
MAX_SHEET_BYTES = 1 << 30
MAX_HELD_PART_BYTES = 64 << 20
_NEVER_HELD = re.compile(
    r"xl/(?:worksheets/[^/]+|calcChain\.xml|(?:pivotCache|media|model|embeddings|externalLinks)/.*)"
)
# The widest of the rows at the top gives the width of the table.
_MEASURED_ROWS, _MEASURED_CELLS = 1000, 1 << 18
_BLOCK_CELLS = 1 << 14
_STYLES = "xl/styles.xml"
# The number of a row, and its cells.
_Stored = Iterator[tuple[int, list[str]]]


class Workbook(Container):
    """One sheet of a workbook."""

    format, description, library = "xlsx", "an Excel workbook", "openpyxl"
    takes = ("sheet", "decimal", "skip_lines", "failed", "suffixes")

    def events(self, file: BinaryIO) -> Events:
        book, styles = _opened(file)
        new_parser = functools.partial(SheetParser, book, styles, self.options.decimal)
        with book.archive:
            parts = {sheet.name: link.target for sheet, link in book.parser.find_sheets() if "chart" not in link.Type}
            title = self._choose_sheet({title: new_parser().rows(part) for title, part in parts.items()})
            self.choices["sheet"] = title
            check_member(book.archive, parts[title])
            yield from self._read(new_parser(), parts[title])

    def _choose_sheet(self, sheets: dict[str, _Stored]) -> str:
        if (wanted := self.options.sheet) is None:
            found = [title for title, rows in sheets.items() if len(sheets) == 1 or _may_hold_samples(rows)]
            found = found or list(sheets)[:1]
            problem = f"there are {len(found)} sheets"
        else:
            found = [wanted] if wanted in sheets else [title for title in sheets if fold(title) == fold(wanted)]
            problem = f"there is no sheet {shown(wanted)}"
        if len(found) != 1:
            raise Refusal(f"{problem}. --sheet can be {listed(map(shown, found or sheets))}")
        return found[0]

    def _read(self, sheet: SheetParser, part: str) -> Events:
        stored, opening, cell_count = sheet.rows(part), [], 0
        for number, cells in itertools.islice(stored, _MEASURED_ROWS):
            opening.append((number, cells))
            if (cell_count := cell_count + len(cells)) > _MEASURED_CELLS:
                break
        width = max((len(cells) for _, cells in opening), default=0)
        rows = self._in_order(itertools.chain(opening, stored), width)
        top = FirstLines(attrs.evolve(self.options, delimiter=","))
        finder, seen, layout = LayoutFinder(top, self.choices), [], None
        for row in rows:
            seen.append(row)
            top.add(row.text, row.place, 0, row.cells)
            if layout := finder.find():
                break
        if not (layout := layout or finder.find(has_ended=True)):
            yield from only_failures(top, finder)
            return
        yield Heading(layout.columns, layout.notation, layout.page)
        first, failures = layout.first_row.number, {row.place for row in top.failures}
        below = (row for row in itertools.chain(seen, rows) if row.place >= first or row.place in failures)
        while block := list(_some_of(below)):
            if any(sheet.last_duration.get(at, 0) >= first for at in layout.columns.chosen):
                self.choices["unit"] = "minutes"
                self.choices.doubt("unit_chosen", "the samples are durations, and were read in minutes")
            yield RowBlock(block, width)
        if hidden := len(sheet.hidden_rows) - bisect.bisect_left(sheet.hidden_rows, first):
            self.choices["hidden_rows"], advice = hidden, "To read only some rows, choose them with --where"
            self.choices.doubt("hidden_rows", f"{hidden:,} hidden or filtered rows were read like the others. {advice}")

    def _in_order(self, stored: _Stored, width: int) -> Iterator[Row]:
        """Every row, with at least `width` cells, including those that the sheet leaves out because they are empty."""
        last = self.options.skip_lines or 0
        for number, filled in stored:
            for place in range(last + 1, number + 1):
                cells = filled + [""] * (width - len(filled)) if place == number else [""] * width
                text, last = ",".join(cells), place
                yield Row(place, cells, text, self.options.has_failed(text))


def _some_of(rows: Iterator[Row]) -> Iterator[Row]:
    cell_count = 0
    while cell_count < _BLOCK_CELLS and (row := next(rows, None)):
        cell_count += len(row.cells) + 1
        yield row


def _opened(file: BinaryIO) -> tuple[Any, Any]:
    """openpyxl's reader, taken only through the parts that the cells' values depend on, and the styles."""
    import openpyxl.reader.excel
    from openpyxl.styles.stylesheet import Stylesheet
    from openpyxl.xml.functions import fromstring

    book = openpyxl.reader.excel.ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    for part in book.archive.infolist():
        limit = MAX_SHEET_BYTES if _NEVER_HELD.fullmatch(part.filename) else MAX_HELD_PART_BYTES
        if part.file_size > limit:
            raise Refusal(f"its part {shown(part.filename)} takes over {limit >> 20:,} MiB unzipped. Save it as CSV")
    # openpyxl warns of features that it would lose in saving the workbook.
    with warnings.catch_warnings(action="ignore"):
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        styles = book.archive.read(_STYLES) if _STYLES in book.valid_files else "<styleSheet/>"
        return book, Stylesheet.from_tree(fromstring(styles))


def _may_hold_samples(rows: _Stored) -> bool:
    """Not if it is short and has only words."""
    return any(number > _MEASURED_ROWS or any(map(is_value, cells)) for number, cells in rows)
