"""Hands requests to a concurrent.futures executor or a Dask client, which return summaries."""

import concurrent.futures
import os
import threading
from typing import Any

from streamci.errors import PlanError, StreamCIError
from streamci.run.session import TICK_SECONDS, Outcome
from streamci.tickets.requests import Reply, Request
from streamci.workers.dispatch import Dispatcher
from streamci.workers.faults import ExecutorError
from streamci.workers.worker import CancelledError, Worker

_BROKEN_ADVICE = (
    "One of its workers died, and no seed can be blamed for that. Go on with a new executor, or with workers=N "
    "alone, which replaces a process that dies."
)


def run_on(executor: Any, worker: Worker, dispatcher: Dispatcher, in_flight: int | None) -> None:
    """The worker is sent along with each request, so it must keep nothing between them."""
    capacity = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    client = executor if hasattr(executor, "get_executor") else None
    if client:
        # A Dask cluster may still be growing.
        capacity = max(16, sum(client.nthreads().values()))
    if not callable(getattr(executor, "submit", None)):
        raise PlanError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}.")
    kind = _DaskSlot if client else _Slot
    slots = min(in_flight or 2 * capacity, sum(ledger.window for ledger in dispatcher.book.ledgers))
    dispatcher.run([kind(executor, worker, dispatcher.ended) for _ in range(slots)])


class _Slot:
    """One request in flight."""

    def __init__(self, executor: Any, worker: Worker, ended: threading.Event) -> None:
        self._executor, self._worker, self._ended = executor, worker, ended

    def ask(self, request: Request) -> Reply:
        try:
            future = self._submit(request)
            while not future.done():
                concurrent.futures.wait([future], TICK_SECONDS)
                if self._ended.is_set():
                    future.cancel()
                    raise CancelledError
                self._check_executor()
            return future.result()
        except (StreamCIError, CancelledError):
            raise
        except Exception as error:
            self._check_executor()
            problem = f"{type(error).__name__}: {error}".removesuffix(": ")
            advice = f"\n{_BROKEN_ADVICE}" if isinstance(error, concurrent.futures.BrokenExecutor) else ""
            raise ExecutorError("failed", f"The executor failed: {problem}{advice}") from error

    def close(self, result: Outcome | None) -> None:
        pass

    def _submit(self, request: Request) -> concurrent.futures.Future[Reply]:
        future: concurrent.futures.Future[Reply] = self._executor.submit(self._worker.ask, request)
        return future

    def _check_executor(self) -> None:
        """Raise if the executor is known to be gone. An ordinary one says so through its futures."""


class _DaskSlot(_Slot):
    """The executor is a Dask client, whose futures never finish once its scheduler has gone."""

    def _submit(self, request: Request) -> concurrent.futures.Future[Reply]:
        self._check_executor()
        executor = self._executor.get_executor(pure=False)
        future: concurrent.futures.Future[Reply] = executor.submit(self._worker.ask, request)
        return future

    def _check_executor(self) -> None:
        if self._executor.status in ("closing", "closed"):
            raise ExecutorError("failed", "The Dask scheduler has closed, or cannot be reached. Start it again.")
