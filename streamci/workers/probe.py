"""Checks that a seed gives the same samples in a worker as in the caller, and twice over.

A worker imports the sampler's modules anew, so it lacks whatever the caller has changed in them. And a generator that
a module seeds for itself starts over in every worker and at every resume. Either gives a wrong interval, and neither
shows in the samples. So a few requests are answered a second time by a *twin*: a fork of the caller, which has all its
state, cannot change that state, and can be killed in the middle of a long sample. The twin's samples never count.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator

import numpy as np

from streamci import posix
from streamci.errors import StreamCIError, StreamCIWarning
from streamci.samples.moments import extremes
from streamci.tickets.requests import LostRequestError, Reply, Request
from streamci.workers.connection import Connection
from streamci.workers.dispatch import Dispatcher
from streamci.workers.pool import answer_requests, exchange
from streamci.workers.worker import CancelledError, Patience, Worker

# Checks may take this many seconds, plus this share of the time spent on samples.
_FREE_SECONDS, _SHARE = 0.25, 0.02
# Each check comes this many times as far into the run as the one before.
_SPACING = 1.25
# A rare event may be all that differs. So other processes also have every reply of so many samples checked, until that
# has taken so many seconds.
_LARGE_COUNT, _EXTRA_SECONDS = 16, 0.25
# A twin that takes this much longer than the worker did has hung, or is on too slow a machine.
_LATE_FACTOR, _LATE_SECONDS = 3, 5.0
# Another processor or thread count may change a sample's last digits.
_CLOSE = 1e-6

_OTHER_RANDOMNESS = StreamCIWarning(
    "seed_unused",
    "The same seed gave different samples, so the sampler draws on more than rng. If that is a generator with a fixed "
    "seed, then each worker and each resume repeats its numbers, and the interval is too narrow. Draw from rng alone, "
    "or under per_seed from the seed alone.",
)


@contextlib.contextmanager
def probing(worker: Worker, dispatcher: Dispatcher, *, is_elsewhere: bool) -> Iterator[None]:
    """Check the dispatcher's replies against this worker, as it is now. Enter before any thread is started."""
    with contextlib.ExitStack() as cleanup:
        if posix.AVAILABLE:
            try:
                twin = _fork(worker, cleanup)
            except OSError as error:
                dispatcher.session.monitor.note(f"cannot check the workers against this process: {error.strerror}.")
            else:
                dispatcher.after_reply = _Probe(twin, dispatcher, is_elsewhere).consider
        yield


def _fork(worker: Worker, cleanup: contextlib.ExitStack) -> Connection:
    family = cleanup.enter_context(contextlib.closing(posix.Family()))
    with contextlib.ExitStack() as twins_ends:
        requests, writing = os.pipe()
        twins_ends.callback(os.close, requests)
        cleanup.callback(os.close, writing)
        reading, replies = os.pipe()
        twins_ends.callback(os.close, replies)
        cleanup.callback(os.close, reading)
        family.fork(
            lambda: answer_requests(lambda: worker, os.fdopen(requests, "rb"), os.fdopen(replies, "wb")),
            keep=(requests, replies),
        )
    return Connection(reading, writing)


class _Probe:
    """Decides which replies to check. The worker that gave one waits meanwhile, so no more runs are under way."""

    def __init__(self, twin: Connection, dispatcher: Dispatcher, is_elsewhere: bool) -> None:
        self._twin, self._dispatcher, self._is_elsewhere = twin, dispatcher, is_elsewhere
        self._lock = threading.Lock()
        self._replies = 0
        self._allowance = _FREE_SECONDS
        self._extra_allowance = _EXTRA_SECONDS if is_elsewhere else 0.0
        # Extra checks wait for one another, or a quick worker would send most of the run past them.
        self._turn = threading.Lock()
        # The count of replies at which the next check is due; None during a check, and after the last.
        self._due: float | None = 1

    def consider(self, request: Request, reply: Reply, seconds: float) -> None:
        is_extra = request.count >= _LARGE_COUNT and seconds < self._extra_allowance
        with self._turn if is_extra else contextlib.nullcontext():
            self._check_if_due(request, reply, seconds, is_extra)

    def _check_if_due(self, request: Request, reply: Reply, seconds: float, is_extra: bool) -> None:
        with self._lock:
            self._replies += 1
            self._allowance += _SHARE * seconds
            is_first = self._due == 1
            # Other processes are checked once, whatever that costs.
            is_affordable = seconds * (2 if is_first else 1) <= self._allowance or (is_first and self._is_elsewhere)
            if self._due is None or not (is_extra or (self._replies >= self._due and is_affordable)):
                return
            self._due = None
        start = time.monotonic()
        try:
            warning = self._check(request, reply, seconds, is_first)
        except (LostRequestError, CancelledError):
            return
        except StreamCIError:
            # The sampler may need something that only the workers have.
            warning = None
        if warning:
            with self._dispatcher.session.lock:
                self._dispatcher.book.job.warn(warning)
            return
        with self._lock:
            if is_extra:
                self._extra_allowance -= time.monotonic() - start
            else:
                self._allowance -= time.monotonic() - start
            self._due = _SPACING * self._replies + 1

    def _check(self, request: Request, reply: Reply, seconds: float, is_first: bool) -> StreamCIWarning | None:
        own = self._ask(request, seconds, is_awaited=is_first or seconds < self._extra_allowance)
        agrees = _agree(own, reply)
        if agrees and not is_first:
            return None
        # A new worker and a new twin agree even if both draw on a generator of their own.
        again = self._ask(request, seconds, is_awaited=not agrees or seconds < _LATE_SECONDS)
        if not _agree(own, again) or not (agrees or self._is_elsewhere):
            return _OTHER_RANDOMNESS
        if agrees:
            return None
        return StreamCIWarning(
            "workers_differ",
            f"The workers do not compute what this process would: for {request} they gave {_shown(reply)}, and "
            f"this process gives {_shown(own)}. A worker imports its own copy of each module, so it misses what was "
            "set after the import, and may find another version. Pass settings to the sampler as arguments "
            "(functools.partial), and start a new run.",
        )

    def _ask(self, request: Request, seconds: float, *, is_awaited: bool) -> Reply:
        """A run that is done gives its result only after the answers that are awaited."""
        dispatcher = self._dispatcher

        def is_cancelled() -> bool:
            is_over = dispatcher.ended.is_set() and not (is_awaited and dispatcher.book.job.done)
            return is_over or dispatcher.session.stop.requested

        if reply := exchange(self._twin, request, Patience(_LATE_FACTOR * seconds + _LATE_SECONDS, is_cancelled)):
            return reply
        raise LostRequestError("failed", "The twin died.")


def _agree(a: Reply, b: Reply) -> bool:
    if a.summary.count != b.summary.count or not a.summary.count:
        return a.summary.count == b.summary.count
    first, second = (np.vstack([each.summary.mean, *extremes(each.summary)]) for each in (a, b))
    spread, size = np.ptp(first, axis=0), np.abs(first).max(axis=0)
    allowed = np.where(spread > 0, _CLOSE * spread + _CLOSE**2 * size, _CLOSE * size)
    return bool((np.abs(first - second) <= allowed).all())


def _shown(reply: Reply) -> str:
    if not reply.summary.count:
        return "only failed runs"
    return "a mean of " + ", ".join(f"{mean:.7g}" for mean in np.atleast_1d(reply.summary.mean))
