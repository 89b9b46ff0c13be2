"""Tickets: the ticket book for a caller who schedules the runs, and hands in their samples in any order."""

import base64
import numbers
import secrets
import threading
import zlib
from array import array
from typing import Any, NoReturn

import attrs
import numpy as np

from streamci.checks import require, whole
from streamci.errors import PlanError, SampleError, StateError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.job import Job
from streamci.machine.snapshot import Json
from streamci.plan import sample_rules_of
from streamci.samples.rows import BadSampleError, Floats, as_rows, check_values
from streamci.tickets.book import TICKETS, TicketBook
from streamci.tickets.ledger import RECORD, Ledger, WaitingReply
from streamci.tickets.repeated_replies import Repeat
from streamci.tickets.requests import Collector, Request

# The most tickets that may be open, or told and waiting for an earlier one.
MOST_OPEN = 1_000_000
# Under on_failure="skip", a loop of ask and tell would never end if every run failed.
_MOST_FAILURES_AT_START = 200


@attrs.frozen
class Ticket:
    """An order for `count` runs from `seed`. Hand their samples to `tell` under its `id`.

    Ids count up from 1. `scenario` has the parameters to run with, and is empty for a plain run.

    >>> from streamci import Estimator, Plan
    >>> (ticket,) = Estimator(Plan(rel_tol=0.05, rule="auto"), seed=1).ask(1)
    >>> ticket.id, ticket.count, ticket.scenario
    (1, 1, {})
    """

    id: int
    seed: int
    count: int
    scenario: dict[str, Any] = attrs.field(factory=dict, hash=False)


class CallerLedger(Ledger):
    """Its requests all have one size, and are never withdrawn. A reply is cut wherever the run must look or end."""

    def __init__(self, job: Job[Any], scenario: int, batch_size: int) -> None:
        super().__init__(job, scenario)
        self.batch_size = self._size = batch_size
        # The count of runs at which the wave being asked for ends.
        self._wave_end: int | None = None

    @property
    def outstanding(self) -> int:
        return len(self._open)

    def begin_asking(self, *, as_wave: bool) -> None:
        state, self._wave_end = self.run.state, None
        if as_wave and self.job.wants(self.scenario):
            # Ask for more where runs fail and are skipped, but not so many that bad luck at the start wastes them.
            runs_per_sample = (state.runs + 10) / (state.count + 10)
            self._wave_end = state.runs + round(min(self.job.wave(self.scenario), 10**18) * runs_per_sample)

    def take(self) -> Request | None:
        state, asked, allowance = self.run.state, self.asked, self.job.allowance(self.scenario)
        is_enough = self._wave_end is not None and asked >= self._wave_end
        is_over_budget = asked >= state.plan.max_samples + state.runs - state.count
        if is_enough or is_over_budget or (allowance is not None and asked + self._size > allowance):
            return None
        return self._issue(self._size)

    def enter(self, request_id: int, values: Floats) -> None:
        self._waiting[request_id] = WaitingReply(None, values)

    def _count(self, request: Request, reply: WaitingReply) -> None:
        """Checks for repeats come here and not in `tell`, so that they do not depend on the order of telling."""
        assert reply.values is not None
        state, collector = self.run.state, Collector(request, self.rules)
        collector.add(reply.values)
        collected = collector.reply()
        if state.runs >= _MOST_FAILURES_AT_START and not state.count and not collected.summary.count:
            raise SampleError(
                f"The first {state.runs + request.count:,} runs all failed, so the sampler seems to be broken. Mend "
                "it and start a new run. If success is that rare, use a batch size that holds one."
            )
        if repeat := self._repeats.check(request.id, collected, None):
            self._refuse(request, repeat)
        # A ticket of one run takes just the way of a program's reply, and so gives the same bits.
        self.run.push(collected.kept(request) if request.count == 1 else reply.values, any_order=True)

    def _restore(self, record: Json) -> None:
        if any(reply.values is None for reply in self._waiting.values()):
            raise ValueError("a told ticket has its values")

    def _refuse(self, request: Request, repeat: Repeat) -> NoReturn:
        diagnosis = (
            f"The runs ignore their seeds: the ticket with seed {request.seed} repeats the samples of earlier ones. "
            "Seed the simulator from each ticket's seed, and start a new run."
        )
        self.run.warn(StreamCIWarning("repeated_samples", diagnosis))
        raise SampleError(diagnosis)


class TicketDesk(TicketBook[CallerLedger]):
    """Gives a job's requests ids that are unique across its scenarios. Hold `lock` to read the job meanwhile."""

    def __init__(self, job: Job[Any], batch_size: int | None = None) -> None:
        record = job.record(TICKETS)
        if not record and any(run.state.runs or (run.record(RECORD) or {}).get("open") for run in job.runs):
            raise StateError(
                "This run has taken samples without tickets, and a run takes push or tell, not both. Start a new run."
            )
        size = None if batch_size is None else whole("batch_size", batch_size, least=1)
        # For each ticket: its scenario, its request's id there, and a checksum of what was told, or 0.
        self._scenarios, self._request_ids, self._told = array("I"), array("I"), array("I")
        self._ticket_ids: list[list[int]] = [[] for _ in job.runs]
        with snapshot.checking("The saved run's record of tickets"):
            self.batch_size: int = whole("batch_size", record["batch_size"], least=1) if record else size or 1
            if record:
                self._told = _unpacked(record["told"])
                for scenario in _unpacked(record["scenarios"]) if record["scenarios"] else [0] * len(self._told):
                    self._enrol(scenario)
        if size not in (None, self.batch_size):
            raise StateError(f"This run's tickets are for {self.batch_size:,} runs each, not {size:,}. Leave that out.")
        job.use_tickets(self.batch_size)
        if job.seed is None:
            job.set_seed(new_seed())
        super().__init__(job, [CallerLedger(job, scenario, self.batch_size) for scenario in range(len(job.runs))])
        self.lock = threading.RLock()
        job.keep_record(TICKETS, self._record)

    @property
    def issued(self) -> int:
        return len(self._told)

    @property
    def unanswered(self) -> int:
        """How many tickets are open."""
        return self._told.count(0)

    @property
    def held_back(self) -> int:
        """How many tickets are told and still wanted, but do not count yet."""
        ledgers = (each for each in self.ledgers if self.job.wants(each.scenario))
        return sum(ledger.outstanding - len(ledger.unanswered()) for ledger in ledgers)

    @property
    def room(self) -> int:
        """How many more tickets may be open."""
        return MOST_OPEN - sum(ledger.outstanding for ledger in self.ledgers)

    def is_told(self, ticket_id: int) -> bool:
        return bool(self._told[ticket_id - 1])

    def ask(self, n: int | None = None) -> list[Ticket]:
        """So many new tickets, or else as many as are worth starting now beyond those that are out."""
        wanted = MOST_OPEN if n is None else whole("n", n, least=0)
        with self.lock:
            self.release(range(len(self.ledgers)))
            for ledger in self.ledgers:
                ledger.begin_asking(as_wave=n is None)
            wanted = min(wanted, self.room)
            tickets: list[Ticket] = []
            while len(tickets) < wanted and (request := self.take()):
                self._enrol(request.scenario)
                self._told.append(0)
                tickets.append(self._ticket(request))
            return tickets

    def tell(self, ticket_id: int, values: object) -> None:
        """Take a ticket's samples. Values that are refused change nothing."""
        with self.lock:
            is_whole = isinstance(ticket_id, numbers.Integral) and not isinstance(ticket_id, bool)
            require(is_whole, f"tell takes a ticket's id, such as ticket.id, not {ticket_id!r:.60}.")
            if not 1 <= ticket_id <= self.issued:
                given = f"the ids given out are 1 to {self.issued:,}" if self.issued else "none has been given out"
                raise PlanError(f"There is no ticket {ticket_id}: {given}. Is this the run that it was asked of?")
            index = int(ticket_id) - 1
            scenario, rows = self._scenarios[index], self._checked(ticket_id, values)
            checksum = zlib.crc32(np.where(np.isnan(rows), np.nan, rows + 0.0).astype("<f8").tobytes()) or 1
            if self._told[index] not in (0, checksum):
                raise SampleError(
                    f"Ticket {ticket_id} was told before, with other values. The first stand, as a run's outcome must "
                    "not decide whether it counts. If they were wrong, start a new run."
                )
            if not self._told[index]:
                self._told[index] = checksum
                self.ledgers[scenario].enter(self._request_ids[index], rows)
                self.release([scenario])

    def after_refining(self) -> None:
        """Follow the job's new plan, and count the replies that it now needs."""
        with self.lock:
            for ledger in self.ledgers:
                self.rules = ledger.rules = sample_rules_of(ledger.run.state.plan)
            self.release(range(len(self.ledgers)))

    def open(self, *, awaited: bool = False) -> list[Ticket]:
        """The tickets that are out, or only those whose scenario still wants samples."""
        with self.lock:
            ledgers = (each for each in self.ledgers if not awaited or self.job.wants(each.scenario))
            tickets = (self._ticket(request) for ledger in ledgers for request in ledger.unanswered())
            return sorted(tickets, key=lambda ticket: ticket.id)

    def _checked(self, ticket_id: int, values: object) -> Floats:
        rules, outputs = self.rules, self.job.runs[0].state.plan.outputs
        try:
            rows = np.array(as_rows(values, rules.outputs, outputs, keep_missing=rules.keeps_missing), dtype=np.float64)
            if len(rows) != self.batch_size:
                wanted = f"{self.batch_size:,} sample{'s' * (self.batch_size > 1)}"
                raise SampleError(f"It takes {wanted}, not {len(rows):,}. Give NaN for a failed run.")
            check_values(rules.screened(rows, 0)[0], rules.bounds)
        except BadSampleError as error:
            raise SampleError(f"Ticket {ticket_id} stays open: its sample {error.index + 1} {error.fault}") from None
        except SampleError as error:
            raise SampleError(f"The values for ticket {ticket_id} are refused. {error}") from None
        return rows

    def _enrol(self, scenario: int) -> None:
        self._request_ids.append(len(self._ticket_ids[scenario]))
        self._scenarios.append(scenario)
        self._ticket_ids[scenario].append(len(self._scenarios))

    def _ticket(self, request: Request) -> Ticket:
        ticket_id = self._ticket_ids[request.scenario][request.id]
        return Ticket(ticket_id, request.seed, request.count, dict(request.parameters))

    def _record(self) -> Json:
        scenarios = _packed(self._scenarios) if any(self._ticket_ids[1:]) else None
        return {"batch_size": self.batch_size, "scenarios": scenarios, "told": _packed(self._told)}


def new_seed() -> int:
    """A root seed that is small enough for any JSON reader to hold exactly."""
    return secrets.randbits(48)


def _packed(values: "array[int]") -> str:
    return base64.b64encode(np.array(values, dtype="<u4").tobytes()).decode()


def _unpacked(text: str) -> "array[int]":
    return array("I", np.frombuffer(base64.b64decode(text), "<u4").tolist())
