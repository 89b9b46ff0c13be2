"""A race: scenarios are dropped as they are proved not to be the best, until one is close enough to it.

The scenarios' own runs have no goal. The race takes their samples as they count, and holds each at the next *look*
until all that remain have come that far. Where the looks fall costs samples, never coverage.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from streamci.checks import require
from streamci.errors import StreamCIError, StreamCIWarning
from streamci.plan import sample_rules_of
from streamci.samples.rows import BLOCK_VALUES, Floats
from streamci.studies.job import StudyJob
from streamci.studies.judge import Judge
from streamci.studies.scenarios import label
from streamci.studies.shares import shares
from streamci.studies.snapshot import RaceState, StudySnapshot
from streamci.studies.standings import Standings

# Looks are one part in this many of the rows apart.
_LOOK_PARTS = 40
# A wave adds at least this share of the rows so far, and at most doubles them.
_LEAST_WAVE = 0.3


class Race(StudyJob):
    """A scenario that fails before it has given any sample is left out. Any later failure stops the race."""

    needs_values = True

    def __init__(self, saved: StudySnapshot) -> None:
        super().__init__(saved)
        assert saved.race
        self._standings, self._bets_kurtosis, pending, doubts = saved.race
        self._pending = dict(zip(self._standings.remaining, map(bytearray, pending), strict=True))
        self._doubts = list(doubts)
        self._take_stock()

    @property
    def done(self) -> bool:
        return self._is_over or self._now.is_spent

    def wants(self, scenario: int) -> bool:
        return scenario in self._pending and not self._is_over and not self._runs[scenario].done

    def is_ready_for(self, scenario: int) -> bool:
        return scenario in self._short and not self.done

    def has_ended(self, scenario: int) -> bool:
        return scenario not in self._failures and (self.done or scenario not in self._pending)

    def wave(self, scenario: int) -> int:
        return max(1, self._wave_end - self._runs[scenario].state.count)

    def rank(self, scenario: int, asked: int) -> tuple[float, ...]:
        """Whichever has been asked for the fewest samples, so that one worker never works past a look."""
        state = self._runs[scenario].state
        return (asked - state.runs + state.count,)

    def snapshot(self) -> StudySnapshot:
        pending = tuple(map(bytes, self._pending.values()))
        race = RaceState(self._standings, self._bets_kurtosis, pending, tuple(self._doubts))
        return attrs.evolve(super().snapshot(), race=race)

    def refine(self, changes: Mapping[str, Any], max_total: int | None) -> None:
        has_dropped = len(self._pending) + len(self._failures) < len(self._runs)
        require(
            "kurtosis_max" not in changes or not has_dropped,
            "Scenarios have been dropped under the saved kurtosis_max, and under another the best may be among them. "
            "Start a new study with the bound that you want.",
        )
        is_unbegun = not self.count
        super().refine(changes, max_total)
        if is_unbegun:
            self._bets_kurtosis = self.design.plan.kurtosis_max
            self._take_stock()

    def set_aside(self, scenario: int, error: StreamCIError) -> Iterable[int]:
        state = self._runs[scenario].state
        if self._given(scenario) > state.count:
            self._take_back(scenario)
        if state.count or self._standings.rows:
            raise self._named(scenario, error, " The best cannot be chosen without it.")
        self._enter_failure(scenario, error)
        self._keep(self._standings.only(np.array(self._standings.remaining) != scenario))
        self._short.discard(scenario)
        return self._ration([scenario, *self._look_if_due()])

    def _take_back(self, scenario: int) -> None:
        """A streak of failed runs that stood for a number has been taken back from the scenario's own run."""
        surplus = self._runs[scenario].state.count - self._standings.rows
        del self._pending[scenario][8 * max(0, surplus) :]
        if surplus < 0:
            message = (
                f"{-surplus:,} failed runs of {label(self.parameters(scenario))} stay in the comparisons, though its "
                "sampler seems to have been broken. If it was, start a new study."
            )
            self.warn(StreamCIWarning("failed_runs", message))

    def _given(self, scenario: int) -> int:
        return self._standings.rows + len(self._pending[scenario]) // 8

    def _take_stock(self) -> None:
        design, scenarios = self.design, [entry.parameters for entry in self._now.entries]
        self._judge, self._rules = Judge(design, self._bets_kurtosis, scenarios), sample_rules_of(design.plan)
        self._judge_rows()
        self._look_if_due()

    def _follow(self, scenario: int, values: Floats | None) -> Iterable[int]:
        assert values is not None
        samples, fresh = self._rules.screened(values, 0)[0], self._runs[scenario].state.count - self._given(scenario)
        if fresh > 0:
            self._pending[scenario] += samples[-fresh:].astype("<f8").tobytes()
        if self._given(scenario) < self._next_look:
            return ()
        self._short.discard(scenario)
        return self._look_if_due()

    def _look_if_due(self) -> Sequence[int]:
        """Returns the scenarios that were in the race, if it has looked."""
        were_in, rows = self._standings.remaining, self._standings.rows
        # Once the scenario with the fewest samples is dropped, the others may all be past the next look already.
        while not self._is_over and (not self._short or (self._now.is_spent and all(self._pending.values()))):
            self._add_rows()
            self._judge_rows()
        return were_in if self._standings.rows > rows else ()

    def _add_rows(self) -> None:
        """Enter every row that all the remaining scenarios have given."""
        size = min(map(len, self._pending.values()))
        rows = np.column_stack([np.frombuffer(bytes(values[:size]), "<f8") for values in self._pending.values()])
        for values in self._pending.values():
            del values[:size]
        self._standings = self._standings.after(rows if self.design.goal == "largest" else -rows)

    def _judge_rows(self) -> None:
        """Drop what can be dropped, and then either end the race or set the next look."""
        standings, doubts = self._judge.after_drops(self._standings)
        self._keep(standings)
        self._doubts += doubts
        rows, budget, outlook = standings.rows, self.design.plan.max_samples, self._judge.outlook(standings)
        self._is_over = outlook.is_settled or rows >= budget
        step = max(1, min(rows // _LOOK_PARTS, BLOCK_VALUES // len(self._pending)))
        self._next_look = min(max(rows + step, self._judge.first_count), budget)
        self._short = {scenario for scenario in self._pending if self._given(scenario) < self._next_look}
        typical = float(np.median(outlook.rows_needed)) if outlook.rows_needed else 0.0
        wave_end = min(max(typical, (1 + _LEAST_WAVE) * rows), 2 * rows)
        self._wave_end = min(max(math.ceil(wave_end), self._next_look, self._judge.first_wave), budget)

    def _keep(self, standings: Standings) -> None:
        self._standings = standings
        self._pending = {scenario: self._pending[scenario] for scenario in standings.remaining}

    def _grants(self, held: dict[int, int], left: int, unit: int) -> Sequence[int]:
        """A wave, or equal counts if there is too little for that."""
        samples = np.array(list(self._samples_in(held)), dtype=np.float64)
        return shares(left, samples / unit, 1, np.ceil((self._wave_end - samples) / unit))

    def _samples_in(self, held: dict[int, int]) -> Iterator[int]:
        """The samples that each scenario will have if no more of its runs fail."""
        for scenario, runs in held.items():
            state = self._runs[scenario].state
            yield runs - state.runs + state.count
