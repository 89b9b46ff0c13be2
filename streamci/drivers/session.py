"""One process's turn at a run: opens or resumes it, saves it as it goes, and always saves it at the end."""

import contextlib
import hashlib
import json
import os
import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from streamci import stages
from streamci.drivers.checkpoint import Checkpoint
from streamci.drivers.monitor import Monitor
from streamci.drivers.stop import Interrupted, Stop
from streamci.errors import PlanError, StateError, StreamCIWarning
from streamci.plan import Plan, quiet_plan, revised, whole
from streamci.result import Result, report
from streamci.snapshot import Snapshot
from streamci.stages import Done, Planning

TICK_SECONDS = 0.1
_SAVE_SECONDS = 2.0
_SAVE_ATTEMPTS = 3
_REFINABLE = ("abs_tol", "rel_tol", "max_samples")


class Session:
    """`arguments` are the plan's; on resuming, those left out are taken from the saved run."""

    def __init__(
        self,
        arguments: Mapping[str, Any],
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
                run = _resumed(self._saved, arguments, refine, os.fspath(path or ""))
            elif refine:
                raise StateError("There is no saved run to refine. Name the state file of an earlier run.")
            else:
                run = Snapshot(Planning(quiet_plan(**arguments)))
        except BaseException:
            self.close()
            raise
        # The driver at work replaces this with its own view of the run.
        self.current: Callable[[], Snapshot] = lambda: run
        self._next_tick = self._next_save = 0.0
        self._failed_saves = 0

    def close(self) -> None:
        self.monitor.close()
        if self._checkpoint:
            self._checkpoint.close()

    @property
    def is_saved(self) -> bool:
        return self.current() == self._saved

    def set(self, run: Snapshot) -> None:
        self.current = lambda: run

    def use_seed(self, seed: int | None) -> None:
        run = self.current()
        if seed is not None:
            seed = whole("seed", seed, least=0)
            if run.seed not in (None, seed):
                raise StateError(f"The saved run has seed {run.seed}, not {seed}. Leave the seed out to go on with it.")
        elif run.seed is None:
            # Small enough for any JSON reader to hold exactly.
            seed = secrets.randbits(48)
            self.monitor.note(f"using --seed {seed}")
        self.set(attrs.evolve(run, seed=run.seed if seed is None else seed))

    def drive(self, driver: Callable[["Session"], Result | None], source: object) -> Result:
        """Let a driver feed the run. It returns a result only if it knows more than the saved state says."""
        run = self.current()
        if isinstance(run.state, Done) and source and run.sources.get("signature") not in (None, signature_of(source)):
            message = (
                "This is the saved result of a run with another command, columns or domain; nothing was drawn from "
                "this one. To measure it, save its run under another name."
            )
            return report(attrs.evolve(run, warnings=(*run.warnings, StreamCIWarning("source_changed", message))))
        result = None
        try:
            # Saving first finds an unwritable file before any sample depends on it.
            self._save()
            self._next_save = time.monotonic() + _SAVE_SECONDS
            if not isinstance(self.current().state, Done):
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
        result = result or report(self.current())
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
        # However large the record of files grows, most of the time goes to the samples.
        self._next_tick = now + max(TICK_SECONDS, 5 * (time.monotonic() - now))

    def save_if_possible(self) -> None:
        """For a moment when an error would be in the way; the final save reports it."""
        with contextlib.suppress(StateError):
            self._save()

    def _save(self) -> None:
        if self._checkpoint and (run := self.current()) != self._saved:
            self._checkpoint.save(run)
            self._saved = run


def with_source(run: Snapshot, description: object, *, trusted: bool = False) -> Snapshot:
    """Remember how the samples are made, and warn if that is not how the earlier ones were."""
    signature = signature_of(description)
    if run.sources.get("signature") == signature:
        return run
    if "signature" in run.sources and stages.used(run.state) and not trusted:
        message = (
            f"The command, the columns read or the domain changed after {stages.used(run.state):,} samples. "
            "The guarantee holds only if the samples still come from the same distribution."
        )
        run = run.warned(StreamCIWarning("source_changed", message))
    return attrs.evolve(run, sources=run.sources | {"signature": signature})


def signature_of(description: object) -> str:
    """A digest, as a command line may hold secrets."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]


def _resumed(saved: Snapshot, arguments: Mapping[str, Any], refine: bool, name: str) -> Snapshot:
    plan: Plan = saved.state.plan
    changed = {key: value for key, value in arguments.items() if not _same(plan, key, value)}
    refinable = changed.keys() <= set(_REFINABLE)
    if changed and not (refine and refinable):
        differences = "; ".join(f"{key} is {getattr(plan, key)}, not {value}" for key, value in changed.items())
        way_out = ", or refine it (--refine)" if refinable else ""
        raise StateError(
            f"{name} was started with another plan: its {differences}. Give its own settings{way_out}, "
            "or save the new run under another name."
        )
    return attrs.evolve(saved, state=stages.refine(saved.state, **changed)) if changed else saved


def _same(plan: Plan, key: str, value: Any) -> bool:
    if key in ("abs_tol", "rel_tol"):
        with contextlib.suppress(PlanError):
            value = getattr(revised(plan, **{key: value}), key)
    return bool(getattr(plan, key) == value)
