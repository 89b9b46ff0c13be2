"""Cutting a line of text into cells, and telling what kind of line it is."""

import copy
import functools
import re
from collections.abc import Collection
from typing import Self

from streamci.formats.notes import Refusal
from streamci.formats.table.amounts import CURRENCY
from streamci.formats.table.columns import MAX_COLUMNS
from streamci.formats.table.notation import (
    COMMENT,
    PADDING,
    comma_may_be_in_number,
    is_number,
    is_ruler,
    is_value,
    unquote,
)

SPACES = " "
R_PREFIX = re.compile(r"\s*\[([0-9]{1,18})\](?=[ \t]+\S)")

_QUOTED = r'"(?:[^"]|"")*+"'
_SPACED_CELL = re.compile(rf"{_QUOTED}(?![^ \t\v\f])|[^ \t\v\f]+")
# Commas in quotes, in R's matrix labels and in a name such as x(1,2) divide nothing.
_ENCLOSED = re.compile(rf"{_QUOTED}|\[[0-9]*,[0-9]*\]|(?<=\w)\([0-9, ]*\)")
_UNIT = re.compile(rf"\(.*\)|\[[^,]*\]|<.*>|[kM]?{CURRENCY}[kM]?(?:/\w+)?|%|#|[mµun]?s|sec|min|h|days|kg|km|mm")


@functools.cache
def _delimited_cell(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    return re.compile(rf"{mark}( *+{_QUOTED} *+(?={mark}|\Z)|[^{mark}]*)")


def split_cells(text: str, delimiter: str) -> list[str]:
    """The cells of a line, still in their quotes. The delimiter SPACES stands for any run of blanks."""
    if delimiter == SPACES:
        return _SPACED_CELL.findall(text.strip(PADDING))
    if '"' not in text:
        return text.split(delimiter)
    return _delimited_cell(delimiter).findall(delimiter + text)


def check_column_count(text: str, line: int) -> None:
    """Refuse a row too wide for a table before its cells take up memory."""
    if len(text) < MAX_COLUMNS:
        return
    widest = max(len(text.split(None, MAX_COLUMNS)), *(text.count(mark) + 1 for mark in ",;\t|"))
    if widest > MAX_COLUMNS:
        raise Refusal(f"there are more than {MAX_COLUMNS:,} columns. If every number is a sample, use --flatten", line)


def guess_delimiter(text: str, decimal: str | None, above: str = "") -> str:
    """The delimiter of the row `text`, given the line above it, which may be its header."""
    bare = _ENCLOSED.sub("x", text)
    names = _ENCLOSED.sub("x", above)
    commas_match = 0 < names.count(",") == bare.count(",") and ", " not in names
    for mark in "\t;|":
        if mark in bare.strip(PADDING):
            # Under a header with commas alone, another mark is only text in a cell.
            in_text = commas_match and mark not in names and not any(map(is_number, bare.split(mark)))
            return "," if in_text else mark
    if "\t" in bare and "\t" in above and text.count("\t") == above.count("\t"):
        return "\t"
    if "," not in bare:
        return SPACES
    if commas_match and not comma_may_be_in_number(above.strip()):
        return ","
    words = bare.split()
    in_numbers = all(comma_may_be_in_number(word) for word in words if "," in word)
    if decimal == ",":
        return "," if '"' in text and not in_numbers else SPACES
    return SPACES if in_numbers and len(words) > 1 else ","


def _are_units(filled: list[str]) -> bool:
    """Whether the cells are all like "[min]", "$" or "%", with a dash where a column has no unit."""
    units = [cell for cell in filled if cell != "-"]
    return bool(units) and all(_UNIT.fullmatch(cell) and not is_value(cell) for cell in units)


class Line:
    """One line near the top of a file, as the search for the table sees it. A sheet's row comes with its `cells`."""

    def __init__(
        self,
        text: str,
        number: int,
        offset: int,
        delimiter: str,
        missing: Collection[str],
        cells: list[str] | None = None,
    ) -> None:
        self.text, self.number, self.offset, self.delimiter = text, number, offset, delimiter
        self.is_from_sheet, self.cells = cells is not None, cells or []
        # A word that --missing declares stands where a number would.
        self.cells = ["nan" if cell in missing and not is_value(cell) else cell for cell in self.cut(delimiter)]
        filled = [cell for cell in self.cells if cell]
        comment = COMMENT.match(text)
        self.is_comment = bool(comment) and not is_value(self.cells[0])
        self.uncommented = text[comment.end() :] if comment and self.is_comment else text
        # pandas writes the missing value of a lone column as a line of two quotes.
        lone_missing = text.strip(PADDING) == '""'
        self.is_blank = is_ruler(text) or not (filled or lone_missing)
        self.is_units = _are_units(filled)
        values = 0 if self.is_comment or self.is_blank or self.is_units else sum(map(is_value, filled))
        self.has_values = values > 0 or lone_missing
        self.only_values = self.has_values and values == len(filled)

    def take_for_row(self) -> None:
        """What seemed a comment mark is the start of a label."""
        self.is_comment, self.has_values, self.uncommented = False, True, self.text

    def cut(self, delimiter: str) -> list[str]:
        return self.cells if self.is_from_sheet else [unquote(cell) for cell in split_cells(self.text, delimiter)]

    def with_cells(self, cells: list[str] | None) -> Self:
        twin = copy.copy(self)
        twin.cells = cells or self.cells
        return twin
