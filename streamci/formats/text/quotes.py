"""Quoted cells that hold line breaks, and telling them from a stray quote, which would swallow rows."""

import functools
import re

import numpy as np

from streamci.formats.notes import shown
from streamci.formats.source import CHUNK_BYTES

MAX_LINES_IN_ROW = 200
_QUOTE, _LINE_FEED = b'"\n'
_INSIDE = r'(?:[^"]++|"")*+'
_FURTHER_LINES = re.compile(rb"(?:.*+\n){0,%d}" % (MAX_LINES_IN_ROW - 1))


@functools.cache
def _row_pattern(delimiters: str) -> re.Pattern[bytes]:
    """Of a row up to its line feed, or up to the end of the text if a quote is still `open` there."""
    marks = re.escape(delimiters)
    cell = rf'(?: *"(?:[^"\n]++|"")*+"| *"{_INSIDE}"(?= *[{marks}\n])|(?! *"))[^{marks}\n]*+'
    return re.compile(rf'(?:{cell}[{marks}])*+(?:{cell}(?=\n)|(?P<open> *"{_INSIDE}\Z))'.encode())


def has_open_quote(cells: list[str]) -> bool:
    return any(cell.lstrip().startswith('"') and cell.count('"') % 2 for cell in cells)


def unclosed_quote(text: str) -> str:
    return (
        f"{shown(text)} has an unclosed quote. Close it; a quoted cell may go on for {MAX_LINES_IN_ROW} lines "
        f"and {CHUNK_BYTES >> 10} KiB, but must not hold rows of the table"
    )


def end_of_record(text: bytes, start: int, line_end: int, delimiters: str, *, ended: bool) -> int | None:
    """Where the row on the line text[start:line_end] ends. None if it is too early to say."""
    match, limit = _row_pattern(delimiters).match, line_end + CHUNK_BYTES
    if text.find(b'"', start, line_end) < 0 or not ((row := match(text, start, line_end + 1)) and row["open"]):
        return line_end
    further = _FURTHER_LINES.match(text, line_end + 1, limit)
    assert further
    if (row := match(text, start, further.end())) and not row["open"]:
        return row.end()
    has_room = len(text) < limit and further[0].count(b"\n") < MAX_LINES_IN_ROW - 1
    return None if row and has_room and not ended else line_end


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
