"""The first rows of a table and ever fewer later ones. The checks look at these, so that a large table costs little."""

import collections
import re
from collections.abc import Collection, Iterable

import numpy as np

from streamci.formats.table.block import Block, Coded, Indices
from streamci.formats.table.columns import MOST_WATCHED
from streamci.formats.table.parts import MOST_GROUPS
from streamci.formats.table.selection import plain_label
from streamci.samples.rows import Floats

ROWS_IN_FULL = 8192
_THINNING = 256
# At this row, the columns whose cells hardly ever recur are dropped.
_TRIAL_ROWS = 2560
_MOST_FRACTIONS = 200
_LONGEST_LABEL = 200
_is_fraction = re.compile(r"-?[0-9]*[.,][0-9]+(?:[eE][-+]?[0-9]+)?").fullmatch


class Excerpt:
    """Keeps the samples of its rows, and their cells in some columns. The `kept` are never dropped."""

    def __init__(self, positions: Iterable[int], kept: Collection[int] = ()) -> None:
        self._numbers: dict[int, dict[str, int]] = {position: {} for position in (*positions, *kept)}
        self._codes: dict[int, list[Indices]] = {position: [] for position in self._numbers}
        self._kept, self._next_row = kept, ROWS_IN_FULL
        self.values = np.empty((0, 0))
        # How often each cell occurs in all the rows, for the columns that have few and are at hand.
        self.counts = {position: collections.Counter[str]() for position in self._numbers if position not in kept}
        # How many rows it has been shown, and whether those are all.
        self.rows, self.has_ended = 0, False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def positions(self) -> list[int]:
        return list(self._numbers)

    def column(self, position: int) -> Coded:
        self._codes[position] = [np.concatenate([np.empty(0, np.intp), *self._codes[position]])]
        return Coded(self._codes[position][0], list(self._numbers[position]))

    def add(self, block: Block, values: Floats) -> None:
        start, self.rows = self.rows, self.rows + len(values)
        rows = list(range(start, min(self.rows, ROWS_IN_FULL)))
        while self._next_row < self.rows:
            rows.append(row := self._next_row)
            # An uneven gap cannot fall in step with scenarios that take turns.
            self._next_row += int(row / _THINNING * (0.5 + row * 0.618034 % 1))
        for picked in filter(len, np.split(np.array(rows, np.intp) - start, [max(0, _TRIAL_ROWS - len(self))])):
            part, watched = block.take(picked), values[picked, :MOST_WATCHED]
            self.values = np.concatenate([self.values, watched]) if len(self) else watched
            for position in self.positions:
                self._add_cells(position, part.written_labels(position))
        for position, counts in list(self.counts.items()):
            is_few = 0 < len(self._numbers.get(position, ())) <= MOST_GROUPS and len(counts) <= MOST_GROUPS
            if cells := block.labels_at_hand(position) if is_few else None:
                counts.update(dict(zip(cells.words, np.bincount(cells.codes).tolist(), strict=False)))
            else:
                del self.counts[position]

    def _add_cells(self, position: int, cells: Coded) -> None:
        numbers = self._numbers[position]
        codes = [numbers.setdefault(plain_label(word[:_LONGEST_LABEL]), len(numbers)) for word in cells.words]
        self._codes[position].append(np.array(codes, np.intp)[cells.codes])
        if len(self) == _TRIAL_ROWS and position not in self._kept:
            is_measured = len(list(filter(_is_fraction, numbers))) > _MOST_FRACTIONS
            if is_measured or len(numbers) > 0.8 * _TRIAL_ROWS:
                del self._numbers[position], self._codes[position]
