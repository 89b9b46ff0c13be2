"""The one request loop: take a request from the ledger, ask a worker, and settle the outcome.

Each worker has a thread that runs the loop, while the caller's thread reports and saves. The threads only wait; the
samples are drawn and summarised elsewhere, or in code that is the user's.
"""

import functools
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from streamci.errors import ProtocolError, SampleError, StreamCIError, StreamCIWarning
from streamci.protocol.ledger import Ledger
from streamci.protocol.messages import Reply, Request
from streamci.protocol.repeated_replies import Stream, extended
from streamci.report.result import Result
from streamci.run.session import TICK_SECONDS, Session
from streamci.workers.faults import EveryRunRaisedError, ExecutorError, handling, located
from streamci.workers.second_opinions import SecondOpinions
from streamci.workers.worker import CancelledError, Fault, Patience, Worker

# A request is overdue after this many seconds, or this many times the slowest reply if that is longer.
_OVERDUE_SECONDS = 2.0
_OVERDUE_FACTOR = 4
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
_BROKEN_GUEST = StreamCIWarning(
    "failed_runs",
    "A worker reported an error for a seed that another then ran, so it seems to be broken. Its earlier errors were "
    "counted as failed runs, which they may not be. Mend it, and start a new run.",
)
_ONE_STREAM = StreamCIWarning(
    "seed_unused",
    "The sampler takes no seed from streamci, and every batch began with the same samples. If it has a fixed seed of "
    "its own, those are one short run, counted again and again. Draw from rng, or put {seed} in the command, and "
    "start a new run.",
)


class Dispatcher:
    """Shares one ledger among workers. `starts_are_slow` is the ledger's."""

    def __init__(self, session: Session, batch_size: int | None, *, starts_are_slow: bool = False) -> None:
        self.session = session
        self.ledger = Ledger(session.run, batch_size, starts_are_slow=starts_are_slow)
        # Set once no more work is wanted.
        self.ended = threading.Event()
        # Called on a worker's thread with each request, its reply, and the seconds that it took.
        self.after_reply: Callable[[Request, Reply, float], None] | None = None
        # Once it has ended, unless by an error.
        self.result: Result | None = None
        self._error: BaseException | None = None
        self._changed = threading.Condition(session.lock)
        self._threads: list[threading.Thread] = []
        # For requests that are out: when each was last asked, its faults so far, and what an answer would now mean.
        self._asked: dict[Request, float] = {}
        self._faults: Counter[Request] = Counter()
        self._doubts: dict[Request, StreamCIWarning] = {}
        # The longest time and the largest count of any reply.
        self._slowest, self._largest = 0.0, 1
        self._told_of_failure = False
        self._opinions = SecondOpinions(self.ledger.awaits)

    def patience(self, timeout: float | None = None) -> Patience:
        return Patience(timeout, self.ended.is_set, self.session.monitor.note)

    def run(self, workers: Sequence[Worker]) -> None:
        """Keep the workers busy until the run is done, fails or is stopped."""
        with self.supervising():
            for worker in workers:
                self.spawn(functools.partial(self.employ, worker))

    def run_here(self, worker: Worker) -> None:
        """One worker on the caller's own thread, where debuggers and thread-bound libraries expect it."""
        try:
            self.employ(_InTurns(worker, self.session))
        except CancelledError:
            self.end()

    def employ(self, worker: Worker, *, is_guest: bool = False) -> Fault | None:
        """Give the worker requests until the run ends.

        A guest cannot be restarted, so it goes at the first fault that may leave it out of step, which is returned.
        """
        stream: Stream | None = None
        with self._changed:
            self._opinions.guests |= {worker} if is_guest else set()
        try:
            while request := self._take(worker):
                start = time.monotonic()
                try:
                    reply = worker.ask(request)
                except (SampleError, ProtocolError) as error:
                    stream = None
                    is_answer = self.ledger.shape.keeps_missing and getattr(error, "code", "") == "sampler_error"
                    if not (is_guest and is_answer and self._defer(request, worker, error)):
                        self._recover(request, error, time.monotonic() - start, is_guest=is_guest)
                    if is_guest and not is_answer:
                        return Fault(request, error)
                else:
                    stream, seconds = extended(stream, request.id, reply), time.monotonic() - start
                    self._complete(request, reply, worker, stream, seconds)
                    if self.after_reply:
                        self.after_reply(request, reply, seconds)
        finally:
            with self._changed:
                self._opinions.guests.discard(worker)
                refutation = self._opinions.refuted.pop(worker, None)
            worker.close(self.result)
        return refutation

    @contextmanager
    def supervising(self) -> Iterator[None]:
        """Start threads inside this block; leaving it waits for the run, saving as it goes, and then for them."""
        try:
            self.session.tick()
            yield
            while not self.ended.wait(TICK_SECONDS) and not self.session.stop.requested:
                self.session.tick()
        except BaseException as error:
            self.end(error)
        self.end()
        # Workers may take a while to wind down, and a job's kill may follow its warning closely.
        self.session.save_if_possible()
        for thread in self._threads:
            thread.join()
        if self._error:
            raise self._error

    def spawn(self, job: Callable[[], object]) -> None:
        """Run the job on a thread. Its error ends the run."""

        def guarded() -> None:
            try:
                job()
            except CancelledError:
                pass
            except BaseException as error:
                self.end(error)

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        self._threads = [*(other for other in self._threads if other.is_alive()), thread]

    def end(self, error: BaseException | None = None) -> None:
        with self._changed:
            if not self.ended.is_set():
                self._error = error
                self.result = None if error else self._final_result()
                self.ended.set()
                self._changed.notify_all()

    def _final_result(self) -> Result:
        result = self.session.result()
        is_doubted = any(warning.code == "zero_variance" for warning in result.warnings)
        if self.ledger.may_be_one_stream and result.status != "incomplete" and not is_doubted:
            self.ledger.warn(_ONE_STREAM)
            return self.session.result()
        return result

    def _take(self, worker: Worker) -> Request | None:
        """Wait for a request; None once the run has ended, or the worker has proved to be broken."""
        with self._changed:
            while not self.ended.is_set() and worker not in self._opinions.refuted:
                request = self._opinions.take(worker) or self.ledger.take()
                request = request or (self._overdue() if worker in self._opinions.guests else None)
                if request:
                    self._asked[request] = time.monotonic()
                    return request
                if self.ledger.done:
                    self.end()
                else:
                    self._changed.wait(5 * TICK_SECONDS)
        return None

    def _defer(self, request: Request, guest: Worker, error: StreamCIError) -> bool:
        with self._changed:
            self._changed.notify_all()
            return self._opinions.defers(request, guest, error)

    def _overdue(self) -> Request | None:
        limit = time.monotonic() - max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * self._slowest)
        late = (request for request, asked in self._asked.items() if asked < limit and self.ledger.awaits(request))
        return next(late, None)

    @contextmanager
    def _settling(self, request: Request) -> Iterator[bool]:
        """Holds the lock, and yields whether the request's outcome is still wanted. An error ends the run at once."""
        with self._changed:
            try:
                yield not self.ended.is_set() and self.ledger.awaits(request)
            except StreamCIError as error:
                self.end(error)
                raise
            if not self.ledger.awaits(request):
                for record in (self._asked, self._faults, self._doubts):
                    record.pop(request, None)
            self._changed.notify_all()

    def _complete(self, request: Request, reply: Reply, worker: Worker, stream: Stream, seconds: float) -> None:
        with self._settling(request) as is_wanted:
            self._slowest, self._largest = max(self._slowest, seconds), max(self._largest, request.count)
            if self.ledger.start_up:
                self.ledger.start_up.learn(request.count, seconds)
            if self._opinions.refutes_one_believed(request, worker):
                self.ledger.warn(_BROKEN_GUEST)
            if is_wanted:
                self.ledger.complete(request, reply, stream)
                if doubt := self._doubts.get(request):
                    self.ledger.warn(doubt)

    def _recover(self, request: Request, error: StreamCIError, seconds: float, *, is_guest: bool) -> None:
        """Have the request asked again, count it as a failed run, or stop the run."""
        ledger, run = self.ledger, self.session.run
        if self.session.stop.signal is not None:
            # The same signal has most likely reached the sampler, and no seed is to blame for that.
            self.end()
        stops = not ledger.shape.keeps_missing
        attempts, is_failed_run = handling(error, stops=stops, is_seeded=run.seed is not None, is_guest=is_guest)
        with self._settling(request) as is_wanted:
            if not is_wanted:
                return
            if math.isfinite(attempts):
                self._faults[request] += 1
            if self._faults[request] < attempts:
                self._ask_again(request, error, quietly=is_guest or (is_failed_run and not stops))
            elif isinstance(error, ExecutorError):
                raise located(error, request)
            elif is_failed_run:
                self._fail(request, error, seconds)
            else:
                ledger.stop_at(request, located(error, request, self._faults[request]))

    def _ask_again(self, request: Request, error: StreamCIError, *, quietly: bool) -> None:
        run = self.session.run
        if run.seed is None:
            self._doubts[request] = _REDRAWN
            # The answer may only come after a restart, when this is forgotten.
            if run.state.count:
                self.ledger.warn(_REDRAWN)
        elif isinstance(error, SampleError):
            self._doubts[request] = StreamCIWarning(
                "samples_replaced",
                f"A worker sent a refused value for {request}, and a later answer had none. Unless that worker "
                "was broken, the sampler does not follow its seed, and leaving such values out biases the mean.",
            )
        if not quietly:
            what = "" if isinstance(error, ExecutorError) else f" for {request}"
            self.session.monitor.note(f"asking again{what}. {str(error).splitlines()[0]}")
        self.ledger.lose(request)

    def _fail(self, request: Request, error: StreamCIError, seconds: float) -> None:
        every_run = isinstance(error, EveryRunRaisedError)
        self.ledger.fail(request, located(error, request, self._faults[request]), every_run=every_run)
        if not self.ledger.shape.keeps_missing:
            return
        if not self._told_of_failure:
            self._told_of_failure = True
            self.session.monitor.note(f"{request} failed; later failures are only counted. {error}")
        # A run that hangs fails by itself, but runs that are slow together fail by their company.
        expected = self._slowest * max(1, request.count / self._largest)
        if getattr(error, "code", "") == "timeout" and request.count > 1 and seconds < 2 * expected:
            self.ledger.warn(_ONLY_SLOW)


class _InTurns:
    """Lets the caller's thread be a worker too: it reports and saves between requests, and a signal cuts one short."""

    def __init__(self, worker: Worker, session: Session) -> None:
        self._worker, self._session = worker, session

    def ask(self, request: Request) -> Reply:
        self._session.tick()
        if self._session.stop.requested:
            raise CancelledError
        with self._session.stop.interruptible():
            return self._worker.ask(request)

    def close(self, result: Result | None) -> None:
        self._worker.close(result)
