"""Notices a sampler that answers different seeds with the same samples."""

from typing import NamedTuple

from streamci.samples.moments import extremes
from streamci.tickets.requests import Reply
from streamci.watches import repeats

_REMEMBERED = 128

# (the id of the request that began it, the first samples of a request or of a sampler process)
Stream = tuple[int, tuple[float, ...]]


def extended(stream: Stream | None, request_id: int, reply: Reply) -> Stream:
    """How a process began, now that it has sent this reply too."""
    first_id, opening = stream or (request_id, ())
    return first_id, (opening + reply.opening)[: repeats.OPENING_LIMIT]


class Repeat(NamedTuple):
    """A reply that repeats what was sent from an earlier request on."""

    earlier_id: int
    # Whether earlier replies, each too short to tell by, were repeats too.
    already_counted: bool


class RepeatWatch:
    """Remembers how replies and sampler processes began, and compares each new one with them."""

    def __init__(self, seen: dict[str, int]) -> None:
        # Fingerprints of streams: the run's first ones and its latest.
        self.seen = seen
        self._previous: tuple[int, Reply] | None = None
        self._streak = 0
        self._bits = 0.0
        # Whether every reply could be the start of one and the same stream; None until two have been compared.
        self.is_one_stream: bool | None = None

    def check(self, request_id: int, reply: Reply, process: Stream | None) -> Repeat | None:
        previous, self._previous = self._previous, (request_id, reply)
        found = None
        if previous and self.is_one_stream is not False:
            self.is_one_stream = _may_share_a_stream(previous[1], reply)
        if previous and previous[0] != request_id and self._streak_is_certain(previous[1], reply):
            found = previous[0], self._streak > 1
        for first_id, opening in ((request_id, reply.opening), *([process] if process else [])):
            if not found and (mark := repeats.fingerprint(opening)):
                earlier_id = self.seen.setdefault(mark[1], first_id)
                if earlier_id != first_id:
                    found = earlier_id, first_id != request_id
        while len(self.seen) > _REMEMBERED:
            del self.seen[list(self.seen)[_REMEMBERED // 2]]
        return Repeat(*found) if found else None

    def _streak_is_certain(self, a: Reply, b: Reply) -> bool:
        """Short replies prove nothing alone, so the surprise of successive agreements is added up."""
        if length := min(len(a.opening), len(b.opening)):
            same = a.opening[:length] == b.opening[:length]
            bits = repeats.surprise(a.opening[:length]) if same else 0
        elif a.summary.count == b.summary.count:
            low, high = extremes(a.summary)
            same, bits = a.summary == b.summary, float((low < high).any())
        else:
            return False
        self._streak, self._bits = (self._streak + 1, self._bits + bits) if same else (0, 0)
        return self._bits >= repeats.CERTAIN_BITS


def _may_share_a_stream(a: Reply, b: Reply) -> bool:
    """Whether the shorter reply could be the start of the longer."""
    short, long = sorted((a.summary, b.summary), key=lambda summary: summary.count)
    if any(x != y for x, y in zip(a.opening, b.opening, strict=False)):
        return False
    if short.count in (0, long.count):
        return short == long
    (low, high), (floor, ceiling) = extremes(short), extremes(long)
    return bool(((floor <= low) & (high <= ceiling)).all())
