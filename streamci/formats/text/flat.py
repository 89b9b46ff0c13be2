"""Reading every number on every line: --flatten, and vectors printed by R."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import MISSING_ADVICE, Refusal, shown
from streamci.formats.numbers import decode_line
from streamci.formats.options import ReadOptions
from streamci.formats.table.block import Block, Row, RowBlock
from streamci.formats.table.columns import lone_column
from streamci.formats.table.notation import PADDING, Notation, unquote
from streamci.formats.text.cells import R_PREFIX, SPACES, check_column_count, split_cells
from streamci.formats.text.layout import Layout


class NumberLines:
    """The base of the ways to read lines that are no table. It is given them in order; `line` is the next one."""

    def __init__(self, options: ReadOptions, notation: Notation, line: int) -> None:
        self.options, self.notation, self.line = options, notation, line
        self.columns = lone_column()
        self._failed = None if options.failed is None else re.compile(options.failed).search

    def read(self, chunk: bytes) -> Iterator[Block]:
        """The lines in `chunk`, whose last line ending has been removed."""
        values: list[float] = []
        places: list[int] = []
        try:
            for text in map(decode_line, chunk.split(b"\n")):
                if self._failed and self._failed(text):
                    yield self.block(values, places)
                    values, places = [], []
                    yield self.read_failure(text)
                else:
                    for value in self.read_line(text):
                        values.append(value)
                        places.append(self.line)
                self.line += 1
        except Refusal:
            yield self.block(values, places)
            raise
        yield self.block(values, places)

    def block(self, values: list[float] | NDArray[np.float64], places: list[int] | NDArray[np.intp]) -> Block:
        width = len(self.columns.chosen)
        rows = np.reshape(values, (-1, width))
        return Block(np.asarray(places[::width], np.intp), rows.T.__getitem__)

    def read_line(self, text: str) -> Iterable[float]:
        raise NotImplementedError

    def read_failure(self, text: str) -> Block:
        return RowBlock([Row(self.line, [], text, failed=True)])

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
        if text.count(b'"') % 2:
            text = text[: text.rfind(b'"')]
        marks = b" \t" if self._delimiter == SPACES else self._delimiter.encode()
        end = max(map(text.rfind, marks))
        return self.part_length(text[:end]) if end > 0 and text.count(b'"', 0, end) % 2 else end + 1

    def read_part(self, part: bytes) -> Iterator[Block]:
        cells = split_cells(decode_line(part[:-1]), self._delimiter)
        self._cells_in_parts += len(cells)
        values: list[float] = []
        try:
            values.extend(self._parse(cells))
        except Refusal:
            yield self.block(values, [self.line] * len(values))
            raise
        yield self.block(values, [self.line] * len(values))

    def read(self, chunk: bytes) -> Iterator[Block]:
        mark, values = self._delimiter.encode(), None
        if not (self._cells_in_parts or self._failed) and (mark == b" " or self._count_with_trailing == 0):
            tokens = chunk.split() if mark == b" " else mark.join(filter(None, chunk.split(b"\n"))).split(mark)
            values = self._plain(tokens)
        if values is None:
            yield from super().read(chunk)
        else:
            # No fault can lie among these, so their places need not be exact.
            yield self.block(values, np.full(len(values), self.line))
            self.line += chunk.count(b"\n") + 1

    def _plain(self, tokens: list[bytes] | list[str]) -> NDArray[np.float64] | None:
        values = self.notation.parse_all(tokens)
        return None if values is None or np.isnan(values).any() else values

    def read_line(self, text: str) -> Iterable[float]:
        cells = split_cells(text, self._delimiter)
        earlier, self._cells_in_parts = self._cells_in_parts, 0
        if not earlier and text.strip(PADDING) == self._header and len(cells) > 1:
            return ()
        if self._delimiter == SPACES:
            return self._parse(cells)
        if not earlier and not any(map(unquote, cells)) and text.strip(PADDING) != '""':
            return ()
        trailing = not cells[-1].strip(PADDING)
        if self._count_with_trailing is None:
            self._count_with_trailing = earlier + len(cells) if trailing else 0
        if self._count_with_trailing and trailing:
            cells.pop()
        elif self._count_with_trailing == earlier + len(cells):
            raise Refusal(
                f"this row fills a cell that the first leaves empty, as a missing value. {MISSING_ADVICE}", self.line
            )
        return self._parse(cells)

    def _parse(self, cells: list[str]) -> Iterable[float]:
        values = self._plain(cells) if len(cells) > 3 else None
        if values is None:
            return (self.notation.parse(cell, self.line) for cell in cells)
        listed: list[float] = values.tolist()
        return listed


class RVector(NumberLines):
    """Each line starts with the place in the vector of its first value, as in "[4] 0.1 0.2"."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        super().__init__(options, layout.notation, layout.first_row.number)
        self._length = 0

    def read_line(self, text: str) -> Iterator[float]:
        if not text.strip(PADDING):
            return
        check_column_count(text, self.line)
        prefix = R_PREFIX.match(text)
        if not prefix:
            raise Refusal(
                f"{shown(text)} lacks the [n] that R prints before the other samples. "
                "Remove it, or pick out the samples with --extract",
                self.line,
            )
        place = int(prefix[1])
        if place == 1:
            if self._length not in (0, self.options.width) and not self.options.flatten:
                raise Refusal(
                    f"a second vector starts here, after one of {self._length} numbers. Use --flatten if "
                    "every number is a sample, or pick out the samples with --extract",
                    self.line,
                )
            self._length = 0
        elif place != self._length + 1:
            raise Refusal(
                f"the line starts at [{place}] where [{self._length + 1}] is due, so lines are missing or "
                "repeated. Write the samples again",
                self.line,
            )
        for cell in split_cells(text[prefix.end() :], SPACES):
            self._length += 1
            yield self.notation.parse(cell, self.line)
