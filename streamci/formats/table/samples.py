"""The way of every table: block of named columns → chosen rows → missing values → checks → samples."""

import functools
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import Choices, Doubt, Refusal, shown
from streamci.formats.options import ReadOptions
from streamci.formats.table.block import Block, Coded, RowBlock
from streamci.formats.table.columns import misnamed_outputs
from streamci.formats.table.groups import Excerpt, GroupWatch, doubt_of_merged_cells
from streamci.formats.table.notation import Unreadable
from streamci.formats.table.page import Heading
from streamci.formats.table.parts import PartWatch
from streamci.formats.table.rows import Kept, RowChooser
from streamci.formats.table.run_numbers import NumberingWatch
from streamci.formats.table.values import ValueWatch
from streamci.samples.rows import Floats

Integers = NDArray[np.int64]
_WHOLE = re.compile(r"[-+]?[0-9]{1,19}(?:\.0*)?")
_WITH_EXPONENT = re.compile(r"[-+]?[0-9]\.?[0-9]{0,30}[eE]\+?[0-9]{1,2}")


class Batch(NamedTuple):
    """Samples of shape (n, width), and beside them the columns that `ReadOptions` names in the same way."""

    values: Floats
    id: Integers | None = None
    trials: Integers | None = None
    by: tuple[Coded, ...] = ()
    per: Coded | None = None
    pair: Coded | None = None

    @classmethod
    def joined(cls, batches: list["Batch"], options: ReadOptions) -> "Batch":
        if len(batches := [batch for batch in batches if len(batch.values)]) == 1:
            return batches[0]
        if not batches:
            return cls(np.empty((0, options.width)), None if options.id is None else np.empty(0, np.int64))
        values, ids, trials, by, per, pair = zip(*batches, strict=True)
        id_, trials_ = (None if each[0] is None else np.concatenate(each) for each in (ids, trials))
        per_, pair_ = (None if each[0] is None else Coded.joined(each) for each in (per, pair))
        return cls(np.concatenate(values), id_, trials_, tuple(map(Coded.joined, zip(*by, strict=True))), per_, pair_)


class Table:
    """Is given a table's blocks in order, and gives its samples up to any fault."""

    def __init__(self, heading: Heading, options: ReadOptions, choices: Choices) -> None:
        self._options, self._choices, self._columns = options, choices, heading.columns
        columns, page = heading.columns, heading.page
        choices["columns"] = ["all"] if columns.is_flat else [columns.label(at) for at in columns.chosen]
        if not columns.is_flat and options.extract is None:
            choices["available_columns"] = [columns.label(at) for at in range(len(columns.names))]
            choices.late_checks.append(functools.partial(misnamed_outputs, options, columns))
        self._rows = RowChooser(heading, options, choices)
        self._groups = GroupWatch(columns, choices)
        self._key_cells = Excerpt([*columns.where, *columns.by])
        choices.late_checks += [
            functools.partial(doubt_of_merged_cells, self._key_cells, columns),
            self._doubt_of_tables,
        ]
        names = [""] * options.width if columns.is_flat else [columns.names[at] for at in columns.chosen]
        self._values = ValueWatch(names, choices, may_be_counter=not options.is_explicit, has_codes=not columns.trials)
        self._numbering = NumberingWatch(columns, _integer) if options.in_order and not columns.is_flat else None
        choices.late_checks += [self._numbering.doubt] if self._numbering else []
        self._left_over = np.empty(0)
        # Compares the tables that stand one below another under the same header.
        self._tables = PartWatch(names) if page and page.header_line and not (columns.by or columns.per) else None
        self._tables_begun = 0
        if self._tables and page:
            self._tables.begin(f"the table at {choices.unit} {page.header_line}")

    def read(self, block: Block) -> Iterator[Batch]:
        if not len(block):
            return
        if self._key_cells.positions or self._columns.where:
            filled = block if block.is_regular else RowBlock([row for row in block.rows(0, (), ()) if any(row.cells)])
            self._rows.selection.note(filled)
            self._key_cells.add(filled)
        watched = self._groups.excerpt.positions + (self._numbering.positions if self._numbering else [])
        yield from self._checked(self._rows.read(block, watched))

    def pause(self) -> Iterator[Batch]:
        """No more rows are coming, unless the last line turns out to be whole."""
        self._groups.has_ended = True
        return self._checked(self._rows.pause())

    def finish(self) -> Iterator[Batch]:
        self._groups.has_ended = True
        yield from self._checked(self._rows.finish())
        if len(self._left_over):
            raise Refusal(
                f"{len(self._left_over)} number(s) are left over after sample {self._values.rows}, where each "
                f"sample has {self._options.width}. Check the number of outputs, or let the writer finish"
            )
        self._values.finish()

    def why_empty(self) -> str | None:
        return None if self._values.rows else self._rows.selection.why_empty()

    def _checked(self, pieces: Iterable[Kept]) -> Iterator[Batch]:
        for block, values in pieces:
            if self._columns.is_flat:
                joined = np.concatenate([self._left_over, values.ravel()])
                whole = len(joined) - len(joined) % self._options.width
                values, self._left_over = joined[:whole].reshape(-1, self._options.width), joined[whole:]
            if not len(values):
                continue
            if self._numbering:
                self._numbering.add(block)
            if fault := self._values.counter_in(values) or self._first_bad_key(block, values):
                if count := fault[0]:
                    yield self._batch(block.take(slice(count)), values[:count])
                raise fault[1]
            self._values.add(values)
            # Counts of events have their own check, as they vary with the number of trials.
            if not (self._columns.is_flat or self._columns.trials):
                self._groups.add(block, values)
                self._compare_tables(block, values)
            yield self._batch(block, values)

    def _batch(self, block: Block, values: Floats) -> Batch:
        columns = self._columns
        ids, trials = (next((_integers(block, at)[0] for at in role), None) for role in (columns.id, columns.trials))
        per, pair = (next(map(block.labels, role), None) for role in (columns.per, columns.pair))
        return Batch(values, ids, trials, tuple(map(block.labels, columns.by)), per, pair)

    def _first_bad_key(self, block: Block, values: Floats) -> tuple[int, Refusal] | None:
        """The first row that cannot be given to a run or a scenario, or whose counts are no counts."""
        columns, checks = self._columns, []
        for at in (*columns.id, *columns.trials):
            checks.append((~_integers(block, at)[1], at, "is no whole number of up to 18 digits. Correct it"))
        for at in columns.trials:
            trials = _integers(block, at)[0][:, None]
            is_bad = ((values % 1 != 0) | (values < 0) | (values > trials)).any(axis=1)
            checks.append(
                (is_bad, at, "needs a whole number of events beside it, from 0 to that many. Correct the row")
            )
        for at in (*columns.by, *columns.per, *columns.pair):
            cells = block.labels(at)
            is_bad = np.array([bool(cell) == isinstance(cell, Unreadable) for cell in cells.words])[cells.codes]
            if at in columns.by and is_bad.any():
                # An empty cell is a scenario like any other, unless the whole row is lost.
                rows = block.rows(len(columns.names), [at], ())
                is_bad &= [len(row.cells) <= at or bool(row.cells[at]) for row in rows if row.cells or row.failed]
            checks.append((is_bad, at, "does not tell which run or scenario this row belongs to. Fill it in"))
        faults = [(int(is_bad.argmax()), at, problem) for is_bad, at, problem in checks if is_bad.any()]
        if not faults:
            return None
        index, at, problem = min(faults)
        cells = block.take(slice(index, index + 1)).labels(at)
        cell = cells.words[cells.codes[0]]
        what = f"{shown(cell) if cell else 'an empty cell'} in the column {shown(columns.label(at))}"
        return index, Refusal(f"{what} {problem}", int(block.places[index]))

    def _compare_tables(self, block: Block, values: Floats) -> None:
        start = 0
        for line in self._rows.header_lines[self._tables_begun :] if self._tables else ():
            if not self._tables or (end := int(np.searchsorted(block.places, line))) == len(block):
                break
            self._tables.add(values[start:end])
            self._tables.begin(f"the table at {self._choices.unit} {line}")
            start, self._tables_begun = end, self._tables_begun + 1
        if self._tables:
            self._tables.add(values[start:])

    def _doubt_of_tables(self) -> Doubt | None:
        found = self._tables and self._tables.difference()
        advice = "If these are scenarios, keep each in its own file, or name them in a column and use --by"
        return Doubt("pooled_groups", f"the tables under this header differ: {found}. {advice}") if found else None


def _integers(block: Block, position: int) -> tuple[Integers, NDArray[np.bool_]]:
    """A column as exact whole numbers, and which of its cells are such."""
    column = block.column(position)
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):
            limit = 2 ** (np.finfo(column.dtype).nmant + 1) if column.dtype.kind == "f" else 2**63
            return column.astype(np.int64), (column % 1 == 0) & (np.abs(column) < limit)
    cells = block.labels(position)
    numbers = list(map(_integer, cells.words))
    is_whole = np.array([number is not None for number in numbers])
    return np.array([number or 0 for number in numbers], np.int64)[cells.codes], is_whole[cells.codes]


def _integer(cell: str) -> int | None:
    if _WHOLE.fullmatch(cell):
        return number if abs(number := int(cell.partition(".")[0])) < 2**63 else None
    # numpy.savetxt writes every number with an exponent, through a double.
    is_whole = _WITH_EXPONENT.fullmatch(cell) and abs(exact := Decimal(cell)) < 2**53 and exact % 1 == 0
    return int(exact) if is_whole else None
