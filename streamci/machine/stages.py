"""The four stages of a run, and what can be read from them.

Theory of operation
-------------------
A run is always one of four frozen values, and `transitions.push` maps a stage and a batch to the next stage:

    Planning → VarianceStage → MeanStage → Done

The variance stage learns how much the samples vary, and so how many are needed. The mean stage draws that many
*fresh* samples. Keeping the two apart is what makes the guarantee provable: the count is settled before the samples
that it counts are seen. Nothing leads back but refining.

The two-stage rules (two_stage.py) have a pilot of fixed size and then rounds (rounds.py), and no interval before a
round is whole. The auto rule (auto.py) goes through the same stages, and also carries a `Running`, which gives an
interval at every moment and may end the run early.

Samples are kept as `Moments`, so a stage stays small, and it holds all that is needed to go on: saving a run is
writing its stage down (snapshot.py). Each class refuses contents that are impossible for its stage.
"""

from typing import Any

import attrs

from streamci.machine import rounds
from streamci.machine.rounds import Round
from streamci.machine.running import Running
from streamci.plan import Plan, has_running_interval, n_outputs
from streamci.samples.moments import Moments, empty, width
from streamci.samples.summary import Failures
from streamci.watches.repeats import ReplayGuard
from streamci.watches.stretches import StretchWatch

# The trace has at most this many points for the pilot and for each round, of this many outputs.
TRACE_POINTS = 48
TRACE_OUTPUTS = 4


@attrs.frozen
class History:
    """What a run remembers besides its moments. No estimate depends on it."""

    guard: ReplayGuard = attrs.field(factory=ReplayGuard)
    # (samples so far, running means of the pilot or round then under way). Under the auto rule, the question's marks.
    trace: tuple[tuple[int, tuple[Any, ...]], ...] = ()
    failures: Failures = attrs.Factory(Failures)
    stretches: StretchWatch = attrs.Factory(StretchWatch)


@attrs.frozen
class Planning:
    """No sample yet."""

    plan: Plan
    _history: History = attrs.field(factory=History, repr=False, kw_only=True)


@attrs.frozen
class VarianceStage:
    """The pilot is under way. Under the auto rule, `pilot` holds the scouts too."""

    plan: Plan
    pilot: Moments
    _history: History = attrs.field(factory=History, repr=False)
    _running: Running | None = attrs.field(default=None, repr=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _check_running(self.plan, self._running)
        most = self._running.next_look if self._running else self.plan.pilot_size
        if not 0 < self.pilot.count < most or width(self.pilot) != n_outputs(self.plan):
            raise ValueError("the variance stage holds part of the plan's pilot")


@attrs.frozen
class MeanStage:
    """The pilot is complete, and a round of fresh samples is under way."""

    plan: Plan
    pilot: Moments
    finished: tuple[Round, ...]
    current: Round
    _history: History = attrs.field(factory=History, repr=False)
    _running: Running | None = attrs.field(default=None, repr=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _check_rounds(self.plan, self._running, self.pilot, self.finished, self.current)
        if self.current.samples.count == self.current.size:
            raise ValueError("the current round still needs samples")


@attrs.frozen
class Done:
    """Every tolerance is met, or the budget is spent."""

    plan: Plan
    pilot: Moments
    finished: tuple[Round, ...]
    unused: int = 0
    _history: History = attrs.field(factory=History, repr=False)
    _running: Running | None = attrs.field(default=None, repr=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _check_rounds(self.plan, self._running, self.pilot, self.finished)
        if not (self.finished or self._running) or self.unused < 0:
            raise ValueError("a finished run has at least one round")


State = Planning | VarianceStage | MeanStage | Done


def progress(state: State) -> tuple[int, int]:
    """How many samples the pilot or round under way has, and how many it takes before the run looks again."""
    match state:
        case Planning(plan) if has_running_interval(plan):
            return 0, Running.start(plan).next_look
        case Planning(plan) if not plan.pilot_size:
            first = rounds.next_round(plan, empty(n_outputs(plan)), ())
            return 0, first.size if first else 0
        case Planning(plan):
            return 0, plan.pilot_size
        case VarianceStage(plan, pilot):
            return pilot.count, state._running.next_look if state._running else plan.pilot_size
        case MeanStage(current=current):
            return current.samples.count, current.size
        case _:
            return 0, 0


def needed(state: State) -> int:
    have, size = progress(state)
    return size - have


def contents(state: State) -> tuple[Moments, tuple[Round, ...]]:
    """The pilot and the rounds, the one under way included."""
    match state:
        case Planning(plan):
            return empty(n_outputs(plan)), ()
        case VarianceStage(pilot=pilot):
            return pilot, ()
        case MeanStage(pilot=pilot, finished=finished, current=current):
            return pilot, (*finished, current)
        case Done(pilot=pilot, finished=finished):
            return pilot, finished


def used(state: State) -> int:
    if isinstance(state, Planning):
        return 0
    pilot, drawn = contents(state)
    return pilot.count + sum(each.samples.count for each in drawn)


def everything(state: State) -> Moments:
    return rounds.pooled(*contents(state))


def summary_room(state: State) -> int:
    """The most samples that one summary may hold, as it cannot be split. It may pass a look, but not a stage's end."""
    if isinstance(state, Done) or not (running := running_of(state)):
        return needed(state)
    return running.boundary(state.plan, used(state)) - used(state)


def history_of(state: State) -> History:
    return state._history


def running_of(state: State) -> Running | None:
    """None under a two-stage rule."""
    if isinstance(state, Planning):
        return Running.start(state.plan) if has_running_interval(state.plan) else None
    return state._running


def _check_running(plan: Plan, running: Running | None) -> None:
    if has_running_interval(plan) != (running is not None):
        raise ValueError("a run has a running interval if its rule has")


def _check_rounds(
    plan: Plan, running: Running | None, pilot: Moments, finished: tuple[Round, ...], *current: Round
) -> None:
    drawn = (*finished, *current)
    _check_running(plan, running)
    if any(width(samples) != n_outputs(plan) for samples in (pilot, *(each.samples for each in drawn))):
        raise ValueError("every stage has the plan's outputs")
    if running:
        return
    if pilot.count != plan.pilot_size or any(each.samples.count != each.size for each in finished):
        raise ValueError("the pilot and every earlier round are complete before a round begins")
    if rounds.share_left(drawn) < 0 or pilot.count + sum(each.size for each in drawn) > plan.max_samples:
        raise ValueError("the rounds stay within alpha and the budget")
