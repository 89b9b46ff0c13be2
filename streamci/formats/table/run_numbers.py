"""What a table's run numbers show: runs that are missing or out of order, or saved samples that were filtered."""

import contextlib
import functools
import re
import shlex
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import Doubt, Refusal, shown
from streamci.formats.table.block import Block, Indices
from streamci.formats.table.columns import MOST_WATCHED, Columns, fold, is_row_number_name
from streamci.watches.numbering import flaw_in

Integers = NDArray[np.int64]
_WATCHED_ROWS = 8192
_TASK_NAME = re.compile(r"(?:slurm_)?(?:array[ _]?)?(?:task|job|ticket)(?:[ _]?(?:id|index|number))?|streamci_id|i|n")


class NumberingWatch:
    """Is shown the rows that are samples, and follows each column of their first ones that may number them."""

    def __init__(self, columns: Columns, integer: Callable[[str], int | None]) -> None:
        self._columns, self._integer = columns, integer
        names = {at: columns.names[at] for at in [*columns.id, *columns.others[:MOST_WATCHED]]}
        self._numbers: dict[int, list[int]] = {at: [] for at, name in names.items() if _may_number_runs(name)}
        self._rows = self._judged = 0
        self._doubt: Doubt | None = None

    @property
    def positions(self) -> list[int]:
        return list(self._numbers) if self._rows < _WATCHED_ROWS else []

    def add(self, block: Block) -> None:
        if not (positions := self.positions):
            return
        part = block.take(slice(_WATCHED_ROWS - self._rows))
        self._rows += len(part)
        for position in positions:
            with contextlib.suppress(Refusal):
                cells = part.written_labels(position)
                numbers = [number for word in cells.words if (number := self._integer(word)) is not None]
                if len(numbers) == len(cells.words):
                    self._numbers[position] += [numbers[code] for code in cells.codes.tolist()]
                    continue
            del self._numbers[position]

    def doubt(self) -> Doubt | None:
        # Rows may come one at a time, so a long column is judged again only once it has grown by a part.
        if self._doubt or self._rows <= self._judged + max(0, self._judged - 1000) // 16:
            return self._doubt
        self._judged = self._rows
        for position, numbers in self._numbers.items():
            # The rows that --where leaves out have their numbers too.
            if flaw := flaw_in(numbers, gaps=not self._columns.where):
                name = self._columns.label(position)
                self._doubt = self._doubt or Doubt(
                    "missing_runs",
                    f"the column {shown(name)} seems to number the runs, and {flaw}. If slow or failed runs come late "
                    f"or never, the answer is biased. With --id {shlex.quote(name)}, rows count in the order of their "
                    "numbers. If the order and the gaps have nothing to do with the results, use --accept missing_runs",
                )
        return self._doubt


class SavedNumbers:
    """Checks in flat memory that each scenario's saved samples are numbered 1 to n, in whatever order."""

    def __init__(self) -> None:
        # For each input and scenario: the count of the numbers, their sum, and that of their squares, modulo 2^64.
        self._sums: list[NDArray[np.uint64]] = []
        self.begin_input()

    def begin_input(self) -> None:
        self._sums.append(np.zeros((3, 0), np.uint64))

    def add(self, scenarios: Indices, numbers: Integers) -> None:
        sums = self._sums[-1] = _widened(self._sums[-1], int(scenarios.max()) + 1)
        for power, totals in enumerate(sums):
            np.add.at(totals, scenarios, numbers.astype(np.uint64) ** np.uint64(power))

    @property
    def are_whole(self) -> bool:
        """Whether the inputs together hold the start of one run."""
        width = max(sums.shape[1] for sums in self._sums)
        together = functools.reduce(np.add, (_widened(sums, width) for sums in self._sums))
        return _count_from_one(together)

    @property
    def are_whole_by_input(self) -> bool:
        """Whether each input holds the start of a run of its own."""
        return all(map(_count_from_one, self._sums))


def _may_number_runs(name: str) -> bool:
    return not name or is_row_number_name(name) or bool(_TASK_NAME.fullmatch(fold(name)))


def _widened(sums: NDArray[np.uint64], width: int) -> NDArray[np.uint64]:
    return np.pad(sums, [(0, 0), (0, max(0, width - sums.shape[1]))])


def _count_from_one(sums: NDArray[np.uint64]) -> bool:
    return all(
        (total, squares) == (n * (n + 1) // 2 % 2**64, n * (n + 1) * (2 * n + 1) // 6 % 2**64)
        for n, total, squares in sums.T.tolist()
    )
