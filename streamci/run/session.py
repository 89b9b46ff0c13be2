"""One process's turn at a run: opens or resumes it, saves it as it goes, and always saves it at the end."""

import contextlib
import os
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from streamci.checks import whole
from streamci.errors import PlanError, StateError, StreamCIWarning
from streamci.machine.run import Run
from streamci.machine.snapshot import Snapshot
from streamci.machine.state import RunState
from streamci.plan import ARGUMENTS, Plan, quiet_plan, revised
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.rules.table import RULES
from streamci.run.checkpoint import Checkpoint
from streamci.run.monitor import Monitor
from streamci.run.signals import Interrupted, Stop

TICK_SECONDS = 0.1
_SAVE_SECONDS = 2.0
_SAVE_ATTEMPTS = 3


class Session:
    """Holds a `Run` with its state file, its monitor and its stop.

    `asked` is a plan, or some arguments of one; on resuming, those left out are taken from the saved run. A source
    that feeds the run from several threads does so under `lock`.
    """

    def __init__(
        self,
        asked: Plan | Mapping[str, Any],
        path: str | os.PathLike[str] | None,
        monitor: Monitor,
        stop: Stop,
        *,
        refine: bool = False,
    ) -> None:
        self.monitor, self.stop = monitor, stop
        self.folder = os.path.dirname(os.path.realpath(path)) if path is not None else os.sep
        self.is_resumable = path is not None
        self._checkpoint = Checkpoint(path) if path is not None else None
        try:
            self._saved = self._checkpoint.load() if self._checkpoint else None
            if self._saved:
                self.run = _resumed(self._saved, asked, refine, os.fspath(path or ""))
            elif refine:
                raise StateError("There is no saved run to refine. Name the state file of an earlier run.")
            else:
                self.run = Run(Snapshot(RunState.start(asked if isinstance(asked, Plan) else quiet_plan(**asked))))
        except BaseException:
            self.close()
            raise
        self.lock = threading.RLock()
        self._next_tick = self._next_save = self._tick_cost = 0.0
        self._failed_saves = 0

    def close(self) -> None:
        self.monitor.close()
        if self._checkpoint:
            self._checkpoint.close()

    @property
    def is_saved(self) -> bool:
        return self.current() == self._saved

    def current(self) -> Snapshot:
        with self.lock:
            return self.run.snapshot()

    def result(self) -> Result:
        """The result if the run stopped now."""
        with self.lock:
            self.run.set_timed_out(self.stop.requested and self.stop.signal is None and not self.run.done)
            return report(self.run.snapshot())

    def use_seed(self, seed: int | None) -> None:
        run = self.run
        if seed is not None:
            seed = whole("seed", seed, least=0)
            if run.seed not in (None, seed):
                raise StateError(f"The saved run has seed {run.seed}, not {seed}. Leave the seed out to go on with it.")
        elif run.seed is None:
            # Small enough for any JSON reader to hold exactly.
            seed = secrets.randbits(48)
            self.monitor.note(f"using --seed {seed}")
        if seed is not None:
            run.set_seed(seed)

    def drive(self, driver: Callable[["Session"], Result | None], source: object) -> Result:
        """Let a driver feed the run. It returns a result only if it knows more than the saved state says."""
        self.run.describe_source(source)
        if self.run.done and self.run.source_changed:
            run = self.current()
            message = (
                "This is the saved result of a run with another command, columns or domain; nothing was drawn from "
                "this one. To measure it, save its run under another name."
            )
            return report(attrs.evolve(run, warnings=(*run.warnings, StreamCIWarning("source_changed", message))))
        result = None
        self.run.set_timed_out(False)
        try:
            # Saving first finds an unwritable file before any sample depends on it.
            self._save()
            self._next_save = time.monotonic() + _SAVE_SECONDS
            if not self.run.done:
                with contextlib.suppress(Interrupted):
                    result = driver(self)
                self.monitor.update(self.current())
        except BaseException as error:
            try:
                self._save()
            except StateError as failure:
                if str(failure) != str(error):
                    error.add_note(str(failure))
            raise
        result = result or self.result()
        try:
            self._save()
        except StateError as failure:
            if result.status == "incomplete":
                raise
            # The answer is worth more than the file.
            result = attrs.evolve(result, warnings=(*result.warnings, StreamCIWarning("not_saved", str(failure))))
        return result

    def tick(self) -> None:
        """Report and save if it is time to. Cheap enough to call after every batch."""
        now = time.monotonic()
        if now < self._next_tick:
            return
        self.monitor.update(self.current())
        if now >= self._next_save:
            try:
                self._save()
                self._failed_saves = 0
            except StateError:
                self._failed_saves += 1
                if self._failed_saves == _SAVE_ATTEMPTS:
                    raise
                self.monitor.note("a save failed; trying again shortly.")
            self._next_save = time.monotonic() + _SAVE_SECONDS
        # However large the record of files grows, most of the time goes to the samples. One slow tick delays nothing.
        earlier, self._tick_cost = self._tick_cost, time.monotonic() - now
        self._next_tick = now + max(TICK_SECONDS, 5 * min(earlier, self._tick_cost))

    def save_if_possible(self) -> None:
        """For a moment when an error would be in the way; the final save reports it."""
        with contextlib.suppress(StateError):
            self._save()

    def _save(self) -> None:
        if self._checkpoint and (run := self.current()) != self._saved:
            self._checkpoint.save(run)
            self._saved = run


def _resumed(saved: Snapshot, asked: Plan | Mapping[str, Any], refine: bool, name: str) -> Run:
    plan: Plan = saved.state.plan
    if isinstance(asked, Plan):
        # The saved pilot is already drawn, whatever a new tolerance would make of it.
        drawn = ("pilot_size", "min_mean_size") if refine and RULES[asked.rule].pilot_follows_tolerance else ()
        asked = {key: getattr(asked, key) for key in ARGUMENTS if key not in drawn}
    changed = {key: value for key, value in asked.items() if not _same(plan, key, value)}
    # The way past a failed run is to go on under another policy, which needs no refining.
    others = {key: value for key, value in changed.items() if key != "on_failure"}
    refinable = others.keys() <= saved.state.procedure.refinable
    if others and not (refine and refinable):
        differences = "; ".join(f"{key} is {getattr(plan, key)}, not {value}" for key, value in others.items())
        way_out = ", or refine it (--refine)" if refinable else ""
        raise StateError(
            f"{name} was started with another plan: its {differences}. Give its own settings{way_out}, "
            "or save the new run under another name."
        )
    run = Run(saved)
    if changed:
        run.refine(**changed)
    return run


def _same(plan: Plan, key: str, value: Any) -> bool:
    if key in ("abs_tol", "rel_tol", "quantile") and value is not None:
        with contextlib.suppress(PlanError):
            value = getattr(revised(plan, **{key: value}), key)
    return bool(getattr(plan, key) == value)
