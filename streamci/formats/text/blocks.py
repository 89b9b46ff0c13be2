"""The lines of a text table as blocks: cut by pyarrow, by a few operations on a chunk's bytes, or one by one.

`TextRows.row` defines what a line holds. The two quicker ways give the same cells, or decline.
"""

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from streamci.formats import bulk
from streamci.formats.notes import Choices
from streamci.formats.numbers import decode_line
from streamci.formats.options import ReadOptions
from streamci.formats.source import CHUNK_BYTES
from streamci.formats.table.block import Block, Column, Indices, Row, RowBlock
from streamci.formats.table.columns import MAX_COLUMNS
from streamci.formats.table.labels import has_digit, may_label
from streamci.formats.table.notation import Unreadable, is_missing, is_number, unquote
from streamci.formats.text.aligned import cut_at
from streamci.formats.text.cells import SPACES, TOO_WIDE, is_too_wide, split_cells
from streamci.formats.text.layout import Layout
from streamci.formats.text.marks import doubts_of_marks
from streamci.formats.text.quotes import end_of_record, has_open_quote, has_regular_quotes, unclosed_quote

_ROW_END, _CELL_END = b"\0", b"\1"
# The marks in numbers are judged by so many lines, unless they are very long.
_FIRST_LINES, _LONGEST_ROW = 100, 10_000
_IS_WRAPPED = re.compile(r"[^!#-&(-~]").search


class TextRows:
    """Is given a table's whole lines in order. `line` is the number of the next."""

    def __init__(self, layout: Layout, options: ReadOptions, choices: Choices) -> None:
        self._layout, self._columns, self.notation = layout, layout.columns, layout.notation
        self.line, self._delimiter = layout.first_row.number, layout.first_row.delimiter
        self._width, self._options = len(layout.first_row.cells), options
        self._edges = layout.header.edges if layout.header else ()
        self._goes_by_edges = 0 < len(self._edges) < len(split_cells(layout.first_row.text, SPACES))
        # The lines so far of a row whose quote is still open.
        self._unfinished = b""
        self._has_whole_labels = True
        self._first_rows: list[Row] = []
        judge = functools.lru_cache(maxsize=1)(lambda _count: list(doubts_of_marks(self._first_rows, layout, options)))
        choices.late_checks.append(lambda: judge(len(self._first_rows)))

    def row(self, text: str, line: int) -> Row:
        if is_too_wide(text):
            return Row(line, ["..."], Unreadable(text, TOO_WIDE))
        cells = split_cells(text, self._delimiter)
        if '"' in text and has_open_quote(cells):
            text = Unreadable(text, unclosed_quote(text))
        if self._edges and (self._goes_by_edges or len(cells) > self._width) and (cut := cut_at(text, self._edges)):
            # A remark may keep to the columns by chance, but then has words where the samples stand.
            is_row = all(is_number(cut[at]) or is_missing(cut[at]) for at in self._columns.chosen)
            cells = cut if is_row or self._goes_by_edges else cells
        return Row(
            line, list(map(unquote, cells)) if _IS_WRAPPED(text) else cells, text, self._options.has_failed(text)
        )

    def read(self, chunk: bytes) -> Iterator[Block]:
        """The lines in `chunk`, whose last line ending has been removed."""
        lines, first = chunk.split(b"\n"), self.line
        has_failed = self._options.failed and any(map(self._options.has_failed, map(decode_line, lines)))
        is_odd = has_failed or self._goes_by_edges or self._unfinished
        if is_odd or not (block := self._cut_at_once(chunk, lines, first)):
            yield self._noted(RowBlock(list(self._cut_each(self._unfinished + chunk + b"\n", ended=False))))
            return
        self.line += len(lines)
        yield self._noted(block)
        yield RowBlock([Row(line, [], "") for line in range(block.places[-1] + 1, self.line)])

    def finish(self) -> Iterator[Block]:
        yield RowBlock(list(self._cut_each(self._unfinished, ended=True)))

    def _noted(self, block: Block) -> Block:
        if count := int(np.searchsorted(block.places, self._layout.first_row.number + _FIRST_LINES)):
            rows = block.take(slice(count)).rows(0, (), ())
            self._first_rows += (row for row in rows if 0 < len(row.text) < _LONGEST_ROW)
        return block

    def _cut_each(self, text: bytes, *, ended: bool) -> Iterator[Row]:
        start = 0
        while (line_end := text.find(b"\n", start)) >= 0:
            if (end := end_of_record(text, start, line_end, self._delimiter, ended=ended)) is None:
                break
            first, *rest = decode_line(text[start:end]).split("\n")
            if rest and self._is_row_without_quotes(first) and any(map(self._is_row_without_quotes, rest)):
                rest, end = [], line_end
            yield self.row(" ".join([first, *rest]), self.line)
            start, self.line = end + 1, self.line + 1 + len(rest)
        self._unfinished = text[start:]

    def _is_row_without_quotes(self, text: str) -> bool:
        cells = self.row(text.replace('"', ""), 0).cells
        return len(cells) == self._width and all(is_number(cells[position]) for position in self._columns.chosen)

    def _cut_at_once(self, chunk: bytes, lines: list[bytes], first: int) -> Block | None:
        places, blanks = np.arange(first, first + len(lines)), None
        if not all(filled := lines):
            places, filled = places[list(map(bool, lines))], list(filter(None, lines))
            blanks, chunk = np.diff(places, prepend=first - 1) - 1, b"\n".join(filled)

        def reread(wanted: Indices) -> list[Row]:
            return [self.row(decode_line(lines[line - first]), line) for line in wanted.tolist()]

        cells, stride = _all_cells(chunk, filled, self._delimiter, self._width), self._width + (self._width > 1)
        return Block(places, lambda position: cells[position::stride], reread, blanks) if cells else None

    @property
    def takes_bulk(self) -> bool:
        is_odd = self._options.failed or self._goes_by_edges or self._unfinished
        return self.line > self._layout.first_row.number and not is_odd

    def read_bulk(self, text: bytes, start: int, end: int) -> Block | None:
        """The whole lines text[start:end], if pyarrow can cut them."""
        columns, delimiter, first_cells = self._columns, self._delimiter, self._layout.first_row.cells
        is_bare, step = self._width == 1 and delimiter == SPACES, MAX_COLUMNS // 2
        has_short_lines = all(text.find(b"\n", at, at + step) >= 0 for at in range(start, end, step))
        if not (has_short_lines and has_regular_quotes(text, delimiter, start, end)):
            return None
        if delimiter == SPACES and not is_bare and not _has_single_spaces(b"\n" + text[start:end]):
            return None

        import pyarrow as pa
        import pyarrow.csv

        coded, labels = pa.dictionary(pa.int32(), pa.binary()), [*may_label(columns, first_cells), *columns.keys]
        kinds = {at: pa.binary() if has_digit(first_cells[at]) else coded for at in labels}
        # Whole numbers are the quickest, but are not asked for again once pyarrow has refused some lines.
        is_trying, self._has_whole_labels = self._has_whole_labels, False
        kinds |= {at: pa.int64() for at in labels if is_trying and first_cells[at].isdigit()}
        padding = self._layout.page.padding if self._layout.page else ()
        kinds |= dict.fromkeys((*padding, *columns.where, *columns.by, *columns.per, *columns.pair), coded)
        kinds |= dict.fromkeys(columns.chosen, pa.float64())
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(memoryview(text)[start:end])),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(self._width))), block_size=bulk.THREAD_BYTES),
            pyarrow.csv.ParseOptions(delimiter=_CELL_END.decode() if is_bare else delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={str(at): kind for at, kind in kinds.items()},
                include_columns=list(map(str, kinds)),
                null_values=[],
                # A number that would settle the decimal mark is left to the careful reader.
                decimal_point=self.notation.decimal or "\n",
            ),
        )
        joiners: dict[object, Callable[[list[Any]], Column]] = {coded: bulk.joined_labels, pa.binary(): bulk.packed}
        parsed: dict[int, Column] = {
            at: joiners[kind](table[str(at)].chunks) if kind in joiners else bulk.joined_numbers(table[str(at)])
            for at, kind in kinds.items()
        }
        first, ends = self.line, functools.cache(lambda: bulk.line_ends(text, start, end))
        self.line, self._has_whole_labels = first + table.num_rows, is_trying

        def reread(wanted: Indices) -> list[Row]:
            lines = bulk.lines_at(text, start, ends(), wanted - first)
            return list(map(self.row, map(decode_line, lines), wanted.tolist()))

        return self._noted(Block(np.arange(first, self.line), parsed.__getitem__, reread))


def _all_cells(chunk: bytes, lines: list[bytes], delimiter: str, width: int) -> list[bytes]:
    """The cells of all rows, or none unless each has `width` of them. Rows of several have a marker after each."""
    mark, is_spaced = delimiter.encode(), delimiter == SPACES
    if _ROW_END in chunk or _CELL_END in chunk or len(chunk) > CHUNK_BYTES or not lines:
        return []
    if width == 1 and b'"' not in chunk:
        # Several numbers on a line are no number, and so are read again with care.
        return lines if is_spaced or mark not in chunk else []
    # Wider spaces at the end of a line are padding there, but would count as cells here.
    if (is_spaced and (b"\x1a" in chunk or not chunk.isascii())) or not has_regular_quotes(chunk + b"\n", delimiter):
        return []
    parts = (chunk + b"\n").replace(b"\n", mark + _ROW_END + mark).split(b'"')
    if (quoted := parts[1::2]) and is_spaced and b" ".join(quoted).split() != quoted:
        return []
    if quoted and not is_spaced:
        parts[::2], mark = b'"'.join(parts[::2]).replace(mark, _CELL_END).split(b'"'), _CELL_END
    cells = b"".join(parts).split() if is_spaced else b"".join(parts).split(mark)[:-1]
    if len(cells) != len(lines) * (width + 1) or cells[width :: width + 1].count(_ROW_END) != len(lines):
        return []
    return cells if width > 1 else cells[::2]


def _has_single_spaces(text: bytes) -> bool:
    """Whether one space divides the cells everywhere, since pyarrow does not take a run of blanks for one."""
    blank = np.frombuffer(text, np.uint8) <= ord(" ")
    return text.isascii() and not (any(mark in text for mark in b"\t\v\f\x1a") or (blank[1:] & blank[:-1]).any())
