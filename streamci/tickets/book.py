"""The ticket book: it issues the requests of all a job's scenarios, and releases their replies in order.

Each scenario has a ledger. The book asks the job which scenario is to get the next request, and whether a reply may
count yet. A plain run is the case of one scenario.
"""

import heapq
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from streamci.errors import StateError, StreamCIError, StreamCIWarning
from streamci.machine.job import Job
from streamci.tickets.ledger import CountedRuns, Ledger
from streamci.tickets.repeated_replies import Stream
from streamci.tickets.requests import Reply, Request
from streamci.tickets.worker_ledger import RequestSettings, WorkerLedger

LedgerT = TypeVar("LedgerT", bound=Ledger)

# The record of a job whose caller schedules the runs.
TICKETS = "tickets"


class TicketBook(Generic[LedgerT]):
    """It does no I/O, and is not thread-safe."""

    def __init__(self, job: Job[Any], ledgers: list[LedgerT]) -> None:
        self.job, self.ledgers, self.rules = job, ledgers, ledgers[0].rules
        # A heap of the scenarios that may have a request to give. An entry counts only while it is in `_ranks` too.
        self._queue: list[tuple[tuple[float, ...], int]] = []
        self._ranks: dict[int, tuple[float, ...]] = {}
        self._stale = set(range(len(ledgers)))

    def tell_of_counted(self, listener: Callable[[CountedRuns], None]) -> None:
        """Have each run reported exactly once, in its scenario's order, when it counts for good."""
        for ledger in self.ledgers:
            ledger.on_counted = listener

    def take(self) -> Request | None:
        """The next request to work on; None until more replies are in, or when the job is done."""
        while (scenario := self._most_urgent()) is not None:
            ledger = self.ledgers[scenario]
            asked = ledger.asked
            if request := ledger.take():
                self._stale.add(scenario)
                return request
            # Replies saved earlier may count now, and that may give the scenario more to ask for.
            if self.release([scenario]) or ledger.asked != asked:
                self._stale.add(scenario)
            else:
                self._stale.discard(scenario)
        return None

    def release(self, scenarios: Iterable[int]) -> bool:
        """Count every reply of these scenarios whose turn has come, and of those that this frees. Say if any did."""
        pending, any_counted = list(scenarios), False
        while pending:
            scenario = pending[-1]
            self._stale.add(scenario)
            try:
                counted, values = (
                    self.ledgers[scenario].release_next() if self.job.is_ready_for(scenario) else (False, None)
                )
            except StreamCIError as error:
                pending += self.job.set_aside(scenario, error)
                continue
            if counted:
                pending += self.job.after_release(scenario, values)
            else:
                pending.pop()
            any_counted |= counted
        return any_counted

    def _most_urgent(self) -> int | None:
        """Takes the scenario out of the queue. It comes back once something about it has changed."""
        for scenario in self._stale:
            if self.job.wants(scenario):
                self._ranks[scenario] = self.job.rank(scenario, self.ledgers[scenario].asked)
                heapq.heappush(self._queue, (self._ranks[scenario], scenario))
        self._stale.clear()
        if len(self._queue) > 4 * len(self.ledgers):
            self._queue = sorted((rank, scenario) for scenario, rank in self._ranks.items())
        while self._queue:
            rank, scenario = heapq.heappop(self._queue)
            if self._ranks.get(scenario) == rank:
                del self._ranks[scenario]
                if self.job.wants(scenario):
                    return scenario
        return None


class WorkerBook(TicketBook[WorkerLedger]):
    """The book of a job whose requests streamci hands to workers. Each outcome is taken once, and only if awaited."""

    def __init__(self, job: Job[Any], settings: RequestSettings) -> None:
        super().__init__(job, [WorkerLedger(job, scenario, settings) for scenario in range(len(job.runs))])

    def ledger_of(self, request: Request) -> WorkerLedger:
        return self.ledgers[request.scenario]

    def awaits(self, request: Request) -> bool:
        return self.job.wants(request.scenario) and self.ledger_of(request).awaits(request)

    def warn(self, request: Request, warning: StreamCIWarning) -> None:
        self.ledger_of(request).run.warn(warning)

    def lose(self, request: Request) -> None:
        """Have the request asked again, with the same seed."""
        self._settle(request, lambda ledger: ledger.lose(request))

    def complete(self, request: Request, reply: Reply, process: Stream | None = None) -> None:
        """`process` is how the process that sent the reply began."""
        self._settle(request, lambda ledger: ledger.complete(request, reply, process))

    def fail(self, request: Request, error: StreamCIError, *, every_run: bool = False) -> None:
        """The request failed because of its seed: as a whole, or in `every_run` by itself. The policy decides."""
        self._settle(request, lambda ledger: ledger.fail(request, error, every_run=every_run))

    def stop_at(self, request: Request, error: StreamCIError) -> None:
        """The scenario cannot pass this request, and meets the error if it gets that far."""
        self._settle(request, lambda ledger: ledger.stop_at(request, error))

    def close(self) -> None:
        """No more replies will come in this turn, so no failed run will be taken back."""
        for ledger in self.ledgers:
            ledger.report_failures()

    def _settle(self, request: Request, enter: Callable[[WorkerLedger], None]) -> None:
        if self.awaits(request):
            try:
                enter(self.ledger_of(request))
            except StreamCIError as error:
                self.release(self.job.set_aside(request.scenario, error))
            self.release([request.scenario])


def refuse_if_ticketed(job: Job[Any]) -> None:
    if job.record(TICKETS):
        raise StateError(
            "This run has given out tickets, so it takes samples only through tell (`streamci tell`). Samples from "
            "elsewhere would take the place of runs that are still out."
        )
