"""Tells the user how a run is going: a bar, events, and warnings and advice as soon as they are known."""

import contextlib
import functools
import os
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

from streamci.errors import StreamCIWarning
from streamci.machine.snapshot import Snapshot
from streamci.procedures.base import Procedure
from streamci.procedures.doubts import is_stuck
from streamci.procedures.stages import VarianceStage
from streamci.report import costs
from streamci.report.reporting import diagnose, report
from streamci.report.result import brief
from streamci.report.sentences import printable, rough
from streamci.run.events import Event, Listener
from streamci.samples.moments import columns

# A warning older than this has scrolled away, and is repeated beside the result.
_REPEAT_SECONDS = 60
_BAR_SECONDS, _PROGRESS_SECONDS = 0.25, 1.0
# After so many failed runs, it is no chance that none has succeeded.
_MANY_FAILURES = 1000
# Samples before the rules' costs are compared, and how many times cheaper the auto rule must be to be suggested.
_COMPARE_AFTER, _WORTH_SAYING = 50, 2
# A pilot's pace is judged after this many seconds, and is worth a word if it will take this many more.
_PACE_SECONDS, _LONG_PILOT_SECONDS = 3, 300


class Monitor:
    """Writes to standard error, but for warnings, which go to `warn`, and events, which go to `listeners`."""

    def __init__(self, *, bar: bool, notes: bool, warn: Callable[[StreamCIWarning], None]) -> None:
        self._wants_bar, self._wants_notes, self._warn = bar, notes, warn
        self.listeners: list[Listener] = []
        # The warnings that have been sent as events, by their code and output.
        self._sent: set[tuple[str, str | None]] = set()
        self._next_progress = 0.0
        self._bar: Any = None
        self._next_draw = 0.0
        self._milestone: object = None
        self._checked_failures = False
        self._warned: dict[tuple[str, str | None], float] = {}
        self._noted: set[str] = set()
        self._next_comparison: int | None = _COMPARE_AFTER if notes else None
        # The time and the count when this process first saw the run.
        self._outset: tuple[float, int] | None = None

    @classmethod
    def for_caller(cls, progress: bool | Callable[[Any], object], warn: Callable[[StreamCIWarning], None]) -> "Monitor":
        """The monitor for the `progress` argument of a Python function."""
        if not callable(progress):
            return cls(bar=progress, notes=progress, warn=warn)

        def call(event: Event) -> None:
            if event.kind in ("progress", "result"):
                progress(event.subject)

        monitor = cls(bar=False, notes=False, warn=warn)
        monitor.listeners.append(call)
        return monitor

    def send(self, event: Event) -> None:
        # Other threads may add and remove listeners meanwhile.
        for listener in self.listeners.copy():
            listener(event)

    def send_progress(self, result: Callable[[], object]) -> None:
        """Work out the result so far and send it, if somebody listens and it is time to."""
        if self.listeners and (began := time.monotonic()) >= self._next_progress:
            event = Event("progress", result())
            # A large study's result can take seconds, which must not crowd out the runs.
            self._next_progress = began + max(_PROGRESS_SECONDS, 5 * (time.monotonic() - began))
            self.send(event)

    def send_result(self, result: Any) -> None:
        self._send_warnings(result.warnings)
        self.send(Event("result", result))

    def note(self, text: str) -> None:
        """Say something once, on standard error."""
        if self._wants_notes and text not in self._noted:
            if len(self._noted) < 1000:
                self._noted.add(text)
            lines = "\n".join(map(printable, text.split("\n")))
            self._say(lambda: print(f"streamci: {lines}\n", end="", file=sys.stderr, flush=True))

    def update(self, run: Snapshot) -> None:
        state, procedure = run.state, run.state.procedure
        self._suggest_auto(procedure)
        self._tell_of_long_pilot(procedure)
        if isinstance(stage := procedure.stage(), VarianceStage) and all(map(is_stuck, columns(stage.pilot))):
            self.note("every sample so far is the same. Does the sampler use its seed? `streamci check` tests that.")
        if procedure.is_done:
            self.close()
        elif procedure.milestone != self._milestone:
            self._milestone = procedure.milestone
            passing = procedure.passing_doubts | {"all_failed"}
            self.announce(warning for warning in diagnose(state) if warning.code not in passing)
        if not self._checked_failures and state.failures.runs >= _MANY_FAILURES:
            self._checked_failures = True
            self.announce(warning for warning in diagnose(state) if warning.code == "all_failed")
        self.announce(run.warnings)
        if not procedure.is_done:
            self.show_bar(lambda: (procedure.count, procedure.forecast(), brief(report(run))))

    def show_bar(self, progress: Callable[[], tuple[int, int | None, str]]) -> None:
        """If the bar is due, work out and draw the samples so far, a guess at those left, and a few words."""
        if self._wants_bar and time.monotonic() >= self._next_draw:
            self._draw(*progress())
            self._next_draw = time.monotonic() + _BAR_SECONDS

    def announce(self, warnings: Iterable[StreamCIWarning], *, final: bool = False) -> None:
        now = time.monotonic()
        for warning in warnings:
            self._send_warnings([warning])
            said = self._warned.get((warning.code, warning.output))
            if said is None or (final and now - said > _REPEAT_SECONDS):
                self._warned[warning.code, warning.output] = now
                self._say(functools.partial(self._warn, warning))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _send_warnings(self, warnings: Iterable[StreamCIWarning]) -> None:
        for warning in warnings:
            if (warning.code, warning.output) not in self._sent:
                self._sent.add((warning.code, warning.output))
                self.send(Event("warning", warning))

    def _draw(self, done: int, left: int | None, text: str) -> None:
        """One bar for the whole job, whose total is the latest guess."""
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(initial=done, unit=" samples", leave=False, miniters=0, smoothing=0, dynamic_ncols=True)
        self._bar.total = None if left is None else done + left
        self._bar.unit_scale = done + (left or 0) > 99_999
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(done - self._bar.n)

    def _say(self, write: Callable[[], None]) -> None:
        try:
            if self._bar is not None:
                self._bar.clear()
            write()
        except OSError:
            # A dead pipe or a full log must not end days of work, so from here on the notes go nowhere.
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), sys.stderr.fileno())

    def _suggest_auto(self, procedure: Procedure) -> None:
        """As early as can be known, and again as the samples grow if that showed no saving."""
        used = procedure.count
        if self._next_comparison is None or used < self._next_comparison:
            return
        self._next_comparison = 8 * used
        if (found := costs.saving(procedure)) and found.own >= _WORTH_SAYING * found.other:
            self._next_comparison = None
            self.note(f"with {found.flag} this would take about {rough(found.other)} samples, not {rough(found.own)}.")

    def _tell_of_long_pilot(self, procedure: Procedure) -> None:
        """Slow samples are too few to compare the rules' costs, but their pace shows a pilot that will take long."""
        if self._next_comparison is None or not procedure.plan.pilot_size or not procedure.count:
            return
        now, used = time.monotonic(), procedure.count
        began, had = self._outset = self._outset or (now, used)
        if procedure.phase != "pilot" or now - began < _PACE_SECONDS:
            return
        if (now - began) * procedure.needed > _LONG_PILOT_SECONDS * (used - had):
            self.note(
                f"the {procedure.plan.rule} rule gives no answer before {procedure.plan.pilot_size:,} samples. For a "
                "slow simulator, start again with --rule auto."
            )
