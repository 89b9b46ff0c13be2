"""The lines of a text table as blocks: cut by pyarrow, by a few operations on a chunk's bytes, or one by one.

`TextRows.row` defines what a line holds. The two quicker ways give the same cells, or decline.
"""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.formats import bulk
from streamci.formats.notes import Choices, Refusal
from streamci.formats.numbers import decode_line
from streamci.formats.options import ReadOptions
from streamci.formats.source import CHUNK_BYTES
from streamci.formats.table.block import Block, Column, Indices, Packed, Row, RowBlock
from streamci.formats.table.columns import MAX_COLUMNS
from streamci.formats.table.labels import has_digit, may_label
from streamci.formats.table.notation import Unreadable, is_number, is_value, unquote
from streamci.formats.text.cells import SPACES, check_column_count, split_cells
from streamci.formats.text.layout import Layout
from streamci.formats.text.marks import MarkWatch
from streamci.formats.text.quotes import BrokenRow, has_open_quote, unclosed_quote

_ROW_END, _CELL_END = b"\0", b"\1"
_QUOTE, _LINE_FEED = b'"\n'
_MOST_BULK_LINES = 500_000
_STRIDE = 251
_IS_WRAPPED = re.compile(r"[^!#-&(-~]").search


class TextRows:
    """Is given a table's whole lines in order. `line` is the number of the next."""

    def __init__(self, layout: Layout, options: ReadOptions, choices: Choices) -> None:
        self._layout, self._columns, self.notation = layout, layout.columns, layout.notation
        self.line, self._delimiter = layout.first_row.number, layout.first_row.delimiter
        self._width = len(layout.first_row.cells)
        self._failed = None if options.failed is None else re.compile(options.failed).search
        self._marks = MarkWatch(layout, options, choices)
        self._broken_row: BrokenRow | None = None

    def row(self, text: str, line: int) -> Row:
        cells = split_cells(text, self._delimiter)
        if (
            (header := self._layout.header)
            and header.edges
            and (header.has_spaces_in_cells or len(cells) > self._width)
        ):
            cut = header.cut(text)
            # A remark may keep to the columns by chance, but then has words where the samples stand.
            if cut and (header.has_spaces_in_cells or all(is_value(unquote(cut[at])) for at in self._columns.chosen)):
                cells = cut
        if _IS_WRAPPED(text):
            cells = list(map(unquote, cells))
        return Row(line, cells, text, bool(self._failed and self._failed(text)))

    def read(self, chunk: bytes) -> Iterator[Block]:
        """The lines in `chunk`, whose last line ending has been removed."""
        lines, first = chunk.split(b"\n"), self.line
        self.line += len(lines)
        for text in map(decode_line, lines if self._marks.is_looking else ()):
            if not self._marks.is_looking or len(text) > CHUNK_BYTES:
                break
            self._marks.add(text, self.row(text, 0).cells)
        has_failed = self._failed and any(map(self._failed, map(decode_line, lines)))
        if not (has_failed or self._is_unsteady) and (block := self._cut_at_once(chunk, lines, first)):
            yield block
            yield RowBlock([Row(line, [], "") for line in range(block.places[-1] + 1, self.line)])
            return
        rows: list[Row] = []
        try:
            rows.extend(self._cut_each(map(decode_line, lines), first))
        except Refusal:
            yield RowBlock(rows)
            raise
        yield RowBlock(rows)

    def finish(self) -> Iterable[Block]:
        return [RowBlock(list(self._after_stray_quote()))]

    @property
    def _is_unsteady(self) -> bool:
        return bool(self._broken_row or (self._layout.header and self._layout.header.has_spaces_in_cells))

    def _cut_each(self, lines: Iterable[str], first: int) -> Iterator[Row]:
        for number, text in enumerate(lines, first):
            line = number
            if self._broken_row:
                if (whole := self._broken_row.add(text)) is None:
                    yield from self._after_stray_quote() if self._broken_row.is_stray else ()
                    continue
                text, line, self._broken_row = whole, self._broken_row.line, None
            check_column_count(text, line)
            if '"' in text and has_open_quote(split_cells(text, self._delimiter)):
                self._broken_row = BrokenRow(text, line, self._delimiter, self._is_row_without_quotes)
            else:
                yield self.row(text, line)

    def _after_stray_quote(self) -> Iterator[Row]:
        """The lines of a broken row, each on its own. The first is a fault, unless it lies in a footer."""
        broken, self._broken_row = self._broken_row, None
        for line, text in enumerate(broken.lines, broken.line) if broken else ():
            is_open = has_open_quote(split_cells(text, self._delimiter))
            yield self.row(Unreadable(text, unclosed_quote(text, line).problem) if is_open else text, line)

    def _is_row_without_quotes(self, text: str) -> bool:
        cells = self.row(text.replace('"', ""), 0).cells
        return len(cells) == self._width and all(is_number(cells[position]) for position in self._columns.chosen)

    def _cut_at_once(self, chunk: bytes, lines: list[bytes], first: int) -> Block | None:
        places, blanks, filled = np.arange(first, first + len(lines)), None, lines
        if not all(lines):
            places = places[np.fromiter(map(bool, lines), bool, len(lines))]
            blanks, filled = np.diff(places, prepend=first - 1) - 1, list(filter(None, lines))
            chunk = b"\n".join(filled)
        cells, stride = _all_cells(chunk, filled, self._delimiter, self._width), self._width + (self._width > 1)
        if not cells:
            return None

        def reread(wanted: Indices) -> list[Row]:
            return [self.row(decode_line(lines[line - first]), line) for line in wanted.tolist()]

        return Block(places, lambda position: cells[position::stride], reread, blanks_above=blanks)

    def bulk_bytes(self, text: bytes, start: int) -> int:
        """How much to give pyarrow at once. Memory goes by lines and quotes, so short lines make short blocks."""
        sampled = text[start::_STRIDE]
        marks = _STRIDE * (sampled.count(b"\n") + sampled.count(b'"') // 4)
        return (len(text) - start) // (1 + marks // _MOST_BULK_LINES) + 1

    @property
    def takes_bulk(self) -> bool:
        return not (
            self._failed or self._is_unsteady or self._marks.is_looking or self.line == self._layout.first_row.number
        )

    def read_bulk(self, text: bytes, start: int, end: int) -> Block | None:
        """The whole lines text[start:end], if pyarrow can cut them."""
        columns, delimiter, decimal = self._columns, self._delimiter, self.notation.decimal
        is_bare = self._width == 1 and delimiter == SPACES
        step = MAX_COLUMNS // 2
        has_short_lines = all(text.find(b"\n", at, at + step) >= 0 for at in range(start, end, step))
        if not (has_short_lines and _has_regular_quotes(text, start, end, delimiter)):
            return None
        if delimiter == SPACES and not is_bare and not _has_single_spaces(b"\n" + text[start:end]):
            return None

        import pyarrow as pa
        import pyarrow.csv

        first_cells, coded = self._layout.first_row.cells, pa.dictionary(pa.int32(), pa.binary())
        labels = may_label(columns, first_cells)
        kinds = {at: pa.binary() if has_digit(first_cells[at]) else coded for at in labels}
        kinds |= dict.fromkeys((*(self._layout.page.padding if self._layout.page else ()), *columns.keys), coded)
        numbers = {at for at in (*columns.id, *columns.trials) if first_cells[at].isdigit()}
        kinds |= dict.fromkeys(numbers - {*columns.where, *columns.by}, pa.int64())
        kinds |= dict.fromkeys(columns.chosen, pa.float64() if decimal == "." else pa.string())
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(memoryview(text)[start:end])),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(self._width))), block_size=bulk.THREAD_BYTES),
            pyarrow.csv.ParseOptions(delimiter=_CELL_END.decode() if is_bare else delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={str(at): kind for at, kind in kinds.items()},
                include_columns=list(map(str, kinds)),
                null_values=[],
            ),
        )
        parsed: dict[int, Column] = {}
        for position, kind in kinds.items():
            column = table[str(position)]
            if kind == coded:
                parsed[position] = bulk.joined_labels(column.chunks)
            elif kind == pa.binary() and not any(
                bulk.packed([each]).unless_ids(as_numbers=True) for each in column.chunks
            ):
                # That they are numbers is all that matters of these labels.
                parsed[position] = np.broadcast_to(0, len(column))
            elif kind == pa.string():
                parsed[position] = _with_commas(bulk.packed(column.chunks), decimal)
            else:
                parsed[position] = bulk.packed(column.chunks) if kind == pa.binary() else bulk.joined_numbers(column)
        first, ends = self.line, functools.cache(lambda: bulk.line_ends(text, start, end))
        self.line += table.num_rows

        def reread(wanted: Indices) -> list[Row]:
            lines = bulk.lines_at(text, start, ends(), wanted - first)
            return list(map(self.row, map(decode_line, lines), wanted.tolist()))

        return Block(np.arange(first, self.line), parsed.__getitem__, reread)


def _all_cells(chunk: bytes, lines: list[bytes], delimiter: str, width: int) -> list[bytes] | None:
    """The cells of all rows, if each has `width` of them. Rows of several cells have a marker after each."""
    mark = delimiter.encode()
    if _ROW_END in chunk or _CELL_END in chunk or len(chunk) > CHUNK_BYTES or not lines:
        return None
    if width == 1 and b'"' not in chunk:
        # Several numbers on a line are no number, and so are read again with care.
        return lines if delimiter == SPACES or mark not in chunk else None
    # Wider spaces at the end of a line are padding there, but would count as cells here.
    if delimiter == SPACES and (b"\x1a" in chunk or not chunk.isascii()):
        return None
    marked = (chunk + b"\n").replace(b"\n", mark + _ROW_END + mark)
    cells = _quoted_cells(marked, mark) if b'"' in marked else _bare_cells(marked, mark)
    if len(cells) != len(lines) * (width + 1) or cells[width :: width + 1].count(_ROW_END) != len(lines):
        return None
    return cells if width > 1 else cells[::2]


def _bare_cells(text: bytes, mark: bytes) -> list[bytes]:
    return text.split() if mark == SPACES.encode() else text.split(mark)[:-1]


def _quoted_cells(text: bytes, mark: bytes) -> list[bytes]:
    """The cells of `text` without their quotes; none unless each pair of quotes encloses a whole cell."""
    parts = text.split(b'"')
    quoted, outside = parts[1::2], mark + b'"'.join(parts[::2])
    inside = b"x".join(quoted)
    whole_cells = outside.count(mark + b'"') == outside.count(b'"' + mark) == len(quoted)
    if len(parts) % 2 == 0 or not whole_cells or _ROW_END in inside:
        return []
    if mark == SPACES.encode() and not (all(quoted) and inside.split() == [inside]):
        return []
    if mark not in inside:
        return _bare_cells(b"".join(parts), mark)
    parts[::2] = outside[1:].replace(mark, _CELL_END).split(b'"')
    return _bare_cells(b"".join(parts), _CELL_END)


def _has_regular_quotes(text: bytes, start: int, end: int, delimiter: str) -> bool:
    """Whether each pair of quotes encloses a whole cell on one line, with no other quote in it."""
    if text.find(b'"', start, end) < 0:
        return True
    block = np.frombuffer(text, np.uint8, end - start, start)
    marks = np.flatnonzero((block == _QUOTE) | (block == _LINE_FEED))
    quotes = np.flatnonzero(block[marks] == _QUOTE)
    if len(quotes) % 2 or (quotes[1::2] - quotes[::2] != 1).any():
        return False
    # Before the first byte, this finds the last, which is a line feed too.
    outside = np.concatenate([block[marks[quotes[::2]] - 1], block[marks[quotes[1::2]] + 1]])
    return bool(((outside == ord(delimiter)) | (outside == _LINE_FEED)).all())


def _has_single_spaces(text: bytes) -> bool:
    """Whether one space divides the cells everywhere, since pyarrow does not take a run of blanks for one."""
    blank = np.frombuffer(text, np.uint8) <= ord(" ")
    return text.isascii() and not (any(mark in text for mark in b"\t\v\f\x1a") or (blank[1:] & blank[:-1]).any())


def _with_commas(cells: Packed, decimal: str | None) -> NDArray[Any]:
    """The numbers in cells whose decimal mark is a comma, or is not yet known."""
    import pyarrow as pa

    data, edges = cells.data, np.append(cells.starts[:1], cells.ends)
    commas = np.flatnonzero(data == ord(","))
    # A point would settle the decimal mark, or go against it, and so would a comma that is not yet proved.
    if (data == ord(".")).any() or (len(commas) and decimal is None):
        raise ValueError("the decimal mark is in doubt")
    if np.isin(commas + 1, edges).any() or (data[commas + 1] - ord("0") >= 10).any():
        raise ValueError("no digit follows a comma")
    data = data.copy()
    data[commas] = ord(".")
    chunk = pa.Array.from_buffers(pa.string(), len(cells), [None, pa.py_buffer(edges), pa.py_buffer(data)])
    return bulk.numbers_of(chunk.cast("double"))
