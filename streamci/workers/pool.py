"""Python worker processes for `estimate(workers=...)`.

They are ordinary children, not a ProcessPoolExecutor's: so they take lambdas, need no `__main__` guard,
are replaced one at a time when they crash, and die with their parent.

Each message between parent and child is a pickle with its length in front.
"""

import os
import pickle
import struct
import sys
import traceback
from collections.abc import Callable
from functools import cache
from typing import BinaryIO

import cloudpickle

from streamci import posix
from streamci.errors import PlanError, ProtocolError, StreamCIError
from streamci.run.session import Outcome
from streamci.tickets.requests import Reply, Request
from streamci.workers.child import Child
from streamci.workers.connection import Connection
from streamci.workers.worker import Patience, Worker

_LENGTH = struct.Struct("<Q")


def processes(worker: Worker, count: int, patience: Patience) -> list[Worker]:
    """So many workers, each a process with its own copy of this one."""
    posix.require("Running a sampler in worker processes")
    try:
        packed = cloudpickle.dumps(worker)
    except Exception as error:
        raise PlanError(
            f"The sampler cannot be sent to worker processes ({error}). Make such objects inside it, "
            "or pass executor=ThreadPoolExecutor()."
        ) from error
    opening = _framed(pickle.dumps((sys.path, sys.argv))) + _framed(packed)
    return [_Process(opening, patience) for _ in range(count)]


class _Process:
    """Starts its process when it is first needed, and again if that dies."""

    def __init__(self, opening: bytes, patience: Patience) -> None:
        self._opening, self._patience = opening, patience
        self._child: Child | None = None

    def ask(self, request: Request) -> Reply:
        if not self._child:
            # Without -P, a file in the current folder would take the place of the caller's module of that name.
            argv = [sys.executable, "-P", "-c", f"from {__name__} import serve_parent; serve_parent()"]
            path = os.pathsep.join(map(str, sys.path))
            self._child = Child(argv, {"PYTHONPATH": path}, listens=True, keeps_log=False)
            self._child.write(self._opening, self._patience)
        if reply := exchange(self._child, request, self._patience):
            return reply
        fault = self._child.explain("failed", "A worker process died.")
        self.close(None)
        raise fault

    def close(self, result: Outcome | None) -> None:
        if self._child:
            self._child.close(gently=result is not None and result.status != "incomplete")
            self._child = None


def exchange(connection: Connection, request: Request, patience: Patience) -> Reply | None:
    """The reply of a process that runs `answer_requests`; None if it dies first."""
    connection.write(_framed(pickle.dumps(request)), patience)
    received = bytearray()
    for data in connection.chunks(patience):
        received += data
        if len(received) >= _LENGTH.size and len(received) == _LENGTH.size + _LENGTH.unpack_from(received)[0]:
            answer: Reply | StreamCIError = pickle.loads(received[_LENGTH.size :])
            if isinstance(answer, StreamCIError):
                raise answer
            return answer
    return None


def serve_parent() -> None:
    """The main function of a worker process."""
    # The pipes move aside, so that whatever the sampler prints or reads cannot touch them.
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        # The sampler's modules are imported as they were by the caller.
        sys.path[:], sys.argv[:] = pickle.loads(_next_message(requests))
        packed = _next_message(requests)
        answer_requests(cache(lambda: pickle.loads(packed)), requests, replies)


def answer_requests(worker: Callable[[], Worker], requests: BinaryIO, replies: BinaryIO) -> None:
    """Answer until the requests end. An error is an answer too, even one in getting hold of the worker."""
    while message := _next_message(requests):
        answer: Reply | StreamCIError
        try:
            answer = worker().ask(pickle.loads(message))
        except Exception as error:
            answer = error if isinstance(error, StreamCIError) else ProtocolError(f"A worker failed: {error!r}")
            if error.__cause__:
                answer.add_note("".join(traceback.format_exception(error.__cause__)))
        replies.write(_framed(pickle.dumps(answer)))
        replies.flush()


def _framed(data: bytes) -> bytes:
    return _LENGTH.pack(len(data)) + data


def _next_message(stream: BinaryIO) -> bytes:
    header = stream.read(_LENGTH.size)
    return header and stream.read(_LENGTH.unpack(header)[0])
