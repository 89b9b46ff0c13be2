"""One process's turn at a job: opens or resumes it, saves it as it goes, and always saves it at the end."""

import contextlib
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Generic, Protocol, Self, TypeVar

import attrs

from streamci.checks import require, whole
from streamci.errors import StateError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.job import Job, SnapshotT
from streamci.machine.run import Run
from streamci.machine.snapshot import Json, Snapshot
from streamci.plan import Plan, quiet_plan
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.run.checkpoint import Checkpoint
from streamci.run.monitor import Monitor
from streamci.run.resuming import plan_changes
from streamci.run.sample_log import OwnSeeds, SampleLog, refuse_to_drop
from streamci.run.signals import Interrupted, Stop
from streamci.tickets.book import refuse_if_ticketed
from streamci.tickets.desk import new_seed
from streamci.tickets.ledger import refine_run

TICK_SECONDS = 0.1
# A tick takes a snapshot of every scenario, so a large study has fewer ticks.
_TICK_SECONDS_A_SCENARIO = 0.003
_SAVE_SECONDS = 2.0
_SAVE_ATTEMPTS = 3
_NEEDS_A_NAME = "Saving samples takes the name of a file, such as runs.csv."


class Outcome(Protocol):
    """The result of a run or of a study. It is an attrs class."""

    @property
    def status(self) -> str: ...

    @property
    def warnings(self) -> tuple[StreamCIWarning, ...]: ...


OutcomeT = TypeVar("OutcomeT", bound=Outcome)


class JobSession(ABC, Generic[SnapshotT, OutcomeT]):
    """Holds a job with its state file, its monitor and its stop. Threads that feed the job do so under `lock`.

    `patience` is how many seconds to wait for another process that has the state file.
    """

    def __init__(
        self, path: str | os.PathLike[str] | None, monitor: Monitor, stop: Stop, patience: float = 0.5
    ) -> None:
        self.monitor, self.stop = monitor, stop
        self.folder = os.path.dirname(os.path.realpath(path)) if path is not None else os.sep
        self.is_resumable = path is not None
        self.sample_log: SampleLog | None = None
        self._checkpoint = Checkpoint(path, patience) if path is not None else None
        try:
            document, name, self._saved = self._checkpoint and self._checkpoint.read(), os.fspath(path or ""), None
            if document:
                with snapshot.checking(name):
                    self._saved = self._decoded(document, name)
            self.job = self._opened(self._saved, name)
        except BaseException:
            self.close()
            raise
        self.lock, self._save_lock = threading.RLock(), threading.Lock()
        self._next_tick = self._next_save = self._tick_cost = 0.0
        self._tick_seconds = max(TICK_SECONDS, _TICK_SECONDS_A_SCENARIO * len(self.job.runs))
        self._failed_saves = 0

    @abstractmethod
    def _decoded(self, document: Json, name: str) -> SnapshotT:
        """The job that a state file holds."""

    @abstractmethod
    def _opened(self, saved: SnapshotT | None, name: str) -> Job[SnapshotT]:
        """The job that was asked for: a new one, or the saved one if that is the same."""

    @abstractmethod
    def _report(self, job: SnapshotT) -> OutcomeT: ...

    @abstractmethod
    def _show(self, job: SnapshotT) -> None:
        """Tell the monitor how the job is going."""

    def close(self) -> None:
        self.monitor.close()
        if self.sample_log:
            self.sample_log.close()
        if self._checkpoint:
            self._checkpoint.close()

    @property
    def is_saved(self) -> bool:
        return self.current() == self._saved

    def current(self) -> SnapshotT:
        with self.lock:
            return self.job.snapshot()

    def result(self) -> OutcomeT:
        """The result if the run stopped now."""
        with self.lock:
            self.job.set_timed_out(self.stop.requested and self.stop.signal is None and not self.job.done)
            return self._report(self.job.snapshot())

    def use_seed(self, seed: int | None) -> None:
        job = self.job
        if seed is not None:
            seed = whole("seed", seed, least=0)
            if job.seed not in (None, seed):
                raise StateError(f"The saved run has seed {job.seed}, not {seed}. Leave the seed out to go on with it.")
        elif job.seed is None:
            seed = new_seed()
            self.monitor.note(f"using --seed {seed}")
        if seed is not None:
            job.set_seed(seed)

    def save_samples(self, path: str | os.PathLike[str], own_seeds: OwnSeeds | None = None) -> None:
        """Have the workers' runs written to this file as they count. The seed must be settled first."""
        require(isinstance(path, str | os.PathLike) and os.fspath(path) not in ("", "-"), _NEEDS_A_NAME)
        is_state = self._checkpoint and os.path.realpath(self._checkpoint.name) == os.path.realpath(path)
        require(not is_state, f"{path} is the run's state file. Save the samples under another name.")
        self.sample_log = SampleLog(path, self.job, own_seeds or {})
        if warning := self.sample_log.warning:
            self.job.warn(warning)

    def drive(self, driver: Callable[[Self], OutcomeT | None], source: object) -> OutcomeT:
        """Let a driver feed the run. It returns a result only if it knows more than the saved state says."""
        refuse_if_ticketed(self.job)
        if not (self.sample_log or self.job.done):
            refuse_to_drop(self.job)
        result = self._driven(driver, source)
        self.monitor.send_result(result)
        return result

    def _driven(self, driver: Callable[[Self], OutcomeT | None], source: object) -> OutcomeT:
        self.job.describe_source(source)
        if self.job.done and self.job.source_changed:
            message = (
                "This is the saved result of a run with another command, columns or domain; nothing was drawn from "
                "this one. To measure it, save its run under another name."
            )
            return _warned(self._report(self.current()), StreamCIWarning("source_changed", message))
        result = None
        self.job.set_timed_out(False)
        try:
            # Saving first finds an unwritable file before any sample depends on it.
            self.save()
            self._next_save = time.monotonic() + _SAVE_SECONDS
            if not self.job.done:
                with contextlib.suppress(Interrupted):
                    result = driver(self)
                self._show(self.current())
        except BaseException as error:
            try:
                self.save()
            except StateError as failure:
                if str(failure) != str(error):
                    error.add_note(str(failure))
            raise
        result = result or self.result()
        try:
            self.save()
        except StateError as failure:
            if result.status == "incomplete":
                raise
            # The answer is worth more than the file.
            result = _warned(result, StreamCIWarning("not_saved", str(failure)))
        return result

    def tick(self) -> None:
        """Report and save if it is time to. Cheap enough to call after every batch."""
        now = time.monotonic()
        if now < self._next_tick:
            return
        self._show(job := self.current())
        if not self.job.done:
            self.monitor.send_progress(lambda: self._report(job))
        if now >= self._next_save:
            try:
                self.save()
                self._failed_saves = 0
            except StateError:
                self._failed_saves += 1
                if self._failed_saves == _SAVE_ATTEMPTS:
                    raise
                self.monitor.note("a save failed; trying again shortly.")
            self._next_save = time.monotonic() + _SAVE_SECONDS
        # However large the record of files grows, most of the time goes to the samples. One slow tick delays nothing.
        earlier, self._tick_cost = self._tick_cost, time.monotonic() - now
        self._next_tick = now + max(self._tick_seconds, 5 * min(earlier, self._tick_cost))

    def save_if_possible(self) -> None:
        """For a moment when an error would be in the way; the final save reports it."""
        with contextlib.suppress(StateError):
            self.save()

    def save(self) -> None:
        """The caller must not hold `lock`."""
        with self._save_lock:
            with self.lock:
                if self.sample_log:
                    self.sample_log.flush()
                now = self.job.snapshot() if self._checkpoint else self._saved
            if self._checkpoint and now and now != self._saved:
                self._checkpoint.save(now)
                self._saved = now


class Session(JobSession[Snapshot, Result]):
    """A session of one run. `asked` is a plan, or some arguments of one; the rest are then the saved run's."""

    def __init__(
        self,
        asked: Plan | Mapping[str, Any],
        path: str | os.PathLike[str] | None,
        monitor: Monitor,
        stop: Stop,
        *,
        refine: bool = False,
        patience: float = 0.5,
    ) -> None:
        self._asked, self._refine = asked, refine
        super().__init__(path, monitor, stop, patience)

    def _decoded(self, document: Json, name: str) -> Snapshot:
        return snapshot.decoded(document, name)

    def _opened(self, saved: Snapshot | None, name: str) -> Run:
        asked = self._asked
        if saved:
            self.run = Run(saved)
            procedure = saved.state.procedure
            if changes := plan_changes(procedure.plan, asked, procedure.refinable, name, refine=self._refine):
                refine_run(self.run, changes)
        elif self._refine:
            raise StateError("There is no saved run to refine. Name the state file of an earlier run.")
        else:
            self.run = Run.start(asked if isinstance(asked, Plan) else quiet_plan(**asked))
        return self.run

    def _report(self, job: Snapshot) -> Result:
        return report(job)

    def _show(self, job: Snapshot) -> None:
        self.monitor.update(job)


def _warned(result: OutcomeT, warning: StreamCIWarning) -> OutcomeT:
    fields: Any = result
    warned: OutcomeT = attrs.evolve(fields, warnings=(*result.warnings, warning))
    return warned
