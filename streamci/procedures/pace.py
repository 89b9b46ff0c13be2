"""What a procedure says about the size of its requests. Recorded seeds rely on these numbers staying as they are."""

from typing import NamedTuple


class Grain(NamedTuple):
    """How finely work is cut. A request is small beside what is done and beside the whole, so a kill loses little."""

    # A request holds at most one run, plus one for each `ramp` runs before it.
    ramp: int
    # Work whose size is planned is cut into this many requests; other work grows by one part in `open_parts`.
    parts: int
    open_parts: int
    # Dividing the work into parts never makes a request smaller than this.
    least: int
    # Subtract this many runs before dividing the work into parts. A short run has slow samples, and needs small
    # requests to keep its workers busy.
    short_run: int = 0

    def part(self, runs: int, parts: int) -> int:
        return max(0, runs - self.short_run) // parts


FINE = Grain(ramp=32, parts=256, open_parts=64, least=1)
# For a program that is started for each request.
COARSE = Grain(ramp=4, parts=24, open_parts=13, least=7, short_run=400)


class Pace(NamedTuple):
    """How the coming work is to be cut. Its counts are of samples since the run began."""

    grain: Grain
    # The largest request that the planned work calls for; None if no size is planned.
    planned: int | None
    # No request passes the boundary, and none starts at the horizon or later.
    boundary: int
    horizon: int
    # Whether these samples only steer the cost, and so are not worth a large request.
    is_scouting: bool = False
    # Whether nothing but a clock or a person will end the run.
    is_open_ended: bool = False
