"""Notices from the numbers of runs that some are missing, or that they come in the order in which they finished."""

import itertools
from collections.abc import Sequence

import numpy as np

# Fewer numbers may be anything.
FEWEST = 10
# So many pairs of the numbers would be equal if they were drawn at random. That none is has a chance below 1/1,000.
_EXPECTED_TIES = 7


def flaw_in(numbers: Sequence[int], *, gaps: bool = True, order: bool = True) -> str | None:
    """Words such as "has gaps (17 is missing)", if these seem to number runs and are not all there, in order.

    Numbers may rise or fall, by any one step, or be sorted as text, as a shell sorts the names of files.
    """
    values = np.array(numbers, dtype=np.int64)
    rising = np.unique(values)
    if len(rising) < max(FEWEST, len(values)) or int(rising[-1]) - int(rising[0]) >= 2**62:
        return None
    steps = np.diff(rising)
    step = int(np.gcd.reduce(steps))
    is_text = _is_sorted_as_text(numbers)
    if is_text or (values == rising).all() or (values == rising[::-1]).all():
        wide = np.flatnonzero(steps > step)
        # Dates, clocks and the ids of a scheduler that serves others too have gaps of their own, and start far from 0.
        if not (gaps and 0 < len(wide) <= 0.6 * len(steps) and rising[0] <= 10 * int(rising[-1] - rising[0])):
            return None
        missing = _first_missing_as_text(numbers, step) if is_text else int(rising[wide[0]]) + step
        return None if missing is None else f"has gaps ({missing} is missing)"
    places = (int(rising[-1]) - int(rising[0])) // step + 1
    if not order or len(values) ** 2 < 2 * _EXPECTED_TIES * places:
        return None
    first = int(np.argmax(np.diff(values) < 0))
    return f"is out of order ({values[first + 1]} comes after {values[first]})"


def _is_sorted_as_text(numbers: Sequence[int]) -> bool:
    """In one locale 1.txt comes before 10.txt, and in another after it."""
    return any(all(f"{a}{end}" < f"{b}{end}" for a, b in itertools.pairwise(numbers)) for end in ("", "~"))


def _first_missing_as_text(numbers: Sequence[int], step: int) -> int | None:
    """The numbers may be only the start of the list, such as 1, 10, 100, 101, and then lack some that are yet to come.

    So a number is missing only if it falls, as text, between two that are there and have as many digits.
    """
    by_length = itertools.groupby(sorted(numbers), key=lambda number: len(str(number)))
    pairs = (pair for _, group in by_length for pair in itertools.pairwise(group))
    return next((a + step for a, b in pairs if b > a + step), None)
