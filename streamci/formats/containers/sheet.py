"""The cells of a worksheet, taken from its XML as that is unzipped.

openpyxl holds the attributes of every row and the whole of a long one, and needs a second pass to see formulas.
"""

import array
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from streamci.formats.notes import Refusal
from streamci.formats.table.notation import Unreadable

# Excel's own limits.
MAX_ROWS, MAX_COLUMNS, _MAX_CELL_CHARACTERS = 1 << 20, 1 << 14, 1 << 15
_MAX_TAG_BYTES, _MAX_DEPTH = 1 << 20, 100
_MINUTES_A_DAY = 24 * 60
_NOT_IN_A_CELL = re.compile(r"[\x00-\x1f]+")
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")
_BEYOND_EXCEL = "there are {} out of order, or more than {:,}, which is Excel's own limit. Save the samples as CSV"


class SheetParser:
    """`book` is openpyxl's reader of the workbook, which knows its shared text, and `styles` its formats of numbers."""

    def __init__(self, book: Any, styles: Any, decimal: str | None) -> None:
        self._book, self._styles, self._decimal = book, styles, decimal
        self._zeros_are_stand_ins = bool(_NEVER_CALCULATED.search(book.archive.read("xl/workbook.xml")))
        # The numbers of the filled rows that are hidden, and for each column the last row with a duration in it.
        self.hidden_rows = array.array("i")
        self.last_duration: dict[int, int] = {}
        self._done: list[tuple[int, list[str]]] = []
        self._row, self._is_hidden, self._depth = 0, False, 0
        self._cells: list[str] = []
        # The cell under way: its attributes, its column from 1, whether it is a formula, and its text so far.
        self._cell: dict[str, str] = {}
        self._column, self._is_formula, self._text = 0, False, ""
        self._is_in_text = self._is_phonetic = False

    def rows(self, part: str) -> Iterator[tuple[int, list[str]]]:
        """The number of each stored row, and its cells as text, up to the last that is filled."""
        parser = expat.ParserCreate()
        parser.buffer_text, parser.StartElementHandler, parser.EndElementHandler = True, self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._characters, self._refuse
        with self._book.archive.open(part) as file:
            while data := file.read(1 << 14):
                parser.Parse(data)
                if file.tell() - parser.CurrentByteIndex > _MAX_TAG_BYTES or self._depth > _MAX_DEPTH:
                    self._refuse()
                done, self._done = self._done, []
                yield from done
        parser.Parse(b"", True)
        yield from self._done

    def _refuse(self, *_: object) -> None:
        raise ValueError("its XML is not a spreadsheet's")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._depth += 1
        if tag == "c":
            column = 0
            for letter in attributes.get("r", "").rstrip("0123456789")[:9]:
                column = 26 * column + ord(letter.upper()) - ord("A") + 1
            if not self._column < (column := column or self._column + 1) <= MAX_COLUMNS:
                raise Refusal(_BEYOND_EXCEL.format("cells", MAX_COLUMNS), self._row)
            self._cell, self._column, self._is_formula, self._text = attributes, column, False, ""
        elif tag in ("v", "t"):
            self._is_in_text = not self._is_phonetic
        elif tag == "row":
            if not self._row < (number := int(float(attributes.get("r", self._row + 1)))) <= MAX_ROWS:
                raise Refusal(_BEYOND_EXCEL.format("rows", MAX_ROWS))
            self._row, self._column, self._cells = number, 0, []
            self._is_hidden = attributes.get("hidden") in ("1", "true")
        else:
            self._is_formula |= tag == "f"
            self._is_phonetic |= tag == "rPh"

    def _characters(self, text: str) -> None:
        if self._is_in_text and len(self._text) < _MAX_CELL_CHARACTERS:
            self._text += text

    def _end(self, tag: str) -> None:
        tag, self._is_in_text = tag.rpartition(":")[2], False
        self._depth -= 1
        if tag == "c" and (value := self._value()):
            self._cells += [*[""] * (self._column - 1 - len(self._cells)), value]
        elif tag == "row":
            self._done.append((self._row, self._cells))
            if self._is_hidden and self._cells:
                self.hidden_rows.append(self._row)
        elif tag == "rPh":
            self._is_phonetic = False

    def _value(self) -> str:
        text, kind = self._text, self._cell.get("t", "n")
        # A formula whose stored value is empty text has the type "str".
        if self._is_formula and kind != "str" and (not text or (self._zeros_are_stand_ins and text == "0")):
            from openpyxl.utils import get_column_letter

            return Unreadable(
                "(a formula)",
                f"the formula in cell {get_column_letter(self._column)}{self._row} has no stored value, as the "
                "workbook was never calculated. Open it in a spreadsheet, recalculate, and save it",
            )
        if not text or kind == "n":
            return text and self._number(float(text))
        if kind == "b":
            return str(text == "1")
        if kind == "e":
            return text if text.endswith(("!", "?")) else "#N/A"
        return _NOT_IN_A_CELL.sub(" ", self._book.shared_strings[int(text)] if kind == "s" else text).strip()

    def _number(self, number: float) -> str:
        if (style := int(self._cell.get("s") or 0)) in self._styles.timedelta_formats:
            self.last_duration[self._column - 1] = self._row
            number *= _MINUTES_A_DAY
        elif style in self._styles.date_formats:
            from openpyxl.utils.datetime import from_excel

            try:
                return str(from_excel(number, self._book.wb.epoch))
            except (OverflowError, ValueError):
                return "#VALUE!"
        elif self._text.isdecimal():
            return self._text
        return repr(number).removesuffix(".0").replace(".", self._decimal or ".")
