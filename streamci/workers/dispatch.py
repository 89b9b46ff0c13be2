"""The one request loop: take a request from the ticket book, ask a worker, and settle the outcome.

Each worker has a thread that runs the loop, while the caller's thread reports and saves. The threads only wait; the
samples are drawn and summarised elsewhere, or in code that is the user's.
"""

import functools
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from streamci.errors import ProtocolError, SampleError, StreamCIError, StreamCIWarning
from streamci.run.session import TICK_SECONDS, JobSession, Outcome
from streamci.tickets.book import WorkerBook
from streamci.tickets.repeated_replies import Stream, extended
from streamci.tickets.requests import Reply, Request
from streamci.tickets.worker_ledger import RequestSettings
from streamci.workers.retries import Retries
from streamci.workers.worker import CancelledError, Fault, Patience, Worker

# A request is overdue after this many seconds, or this many times the slowest reply if that is longer.
_OVERDUE_SECONDS = 2.0
_OVERDUE_FACTOR = 4
_ONE_STREAM = StreamCIWarning(
    "seed_unused",
    "The sampler takes no seed from streamci, and every batch began with the same samples. If it has a fixed seed of "
    "its own, those are one short run, counted again and again. Draw from rng, or put {seed} in the command, and "
    "start a new run.",
)


class Dispatcher:
    """Shares one job's requests among a pool of workers, whatever the number of its scenarios."""

    def __init__(self, session: JobSession[Any, Any], settings: RequestSettings) -> None:
        self.session = session
        self.book = WorkerBook(session.job, settings._replace(keeps_values=True) if session.sample_log else settings)
        if session.sample_log:
            self.book.tell_of_counted(session.sample_log.add)
        # Set once no more work is wanted.
        self.ended = threading.Event()
        # Called on a worker's thread with each request, its reply, and the seconds that it took.
        self.after_reply: Callable[[Request, Reply, float], None] | None = None
        # Once it has ended, unless by an error.
        self.result: Outcome | None = None
        self.error: BaseException | None = None
        self._changed = threading.Condition(session.lock)
        self._threads: list[threading.Thread] = []
        # When each request that is out was last asked.
        self._asked: dict[Request, float] = {}
        self._retries = Retries(self.book, session.monitor.note)
        self._opinions, self.is_answer = self._retries.opinions, self._retries.is_answer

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
        finally:
            self.book.close()

    def employ(self, worker: Worker, *, is_external: bool = False) -> Fault | None:
        """Give the worker requests until the job ends.

        An external worker cannot be restarted, so it goes at the first fault that may leave it out of step, which is
        returned.
        """
        streams: dict[int, Stream] = {}
        self.enrol(worker, is_external=is_external)
        try:
            while request := self.take(worker):
                start = time.monotonic()
                if self.book.ledger_of(request).must_save_requests:
                    self.session.save_if_possible()
                try:
                    reply = worker.ask(request)
                except (SampleError, ProtocolError) as error:
                    streams.clear()
                    self.recover(request, worker, error, time.monotonic() - start)
                    if is_external and not self.is_answer(error):
                        return Fault(request, error)
                else:
                    self.complete(request, reply, worker, streams, time.monotonic() - start)
        finally:
            refutation = self.dismiss(worker)
            worker.close(self.result)
        return refutation

    def enrol(self, worker: object, *, is_external: bool) -> None:
        with self._changed:
            self._opinions.external_workers |= {worker} if is_external else set()

    def dismiss(self, worker: object, unanswered: Collection[Request] = ()) -> Fault | None:
        """Have its requests asked of others. Returns the fault by which the worker proved to be broken, if it did."""
        with self._changed:
            self._opinions.external_workers.discard(worker)
            for request in unanswered:
                with self._settling(request) as is_open:
                    if is_open:
                        self.book.lose(request)
            return self._opinions.refuted.pop(worker, None)

    def keeps(self, worker: object) -> bool:
        """Whether the job goes on, and the worker has not proved to be broken."""
        return not self.ended.is_set() and worker not in self._opinions.refuted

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
        if self.error:
            raise self.error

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
                self.error = error
                self.book.close()
                self.result = None if error else self._final_result()
                self.ended.set()
                self._changed.notify_all()

    def _final_result(self) -> Outcome:
        result: Outcome = self.session.result()
        is_doubted = any(warning.code == "zero_variance" for warning in result.warnings)
        repeating = [ledger for ledger in self.book.ledgers if ledger.may_be_one_stream]
        if repeating and result.status != "incomplete" and not is_doubted:
            for ledger in repeating:
                ledger.run.warn(_ONE_STREAM)
            result = self.session.result()
        return result

    def take(self, worker: object, in_hand: Collection[Request] = ()) -> Request | None:
        """The worker's next request. It waits for one, unless the worker has others `in_hand` or is not kept."""
        with self._changed:
            while self.keeps(worker):
                request = self._opinions.take(worker) or self.book.take()
                request = request or (self._overdue(in_hand) if worker in self._opinions.external_workers else None)
                if request:
                    self._asked[request] = time.monotonic()
                    return request
                if self.book.job.done:
                    self.end()
                elif in_hand:
                    break
                else:
                    self._changed.wait(5 * TICK_SECONDS)
        return None

    def _overdue(self, in_hand: Collection[Request]) -> Request | None:
        limit = time.monotonic() - max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * self._retries.slowest)
        late = (request for request, asked in self._asked.items() if asked < limit and request not in in_hand)
        return next(filter(self.book.awaits, late), None)

    @contextmanager
    def _settling(self, request: Request) -> Iterator[bool]:
        """Holds the lock, and yields whether outcomes are still taken. An error ends the job at once."""
        with self._changed:
            try:
                yield not self.ended.is_set()
            except StreamCIError as error:
                self.end(error)
                raise
            if not self.book.awaits(request):
                self._asked.pop(request, None)
                self._retries.forget(request)
            self._changed.notify_all()

    def complete(
        self, request: Request, reply: Reply, worker: object, streams: dict[int, Stream], seconds: float
    ) -> None:
        """Enter a reply. `streams` keeps how the worker's process began in each scenario."""
        stream = streams[request.scenario] = extended(streams.get(request.scenario), request.id, reply)
        with self._settling(request) as is_open:
            if is_open:
                if start_up := self.book.ledger_of(request).start_up:
                    start_up.learn(request.count, seconds)
                self._retries.after_reply(request, worker, seconds)
                self.book.complete(request, reply, stream)
        if self.after_reply:
            self.after_reply(request, reply, seconds)

    def stop_at(self, request: Request, error: StreamCIError) -> None:
        """End the job with this error, if it gets as far as this request."""
        with self._settling(request) as is_open:
            if is_open:
                self.book.stop_at(request, error)

    def recover(self, request: Request, worker: object, error: StreamCIError, seconds: float) -> None:
        """Have the request asked again, count it as failed, or stop its scenario."""
        if self.session.stop.signal is not None:
            # The same signal has most likely reached the sampler, and no seed is to blame for that.
            self.end()
        with self._settling(request) as is_open:
            if is_open:
                self._retries.after_fault(request, worker, error, seconds)


class _InTurns:
    """Lets the caller's thread be a worker too: it reports and saves between requests, and a signal cuts one short."""

    def __init__(self, worker: Worker, session: JobSession[Any, Any]) -> None:
        self._worker, self._session = worker, session

    def ask(self, request: Request) -> Reply:
        self._session.tick()
        if self._session.stop.requested:
            raise CancelledError
        with self._session.stop.interruptible():
            return self._worker.ask(request)

    def close(self, result: Outcome | None) -> None:
        self._worker.close(result)
