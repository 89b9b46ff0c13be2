"""`Study`: a sweep or a race whose runs the caller makes."""

import threading
from typing import Any

from streamci.checks import require, whole
from streamci.errors import StateError
from streamci.machine import snapshot
from streamci.plan import Plan
from streamci.samples.moments import Samples
from streamci.studies.design import Goal
from streamci.studies.job import StudyJob
from streamci.studies.opening import job_of, started
from streamci.studies.reporting import report_study
from streamci.studies.result import StudyResult
from streamci.studies.scenarios import Scenarios
from streamci.studies.snapshot import decoded
from streamci.tickets.book import TICKETS
from streamci.tickets.desk import Ticket, TicketDesk

_NAME = "The saved study"


class Study:
    """Many scenarios that you run yourself: `ask` for tickets, `tell` their samples, and then read `result`.

    It does no I/O, and may be used from any thread.

    Args:
        plan: The question and when to stop. The rule is auto unless the plan names another.
        scenarios: A dict of lists, which is a grid; a list of dicts; or a data frame.
        goal: None for a table, as from `sweep`. "smallest" or "largest" to choose among them, as `best` does.
        seed: The root of the tickets' seeds, which fixes the result. Left out, one is drawn and reported.
        batch_size: How many runs each ticket is for. The default is 1.
        paired: Whether all scenarios get the same seeds.
        each: Whether each scenario has the plan's alpha to itself.
        max_total: The most runs of all scenarios together.

    >>> import numpy as np, streamci
    >>> study = streamci.Study(streamci.Plan(abs_tol=0.5), {"mean": [1, 2, 5]}, goal="largest", seed=1)
    >>> while not study.result:
    ...     for ticket in study.ask():
    ...         study.tell(ticket.id, np.random.default_rng(ticket.seed).normal(ticket.scenario["mean"]))
    >>> study.result.best
    {'mean': 5}
    """

    def __init__(
        self,
        plan: Plan,
        scenarios: Scenarios,
        goal: Goal | None = None,
        *,
        seed: int | None = None,
        batch_size: int | None = None,
        paired: bool = False,
        each: bool = False,
        max_total: int | None = None,
    ) -> None:
        require(isinstance(plan, Plan), "Study takes a Plan, such as Plan(rel_tol=0.05), and then the scenarios.")
        job = started(
            plan, {"scenarios": scenarios, "goal": goal, "paired": paired, "each": each, "max_total": max_total}
        )
        job.set_seed(None if seed is None else whole("seed", seed, least=0))
        self._hold(job, TicketDesk(job, batch_size))

    @property
    def open(self) -> list[Ticket]:
        """The tickets that are out. They are saved with the study, and never withdrawn or resized."""
        return self._desk.open() if self._desk else []

    @property
    def result(self) -> StudyResult | None:
        """None until the study is done."""
        with self._lock:
            return self.current if self._job.done else None

    @property
    def current(self) -> StudyResult:
        """The result if the study stopped now."""
        with self._lock:
            now = self._job.snapshot()
        return report_study(now)

    def ask(self, n: int | None = None) -> list[Ticket]:
        """Give out `n` new tickets or, by default, as many as are worth starting now beyond those that are open.

        There are fewer than `n` at a million open tickets, when the study is done, and at a budget. `max_total` is
        dealt out in parts, and the next part waits for the tickets of the last.
        """
        return self._open_desk().ask(n)

    def tell(self, id: int, values: Samples) -> None:
        """Hand in the samples of the ticket with this `id`, in any order. NaN stands for a failed run.

        Telling the same `values` again changes nothing, and telling others is an error.
        """
        self._open_desk().tell(id, values)

    def to_json(self) -> str:
        """The whole study, as the text of a state file."""
        with self._lock:
            return snapshot.dumps(self._job.snapshot())

    @classmethod
    def from_json(cls, text: str | bytes) -> "Study":
        """Carry on from the text of `to_json`, or of a study's state file. One that workers ran can only be read."""
        if not isinstance(text, str | bytes):
            raise StateError(f"from_json takes the saved text itself, not a {type(text).__name__}.")
        study = cls.__new__(cls)
        study.__setstate__({"text": text})
        return study

    def __repr__(self) -> str:
        return f"<Study of {len(self._job.runs):,} scenarios, with {self._job.count:,} samples>"

    def __getstate__(self) -> dict[str, Any]:
        return {"text": self.to_json()}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        document = snapshot.opened(fields["text"], _NAME)
        with snapshot.checking(_NAME):
            job = job_of(decoded(document, _NAME))
        self._hold(job, TicketDesk(job) if job.record(TICKETS) or not job.count else None)

    def _hold(self, job: StudyJob, desk: TicketDesk | None) -> None:
        self._job, self._desk, self._lock = job, desk, desk.lock if desk else threading.RLock()

    def _open_desk(self) -> TicketDesk:
        if not self._desk:
            raise StateError("This study was run by sweep or best, and takes no tickets. Go on with it there.")
        return self._desk
