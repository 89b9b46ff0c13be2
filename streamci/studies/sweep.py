"""A sweep: each scenario runs to its own goal. This file decides only which of them gets the next runs.

Every scenario first gets an interval. After that, the runs go to whichever has the smallest part of what it is expected
to need, which is the one whose interval is furthest from its goal. No choice made here can affect the guarantee.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamci.errors import StreamCIError
from streamci.plan import question_of
from streamci.rules.auto.assumption import SCOUTS
from streamci.samples.rows import Floats
from streamci.studies.job import StudyJob
from streamci.studies.shares import PLENTY, shares
from streamci.studies.snapshot import StudySnapshot

# No scenario gets more than this many times the runs of another, so a goal that is out of reach cannot starve the rest.
_MOST_AHEAD = 16
# The growth of a scenario's runs after which its need is worked out again, and the most growth in one epoch.
_REFRESH, _EPOCH_GROWTH = 2, 4


class Need(NamedTuple):
    """A scenario's likely runs, in all, as they looked at one moment."""

    for_interval: int
    for_goal: int
    # The count of runs at which to look again.
    expires: int


class Sweep(StudyJob):
    """A scenario that fails is set aside, and the others go on."""

    def __init__(self, saved: StudySnapshot) -> None:
        super().__init__(saved)
        self._take_stock()

    @property
    def done(self) -> bool:
        return not self._needs or self._now.is_spent

    def wants(self, scenario: int) -> bool:
        return scenario in self._needs

    def rank(self, scenario: int, asked: int) -> tuple[float, ...]:
        need = self._needs[scenario]
        return (0, asked) if asked < need.for_interval else (1, asked / min(need.for_goal, self._cap))

    def set_aside(self, scenario: int, error: StreamCIError) -> Iterable[int]:
        self._enter_failure(scenario, error)
        return self._ration([scenario, *self._set_need(scenario, None)])

    def _take_stock(self) -> None:
        plan, procedure = self._runs[0].state.plan, self._runs[0].state.procedure
        fresh = procedure.start(plan)
        self._first_count = max(SCOUTS, fresh.answer(None).needed)
        # Needs that are not known yet are found at the scenario's next reply.
        self._needs: dict[int, Need] = {}
        # How many of the needs lie in each octave.
        self._octaves: Counter[int] = Counter()
        for scenario, run in enumerate(self._runs):
            if not run.done and scenario not in self._failures:
                self._needs[scenario] = self._need_of(scenario)
                self._octaves[self._needs[scenario].for_goal.bit_length()] += 1
        self._cap = _cap_for(self._octaves)

    def _follow(self, scenario: int, values: Floats | None) -> Iterable[int]:
        run = self._runs[scenario]
        if run.done:
            return self._set_need(scenario, None)
        is_stale = run.state.runs >= self._needs[scenario].expires
        return self._set_need(scenario, self._need_of(scenario)) if is_stale else ()

    def _set_need(self, scenario: int, need: Need | None) -> Iterable[int]:
        """Returns the scenarios whose rank this changes."""
        self._octaves -= Counter([self._needs.pop(scenario).for_goal.bit_length()])
        if need:
            self._needs[scenario] = need
            self._octaves[need.for_goal.bit_length()] += 1
        before, self._cap = self._cap, _cap_for(self._octaves)
        if self._cap == before:
            return ()
        return [other for other, each in self._needs.items() if each.for_goal > min(before, self._cap)]

    def _need_of(self, scenario: int) -> Need:
        state, first = self._runs[scenario].state, self._first_count
        runs_per_sample = (state.runs + 1) / (state.count + 1)
        if state.count >= first:
            answer = None if self._has_interval_by_count(scenario) else state.procedure.answer(None)
            first = state.count + answer.needed if answer and None in answer.low else 0
        if state.count < first:
            # An interval may never come, as for a ratio to 0 or a scenario whose runs nearly all fail.
            for_interval = min(math.ceil(first * runs_per_sample), _MOST_AHEAD * self._first_count)
            return Need(for_interval, PLENTY, for_interval if state.runs < for_interval else _REFRESH * state.runs)
        more = state.procedure.quick_forecast()
        total = PLENTY if more is None else math.ceil(min(state.count + more, PLENTY) * runs_per_sample)
        return Need(0, min(total, PLENTY), _REFRESH * state.runs)

    def _has_interval_by_count(self, scenario: int) -> bool:
        state = self._runs[scenario].state
        return state.procedure.stops_at_any_count and not question_of(state.plan).first_interval_varies

    def _grants(self, held: dict[int, int], left: int, unit: int) -> Sequence[int]:
        """A step toward the division of all that is left. Needs are found afresh, as a resume would find them."""
        needs = [self._need_of(scenario) for scenario in held]
        runs = np.array(list(held.values()), dtype=np.float64)
        lacking = np.ceil((np.array([need.for_interval for need in needs]) - runs) / unit)
        if (lacking > 0).any():
            return shares(left, runs / unit, 1, lacking)
        cap = _cap_for({need.for_goal.bit_length() for need in needs})
        fair = shares(left, runs / unit, [min(need.for_goal, cap) for need in needs], left)
        most = (min(self.wave(scenario), (_EPOCH_GROWTH - 1) * count) for scenario, count in held.items())
        return [min(units, max(1, -(-runs // unit))) for units, runs in zip(fair, most, strict=True)]


def _cap_for(octaves: Iterable[int]) -> int:
    """The largest need that counts in full. It moves only by octaves, as each move ranks the scenarios afresh."""
    return _MOST_AHEAD << max(0, min(octaves, default=0) - 1)
