"""One scenario's requests: those that are out, the replies that wait, and the order in which they count.

Only the oldest open request is ever *released* into the run. A reply that comes early *waits*. So quick runs are never
favoured over slow ones, and the run is always a prefix of what one faultless worker would have made of it. Open
requests and waiting replies are saved with the run, so that a stop changes nothing either.
"""

import base64
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from streamci.errors import ProtocolError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.job import Job
from streamci.machine.run import Run
from streamci.machine.snapshot import Json
from streamci.plan import sample_rules_of
from streamci.samples.rows import Floats
from streamci.samples.summary import Summary
from streamci.tickets.repeated_replies import Repeat, RepeatWatch
from streamci.tickets.requests import Request
from streamci.tickets.schedule import request_seed
from streamci.watches import stretches

RECORD = "requests"


class WaitingReply(NamedTuple):
    """A request's runs as a summary, as the values themselves with NaN for failures, or as both."""

    summary: Summary | None
    values: Floats | None = None

    @property
    def runs(self) -> int:
        return self.summary.runs if self.summary else len(self.values if self.values is not None else ())

    def saved(self) -> Json:
        fields = self.summary.saved() if self.summary else {}
        if self.values is not None:
            fields["values"] = base64.b64encode(self.values.astype("<f8").tobytes()).decode()
        return fields

    @classmethod
    def restored(cls, fields: Json, outputs: int) -> "WaitingReply":
        values = np.frombuffer(base64.b64decode(fields["values"]), "<f8") if "values" in fields else None
        summary = Summary.restored(fields, outputs) if values is None or "runs" in fields else None
        return cls(summary, None if values is None else values.reshape(-1, outputs))


class CountedRuns(NamedTuple):
    """Runs that count for good. `first` is the number of the first of them in its scenario, from 1."""

    request: Request
    first: int
    values: Floats


def asked_of(run: Run) -> int:
    """The runs that count, and those of the requests that are open."""
    return run.state.runs + sum(run.snapshot().sources.get(RECORD, {}).get("open") or ())


def refine_run(run: Run, changes: Mapping[str, Any]) -> None:
    """Refine the run, and bring its saved requests into line. A refusal changes nothing."""
    record, policy = run.record(RECORD), run.state.plan.on_failure
    if record and changes.get("on_failure", policy) != policy:
        # A waiting summary has the old policy applied to its failed runs, so its request must be asked again.
        with snapshot.checking("The saved run's record of requests"):
            kept = {key: each for key, each in record["waiting"].items() if not each.get("failures", {}).get("runs")}
        record = record | {"waiting": kept}
    run.refine(**changes)
    if record:
        run.set_record(RECORD, record)


class Ledger(ABC):
    """Subclasses say how large the requests are, and what a failure means. It is not thread-safe."""

    def __init__(self, job: Job[Any], scenario: int, *, keeps_values: bool = False) -> None:
        self.job, self.scenario, self.run = job, scenario, job.runs[scenario]
        self.rules = sample_rules_of(self.run.state.plan)
        # Told of each request's runs once they count for good. It needs `keeps_values`.
        self.on_counted: Callable[[CountedRuns], None] | None = None
        self._keeps_values = keeps_values or job.needs_values
        # Handed out and not yet released, with consecutive ids from _next_id.
        self._open: dict[int, Request] = {}
        self._open_runs = 0
        record = self.run.record(RECORD) or {"next_id": 0, "batch_size": None, "open": [], "waiting": {}, "seen": {}}
        with snapshot.checking("The saved run's record of requests"):
            snapshot.check_types({name: record[name] for name in ("next_id", "batch_size")})
            self._next_id: int = record["next_id"]
            self.batch_size: int | None = record["batch_size"]
            self._waiting = {
                int(key): WaitingReply.restored(fields, self.rules.outputs) for key, fields in record["waiting"].items()
            }
            self._repeats = RepeatWatch(dict(record["seen"]))
            for count in record["open"] or ():
                if type(count) is not int or count < 1:
                    raise ValueError("a request is for at least one run")
                self._issue(count)
            self._restore(record)
        self.run.keep_record(RECORD, self._record)

    @property
    def asked(self) -> int:
        """The runs that are released, and those of the open requests."""
        return self.run.state.runs + self._open_runs

    def unanswered(self) -> list[Request]:
        return [request for request in self._open.values() if request.id not in self._waiting]

    def release_next(self) -> tuple[bool, Floats | None]:
        """Count the oldest open request if its reply is in. Returns whether it was, and the values that counted."""
        request, reply = self._open.get(self._next_id), self._waiting.get(self._next_id)
        if not (request and reply):
            return False, None
        before = self.run.state.runs
        self.job.accept_source()
        self._count(request, reply)
        del self._open[request.id], self._waiting[request.id]
        self._open_runs -= request.count
        self._next_id += 1
        values = None if reply.values is None else reply.values[: self.run.state.runs - before]
        self._after_release(None if values is None else CountedRuns(request, before + 1, values))
        return True, values

    @abstractmethod
    def take(self) -> Request | None:
        """The next request to work on, if there is one for now."""

    @abstractmethod
    def _count(self, request: Request, reply: WaitingReply) -> None:
        """Push the reply into the run."""

    def _after_release(self, counted: CountedRuns | None) -> None:
        if counted and self.on_counted:
            self.on_counted(counted)

    @abstractmethod
    def _restore(self, record: Json) -> None:
        """Read the subclass's own part of the saved record."""

    def _record(self) -> Json:
        return {
            "next_id": self._next_id,
            "batch_size": self.batch_size,
            "open": [request.count for request in self._open.values()],
            "waiting": {str(key): reply.saved() for key, reply in self._waiting.items()},
            "seen": dict(self._repeats.seen),
        }

    def _issue(self, count: int) -> Request:
        request = self._request(count, self._next_id + len(self._open), max(0, stretches.REACH - self.asked))
        self._open[request.id] = request
        self._open_runs += count
        return request

    def _request(self, count: int, request_id: int, watched: int = 0) -> Request:
        # A run has no seed if its program takes none.
        seed, parameters = request_seed(self.run.seed or 0, request_id), self.job.parameters(self.scenario)
        return Request(count, seed, request_id, watched, self.scenario, parameters, self._keeps_values)

    def _refuse(self, request: Request, repeat: Repeat) -> NoReturn:
        diagnosis = (
            f"The sampler ignores its seed: for {request} it repeated what it sent from request "
            f"{repeat.earlier_id} on. Seed a program's generator afresh from each request (`streamci check` tests "
            "that); in a Python function, draw from rng alone."
        )
        if repeat.already_counted:
            diagnosis += " Repeated samples are already in this run, so it has no guarantee: start a new one."
            self.run.warn(StreamCIWarning("repeated_samples", diagnosis))
        raise ProtocolError(diagnosis)
