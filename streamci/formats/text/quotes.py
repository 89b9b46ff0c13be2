"""Quoted cells that hold line breaks, and telling them from a stray quote, which would swallow rows."""

import functools
import re

import numpy as np

from streamci.formats.notes import shown
from streamci.formats.source import CHUNK_BYTES

MAX_LINES_IN_ROW = 200
_QUOTE, _LINE_FEED = b'"\n'
_INSIDE = r'(?:[^"]|"")*+'


@functools.cache
def _patterns(delimiters: str) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """Of a row that ends within quotes, and of the rest of that cell and its line."""
    marks = re.escape(delimiters)
    opens = rf'(?:(?: *"{_INSIDE}"|(?! *"))[^{marks}]*+[{marks}])*+ *"{_INSIDE}'
    return re.compile(opens.encode()), re.compile(rf'{_INSIDE}"( *[{marks}].*| *|(?P<stray>.*))(?=\n)'.encode())


def has_open_quote(cells: list[str]) -> bool:
    return any(cell.lstrip().startswith('"') and cell.count('"') % 2 for cell in cells)


def unclosed_quote(text: str) -> str:
    return (
        f"{shown(text)} has an unclosed quote. Close it; a quoted cell may go on for {MAX_LINES_IN_ROW} lines "
        f"and {CHUNK_BYTES >> 10} KiB, but must not hold rows of the table"
    )


def end_of_record(text: bytes, start: int, line_end: int, delimiters: str, *, ended: bool) -> int | None:
    """Where the row on the line text[start:line_end] ends. None if it is too early to say."""
    (opens, closes), end, limit = _patterns(delimiters), line_end, line_end + CHUNK_BYTES
    while text.find(b'"', start, end) >= 0 and opens.fullmatch(text, start, end):
        closed = closes.match(text, end, limit)
        is_long = text.count(b"\n", line_end, closed.end() + 1 if closed else limit) > MAX_LINES_IN_ROW
        if is_long or (closed and closed["stray"]):
            return line_end
        if not closed:
            return line_end if ended or len(text) >= limit else None
        end = closed.end()
    return end


def has_regular_quotes(text: bytes, delimiter: str, start: int = 0, end: int | None = None) -> bool:
    """Whether each pair of quotes in these whole lines encloses a whole cell on one line, with no other quote in it."""
    if text.find(b'"', start, end) < 0:
        return True
    block = np.frombuffer(text, np.uint8)[start:end]
    marks = np.flatnonzero((block == _QUOTE) | (block == _LINE_FEED))
    quotes = np.flatnonzero(block[marks] == _QUOTE)
    if len(quotes) % 2 or (quotes[1::2] - quotes[::2] != 1).any():
        return False
    # Before the first byte, this finds the last, which is a line feed too.
    outside = np.concatenate([block[marks[quotes[::2]] - 1], block[marks[quotes[1::2]] + 1]])
    return bool(((outside == ord(delimiter)) | (outside == _LINE_FEED)).all())
