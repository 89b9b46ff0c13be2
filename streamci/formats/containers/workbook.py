"""Excel's .xlsx and .xlsm workbooks. A sheet is laid out by people, so its table is found as a text file's is."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import attrs

from streamci.formats.containers.base import Container, check_member
from streamci.formats.containers.sheet import SheetParser, SheetRow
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
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")


class Workbook(Container):
    """One sheet of a workbook."""

    format, description, library = "xlsx", "an Excel workbook", "openpyxl"
    takes = ("sheet", "decimal", "skip_lines", "failed", "suffixes")

    def events(self, file: BinaryIO) -> Events:
        book = _opened(file)
        with book.archive as archive:
            zeros_are_stand_ins = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))

            def rows_in(part: str) -> Iterator[SheetRow]:
                with archive.open(part) as member:
                    yield from SheetParser(book, self.options.decimal, zeros_are_stand_ins=zeros_are_stand_ins).rows(
                        member
                    )

            parts = {sheet.name: link.target for sheet, link in book.parser.find_sheets() if "chart" not in link.Type}
            title = self.choices["sheet"] = self._choose_sheet({title: rows_in(part) for title, part in parts.items()})
            check_member(archive, parts[title])
            yield from self._read(rows_in(parts[title]))

    def _choose_sheet(self, sheets: dict[str, Iterator[SheetRow]]) -> str:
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

    def _read(self, stored: Iterator[SheetRow]) -> Events:
        opening, cell_count = [], 0
        for first in itertools.islice(stored, _MEASURED_ROWS):
            opening.append(first)
            if (cell_count := cell_count + len(first.cells)) > _MEASURED_CELLS:
                break
        width = max((len(row.cells) for row in opening), default=0)
        rows = self._in_order(itertools.chain(opening, stored), width)
        top = FirstLines(attrs.evolve(self.options, delimiter=","))
        finder, seen, layout = LayoutFinder(top, self.choices), [], None
        for row, stored_row in rows:
            seen.append((row, stored_row))
            top.add(row.text, row.place, 0, row.cells)
            if layout := finder.find():
                break
        if not (layout := layout or finder.find(has_ended=True)):
            yield from only_failures(top, finder)
            return
        yield Heading(layout.columns, layout.notation, layout.page)
        failures, block = {row.place for row in top.failures}, []
        for row, (_, cells, is_hidden, durations) in itertools.chain(seen, rows):
            if row.place < layout.first_row.number and row.place not in failures:
                continue
            if is_hidden and cells:
                self.choices.count("hidden_rows", 1)
            if durations and not {*durations}.isdisjoint(layout.columns.chosen):
                self.choices["unit"] = "minutes"
                self.choices.doubt("unit_chosen", "the samples are durations, and were read in minutes")
            block.append(row)
            if len(block) * len(row.cells) >= _BLOCK_CELLS or len(row.cells) > 10 * width:
                yield RowBlock(block, width)
                block = []
        yield RowBlock(block, width)
        if hidden := self.choices.get("hidden_rows"):
            advice = "To read only some rows, choose them with --where"
            self.choices.doubt("hidden_rows", f"{hidden:,} hidden or filtered rows were read like the others. {advice}")

    def _in_order(self, stored: Iterator[SheetRow], width: int) -> Iterator[tuple[Row, SheetRow]]:
        """Every row, with at least `width` cells, including those that the sheet leaves out because they are empty."""
        failed, last = self.options.failed, self.options.skip_lines or 0
        for filled in stored:
            empty = (SheetRow(number, [], False, []) for number in range(last + 1, filled.number))
            for each in itertools.chain(empty, [filled] * (filled.number > last)):
                cells, last = each.cells + [""] * (width - len(each.cells)), each.number
                text = ",".join(cells)
                yield Row(last, cells, text, failed is not None and bool(re.search(failed, text))), each


def _opened(file: BinaryIO) -> Any:
    """openpyxl's reader, taken only through the parts that the cells' values depend on."""
    import openpyxl.reader.excel
    from openpyxl.styles.stylesheet import apply_stylesheet

    with zipfile.ZipFile(file) as archive:
        for part in archive.infolist():
            limit = MAX_SHEET_BYTES if _NEVER_HELD.fullmatch(part.filename) else MAX_HELD_PART_BYTES
            if part.file_size > limit:
                raise Refusal(
                    f"its part {shown(part.filename)} takes over {limit >> 20:,} MiB unzipped. Save it as CSV"
                )
    # openpyxl warns of features that it would lose in saving the workbook.
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.reader.excel.ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        apply_stylesheet(book.archive, book.wb)
    return book


def _may_hold_samples(rows: Iterator[SheetRow]) -> bool:
    """Not if it is short and has only words."""
    return any(row.number > _MEASURED_ROWS or any(map(is_value, row.cells)) for row in rows)
