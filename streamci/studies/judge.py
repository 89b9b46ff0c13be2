"""From a race's standings to its decisions: which scenarios are dropped, which is chosen, and what is in doubt."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamci.errors import StreamCIWarning
from streamci.plan import quiet_plan
from streamci.procedures.doubts import heavy_tail
from streamci.rules.auto.assumption import SCOUTS
from streamci.samples.rows import Floats
from streamci.studies.design import Design
from streamci.studies.scenarios import Scenario, label
from streamci.studies.shares import PLENTY
from streamci.studies.standings import Comparison, Standings

Doubts = list[tuple[int, StreamCIWarning]]

# Rows after which a race that may never end says so.
_LONG_UNDECIDED = 10_000


class RaceOutlook(NamedTuple):
    """What a race would say if it stopped now."""

    # The chosen scenario's place in the standings, and its regret, which is infinite until it is proved.
    choice: int
    regret: float
    is_settled: bool
    # For each other scenario that remains, a guess at the rows in all after which it no longer holds up the end.
    rows_needed: list[float]


class Judge:
    """Knows the race's plan, and keeps nothing of its course."""

    def __init__(self, design: Design, bets_kurtosis: float | None, scenarios: Sequence[Scenario]) -> None:
        plan = design.plan
        self._design, self._scenarios = design, scenarios
        self._comparison = Comparison.of(plan, bets_kurtosis, len(scenarios))
        self.first_count = self._comparison.first_count
        # The very first limits are too wide to drop much.
        self.first_wave = max(SCOUTS, self.first_count * 5 // 4)
        # The plan of the differences from one scenario, whose number sets the margin of an alarm.
        names = tuple(map(str, range(len(scenarios))))
        self._of_differences = quiet_plan(outputs=names, baseline=names[0], kurtosis_max=plan.kurtosis_max)
        self._latest: tuple[Standings, Floats] | None = None

    def after_drops(self, standings: Standings) -> tuple[Standings, Doubts]:
        """Dropping less is always safe, so only the leader may drop a scenario by a comparison that is in doubt."""
        limits, leader, doubts = self._limits(standings), standings.leader, []
        kept = np.ones(len(limits), dtype=bool)
        for behind in np.flatnonzero(limits.max(axis=0) > 0).tolist():
            rival = int(limits[:, behind].argmax())
            if behind == leader:
                continue
            if not any(self._doubts_of_pair(standings, rival, behind)):
                kept[behind] = False
            elif limits[leader, behind] > 0:
                kept[behind] = False
                doubts += [
                    (standings.remaining[behind], each) for each in self._doubts_of_pair(standings, leader, behind)
                ]
        if kept.all():
            return standings, doubts
        # Other rivals may now be the surest, and a resumed race must find nothing left to drop.
        standings, more = self.after_drops(standings.only(kept))
        return standings, doubts + more

    def outlook(self, standings: Standings) -> RaceOutlook:
        limits, gaps, tolerance = self._limits(standings), standings.gaps, self._design.tolerance
        regrets = 0.0 - limits.min(axis=1)
        choice = int(np.lexsort((gaps[standings.leader], regrets))[0])
        # Even a scenario whose rivals all failed waits for a look, so that no worker's pace can move the end.
        regret = float(regrets[choice]) if standings.rows else math.inf
        with np.errstate(all="ignore"):
            times_narrower = (gaps[choice] - limits[choice]) / (gaps[choice] + tolerance).clip(0)
            needed = np.nan_to_num(standings.rows * times_narrower**2, nan=PLENTY).clip(standings.rows, PLENTY)
        needed[limits[choice] == -math.inf] = max(self.first_count, self._comparison.patience * bool(standings.rows))
        return RaceOutlook(choice, regret, regret <= tolerance, np.delete(needed, choice).tolist())

    def doubts_of_choice(self, standings: Standings, outlook: RaceOutlook) -> Doubts:
        """Doubts about the comparisons that the regret rests on."""
        if standings.rows < self.first_count:
            return []
        others = [place for place in range(len(standings.remaining)) if place != outlook.choice]
        doubts = [
            (standings.remaining[place], each)
            for place in others
            for each in self._doubts_of_pair(standings, outlook.choice, place)
        ]
        is_long = standings.rows >= _LONG_UNDECIDED and max(outlook.rows_needed, default=0) > 4 * standings.rows
        if is_long and not (outlook.is_settled or self._design.tolerance):
            message = (
                "So far the leaders cannot be told apart. If they are equal, the race will use all of its budget: say "
                "with abs_tol (--abs-tol) how small a loss you can ignore."
            )
            doubts.append((standings.remaining[outlook.choice], StreamCIWarning("near_tie", message)))
        return doubts

    def _limits(self, standings: Standings) -> Floats:
        if not self._latest or self._latest[0] is not standings:
            self._latest = standings, standings.limits(self._comparison)
        return self._latest[1]

    def _doubts_of_pair(self, standings: Standings, ahead: int, behind: int) -> Iterator[StreamCIWarning]:
        if not self._design.plan.kurtosis_max:
            return
        differences, rival = standings.differences(ahead, behind), label(self._scenarios[standings.remaining[ahead]])
        if standings.is_flat[ahead, behind]:
            yield StreamCIWarning(
                "zero_variance",
                f"It differs from {rival} by {abs(differences.mean):g} in all {differences.n:,} runs. Unless that "
                "difference really is constant, the runs missed a rare event, and the choice cannot be trusted. Known "
                "bounds (--bounds) or pass_fail=True (--pass-fail) allow for rare events.",
            )
        elif differences.minimum <= 0:
            # Where one scenario won every single run, the size of its wins does not matter.
            for code, text in heavy_tail(self._of_differences, [differences], differences, "Start a new study"):
                yield StreamCIWarning(code, f"Compared with {rival}, run by run: {text[0].lower()}{text[1:]}")
