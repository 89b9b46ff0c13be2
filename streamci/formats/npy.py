"""NumPy's .npy files, read as they arrive. Arrays saved one after another in a file are all read."""

import ast
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.formats.binary import finite_rows
from streamci.formats.columns import choose_columns, note_columns
from streamci.formats.options import ReadOptions
from streamci.formats.source import MAX_COLUMNS, MAX_LINE_BYTES, Choices, Refusal, Source, Values

NPY_MAGIC = b"\x93NUMPY"
MAX_REORDERED_BYTES = 32 << 20
_MAX_HEADER_BYTES = 1 << 17
_SAVE_IN_ROWS = "Save it with numpy.save(file, numpy.ascontiguousarray(x))"


@attrs.frozen
class _Header:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    by_columns: bool
    length: int


def _parse_header(data: bytes) -> _Header | None:
    """None until the whole header has arrived."""
    if not NPY_MAGIC.startswith(data[: len(NPY_MAGIC)]):
        raise Refusal("there is no .npy header where an array should start. Check --format, or save it again")
    if len(data) < 12:
        return None
    version = data[6]
    start = 10 if version == 1 else 12
    end = start + int.from_bytes(data[8:start], "little")
    if version not in (1, 2, 3) or end > _MAX_HEADER_BYTES:
        raise Refusal("the .npy header is too long or of an unknown version. Save a plain array of numbers")
    if len(data) < end:
        return None
    try:
        fields = ast.literal_eval(data[start:end].decode("utf-8" if version == 3 else "latin-1"))
        dtype, shape = np.lib.format.descr_to_dtype(fields["descr"]), tuple(fields["shape"])
        if not all(isinstance(size, int) and size >= 0 for size in shape) or not dtype.itemsize:
            raise ValueError(shape)
        by_columns = bool(fields["fortran_order"]) and sum(size > 1 for size in shape) > 1
    except (ValueError, SyntaxError, TypeError, LookupError, RecursionError, MemoryError):
        raise Refusal("the .npy header is damaged. Save the array again") from None
    return _Header(dtype, shape, by_columns, end)


class _Array:
    """One array, taken as a stream of items: rows, records, or single numbers where rows do not matter."""

    def __init__(self, header: _Header, options: ReadOptions, choices: Choices) -> None:
        dtype, shape = header.dtype, header.shape
        self._header = header
        self._rows = shape[0] if shape else 1
        columns = math.prod(shape[1:])
        if dtype.hasobject:
            raise Refusal("the array holds pickled Python objects. Save x.astype(float) instead")
        if len(shape) > 2 and columns > 1 and (header.by_columns or not options.flatten):
            advice = _SAVE_IN_ROWS if options.flatten else "Use --flatten if every number is a sample"
            raise Refusal(f"the array has the shape {shape}, which is not a table. {advice}")
        if dtype.names and columns != 1:
            raise Refusal(f"the array has named fields and the shape {shape}. Save x.ravel() instead")
        if options.flatten and not dtype.names and not header.by_columns:
            columns = 1
        if columns > MAX_COLUMNS or dtype.itemsize > MAX_LINE_BYTES:
            advice = _SAVE_IN_ROWS if options.flatten else "Use --flatten if every number is a sample"
            raise Refusal(f"the rows are too long: the limit is {MAX_COLUMNS:,} columns. {advice}")
        names = list(dtype.names or [""] * columns)
        self._chosen = choose_columns(names, options)
        self._fields = [names[position] for position in self._chosen] if dtype.names else []
        for kind in [dtype[name] for name in self._fields] or [dtype]:
            if kind.kind not in "biuf":
                raise Refusal(f"the array holds {kind}, not real numbers. Save the quantity to average as floats")
        self._per_item = 1 if header.by_columns else columns
        self._items = math.prod(shape) // max(self._per_item, 1)
        self._done = 0
        self._unit = "value" if options.flatten and not header.by_columns else "row"
        # In Fortran order a row is complete only when its last chosen column arrives.
        self._earlier: dict[int, NDArray[Any]] = {}
        if header.by_columns:
            if (len(self._chosen) - 1) * self._rows * dtype.itemsize > MAX_REORDERED_BYTES:
                raise Refusal(f"the array is in Fortran order and too large to read by rows. {_SAVE_IN_ROWS}")
            self._earlier = {column: np.empty(self._rows, dtype) for column in sorted(self._chosen)[:-1]}
        note_columns(choices, names, self._chosen)
        if options.flatten:
            choices["columns"] = ["all"]
            del choices["available_columns"]
        choices.update(dtype=str(dtype), shape=list(shape), order="F" if header.by_columns else "C")

    @property
    def missing_bytes(self) -> int:
        return (self._items - self._done) * self.item_bytes

    @property
    def item_bytes(self) -> int:
        return self._per_item * self._header.dtype.itemsize

    def read(self, data: bytes) -> Values:
        """The values in `data`, which is a whole number of items."""
        items = np.frombuffer(data, self._header.dtype)
        if self._header.by_columns:
            yield from self._read_columns(items)
            return
        if self._fields:
            rows = np.column_stack([items[name] for name in self._fields])
        else:
            rows = items.reshape(-1, self._per_item)[:, self._chosen]
        yield from finite_rows(rows, self._done, self._unit)
        self._done += len(rows)

    def _read_columns(self, items: NDArray[Any]) -> Values:
        last = max(self._chosen)
        while len(items):
            column, row = divmod(self._done, self._rows)
            part, items = items[: self._rows - row], items[self._rows - row :]
            span = slice(row, row + len(part))
            if column in self._earlier:
                self._earlier[column][span] = part
            elif column == last:
                columns = [part if at == last else self._earlier[at][span] for at in self._chosen]
                yield from finite_rows(np.column_stack(columns), row, self._unit)
            self._done += len(part)


class NpySource(Source):
    def __init__(self, options: ReadOptions, choices: Choices) -> None:
        super().__init__(options, choices)
        self._buffer = b""
        self._array: _Array | None = None
        self._first: _Header | None = None

    def feed(self, data: bytes) -> Values:
        self._buffer += data
        while self._buffer:
            if self._array is None or not self._array.missing_bytes:
                header = _parse_header(self._buffer)
                if header is None:
                    return
                self._start_array(header)
                continue
            whole_items = len(self._buffer) - len(self._buffer) % self._array.item_bytes
            length = min(whole_items, self._array.missing_bytes)
            if not length:
                return
            data, self._buffer = self._buffer[:length], self._buffer[length:]
            yield from self._array.read(data)

    def finish(self) -> Values:
        if self._buffer or (self._array and self._array.missing_bytes):
            raise Refusal("the .npy file is cut short. Let its writer finish, or save it again")
        yield from ()

    def _start_array(self, header: _Header) -> None:
        first = self._first = self._first or header
        if (header.dtype, header.shape[1:]) != (first.dtype, first.shape[1:]):
            raise Refusal("an array of another type or width follows the first. Save each in its own file")
        self._array = _Array(header, self.options, self.choices)
        self._buffer = self._buffer[header.length :]
