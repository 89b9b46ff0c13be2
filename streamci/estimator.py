"""The mutable handle over the state machine."""

import contextlib
import math
import threading
from typing import Any

import numpy as np

from streamci.checks import whole
from streamci.errors import PlanError, SampleError, StateError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.plan import PerOutput, Plan, n_outputs
from streamci.procedures.base import Phase
from streamci.procedures.stages import Stage
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.samples.moments import Samples
from streamci.samples.rows import LARGEST
from streamci.samples.summary import FailurePolicy
from streamci.tickets.book import TICKETS
from streamci.tickets.desk import Ticket, TicketDesk
from streamci.tickets.ledger import refine_run

_LONE_NUMBERS = {float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_}
# Under on_failure="skip", a loop that pushes until nothing is needed would never end if every run failed.
_MOST_FAILURES_AT_START = 1000
_OPENING_DESK = threading.Lock()


class Estimator:
    """A run that you drive yourself. It does no I/O, and takes its samples in one of two ways.

    If you make runs one after another, `push` them until `needed` is 0. If several are under way at once, `ask` for
    tickets and `tell` their samples, in any order and from any thread. Either way, then read `result`.

    Args:
        plan: The question and when to stop.
        seed: For tickets: the root of their seeds, which fixes the result. Left out, one is drawn and reported.
        batch_size: For tickets: how many runs each is for. The default is 1.

    >>> import numpy as np, streamci
    >>> run = streamci.Estimator(streamci.Plan(rel_tol=0.2, rule="auto"), seed=1)
    >>> while not run.result:
    ...     for ticket in run.ask():
    ...         run.tell(ticket.id, np.random.default_rng(ticket.seed).exponential(2))
    >>> run.result.low < 2 < run.result.high
    True
    """

    def __init__(self, plan: Plan, *, seed: int | None = None, batch_size: int | None = None) -> None:
        if not isinstance(plan, Plan):
            raise PlanError(f"Estimator takes a Plan, such as Plan(abs_tol=0.01), not {plan!r:.60}.")
        run = Run.start(plan, None if seed is None else whole("seed", seed, least=0))
        self._hold(run, None if seed is None and batch_size is None else TicketDesk(run, batch_size))

    @property
    def plan(self) -> Plan:
        """The plan in force, after any refining."""
        return self._run.state.plan

    @property
    def state(self) -> Stage:
        """The run as a `Planning`, a `VarianceStage`, a `MeanStage` or a `Done`."""
        state = self._settled().state
        return state.procedure.stage(state.unused)

    @property
    def phase(self) -> Phase:
        """What the run is doing, in finer detail than `state`. spec/reference/states.md draws the phases."""
        return self._settled().state.procedure.phase

    @property
    def needed(self) -> int:
        """Samples up to the next point where the run may end or plan again; 0 only when it is done."""
        return self._run.state.procedure.needed if self._desk else self._needed

    @property
    def forecast(self) -> int | None:
        """A guess at how many more samples end the run; None if there is no telling."""
        return self._settled().state.procedure.forecast()

    @property
    def open(self) -> list[Ticket]:
        """The tickets that are out. They are saved with the run, and never withdrawn or resized."""
        return self._desk.open() if self._desk else []

    @property
    def result(self) -> Result | None:
        """None until the run is done."""
        return self.current if self._run.done else None

    @property
    def current(self) -> Result:
        """The result if the run stopped now. Only the auto rule has an interval before it is done."""
        return report(self._settled().savepoint())

    @property
    def warnings(self) -> tuple[StreamCIWarning, ...]:
        """The warnings so far, such as that the pilot shows the budget to be too small."""
        return self.current.warnings

    def push(self, batch: Samples) -> int:
        """Add a number, or samples in any form that `interval` takes, and return `needed`.

        A refused batch changes nothing. The order of the samples must not depend on their values.
        """
        # Lone numbers wait in a list, unless they could be refused or end the stage.
        if (
            self._room
            and type(batch) in _LONE_NUMBERS
            and self._low <= (value := batch if type(batch) is int else float(batch)) <= self._high  # type: ignore[arg-type]
            and (not self._pass_fail or value in (0, 1))
            and (value != self._opening_end or not self._may_replay())
        ):
            self._waiting.append(value)
            self._room -= 1
            self._needed -= 1
        else:
            self._push_batch(batch)
        return self._needed

    def ask(self, n: int | None = None) -> list[Ticket]:
        """Give out `n` new tickets or, by default, as many as are worth starting now beyond those that are open.

        There are fewer than `n` only at the budget, at a million open tickets, or when the run is done. By default
        there are none only if the run is done or some are open.
        """
        return self._open_desk().ask(n)

    def tell(self, id: int, values: Samples) -> None:
        """Hand in the samples of the ticket with this `id`. NaN stands for a failed run.

        Samples count in the order of their tickets, up to the first that is still open. Telling the same `values`
        again changes nothing, and telling others is an error.
        """
        if not self._desk:
            raise PlanError(f"There is no ticket {id!r:.60}, as none has been given out. Call ask first.")
        self._desk.tell(id, values)

    def refine(
        self,
        *,
        abs_tol: PerOutput | None = None,
        rel_tol: PerOutput | None = None,
        max_samples: int | None = None,
        kurtosis_max: float | None = None,
        on_failure: FailurePolicy | None = None,
    ) -> int:
        """Go on to a smaller tolerance or a larger budget, keeping every sample, and return `needed`.

        The auto rule also takes a larger `kurtosis_max`, and any rule another `on_failure` until a run has failed.
        The guarantee holds if the new values were not chosen by looking at the estimate.
        """
        given: dict[str, object] = {"abs_tol": abs_tol, "rel_tol": rel_tol, "max_samples": max_samples}
        given |= {"kurtosis_max": kurtosis_max, "on_failure": on_failure}
        with self._locked():
            refine_run(self._settled(), {name: value for name, value in given.items() if value is not None})
            if self._desk:
                self._desk.after_refining()
            self._take_stock()
        return self._needed

    def to_json(self) -> str:
        """The whole run, as the text of a state file."""
        with self._locked():
            return snapshot.dumps(self._settled().snapshot())

    @classmethod
    def from_json(cls, text: str | bytes) -> "Estimator":
        """Carry on from the text of `to_json`, or of a state file."""
        if not isinstance(text, str | bytes):
            raise StateError(f"from_json takes the saved text itself, not a {type(text).__name__}.")
        estimator = cls.__new__(cls)
        estimator._load(text)
        return estimator

    def __repr__(self) -> str:
        return f"<Estimator in {type(self.state).__name__}, needs {self.needed:,}>"

    def __copy__(self) -> "Estimator":
        return self.from_json(self.to_json())

    def __getstate__(self) -> dict[str, Any]:
        """A desk holds a lock, so it travels as the run's saved text."""
        return self.__dict__ | ({"_run": self.to_json(), "_desk": None} if self._desk else {})

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        if isinstance(fields["_run"], str):
            self._load(fields["_run"])

    def _load(self, text: str | bytes) -> None:
        run = Run(snapshot.loads(text))
        self._hold(run, TicketDesk(run) if run.record(TICKETS) else None)

    def _hold(self, run: Run, desk: TicketDesk | None) -> None:
        self._run, self._desk = run, desk
        self._take_stock()

    def _open_desk(self) -> TicketDesk:
        with _OPENING_DESK:
            desk = self._desk or TicketDesk(self._settled())
            if not self._desk:
                self._hold(self._run, desk)
        return desk

    def _locked(self) -> contextlib.AbstractContextManager[object]:
        return self._desk.lock if self._desk else contextlib.nullcontext()

    def _push_batch(self, batch: Samples) -> None:
        if self._desk and self._desk.issued:
            raise StateError("This run has given out tickets, and a run takes push or tell, not both. Use tell.")
        if self._desk:
            # Its seed would be reported as that of samples which did not come from it.
            self._hold(Run.start(self.plan), None)
        run = self._settled()
        before = run.savepoint()
        run.push(batch)
        failed = before.state.failures.runs
        if failed >= _MOST_FAILURES_AT_START and not run.state.count:
            run.roll_back(before)
            raise SampleError(
                f"All {failed:,} runs so far have failed, and this batch has no success either, so the sampler seems "
                "to be broken. Mend it, or, if success is that rare, push batches large enough to hold one."
            )
        self._take_stock()

    def _may_replay(self) -> bool:
        return len(self._waiting) < 3 or tuple(self._waiting[-3:]) == self._opening[-4:-1]

    def _settled(self) -> Run:
        """The run, once the lone numbers that wait are in it."""
        if self._waiting:
            self._run.push(self._waiting, any_order=True)
            self._take_stock()
        return self._run

    def _take_stock(self) -> None:
        """Note what a lone number's quick path needs to know of the run."""
        run = self._run
        plan, guard = run.state.plan, run.state.guard
        self._needed = run.state.procedure.needed
        # Short enough a wait to leave the trace its detail, long enough to make a lone push cheap.
        room = min(max(run.state.procedure.smooth_step - 1, 512), 8192, self._needed - 1)
        self._pass_fail = plan.pass_fail
        self._waiting: list[float] = []
        self._room = 0 if self._desk or guard.learning or n_outputs(plan) > 1 else max(room, 0)
        self._low, self._high = plan.bounds or (-LARGEST, LARGEST)
        self._opening = guard.opening
        self._opening_end = guard.opening[-1] if guard.armed else math.nan
