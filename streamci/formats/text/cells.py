"""Cutting a line of text into cells, and telling what kind of line it is."""

import functools
import re

import attrs

from streamci.formats.table.amounts import CURRENCY
from streamci.formats.table.columns import MAX_COLUMNS
from streamci.formats.table.notation import COMMENT, PADDING, comma_may_be_in_number, is_number, is_value, unquote

SPACES = " "
TOO_WIDE = f"there are more than {MAX_COLUMNS:,} columns. If every number is a sample, use --flatten"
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


def is_too_wide(text: str) -> bool:
    """Such a row is refused before its cells take up memory."""
    marks = (text.count(mark) + 1 for mark in ",;\t|")
    return len(text) >= MAX_COLUMNS and max(len(text.split(None, MAX_COLUMNS)), *marks) > MAX_COLUMNS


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


@attrs.define(eq=False, slots=False)
class Line:
    """One line near the top of a file, as the search for the table sees it. A sheet's row comes with its `cells`."""

    text: str
    number: int
    # The count of the bytes above it.
    offset: int
    delimiter: str
    cells: list[str]
    is_from_sheet: bool

    @functools.cached_property
    def is_comment(self) -> bool:
        return bool(COMMENT.match(self.text)) and not is_value(self.cells[0])

    @functools.cached_property
    def is_units(self) -> bool:
        """Whether the cells are all like "[min]", "$" or "%", with a dash where a column has no unit."""
        units = [cell for cell in self.cells if cell not in ("", "-")]
        return bool(units) and all(_UNIT.fullmatch(cell) and not is_value(cell) for cell in units)

    @functools.cached_property
    def has_values(self) -> bool:
        # pandas writes the missing value of a lone column as a line of two quotes.
        is_missing = self.text.strip(PADDING) == '""'
        return is_missing or (not (self.is_comment or self.is_units) and any(map(is_value, self.cells)))

    @functools.cached_property
    def only_values(self) -> bool:
        return self.has_values and all(map(is_value, filter(None, self.cells)))

    def cut(self, delimiter: str) -> list[str]:
        is_cut = self.is_from_sheet or delimiter == self.delimiter
        return self.cells if is_cut else list(map(unquote, split_cells(self.text, delimiter)))
