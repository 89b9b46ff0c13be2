"""The cells of a worksheet, taken from its XML as that is unzipped.

openpyxl holds the attributes of every row and the whole of a long one, and needs a second pass to see formulas.
"""

import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from streamci.formats.notes import Refusal
from streamci.formats.table.notation import Unreadable

# Excel's own limits.
MAX_ROWS, MAX_COLUMNS, _MAX_CELL_CHARACTERS = 1 << 20, 1 << 14, 1 << 15
_MAX_TAG_BYTES = 1 << 20
_MINUTES_A_DAY = 24 * 60
_NOT_IN_A_CELL = re.compile(r"[\x00-\x1f]+")


class SheetRow(NamedTuple):
    """A row's cells as text, up to the last that is filled, and the positions of those that are durations."""

    number: int
    cells: list[str]
    is_hidden: bool
    durations: list[int]


class SheetParser:
    """`book` is openpyxl's reader of the workbook, which knows its shared text and its formats of dates."""

    def __init__(self, book: Any, decimal: str | None, *, zeros_are_stand_ins: bool) -> None:
        self._book, self._decimal, self._zeros_are_stand_ins = book, decimal, zeros_are_stand_ins
        self._done: list[SheetRow] = []
        self._row = SheetRow(0, [], False, [])
        # The cell under way: its attributes, its column from 1, whether it is a formula, and its text so far.
        self._cell: dict[str, str] = {}
        self._column, self._is_formula, self._text = 0, False, ""
        self._is_in_text = self._is_phonetic = False
        self._depth = 0

    def rows(self, file: IO[bytes]) -> Iterator[SheetRow]:
        parser = expat.ParserCreate()
        parser.buffer_text, fed = True, 0
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._characters, self._refuse
        while True:
            data = file.read(1 << 14)
            parser.Parse(data, not data)
            if (fed := fed + len(data)) - parser.CurrentByteIndex > _MAX_TAG_BYTES or self._depth > 100:
                self._refuse()
            yield from self._done
            self._done = []
            if not data:
                return

    def _refuse(self, *_: object) -> None:
        raise ValueError("its XML is not a spreadsheet's")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._depth += 1
        if tag == "c":
            self._cell, self._is_formula, self._text, column = attributes, False, "", 0
            for letter in attributes.get("r", "").rstrip("0123456789")[:9]:
                column = 26 * column + ord(letter.upper()) - ord("A") + 1
            if not self._column < (column := column or self._column + 1) <= MAX_COLUMNS:
                problem = f"this row has cells out of order, or more than {MAX_COLUMNS:,}, which is Excel's own limit"
                raise Refusal(f"{problem}. Save the samples as CSV", self._row.number)
            self._column = column
        elif tag in ("v", "t"):
            self._is_in_text = not self._is_phonetic
        elif tag == "row":
            number = int(float(attributes.get("r", self._row.number + 1)))
            if not self._row.number < number <= MAX_ROWS:
                problem = f"there are rows out of order, or more than {MAX_ROWS:,}, which is Excel's own limit"
                raise Refusal(f"{problem}. Save the samples as CSV")
            self._row, self._column = SheetRow(number, [], attributes.get("hidden") in ("1", "true"), []), 0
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
            cells = self._row.cells
            cells += [*[""] * (self._column - 1 - len(cells)), value]
        elif tag == "row":
            self._done.append(self._row)
        elif tag == "rPh":
            self._is_phonetic = False

    def _value(self) -> str:
        text, kind = self._text, self._cell.get("t", "n")
        # A formula whose stored value is empty text has the type "str".
        if self._is_formula and kind != "str" and (not text or (self._zeros_are_stand_ins and text == "0")):
            from openpyxl.utils import get_column_letter

            return Unreadable(
                "(a formula)",
                f"the formula in cell {get_column_letter(self._column)}{self._row.number} has no stored value, as the "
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
        style, workbook = int(self._cell.get("s") or 0), self._book.wb
        if style in workbook._timedelta_formats:
            self._row.durations.append(self._column - 1)
            number *= _MINUTES_A_DAY
        elif style in workbook._date_formats:
            from openpyxl.utils.datetime import from_excel

            try:
                return str(from_excel(number, workbook.epoch))
            except (OverflowError, ValueError):
                return "#VALUE!"
        elif self._text.isdecimal():
            return self._text
        return repr(number).removesuffix(".0").replace(".", self._decimal or ".")
