"""Refuses an input whose order depends on its values, as a run that stops early would see an unfair part of it."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamci.errors import SampleError
from streamci.run.signals import Interrupted
from streamci.samples.rows import Floats
from streamci.watches.sorting import OrderCounts, looks_sorted

# The levels come from the input's opening, which has about this many values.
_OPENING_VALUES = 1 << 16
# A pipe can be read only once, so so much of it is held back and judged before any counts.
HELD_VALUES = 1 << 21
HELD_SECONDS = 0.5
HELD_ALIKE_SECONDS = 5.0


def check_order(blocks: Iterable[Floats], name: str, seconds: float = math.inf) -> int | None:
    """Read the blocks in flat memory, and refuse them if luck cannot explain their order.

    If so many seconds do not suffice to read them all, returns the number of rows that were judged.
    """
    blocks, deadline, is_late = iter(blocks), time.monotonic() + seconds, False
    held, size = [], 0
    while size < _OPENING_VALUES and not is_late and (rows := next(blocks, None)) is not None:
        held.append(rows)
        size, is_late = size + rows.size, time.monotonic() > deadline
    if not size:
        return 0 if is_late else None
    rows = np.concatenate(held)
    opening = rows[: max(_OPENING_VALUES // rows.shape[1], 1)]
    if any(map(_opens_sorted, opening.T)):
        raise out_of_order(name, "is sorted")
    counts = OrderCounts(opening)
    counts.add(rows)
    while not is_late and (rows := next(blocks, None)) is not None:
        counts.add(rows)
        is_late = time.monotonic() > deadline
    if cut := counts.unfair_cut(levels_ignore_order=counts.rows == len(opening)):
        raise out_of_order(
            name,
            f"seems to be sorted or in groups: its first {cut:,} rows differ from the next {counts.rows - cut:,} by "
            "more than chance allows",
        )
    return counts.rows if is_late else None


def with_opening_checked(
    blocks: Iterator[Floats], name: str, is_stopped: Callable[[], bool], pause: Callable[[], None]
) -> Iterator[Floats]:
    """The blocks of a pipe `with_pauses`, once those that come at first have passed `check_order`."""
    held: list[Floats] = []
    alike = varied = 0
    began = deadline = math.inf
    fault: BaseException | None = None
    try:
        for rows in blocks:
            now = time.monotonic()
            if len(rows):
                began = min(began, now)
                deadline = min(deadline, now + HELD_SECONDS)
                first = held[0][0] if held else rows[0].copy()
                if varied or (rows != first).any():
                    held.append(rows)
                    varied += rows.size
                else:
                    # These take no memory. While they pour in, they may be the zeros of a sorted 0/1 input.
                    held.append(np.broadcast_to(first, rows.shape))
                    alike += rows.size
                    if alike > _OPENING_VALUES:
                        deadline = min(now + HELD_SECONDS, began + HELD_ALIKE_SECONDS)
            elif not held:
                yield from with_pauses([rows], pause)
            if varied >= HELD_VALUES or now > deadline or is_stopped():
                break
    except (SampleError, Interrupted) as error:
        fault = error
    check_order(held, name)
    # A run can be stopped at a pause, which would lose the rest of these.
    yield from [np.concatenate(held)] if held and alike <= HELD_VALUES else held
    held.clear()
    pause()
    if fault:
        raise fault
    yield from with_pauses(blocks, pause)


def with_pauses(blocks: Iterable[Floats], pause: Callable[[], None]) -> Iterator[Floats]:
    for rows in blocks:
        yield rows
        pause()


def out_of_order(name: str, finding: str) -> SampleError:
    return SampleError(
        f"{name} {finding}. A run that stops as soon as it can would see an unfair part of it, so it is refused. For "
        "runs that you already have, use `streamci interval`, where order plays no part. If the rows are of several "
        "scenarios, choose one with --where. If each row depends on the one before, give one value per independent run."
    )


def _opens_sorted(column: Floats) -> bool:
    """Whether the longest opening that never falls, or never rises, is beyond luck. The rest may be other groups."""
    values = column[~np.isnan(column)]
    for turns in (values[1:] < values[:-1], values[1:] > values[:-1]):
        length = int(turns.argmax()) + 1 if turns.any() else len(values)
        if looks_sorted(values[:length, None]):
            return True
    return False
