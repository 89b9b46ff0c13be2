"""NumPy's .npy files, read as they arrive. Arrays saved one after another in a file are all read."""

import ast
import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.formats.binary import PIECE_BYTES
from streamci.formats.notes import Choices, Refusal
from streamci.formats.options import ReadOptions
from streamci.formats.source import MAX_LINE_BYTES, Events, Source
from streamci.formats.table.block import Block, RowCounter
from streamci.formats.table.columns import MAX_COLUMNS, choose_columns
from streamci.formats.table.page import Heading

NPY_MAGIC = b"\x93NUMPY"
MAX_REORDERED_BYTES = 32 << 20
_PREAMBLE_BYTES, _MAX_HEADER_BYTES = 12, 1 << 17
PICKLED = "the array holds pickled Python objects. Save x.astype(float) instead"
_CUT_SHORT = "the .npy file is cut short. Let its writer finish, or save it again"
_SAVE_IN_ROWS = "Save it with numpy.save(file, numpy.ascontiguousarray(x))"


@attrs.frozen
class ArrayLayout:
    """The type and shape of a stored array, and whether it is stored column after column (Fortran order)."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    by_columns: bool = False

    @property
    def rows(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def row_items(self) -> int:
        return math.prod(self.shape[1:])


def read_header(read: Callable[[int], bytes]) -> ArrayLayout:
    """Takes a header, and no more, from a file. NumPy has no public reader for version 3."""
    data = read(_PREAMBLE_BYTES)
    start, end = _header_span(data)
    if len(data := data + read(end - len(data))) < end:
        raise Refusal(_CUT_SHORT)
    try:
        fields = ast.literal_eval(data[start:].decode("utf-8" if data[6] == 3 else "latin-1"))
        dtype, shape = np.lib.format.descr_to_dtype(fields["descr"]), tuple(fields["shape"])
        if not all(isinstance(size, int) and size >= 0 for size in shape) or not dtype.itemsize:
            raise ValueError(shape)
        return ArrayLayout(dtype, shape, bool(fields["fortran_order"]) and sum(size > 1 for size in shape) > 1)
    except (ValueError, SyntaxError, TypeError, LookupError, RecursionError, MemoryError):
        raise Refusal("the .npy header is damaged. Save the array again") from None


def _header_span(preamble: bytes) -> tuple[int, int]:
    if not NPY_MAGIC.startswith(preamble[: len(NPY_MAGIC)]):
        raise Refusal("there is no .npy header where an array should start. Check --format, or save it again")
    if len(preamble) < _PREAMBLE_BYTES:
        raise Refusal(_CUT_SHORT)
    start = 10 if preamble[6] == 1 else 12
    end = start + int.from_bytes(preamble[8:start], "little")
    if preamble[6] not in (1, 2, 3) or not _PREAMBLE_BYTES < end <= _MAX_HEADER_BYTES:
        raise Refusal("the .npy header is too long or of an unknown version. Save a plain array of numbers")
    return start, end


def not_numbers(dtypes: list[np.dtype[Any]]) -> dict[int, str]:
    """What those columns hold that cannot be samples."""
    return {at: "text" if one.kind in "SUO" else str(one) for at, one in enumerate(dtypes) if one.kind not in "biuf"}


class ArrayReader:
    """Turns one array into blocks. It is given the items in their stored order: numbers, or records."""

    def __init__(self, layout: ArrayLayout, options: ReadOptions, choices: Choices, rows: RowCounter) -> None:
        dtype, shape, columns = layout.dtype, layout.shape, layout.row_items
        self._layout, self._rows = layout, rows
        advice = _SAVE_IN_ROWS if options.flatten else "Use --flatten if every number is a sample"
        if len(shape) > 2 and columns > 1 and (layout.by_columns or not options.flatten):
            raise Refusal(f"the array has the shape {shape}, which is not a table. {advice}")
        if dtype.names and columns != 1:
            raise Refusal(f"the array has named fields and the shape {shape}. Save x.ravel() instead")
        if options.flatten and not dtype.names and not layout.by_columns:
            columns = 1
        if columns > MAX_COLUMNS or dtype.itemsize > MAX_LINE_BYTES:
            raise Refusal(f"the rows are too long: the limit is {MAX_COLUMNS:,} columns. {advice}")
        names = list(dtype.names or [""] * columns)
        dtypes = [dtype[name] if name else dtype for name in names]
        others = [at for at, each in enumerate(dtypes) if layout.by_columns or each.kind not in "biufSUO"]
        self.heading = Heading(choose_columns(names, options, not_numbers=not_numbers(dtypes), not_labels=others))
        choices.unit = "value" if options.flatten and not layout.by_columns else "row"
        # `read` takes a multiple of so many items.
        self.items_at_once = 1 if layout.by_columns else max(columns, 1)
        self._items_read = 0
        # In Fortran order a row is complete only when the last of the needed columns arrives.
        self._earlier: dict[int, NDArray[Any]] = {}
        if layout.by_columns:
            *earlier, self._last = sorted({*self.heading.columns.chosen, *self.heading.columns.keys})
            if len(earlier) * layout.rows * dtype.itemsize > MAX_REORDERED_BYTES:
                raise Refusal(f"the array is in Fortran order and too large to read by rows. {_SAVE_IN_ROWS}")
            self._earlier = {column: np.empty(layout.rows, dtype) for column in earlier}
        choices.update(dtype=str(dtype), shape=list(shape), order="F" if layout.by_columns else "C")

    def read(self, items: NDArray[Any]) -> Iterator[Block]:
        if self._layout.by_columns:
            yield from self._read_by_columns(items)
        elif names := items.dtype.names:
            yield self._rows.block(len(items), lambda position: items[names[position]])
        else:
            table = items.reshape(-1, self.items_at_once)
            yield self._rows.block(len(table), table.T.__getitem__)

    def _read_by_columns(self, items: NDArray[Any]) -> Iterator[Block]:
        rows = self._layout.rows
        while len(items):
            column, row = divmod(self._items_read, rows)
            part, items = items[: rows - row], items[rows - row :]
            span = slice(row, row + len(part))
            if column in self._earlier:
                self._earlier[column][span] = part
            elif column == self._last:
                earlier = {at: held[span] for at, held in self._earlier.items()}
                yield self._rows.block(len(part), (earlier | {column: part}).__getitem__)
            self._items_read += len(part)


def decode_npy(source: Source, options: ReadOptions, choices: Choices) -> Events:
    choices["format"], first, rows = "npy", None, RowCounter()
    while (yield from source.wait_for(1)):
        yield from source.wait_for(_PREAMBLE_BYTES)
        yield from source.wait_for(_header_span(source.peek(_PREAMBLE_BYTES))[1])
        layout = read_header(source.take)
        if first and (layout.dtype, layout.shape[1:]) != (first.dtype, first.shape[1:]):
            raise Refusal("an array of another type or width follows the first. Save each in its own file")
        if layout.dtype.hasobject:
            raise Refusal(PICKLED)
        array = ArrayReader(layout, options, choices, rows)
        if not first:
            first = layout
            yield array.heading
        left, piece = math.prod(layout.shape) * layout.dtype.itemsize, array.items_at_once * layout.dtype.itemsize
        while left:
            if not (yield from source.wait_for(piece)):
                raise Refusal(_CUT_SHORT)
            data = source.take(min(left, min(len(source), max(piece, PIECE_BYTES)) // piece * piece))
            left -= len(data)
            yield from array.read(np.frombuffer(data, layout.dtype))
