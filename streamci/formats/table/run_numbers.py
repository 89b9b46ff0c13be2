"""What a table's run numbers show: runs that are missing or out of order, or saved samples that were filtered."""

import re
import shlex
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import Doubt, shown
from streamci.formats.table.block import Coded, Integers, whole_numbers
from streamci.formats.table.columns import MOST_WATCHED, Columns, fold, is_row_number_name
from streamci.formats.table.excerpt import ROWS_IN_FULL, Excerpt
from streamci.watches.numbering import flaw_in

_TASK_NAME = re.compile(r"(?:slurm_)?(?:array[ _]?)?(?:task|job|ticket)(?:[ _]?(?:id|index|number))?|streamci_id|i|n|")


def may_number_runs(columns: Columns) -> list[int]:
    names = {at: columns.names[at] for at in [*columns.id, *columns.others[:MOST_WATCHED]]}
    return [at for at, name in names.items() if is_row_number_name(name) or _TASK_NAME.fullmatch(fold(name))]


def doubts_of_numbering(excerpt: Excerpt, columns: Columns) -> Iterator[Doubt]:
    for position in may_number_runs(columns):
        cells, name = excerpt.column(position), columns.label(position)
        numbers, is_whole = whole_numbers(Coded(cells.codes[:ROWS_IN_FULL], cells.words))
        # The rows that --where leaves out have their numbers too.
        if is_whole.all() and (flaw := flaw_in(numbers.tolist(), gaps=not columns.where)):
            yield Doubt(
                "missing_runs",
                f"the column {shown(name)} seems to number the runs, and {flaw}. If slow or failed runs come late "
                f"or never, the answer is biased. With --id {shlex.quote(name)}, rows count in the order of their "
                "numbers. If the order and the gaps have nothing to do with the results, use --accept missing_runs",
            )
            return


def power_sums(numbers: Integers) -> NDArray[np.uint64]:
    """The count of the numbers, their sum and that of their squares, modulo 2^64, by which `counts_from_one` judges."""
    return np.array([(numbers.astype(np.uint64) ** np.uint64(power)).sum() for power in range(3)])


def counts_from_one(sums: NDArray[np.uint64]) -> bool:
    """Whether the numbers are 1 to n, in whatever order."""
    n, total, squares = sums.tolist()
    return bool((total, squares) == (n * (n + 1) // 2 % 2**64, n * (n + 1) * (2 * n + 1) // 6 % 2**64))
