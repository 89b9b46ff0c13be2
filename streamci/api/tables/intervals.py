"""`interval --by`: an interval for each scenario of a long table, which is read once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from streamci.api.in_hand import InHand
from streamci.checks import require
from streamci.errors import SampleError, StreamCIWarning
from streamci.files.in_hand import RunsRead
from streamci.formats.table.scenarios import ScenarioRows
from streamci.plan import Plan, given, plan_warnings, question_of, quiet_plan
from streamci.report.result import Result
from streamci.rules.auto.by_value import are_few_in_table
from streamci.samples.rows import BadSampleError, Floats
from streamci.samples.spool import Spool
from streamci.spans import Side
from streamci.studies.result import StudyResult, table_of
from streamci.studies.scenarios import MOST_SCENARIOS, Scenario, label

# Each summary of rows has a fixed cost, so rows wait until there are this many for each scenario, or so many pieces.
_WAITING_ROWS, _WAITING_PIECES = 128, 1 << 17
_WAYS_PAST_FAILURE = (
    "Leaving such runs out may bias the answer, so say what they stand for: --on-failure skip (on_failure='skip') "
    "gives the answer among the runs that succeed, and --on-failure NUMBER counts each as that number."
)


class IntervalTable:
    """Takes each scenario's rows as they are read, and shares out alpha once it knows how many scenarios there are.

    It must be given failed runs as NaN, whatever the plan: where they would stop a run, they set one scenario aside.
    """

    def __init__(self, arguments: Mapping[str, Any], side: Side, by: Sequence[str], *, each: bool) -> None:
        require(len(set(by)) == len(by), "--by (by=) names a column twice. Give each once.")
        self._spool, self._side, self._by, self._each = Spool(), side, tuple(by), bool(each)
        self.plan = InHand(arguments, side, self._spool).plan
        self._in_hand: list[InHand] = []
        self._waiting: dict[int, list[Floats]] = {}
        self._runs = self._waiting_rows = self._waiting_pieces = 0
        # By scenario: the first sample that was refused, and the failed runs that the plan has no use for.
        self._faults: dict[int, str] = {}
        self._failed: dict[int, int] = {}

    def close(self) -> None:
        self._spool.close()

    def take(self, rows: ScenarioRows) -> None:
        if rows.scenario >= MOST_SCENARIOS:
            raise SampleError(
                f"A table holds at most {MOST_SCENARIOS:,} scenarios, and {' with '.join(self._by)} has more values "
                "than that. --by takes the columns that name a scenario; for one that names a run, use --per."
            )
        self._runs += len(rows.values)
        self._add(rows)

    def result(self, read: RunsRead) -> StudyResult:
        scenarios = self._scenarios(read)
        plan = self._sharing(self.plan, len(scenarios))
        return self._table(scenarios, self._own_results(scenarios, plan, read), read.warnings)

    def _add(self, rows: ScenarioRows) -> None:
        while len(self._in_hand) <= rows.scenario:
            self._in_hand.append(InHand(self.plan, self._side, self._spool))
        if rows.trials is not None:
            self._in_hand[rows.scenario].add(rows.samples)
            return
        self._waiting.setdefault(rows.scenario, []).append(rows.values)
        self._waiting_rows += len(rows.values)
        self._waiting_pieces += 1
        if self._waiting_rows >= _WAITING_ROWS * len(self._in_hand) or self._waiting_pieces >= _WAITING_PIECES:
            self._add_waiting()

    def _add_waiting(self) -> None:
        for index, pieces in self._waiting.items():
            values = np.concatenate(pieces)
            if self.plan.on_failure == "stop" and (missing := np.isnan(values)).any():
                failed = missing.any(axis=1)
                self._failed[index], values = self._failed.get(index, 0) + int(failed.sum()), values[~failed]
            try:
                self._in_hand[index].add(values)
            except BadSampleError as error:
                self._faults.setdefault(index, error.fault)
        self._waiting, self._waiting_rows, self._waiting_pieces = {}, 0, 0

    def _scenarios(self, read: RunsRead) -> list[Scenario]:
        if not read.keys:
            raise SampleError("There is no sample.")
        return [dict(zip(self._by, key, strict=True)) for key in read.keys]

    def _sharing(self, plan: Plan, count: int) -> Plan:
        """The plan for one of this many rows of the table."""
        return plan if self._each else changed(plan, alpha=plan.alpha / count)

    def _own_results(self, scenarios: Sequence[Scenario], plan: Plan, read: RunsRead) -> list[Result]:
        self._add_waiting()
        for index, fault in self._faults.items():
            raise SampleError(f"A sample of {label(scenarios[index])} {fault}")
        by_value = are_few_in_table(self._runs, len(scenarios), question_of(plan).count)
        return [
            self._answer(in_hand, plan, read, self._failed.get(index, 0), by_value=by_value)
            for index, in_hand in enumerate(self._in_hand)
        ]

    def _answer(
        self, in_hand: InHand, plan: Plan, read: RunsRead, failed: int, why: str = "", *, by_value: bool
    ) -> Result:
        """`failed` counts the runs that were kept from `in_hand`, and `why` may be a sentence about them."""
        if in_hand.count and not failed:
            return in_hand.report(plan, were_saved=read.are_saved_samples, by_value=by_value)
        fact = about_failures(failed + in_hand.failures.runs, in_hand.count, why)
        warning = StreamCIWarning("scenario_failed", f"This scenario was set aside. {fact}")
        empty = InHand(plan, self._side, self._spool) if in_hand.count else in_hand
        return attrs.evolve(empty.report(plan, were_saved=read.are_saved_samples, by_value=False), warnings=(warning,))

    def _table(
        self, scenarios: Sequence[Scenario], results: Sequence[Result], warnings: Iterable[StreamCIWarning]
    ) -> StudyResult:
        if all(map(failure_of, results)):
            raise SampleError(f"No scenario has an answer. {label(scenarios[0])}: {failure_of(results[0])}")
        general = (*warnings, *(() if self._each else plan_warnings(self.plan)))
        return table_of(scenarios, results, alpha=self.plan.alpha, each=self._each, warnings=general)


def changed(plan: Plan, **changes: Any) -> Plan:
    """The plan with these arguments in place of its own. None leaves one out."""
    return quiet_plan(**given(plan) | changes)


def about_failures(failed: int, succeeded: int, why: str = "") -> str:
    if succeeded:
        return f"{failed:,} of its {failed + succeeded:,} runs failed.{why} {_WAYS_PAST_FAILURE}"
    return f"All {failed:,} of its runs failed.{why}" if failed else f"It has no run to count.{why}"


def failure_of(result: Result) -> str | None:
    """Why the scenario was set aside, if it was."""
    return next((warning.message for warning in result.warnings if warning.code == "scenario_failed"), None)
