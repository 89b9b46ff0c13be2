"""How many samples to take before the round, for bounded and pass/fail samples. Only the cost depends on this file.

Samples before the round narrow what is known of the variance, which shrinks the round, but do not count toward it.
"""

import math
from collections.abc import Callable

from streamci.proofs.normal import normal_score
from streamci.rules.auto.assumption import LEEWAY, Outlook
from streamci.rules.base import first_between
from streamci.spans import Span, Tolerance

# More samples than any run can take.
OUT_OF_REACH = 10**18
# While the guess at the total is uncertain, scouting goes on to at least this share of that total.
_LEAST_SCOUTING = 1 / 64
_GROWTH = 1.2


def normal_quantile(alpha: float) -> float:
    return normal_score(alpha / 2)


def best_start(count: int, round_after: Callable[[int], float]) -> int:
    """The count, from this one on, at which to begin the round, given its likely size after each."""
    best, total = count, count + round_after(count)
    while (count := math.ceil(count * _GROWTH)) < min(total / 2, OUT_OF_REACH):
        if (later := count + round_after(count)) < total:
            best, total = count, later
        elif later > 1.1 * total:
            break
    return best


def outlook_for(count: int, start: int, size: float, *, is_sure: bool) -> Outlook | None:
    """A round of this size at `start`; None if the guess is uncertain and more scouts are worth their cost."""
    total = math.ceil(min(start + size, OUT_OF_REACH))
    if size >= OUT_OF_REACH or not (is_sure or (start == count and count >= _LEAST_SCOUTING * total)):
        return None
    return Outlook(start - count, total)


def sooner_of(
    planned: float, running_at: Callable[[int], Span], tolerance: Tolerance, mean: float, *, varies: bool
) -> int:
    """The planned total, or an earlier count at which the running interval meets the tolerance."""
    leeway = (LEEWAY + tolerance.relative) * tolerance.at(mean) if varies else 0

    def is_met(count: int) -> bool:
        return not tolerance.estimates_for(running_at(count)).within(Span(mean - leeway, mean + leeway)).is_empty

    total = math.ceil(min(planned, OUT_OF_REACH))
    return first_between(is_met, 0, total) if is_met(total) else total


def least_size(is_enough: Callable[[int], bool], guess: float) -> int:
    """The least count that is enough, or OUT_OF_REACH. Counts far from a good guess are slow, and not tried."""
    high, step = max(1, math.ceil(min(guess, OUT_OF_REACH))), 1.1
    while (low := math.floor(high / step)) and is_enough(low):
        high, step = low, step * step
    while high < OUT_OF_REACH and not is_enough(high):
        low, high, step = high, min(OUT_OF_REACH, math.ceil(high * step)), step * step
    return first_between(is_enough, low, high)
