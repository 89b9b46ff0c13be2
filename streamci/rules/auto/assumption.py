"""What the auto rule needs from an assumption about one output: its intervals, and how to plan an end.

A run toward a tolerance has scouts, then a pilot, then one round. Each is made of fresh samples, and its size is
fixed before the first is drawn. The running interval takes in all three.
"""

from typing import NamedTuple, Protocol

from streamci.samples.moments import Column
from streamci.spans import Side, Span, Tolerance

# How a run with a planned end splits alpha.
RUNNING_SHARE = 0.1
END_SHARE = 0.9
# The fewest scouts.
SCOUTS = 24
# The part of the tolerance by which an estimate may be moved so that it meets it a little sooner.
LEEWAY = 1 / 3


class Outlook(NamedTuple):
    """What the scouts suggest. It steers the cost; nothing is guaranteed by it."""

    # Fresh samples to draw before the round is sized; 0 if the round needs none.
    pilot: int
    # The likely count, scouts included, at which the planned end meets the tolerance.
    total: int


class Past(NamedTuple):
    """All that a round's size may depend on."""

    pilot: Column
    # Scouts and pilot together.
    everything: Column
    # The running interval when the round began.
    known: Span


class Sizing(NamedTuple):
    """A round ends at its `size`-th sample or, if `events` is set, at that many ones, whichever comes first."""

    size: int
    events: int | None = None


class Assumption(Protocol):
    """`alpha` is the chance of a miss that this one interval may spend. With no interval yet, a Span is infinite."""

    def running(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        """Holds the mean at every count at once. One side has all of alpha, and leaves the other end open."""

    def fixed(self, samples: Column, alpha: float, side: Side = "both") -> Span:
        """Holds the mean at one count that was chosen beforehand."""

    def least_count(self, alpha: float, *, fixed: bool, above: int = 0, side: Side = "both") -> int:
        """The first count beyond `above` that has an interval."""

    def typical_total(self, sigma: float, mean: float, tolerance: Tolerance, alpha: float) -> int:
        """The likely cost of a whole run, which has all of this alpha."""

    def outlook(self, scouts: Column, known: Span, tolerance: Tolerance, alpha: float) -> Outlook | None:
        """The plan for an end at level alpha, given the running interval; None to scout on."""

    def size_round(self, past: Past, tolerance: Tolerance, alpha: float) -> Sizing:
        """A round whose interval meets the tolerance: surely if it is absolute, and nearly always if not."""

    def round_span(self, past: Past, samples: Column, alpha: float) -> Span:
        """The interval of a round of any size that the past fixed. It holds wherever `past.known` does."""
