"""The one place that decides whether a request is asked again, counts as failed, or stops its scenario.

A sampler that says itself that a run failed is believed. A crash or a timeout may be the seed's fault or the machine's,
so the request is asked again with the same seed: an accident does not come back, and what does come back is the seed's.
A reply that breaks the protocol is neither, and is never passed off as a failed run.

An *external* worker is one that streamci did not start. It may leave, or be broken, while the others are sound.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from streamci.errors import SampleError, StreamCIError, StreamCIWarning
from streamci.tickets.book import WorkerBook
from streamci.tickets.requests import LostRequestError, Reply, Request
from streamci.workers.faults import (
    EveryRunRaisedError,
    ExecutorError,
    KilledError,
    NoValueError,
    RaisedError,
    SystemRaisedError,
    VariantsFailedError,
    located,
)
from streamci.workers.second_opinions import SecondOpinions

ATTEMPTS = 3
# A kill mostly comes from outside. It is put down to the seed, as by running out of memory, only after this many.
_KILLS = 6
_CRASH_CODES = ("failed", "timeout", "truncated")
_REDRAWN = StreamCIWarning(
    "samples_replaced",
    "A batch failed, and with no {seed} in the command it could only be drawn afresh. If failures have to do with "
    "the values, that biases the mean.",
)
_ONLY_SLOW = StreamCIWarning(
    "samples_replaced",
    "A request for several runs timed out and was left out, though it may only have been slow. That favours quick "
    "runs. Start a new run with --batch-size 1, or with a longer --timeout.",
)
_BROKEN_WORKER = StreamCIWarning(
    "failed_runs",
    "A worker reported an error for a seed that another then ran, so it seems to be broken. Its earlier errors were "
    "counted as failed runs, which they may not be. Mend it, and start a new run.",
)


class Handling(NamedTuple):
    """How often a request is asked while it meets a fault, and whether it is then a failed run or stops the run."""

    attempts: float
    is_failed_run: bool = False


def handling(error: StreamCIError, *, stops: bool, is_seeded: bool, is_external: bool) -> Handling:
    """`stops` is whether a failed run stops the run, as then there is nothing to lose by asking again."""
    if isinstance(error, RaisedError | NoValueError):
        return Handling(ATTEMPTS if isinstance(error, SystemRaisedError) and not stops else 1, True)
    if not isinstance(error, LostRequestError):
        return Handling(ATTEMPTS if is_external else 1)
    if error.code == "sampler_error":
        return Handling(ATTEMPTS if stops else 1, True)
    if is_external and (stops or error.code != "timeout"):
        return Handling(math.inf)
    if isinstance(error, ExecutorError) or error.code not in _CRASH_CODES:
        return Handling(ATTEMPTS)
    if stops:
        return Handling(ATTEMPTS, True)
    if isinstance(error, KilledError):
        return Handling(_KILLS, True)
    # Without a seed, asking again would draw another run in place of the one that failed.
    return Handling(ATTEMPTS if is_seeded else 1, True)


class Retries:
    """Enters each outcome in the book, and remembers the faults of the requests that are out. Not thread-safe."""

    def __init__(self, book: WorkerBook, note: Callable[[str], None]) -> None:
        self._book, self._note = book, note
        self.opinions = SecondOpinions(book.awaits)
        # The longest time and the largest count of any reply.
        self.slowest, self._largest = 0.0, 1
        self._faults: Counter[Request] = Counter()
        # What it would mean if a request that has failed were answered after all.
        self._doubts: dict[Request, StreamCIWarning] = {}
        self._told_of_failure = False

    def is_answer(self, error: StreamCIError) -> bool:
        """Whether the error is a sampler's own report of a failed run, after which it may be asked for more."""
        return self._book.rules.keeps_missing and getattr(error, "code", "") == "sampler_error"

    def after_reply(self, request: Request, worker: object, seconds: float) -> None:
        self.slowest, self._largest = max(self.slowest, seconds), max(self._largest, request.count)
        if self.opinions.refutes_one_believed(request, worker):
            self._book.warn(request, _BROKEN_WORKER)
        if (doubt := self._doubts.get(request)) and self._book.awaits(request):
            self._book.warn(request, doubt)

    def after_fault(self, request: Request, worker: object, error: StreamCIError, seconds: float) -> None:
        book, is_external = self._book, worker in self.opinions.external_workers
        if is_external and self.is_answer(error) and self.opinions.defers(request, worker, error):
            return
        if not book.awaits(request):
            return
        stops, is_seeded, partial = not book.rules.keeps_missing, book.job.seed is not None, None
        causes = [error]
        if isinstance(error, VariantsFailedError):
            causes, partial = error.causes, error.partial
        each = ((handling(cause, stops=stops, is_seeded=is_seeded, is_external=is_external), cause) for cause in causes)
        (attempts, is_failed_run), error = max(each, key=lambda pair: (not pair[0].is_failed_run, pair[0].attempts))
        self._faults[request] += math.isfinite(attempts)
        if self._faults[request] < attempts:
            self._ask_again(request, error, quietly=is_external or (is_failed_run and not stops))
        elif isinstance(error, ExecutorError):
            raise located(error, request)
        elif is_failed_run:
            self._fail(request, error, seconds, partial)
        else:
            book.stop_at(request, located(error, request, self._faults[request]))

    def forget(self, request: Request) -> None:
        self._faults.pop(request, None)
        self._doubts.pop(request, None)

    def _ask_again(self, request: Request, error: StreamCIError, *, quietly: bool) -> None:
        if self._book.job.seed is None:
            self._doubts[request] = _REDRAWN
            # The answer may only come after a restart, when this is forgotten.
            if self._book.job.count:
                self._book.warn(request, _REDRAWN)
        elif isinstance(error, SampleError):
            self._doubts[request] = StreamCIWarning(
                "samples_replaced",
                f"A worker sent a refused value for {request}, and a later answer had none. Unless that worker "
                "was broken, the sampler does not follow its seed, and leaving such values out biases the mean.",
            )
        if not quietly:
            what = "" if isinstance(error, ExecutorError) else f" for {request}"
            self._note(f"asking again{what}. {str(error).splitlines()[0]}")
        self._book.lose(request)

    def _fail(self, request: Request, error: StreamCIError, seconds: float, partial: Reply | None) -> None:
        if partial:
            self._book.complete(request, partial)
        else:
            every_run = isinstance(error, EveryRunRaisedError)
            self._book.fail(request, located(error, request, self._faults[request]), every_run=every_run)
        if not self._book.rules.keeps_missing:
            return
        if not self._told_of_failure:
            self._told_of_failure = True
            self._note(f"{request} failed; later failures are only counted. {error}")
        # A run that hangs fails by itself, but runs that are slow together fail by their company.
        expected = self.slowest * max(1, request.count / self._largest)
        if getattr(error, "code", "") == "timeout" and request.count > 1 and seconds < 2 * expected:
            self._book.warn(request, _ONLY_SLOW)
