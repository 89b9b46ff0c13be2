"""Samplers that are programs: started once per request, or kept running to speak the wire protocol."""

import contextlib

import attrs

from streamci.run.session import Outcome
from streamci.tickets.requests import LostRequestError, Reply, Request
from streamci.workers.afresh import StartedAfresh
from streamci.workers.child import Child
from streamci.workers.command import Command
from streamci.workers.connection import WireWorker
from streamci.workers.worker import Patience, Worker

_NO_PLACEHOLDER = (
    " With no {n} or {seed} in the command, streamci expects the wire protocol; for an ordinary program, write {seed} "
    "where it takes its seed."
)


@attrs.frozen
class Program:
    """Makes the workers for a command."""

    command: Command

    def worker(self, patience: Patience) -> Worker:
        kind = KeptRunning if self.command.speaks_protocol else StartedAfresh
        return kind(self.command, patience)

    def answer(self, request: Request, patience: Patience) -> Reply:
        """Start the program for this request alone."""
        worker = self.worker(patience)
        try:
            return worker.ask(request)
        finally:
            worker.close(None)


class KeptRunning:
    """Starts the program when it is first needed, and again after any fault or for another scenario."""

    def __init__(self, command: Command, patience: Patience) -> None:
        self._command, self._patience = command, patience
        self._running: tuple[Child, WireWorker] | None = None
        self._cleanup = contextlib.ExitStack()
        self._scenario = 0
        self._has_answered = False

    def ask(self, request: Request) -> Reply:
        if request.scenario != self._scenario:
            self.close(None)
            self._scenario = request.scenario
        if not self._running:
            child = self._cleanup.enter_context(self._command.started(request))
            self._running = child, WireWorker(child, self._command.shape, self._patience)
        child, wire = self._running
        try:
            reply = wire.ask(request)
        except BaseException as error:
            self._running = None
            with self._cleanup:
                if not isinstance(error, LostRequestError):
                    raise
                never_spoke = not self._has_answered and error.code in ("truncated", "not_a_number", "too_many")
                raise child.explain(error.code, f"{error}{_NO_PLACEHOLDER if never_spoke else ''}") from None
        self._has_answered = True
        return reply

    def close(self, result: Outcome | None) -> None:
        if self._running:
            child, wire = self._running
            self._running = None
            with self._cleanup:
                wire.close(result)
                child.let_finish()
