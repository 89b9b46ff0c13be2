"""Reading every number on every line: --flatten, and vectors printed by R."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamci.formats.notes import MISSING_ADVICE, Refusal, shown
from streamci.formats.numbers import decode_line
from streamci.formats.options import ReadOptions
from streamci.formats.table.block import Block, Row, RowBlock
from streamci.formats.table.columns import lone_column
from streamci.formats.table.notation import PADDING, Notation, unquote
from streamci.formats.table.page import Heading
from streamci.formats.text.cells import R_PREFIX, SPACES, TOO_WIDE, is_too_wide, split_cells
from streamci.formats.text.layout import Layout


class NumberLines:
    """The base of the ways to read lines that are no table. It is given them in order; `line` is the next one."""

    def __init__(self, options: ReadOptions, notation: Notation, line: int) -> None:
        self.options, self.notation, self.line = options, notation, line
        self.heading, self.failures = Heading(lone_column(), notation), 0

    def read(self, chunk: bytes) -> Iterator[Block]:
        """The lines in `chunk`, whose last line ending has been removed."""
        cells: list[str] = []
        places: list[int] = []
        try:
            for text in map(decode_line, chunk.split(b"\n")):
                if self.options.has_failed(text):
                    yield from (self._block(cells, places), RowBlock([Row(self.line, [], text, failed=True)]))
                    cells, places, self.failures = [], [], self.failures + 1
                else:
                    cells += self.read_line(text)
                    places += [self.line] * (len(cells) - len(places))
                self.line += 1
        except Refusal:
            yield self._block(cells[: len(places)], places)
            raise
        yield self._block(cells, places)

    def _block(self, cells: list[str], places: list[int]) -> Block:
        width = len(self.heading.columns.chosen)
        return Block(np.array(places[::width], np.intp), lambda position: cells[position::width])

    def read_line(self, text: str) -> Iterable[str]:
        raise NotImplementedError

    def finish(self) -> Iterable[Block]:
        return ()


class Flat(NumberLines):
    """Lines may be of any length, since a long one can be read in parts."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        super().__init__(options, layout.notation, layout.first_row.number)
        self._delimiter = layout.first_row.delimiter
        self._header = layout.header and layout.header.line.text.strip(PADDING)
        self._cells_in_parts = 0
        # Known after the first line: how many cells it had if it ended in a delimiter, and otherwise 0.
        self._count_with_trailing: int | None = 0 if layout.header and layout.header.names[-1] else None

    def part_length(self, text: bytes) -> int:
        """How much of the start of an unfinished line is whole cells, with the delimiter after them."""
        end = max(map(text.rfind, b" \t" if self._delimiter == SPACES else self._delimiter.encode()))
        is_in_quotes = end > 0 and text.count(b'"', 0, end) % 2
        return self.part_length(text[: text.rfind(b'"', 0, end)]) if is_in_quotes else end + 1

    def read_part(self, part: bytes) -> Block:
        cells = split_cells(decode_line(part[:-1]), self._delimiter)
        self._cells_in_parts += len(cells)
        return self._block(cells, [self.line] * len(cells))

    def read(self, chunk: bytes) -> Iterator[Block]:
        mark, values = self._delimiter.encode(), None
        if not (self._cells_in_parts or self.options.failed) and (mark == b" " or self._count_with_trailing == 0):
            tokens = chunk.split() if mark == b" " else mark.join(filter(None, chunk.split(b"\n"))).split(mark)
            values = self.notation.parse_all(tokens)
        if values is None or np.isnan(values).any():
            yield from super().read(chunk)
        else:
            # No fault can lie among these, so their places need not be exact.
            yield Block(np.full(len(values), self.line), [values].__getitem__)
            self.line += chunk.count(b"\n") + 1

    def read_line(self, text: str) -> list[str]:
        cells, bare = split_cells(text, self._delimiter), text.strip(PADDING)
        earlier, self._cells_in_parts = self._cells_in_parts, 0
        is_blank = self._delimiter != SPACES and not any(map(unquote, cells)) and bare != '""'
        if not earlier and (is_blank or (bare == self._header and len(cells) > 1)):
            return []
        if self._delimiter == SPACES:
            return cells
        trailing = not cells[-1].strip(PADDING)
        if self._count_with_trailing is None:
            self._count_with_trailing = earlier + len(cells) if trailing else 0
        if self._count_with_trailing == earlier + len(cells) and not trailing:
            problem = "this row fills a cell that the first leaves empty, as a missing value"
            raise Refusal(f"{problem}. {MISSING_ADVICE}", self.line)
        return cells[:-1] if self._count_with_trailing and trailing else cells


class RVector(NumberLines):
    """Each line starts with the place in the vector of its first value, as in "[4] 0.1 0.2"."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        super().__init__(options, layout.notation, layout.first_row.number)
        self._length = 0

    def read_line(self, text: str) -> list[str]:
        if not text.strip(PADDING):
            return []
        if is_too_wide(text):
            raise Refusal(TOO_WIDE, self.line)
        advice = "or pick out the samples with --extract"
        if not (prefix := R_PREFIX.match(text)):
            raise Refusal(f"{shown(text)} lacks the [n] that R prints before each line. Remove it, {advice}", self.line)
        if (place := int(prefix[1])) not in (1, self._length + 1):
            problem = f"the line starts at [{place}] where [{self._length + 1}] is due, so lines are lost or repeated"
            raise Refusal(f"{problem}. Write the samples again", self.line)
        if place == 1 and self._length not in (0, self.options.width) and not self.options.flatten:
            problem = f"a second vector starts here, after one of {self._length} numbers"
            raise Refusal(f"{problem}. Use --flatten if every number is a sample, {advice}", self.line)
        cells = split_cells(text[prefix.end() :], SPACES)
        self._length = place - 1 + len(cells)
        return cells
