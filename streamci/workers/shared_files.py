"""Notices copies of a program that overwrite each other's files: runs that are under way together give one value."""

import collections
import math
import threading
from collections.abc import Callable, Iterable

from streamci.errors import StreamCIWarning
from streamci.tickets.requests import Reply, Request

_WATCHED_RUNS, _RUNS_BETWEEN_LOOKS = 2048, 16
# The logarithm of the chance of a false alarm at one look.
_LOG_CHANCE = math.log(1e-9)
_SHARED = StreamCIWarning(
    "repeated_samples",
    "Runs that were under way together gave the very same values, though their seeds differ. Most likely they write to "
    "the same files. Start a new run with --template or --result-file, which give each run a folder of its own.",
)


class SharedFileWatch:
    """Is told of each reply of a program that makes one run a start, on several workers."""

    def __init__(self, warn: Callable[[Request, StreamCIWarning], None]) -> None:
        self._warn, self._lock = warn, threading.Lock()
        # For each scenario, the values of its first runs by their requests' ids.
        self._values: dict[int, dict[int, float]] = collections.defaultdict(dict)

    def __call__(self, request: Request, reply: Reply, _seconds: float) -> None:
        with self._lock:
            values = self._values[request.scenario]
            if len(values) >= _WATCHED_RUNS or not reply.opening:
                return
            values[request.id] = reply.opening[0]
            is_found = len(values) % _RUNS_BETWEEN_LOOKS == 0 and ties_are_close(values[at] for at in sorted(values))
        if is_found:
            self._warn(request, _SHARED)


def ties_are_close(values: Iterable[float]) -> bool:
    """Whether equal values lie far closer together than in independent draws, where any order is as likely.

    Of n places, m random ones span at most r with a chance of at most m·(r/(n − 1))^(m − 1). Fisher's method joins
    these chances, with Chernoff's bound on its tail.
    """
    places = collections.defaultdict(list)
    last = 0
    for last, value in enumerate(values):
        places[value].append(last)
    tied = [each for each in places.values() if len(each) > 1]
    total = sum(max(0, (len(at) - 1) * math.log(last / (at[-1] - at[0])) - math.log(len(at))) for at in tied)
    return total > len(tied) and len(tied) * (1 + math.log(total / len(tied))) - total < _LOG_CHANCE
