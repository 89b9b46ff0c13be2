"""Runs a program on the workers of a Dask cluster."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from streamci import posix
from streamci.errors import PlanError, ProtocolError
from streamci.run.session import Outcome
from streamci.tickets.requests import Reply, Request
from streamci.workers.dispatch import Dispatcher
from streamci.workers.executors import run_on
from streamci.workers.faults import ExecutorError
from streamci.workers.program import Program
from streamci.workers.worker import Patience


def run_on_cluster(
    address: str, program: Program, dispatcher: Dispatcher, in_flight: int | None, timeout: float | None
) -> None:
    try:
        import distributed
    except ImportError:
        raise PlanError("--dask needs Dask: install streamci with its [dask] extra.") from None
    # When a scheduler goes, Dask logs a traceback for each thing that it was doing. The run's own error says it once.
    logging.disable(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ProtocolError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
    with client:
        run_on(client, _Task(program, timeout), dispatcher, in_flight)


@attrs.frozen
class _Task:
    """Starts the program for one request, inside a Dask task."""

    program: Program
    timeout: float | None

    def ask(self, request: Request) -> Reply:
        import distributed

        posix.require("Running a program")
        worker = distributed.get_worker()
        key = worker.get_current_task()
        with contextlib.nullcontext() if self.program.command.takes_seed else _only_once(str(key)):
            return self.program.answer(request, Patience(self.timeout, _is_abandoned(worker, key)))

    def close(self, result: Outcome | None) -> None:
        pass


def _is_abandoned(worker: Any, key: object) -> Callable[[], bool]:
    """Dask cannot interrupt a task. It only marks one that nobody waits for, even if streamci was killed.

    A worker that closes marks nothing, and its process may live on.
    """
    return lambda: (
        worker.status.name in ("closing", "closed")
        or getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"
    )


@contextlib.contextmanager
def _only_once(key: str) -> Iterator[None]:
    """Dask reruns a dead worker's task unasked. Without a seed that draws other samples, and the run must know."""
    import distributed

    events: Any = distributed.Event
    started = events(f"streamci-{key}")
    try:
        if started.is_set():
            raise ExecutorError("failed", "A Dask worker died while it ran the program.")
        started.set()
        yield
    finally:
        started.clear()
