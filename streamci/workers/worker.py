"""What the dispatcher needs of a sampler, and how long it waits for one."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import attrs

from streamci.errors import StreamCIError
from streamci.run.session import Outcome
from streamci.tickets.requests import LostRequestError, Reply, Request

# How long a process that is expected to end may take over it.
GRACE_SECONDS = 2.0


class Worker(Protocol):
    """Answers one request at a time: a function, a program, a connection, or a place on a cluster."""

    def ask(self, request: Request) -> Reply:
        """Raises a SampleError or ProtocolError if there is no reply. retries.py says what then becomes of it."""

    def close(self, result: Outcome | None) -> None:
        """No more requests will come. `result` is the job's, if it has ended with one."""


class Fault(NamedTuple):
    """Why an external worker was let go, and on which request."""

    request: Request
    error: StreamCIError


class CancelledError(Exception):
    """The run ended while a worker was waiting for its sampler."""


@attrs.frozen
class Patience:
    """How long to wait for one reply, what else ends the wait, and where to say that it is a long one."""

    timeout: float | None = None
    is_cancelled: Callable[[], bool] | None = None
    note: Callable[[str], None] | None = None

    def waiting(self) -> Iterator[float]:
        """Yields the seconds waited, until the wait is cancelled or runs out."""
        start = time.monotonic()
        while (waited := time.monotonic() - start) < (self.timeout or math.inf):
            if self.is_cancelled and self.is_cancelled():
                raise CancelledError
            yield waited
        raise LostRequestError("timeout", f"The sampler did not finish a request within {self.timeout:g} s.")
