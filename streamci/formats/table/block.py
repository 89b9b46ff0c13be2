"""What every decoder yields: blocks of a table's rows, held by columns, with each row's place in the file."""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.formats.table.notation import cleaned

Indices = NDArray[np.intp]
Integers = NDArray[np.int64]
# Whole numbers that lie so close together are coded without sorting them.
_NARROW_RANGE = 1 << 12
_WHOLE = re.compile(r"[-+]?[0-9]{1,19}(?:\.0*)?")
_WITH_EXPONENT = re.compile(r"[-+]?[0-9]\.?[0-9]{0,30}[eE]\+?[0-9]{1,2}")


@attrs.frozen
class Coded:
    """A column as the texts that occur in it, and for each row the index of its text."""

    codes: NDArray[Any]
    words: Sequence[str]

    def __len__(self) -> int:
        return len(self.codes)

    @classmethod
    def joined(cls, parts: Iterable["Coded"]) -> "Coded":
        numbers: dict[str, int] = {}
        renumbered = [(part.codes, [numbers.setdefault(word, len(numbers)) for word in part.words]) for part in parts]
        return cls(np.concatenate([np.array(own, np.int32).take(codes) for codes, own in renumbered]), list(numbers))


@attrs.frozen
class Packed:
    """A column of text that seldom repeats, such as ids, as the places of its cells within some bytes."""

    data: NDArray[np.uint8]
    starts: NDArray[Any]
    ends: NDArray[Any]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: slice | Indices) -> "Packed":
        return Packed(self.data, self.starts[index], self.ends[index])

    def cells(self) -> list[bytes]:
        view = self.data.data
        return [bytes(view[start:end]) for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True)]

    def unless_ids(self, *, as_numbers: bool) -> "Packed":
        """Without the cells that begin with no mark and end in a digit, or in a digit and a few of a to f."""
        if not len(self.data):
            return self[:1]
        firsts, ends = self.data.take(self.starts, mode="clip"), self.ends - 1
        may_be_id = (firsts - ord("0") <= ord("9" if as_numbers else "z") - ord("0")) | (firsts == ord("-"))
        is_id = may_be_id & (self.data.take(ends, mode="clip") - ord("0") < 10) & (ends >= self.starts)
        for back in () if as_numbers or is_id.all() else range(1, 6):
            may_be_id &= ((self.data.take(ends - back + 1, mode="clip") | 32) - ord("a") < 6) & (
                ends - back >= self.starts
            )
            is_id |= may_be_id & (self.data.take(ends - back, mode="clip") - ord("0") < 10)
        return self[np.flatnonzero(~is_id)]


# Numbers, with NaN for a missing one; coded or packed text; text; or cells of a text file as they were written.
Column = NDArray[Any] | Coded | Packed | list[str] | list[bytes]


class Row(NamedTuple):
    """One row, or a line that stands among the rows. `failed` is whether --failed matches it.

    A `text` that is `Unreadable` is a fault anywhere but in a footer.
    """

    place: int
    cells: list[str]
    text: str
    failed: bool = False


class Block:
    """Successive rows that all have every cell. `fetch` decodes a column, and is called only for those that are needed.

    A decoder that parses only some columns, or parses them loosely, raises KeyError for the others and gives
    `reread`: the rows at some places as they were written. It may also count the blank lines above each row.
    """

    is_regular = True

    def __init__(
        self,
        places: Indices,
        fetch: Callable[[int], Column],
        reread: Callable[[Indices], list[Row]] | None = None,
        blanks_above: Indices | None = None,
    ) -> None:
        self.places, self.blanks_above = places, blanks_above
        self._reread = reread
        self.column = column = functools.cache(fetch)
        # A column as the text that a text file would have.
        self.labels = functools.cache(lambda position: coded(column(position)))

    def __len__(self) -> int:
        return len(self.places)

    def words(self, position: int, *, among_numbers: bool) -> Sequence[str]:
        """The different cells of a column. Numbers may be left out, and so may ids unless they are `among_numbers`."""
        if isinstance(column := self.column(position), np.ndarray) and column.dtype.kind in "biuf":
            return ("",) if column.dtype.kind == "f" and np.isnan(column).any() else ()
        if isinstance(column, Packed):
            return cleaned(list(set(column.unless_ids(as_numbers=among_numbers).cells())))
        if isinstance(column, list):
            is_digits = isinstance(column[0], bytes) and all(column) and b"".join(column).isdigit()
            return () if is_digits else cleaned(list(set(column)))
        return self.labels(position).words

    def take(self, index: slice | Indices) -> "Block":
        blanks = None if self.blanks_above is None else self.blanks_above[index]
        return Block(self.places[index], lambda at: _picked(self.column(at), index), self._reread, blanks)

    def labels_at_hand(self, position: int) -> Coded | None:
        """The labels of a column in the file's own spelling, unless its rows would have to be read again."""
        with contextlib.suppress(KeyError):
            if not (self._reread and isinstance(self.column(position), np.ndarray)):
                return self.labels(position)
        return None

    def written_labels(self, position: int) -> Coded:
        return self.labels_at_hand(position) or coded(_cells_at(self._written, position))

    @functools.cached_property
    def _written(self) -> list[Row]:
        assert self._reread
        return self._reread(self.places)

    def rows(self, width: int, labels: Collection[int], samples: Collection[int]) -> Iterator[Row]:
        """The rows and blank lines one by one. Cells in neither kind of column may be left empty."""
        if self._reread:
            blanks = [0] * len(self) if self.blanks_above is None else self.blanks_above.tolist()
            for row, count in zip(self._written, blanks, strict=True):
                yield from (Row(place, [], "") for place in range(row.place - count, row.place))
                yield row
            return
        columns = {at: _texts(self.column(at), exact=at in samples) for at in sorted({*labels, *samples})}
        for index, place in enumerate(self.places.tolist()):
            cells = [columns[at][index] if at in columns else "" for at in range(width)]
            yield Row(place, cells, ",".join(cells[at] for at in columns))


class RowBlock(Block):
    """Rows that a decoder has cut one by one. They are regular if none has failed and all have `width` cells."""

    def __init__(self, rows: list[Row], width: int | None = None) -> None:
        super().__init__(np.array([row.place for row in rows], np.intp), lambda at: _cells_at(rows, at))
        self._rows = rows
        self.is_regular = width is not None and all(len(row.cells) == width and not row.failed for row in rows)

    def take(self, index: slice | Indices) -> Block:
        part = RowBlock(_picked(self._rows, index))
        part.is_regular = self.is_regular
        return part

    def rows(self, width: int, labels: Collection[int], samples: Collection[int]) -> Iterator[Row]:
        return iter(self._rows)


class RowCounter:
    """Numbers the rows of a format that has no lines, from 1."""

    def __init__(self) -> None:
        self.count = 0

    def block(self, length: int, fetch: Callable[[int], Column]) -> Block:
        self.count += length
        return Block(np.arange(self.count - length + 1, self.count + 1), fetch)


def coded(column: Column) -> Coded:
    if isinstance(column, Coded):
        return column
    if isinstance(column, Packed):
        column = column.cells()
    if isinstance(column, np.ndarray) and not column.dtype.hasobject:
        if column.dtype.kind == "i" and len(column) and int(column.max()) - int(low := column.min()) < _NARROW_RANGE:
            offsets = column.astype(np.intp) - low
            is_used = np.bincount(offsets) > 0
            return Coded((np.cumsum(is_used) - 1)[offsets], list(map(str, np.flatnonzero(is_used) + low)))
        values, codes = np.unique(column, return_inverse=True)
        return Coded(codes, list(map(label_of, values)))
    cells: list[Any] = column if isinstance(column, list) else list(map(label_of, column.tolist()))
    numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
    return Coded(np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells)), cleaned(list(numbers)))


def label_of(cell: object) -> str:
    """A stored value as a text file would have it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(cell).removesuffix(".0")
    return "" if cell is None else str(cell)


def whole_numbers(column: Column) -> tuple[Integers, NDArray[np.bool_]]:
    """A column as exact whole numbers, and which of its cells are such."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):
            limit = 2 ** (np.finfo(column.dtype).nmant + 1) if column.dtype.kind == "f" else 2**63
            return column.astype(np.int64), (column % 1 == 0) & (np.abs(column) < limit)
    cells = coded(column)
    numbers = list(map(_whole_number, cells.words))
    is_whole = np.array([number is not None for number in numbers], bool)
    return np.array([number or 0 for number in numbers], np.int64)[cells.codes], is_whole[cells.codes]


def _whole_number(cell: str) -> int | None:
    if _WHOLE.fullmatch(cell):
        return number if abs(number := int(cell.partition(".")[0])) < 2**63 else None
    # numpy.savetxt writes every number with an exponent, through a double.
    is_whole = _WITH_EXPONENT.fullmatch(cell) and abs(exact := Decimal(cell)) < 2**53 and exact % 1 == 0
    return int(exact) if is_whole else None


def _picked(column: Any, index: slice | Indices) -> Any:
    if isinstance(column, Coded):
        codes = column.codes[index]
        used = np.bincount(codes, minlength=len(column.words)) > 0
        words = [column.words[code] for code in np.flatnonzero(used).tolist()]
        return Coded(codes if used.all() else (np.cumsum(used) - 1)[codes], words)
    if isinstance(column, list) and not isinstance(index, slice):
        return [column[at] for at in index.tolist()]
    return column[index]


def _texts(column: Column, *, exact: bool) -> Sequence[str]:
    """With `exact`, a short float has all the digits that it has as a double."""
    if exact and isinstance(column, np.ndarray):
        with np.errstate(over="ignore", invalid="ignore"):
            return list(map(repr, column.astype(np.float64).tolist()))
    if isinstance(column, list):
        return cleaned(column)
    labels = coded(column)
    return [labels.words[code] for code in labels.codes.tolist()]


def _cells_at(rows: list[Row], position: int) -> list[str]:
    return [row.cells[position] if position < len(row.cells) else "" for row in rows]
