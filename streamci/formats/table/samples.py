"""The way of every table: block of named columns → chosen rows → missing values → checks → samples."""

import bisect
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamci.formats.notes import Choices, Doubt, Refusal, shown
from streamci.formats.options import ReadOptions
from streamci.formats.table.block import Block, Coded, Integers, RowBlock, whole_numbers
from streamci.formats.table.columns import MOST_WATCHED, misnamed_outputs
from streamci.formats.table.excerpt import Excerpt
from streamci.formats.table.groups import doubts_of_groups, doubts_of_merged_cells
from streamci.formats.table.notation import Unreadable
from streamci.formats.table.page import Heading
from streamci.formats.table.parts import PartWatch
from streamci.formats.table.rows import Kept, RowChooser
from streamci.formats.table.run_numbers import doubts_of_numbering, may_number_runs
from streamci.formats.table.values import COUNTER_ROWS, ValueWatch, refusal_of_counter
from streamci.samples.rows import Floats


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
        self._options, self._choices, self._columns = options, choices, (columns := heading.columns)
        choices["columns"] = ["all"] if columns.is_flat else [columns.label(at) for at in columns.chosen]
        if not columns.is_flat and options.extract is None:
            choices["available_columns"] = [columns.label(at) for at in range(len(columns.names))]
            choices.late_checks.append(lambda: misnamed_outputs(options, columns))
        self._rows = RowChooser(heading, options, choices)
        # Counts of events have their own check, as they vary with the number of trials.
        self._has_runs = not (columns.is_flat or columns.trials)
        numbers = may_number_runs(columns) if options.in_order else []
        kept = [*columns.by, *columns.per, *numbers] * bool(columns.others or numbers)
        self._excerpt = Excerpt(columns.others[:MOST_WATCHED], kept) if self._has_runs else Excerpt(())
        self._key_cells = Excerpt((), [*columns.where, *columns.by])
        self._names = [""] * options.width if columns.is_flat else [columns.names[at] for at in columns.chosen]
        self._values = ValueWatch(self._names, self._excerpt)
        self._left_over = np.empty(0)
        # Compares the tables that stand one below another under the same header.
        self._tables = PartWatch(self._names)
        # The doubts about the excerpt, and its length when they were found.
        self._doubts: list[Doubt] = []
        self._judged = 0
        choices.late_checks += [self._doubts_of_excerpt, lambda: doubts_of_merged_cells(self._key_cells, columns)]
        choices.late_checks += [] if columns.trials else [self._doubts_of_tables, self._values.doubts_of_codes]

    def read(self, block: Block) -> Iterator[Batch]:
        if len(block) and (self._columns.where or self._columns.by):
            filled = block if block.is_regular else RowBlock([row for row in block.rows(0, (), ()) if any(row.cells)])
            self._rows.selection.note(filled)
            self._key_cells.add(filled, np.empty((len(filled), 0)))
        return self._checked(self._rows.read(block, self._excerpt.positions) if len(block) else ())

    def pause(self) -> Iterator[Batch]:
        """No more rows are coming, unless the last line turns out to be whole."""
        self._judged, self._excerpt.has_ended = 0, True
        return self._checked(self._rows.pause())

    def finish(self) -> Iterator[Batch]:
        yield from self.pause()
        yield from self._checked(self._rows.finish())
        if len(self._left_over):
            raise Refusal(
                f"{len(self._left_over)} number(s) are left over after sample {self._excerpt.rows}, where each "
                f"sample has {self._options.width}. Check the number of outputs, or let the writer finish"
            )
        for doubt in self._values.doubts_of_last_rows():
            self._choices.doubt(*doubt)

    def why_empty(self) -> str | None:
        return None if self._excerpt.rows else self._rows.selection.why_empty()

    def _checked(self, pieces: Iterable[Kept]) -> Iterator[Batch]:
        for block, values in pieces:
            if self._columns.is_flat:
                joined = np.concatenate([self._left_over, values.ravel()]) if len(self._left_over) else values.ravel()
                whole = len(joined) - len(joined) % self._options.width
                values, self._left_over = joined[:whole].reshape(-1, self._options.width), joined[whole:]
                block = Block(np.broadcast_to(0, len(values)), block.column)
            count, refusal = self._first_fault(block, values)
            if count:
                yield self._batch(block.take(slice(count)) if refusal else block, values[:count])
            if refusal:
                raise refusal

    def _batch(self, block: Block, values: Floats) -> Batch:
        self._excerpt.add(block, values)
        self._values.add(values)
        columns = self._columns
        if self._rows.header_lines and self._has_runs and not (columns.by or columns.per):
            self._add_to_tables(block, values)
        ids, trials = (whole_numbers(block.column(at[0]))[0] if at else None for at in (columns.id, columns.trials))
        per, pair = (block.labels(at[0]) if at else None for at in (columns.per, columns.pair))
        return Batch(values, ids, trials, tuple(map(block.labels, columns.by)), per, pair)

    def _first_fault(self, block: Block, values: Floats) -> tuple[int, Refusal | None]:
        """How many rows come before one that is a row number, is of no run or scenario, or has no proper counts."""
        columns, checks, lacking = self._columns, [], COUNTER_ROWS - self._excerpt.rows
        if not self._options.is_explicit and 0 < lacking <= len(values):
            first = [*self._excerpt.values, *values[:lacking, :MOST_WATCHED]]
            if refusal := refusal_of_counter(np.array(first)):
                return lacking - 1, refusal
        for at in (*columns.id, *columns.trials) if len(values) else ():
            numbers, is_whole = whole_numbers(block.column(at))
            checks.append((~is_whole, at, "is no whole number of up to 18 digits. Correct it"))
            if at in columns.trials:
                is_bad = ((values % 1 != 0) | (values < 0) | (values > numbers[:, None])).any(axis=1)
                checks.append((is_bad, at, "needs a whole number of events beside it, from 0 to that many. Correct it"))
        for at in (*columns.by, *columns.per, *columns.pair) if len(values) else ():
            cells = block.labels(at)
            is_bad = np.array([bool(cell) == isinstance(cell, Unreadable) for cell in cells.words])[cells.codes]
            if at in columns.by and is_bad.any():
                # An empty cell is a scenario like any other, unless the whole row is lost.
                rows = block.rows(len(columns.names), [at], ())
                is_bad &= [len(row.cells) <= at or bool(row.cells[at]) for row in rows if row.cells or row.failed]
            checks.append((is_bad, at, "does not tell which run or scenario this row belongs to. Fill it in"))
        if not (faults := [(int(is_bad.argmax()), at, problem) for is_bad, at, problem in checks if is_bad.any()]):
            return len(values), None
        index, at, problem = min(faults)
        cell = block.labels(at).words[block.labels(at).codes[index]]
        what = f"{shown(cell) if cell else 'an empty cell'} in the column {shown(columns.label(at))}"
        return index, Refusal(f"{what} {problem}", int(block.places[index]))

    def _doubts_of_excerpt(self) -> list[Doubt]:
        excerpt, columns = self._excerpt, self._columns
        # Rows may come one at a time, so a long excerpt is judged again only once it has grown by a part.
        slack = 0 if excerpt.has_ended else max(0, self._judged - 1000) // 16
        if self._has_runs and len(excerpt) > self._judged + slack:
            self._judged = len(excerpt)
            with np.errstate(all="ignore"):
                self._doubts = list(doubts_of_groups(excerpt, columns))
            self._doubts += doubts_of_numbering(excerpt, columns) if self._options.in_order else ()
        return self._doubts

    def _add_to_tables(self, block: Block, values: Floats) -> None:
        """An excerpt would hold too few rows of a table that stands far down."""
        lines = self._rows.header_lines
        first, last = (bisect.bisect(lines, block.places[end], lo=1) for end in (0, -1))
        parts = np.split(values, np.searchsorted(block.places, lines[first:last]))
        for line, part in zip(lines[first - 1 : last], parts, strict=True):
            self._tables.begin(f"the table at {self._choices.unit} {line}")
            self._tables.add(part)

    def _doubts_of_tables(self) -> Iterator[Doubt]:
        if found := self._tables.difference():
            advice = "If these are scenarios, keep each in its own file, or name them in a column and use --by"
            yield Doubt("pooled_groups", f"the tables under this header differ: {found}. {advice}")
