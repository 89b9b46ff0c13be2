"""Quoted cells that hold line breaks, and telling them from a stray quote, which would swallow rows."""

import re
from collections.abc import Callable

from streamci.formats.notes import Refusal, shown
from streamci.formats.source import CHUNK_BYTES
from streamci.formats.text.cells import split_cells

MAX_LINES_IN_ROW = 200
_OPENS = re.compile(rb'(?:^|[,;\t|]) *"(?:[^"]|"")*+\Z')
_CLOSES = re.compile(rb'(?:[^"]|"")*+"')
_CELL_END = re.compile(rb" *[,;\t|\n]")


def has_open_quote(cells: list[str]) -> bool:
    return any(cell.lstrip().startswith('"') and cell.count('"') % 2 for cell in cells)


def unclosed_quote(text: str, line: int) -> Refusal:
    return Refusal(
        f"{shown(text)} has an unclosed quote. Close it; a quoted cell may go on for {MAX_LINES_IN_ROW} lines "
        f"and {CHUNK_BYTES >> 10} KiB, but must not hold rows of the table",
        line,
    )


def end_of_record(text: bytes, start: int, line_end: int, *, ended: bool) -> int | None:
    """Where the row on the line text[start:line_end] ends, while its delimiter is unknown. None if too early to say."""
    end, limit = line_end, line_end + CHUNK_BYTES
    while text.count(b'"', start, end) % 2 and _OPENS.search(text[start:end]):
        closed = _CLOSES.match(text, end, limit)
        end = text.find(b"\n", closed.end(), limit) if closed else -1
        if text.count(b"\n", line_end, limit if end < 0 else end + 1) > MAX_LINES_IN_ROW:
            return line_end
        if not closed or end < 0:
            return line_end if ended or len(text) >= limit else None
        if not _CELL_END.match(text, closed.end()):
            return line_end
    return end


class BrokenRow:
    """The lines so far of a row with an open quote. `is_row` tells if a line would be a sound row on its own."""

    def __init__(self, text: str, line: int, delimiter: str, is_row: Callable[[str], bool]) -> None:
        self.line = line
        self.lines, self._delimiter, self._is_row = [text], delimiter, is_row
        self._size = 0
        self.is_stray = False

    def add(self, text: str) -> str | None:
        """The whole row, if this line ends it. The line may instead show that the quote `is_stray`."""
        self.lines.append(text)
        self._size += len(text)
        is_long = len(self.lines) > MAX_LINES_IN_ROW or self._size > CHUNK_BYTES
        self.is_stray = is_long or (self._is_row(text) and self._is_row(self.lines[0]))
        if self.is_stray or '"' not in text:
            return None
        joined = " ".join(self.lines)
        return None if has_open_quote(split_cells(joined, self._delimiter)) else joined
