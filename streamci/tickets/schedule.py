"""Which requests a run makes. Saved runs and recorded seeds rely on these staying as they are."""

import hashlib
import math
from typing import NamedTuple

from streamci.errors import PlanError
from streamci.machine.state import RunState
from streamci.plan import sample_rules_of
from streamci.procedures.pace import Grain
from streamci.rules.auto.assumption import SCOUTS
from streamci.tickets.requests import REQUEST_VALUES

MAX_SEED = 2**31 - 2

# The most values in a request whose samples must travel and wait as they are.
_ROWS_VALUES = 1 << 14
# Requests for several runs are sized to fail as a whole about once in this many.
_BATCHES_PER_FAILURE = 16


class Schedule(NamedTuple):
    """All that the size of a request depends on, besides the number of runs asked for before it.

    Counts here are of runs, so they include any that failed and were skipped.
    """

    grain: Grain
    batch_size: int | None
    # The largest request that the planned work calls for; None if no size is planned.
    planned: int | None
    most: int
    # No request passes this count, and none starts at `horizon` or later.
    boundary: int
    horizon: int
    is_scouting: bool
    is_open_ended: bool
    failed_batches: int

    def size(self, asked: int) -> int:
        """The size before any cut at the boundary."""
        if self.batch_size:
            # Scouts steer the cost and no more, so they are not worth a large batch.
            size = min(self.batch_size, max(SCOUTS, asked)) if self.is_scouting else self.batch_size
        else:
            planned = self.grain.part(asked, self.grain.open_parts) if self.planned is None else self.planned
            size = min(1 + asked // self.grain.ramp, max(self.grain.least, planned), self.most)
        if self.failed_batches:
            # A power of two, so that the size rarely changes.
            size = min(size, 1 << max(0, (asked // (_BATCHES_PER_FAILURE * self.failed_batches)).bit_length() - 1))
        return size

    def count(self, asked: int) -> int:
        """The next request's count, if the run does not change its pace first; 0 if there is none to make."""
        end = self.boundary if asked < self.boundary else self.horizon
        return max(0, min(self.size(asked), end - asked))


class StartUp:
    """Learns from the clock how large a request must be for a program's start not to take most of its time.

    Only a run that nothing but a clock or a person can end uses this, as no seed fixes its result anyway.
    """

    def __init__(self) -> None:
        self.worthwhile = 1
        self._quickest = math.inf

    def learn(self, count: int, seconds: float) -> None:
        self._quickest = min(self._quickest, seconds)
        if seconds < 3 * self._quickest and count >= self.worthwhile:
            # Two slow runs take twice the time of one, and must not pass for start-up.
            is_start_up = count == 1 or seconds < max(1.5, count / 8) * self._quickest
            self.worthwhile = count * (4 if count > 1 and seconds < 1.25 * self._quickest else 2 if is_start_up else 1)


def schedule_of(state: RunState, batch_size: int | None, *, starts_are_slow: bool) -> Schedule:
    rules, pace = sample_rules_of(state.plan), state.procedure.pace(starts_are_slow=starts_are_slow)
    skipped = state.runs - state.count
    return Schedule(
        batch_size=batch_size,
        most=max(1, (_ROWS_VALUES if rules.rows_for else REQUEST_VALUES) // rules.outputs),
        failed_batches=state.failures.batches,
        **pace._replace(boundary=pace.boundary + skipped, horizon=pace.horizon + skipped)._asdict(),
    )


def request_seed(root: int, request_id: int) -> int:
    """A permutation of 1…MAX_SEED keyed by the root seed: distinct seeds, with no pattern among them."""
    if request_id >= MAX_SEED:
        raise PlanError(f"The run has used all {MAX_SEED:,} seeds. Start a new one with a larger --batch-size.")
    value = request_id
    while True:
        # A Feistel network on 32 bits, applied again until it lands in range.
        left, right = divmod(value, 1 << 16)
        for step in range(4):
            digest = hashlib.sha256(b"%d %d %d" % (root, step, right)).digest()
            left, right = right, left ^ int.from_bytes(digest[:2], "big")
        value = left << 16 | right
        if value < MAX_SEED:
            return value + 1
