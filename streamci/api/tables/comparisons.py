"""`compare --by`: each scenario of a long table against the first."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from streamci.api.in_hand import InHand
from streamci.api.tables.intervals import IntervalTable, about_failures, changed, failure_of
from streamci.checks import require
from streamci.errors import SampleError, StreamCIWarning
from streamci.files.in_hand import RunsRead
from streamci.formats.notes import shown
from streamci.formats.table.block import Integers
from streamci.formats.table.scenarios import ScenarioRows
from streamci.plan import Plan, n_outputs, question_of, sample_rules_of
from streamci.report.result import Result
from streamci.report.sentences import count
from streamci.rules.auto.by_value import are_few_in_table
from streamci.samples.rows import BadSampleError, Floats, check_values
from streamci.studies.differences import paired_difference, unpaired_difference
from streamci.studies.result import StudyResult
from streamci.studies.scenarios import Scenario, label
from streamci.studies.words import StudyFacts

_NO_GOAL = dict.fromkeys(("abs_tol", "rel_tol", "threshold"))
_PAIR = ("the first scenario", "this scenario")


def comparison_table(arguments: Mapping[str, Any], by: Sequence[str], id: str | None, *, each: bool) -> IntervalTable:
    """The table of differences from the first scenario, paired by the column `id` if there is one."""
    return _Unpaired(arguments, "both", by, each=each) if id is None else _Paired(arguments, by, id, each=each)


def _nothing_to_compare_with(first: Scenario, failure: str) -> SampleError:
    return SampleError(f"There is nothing to compare with, as {label(first)} comes first. {failure}")


class _Unpaired(IntervalTable):
    """Each difference's interval comes from the two scenarios' own."""

    def result(self, read: RunsRead) -> StudyResult:
        scenarios = self._scenarios(read)
        alpha = self.plan.alpha / (2 if self._each else len(scenarios))
        first, *others = self._own_results(scenarios, changed(self.plan, alpha=alpha, **_NO_GOAL), read)
        if failure := failure_of(first):
            raise _nothing_to_compare_with(scenarios[0], failure)
        plan = changed(self.plan, alpha=2 * alpha)
        results = [unpaired_difference(plan, first, other) for other in others]
        of_first = [
            StreamCIWarning(each.code, f"{label(scenarios[0])}: {each.message}", each.output) for each in first.warnings
        ]
        fate = "left out" if self.plan.on_failure == "skip" else "counted as asked"
        how = f"which has {count(first.n_total, 'run')}"
        how += f" ({first.n_failed:,} failed, {fate})" * bool(first.n_failed)
        enough = (first.n_total + first.needed) * (first.status == "incomplete")
        how += ", too few for a guaranteed interval" * bool(enough)
        how += ". The runs are not paired; if the scenarios share seeds, --id COLUMN often gives far narrower intervals"
        table = self._table(scenarios[1:], results, (*read.warnings, *of_first))
        return self._against(scenarios[0], table, how, table.n_total + first.n_total, enough)

    def _scenarios(self, read: RunsRead) -> list[Scenario]:
        if len(scenarios := super()._scenarios(read)) < 2:
            raise SampleError(f"A comparison takes two or more scenarios, and every row is of {label(scenarios[0])}.")
        return scenarios

    def _against(self, first: Scenario, table: StudyResult, how: str, runs: int, enough: int = 0) -> StudyResult:
        """If the first scenario has too few runs, `enough` is how many it takes."""
        facts = StudyFacts(first_count=enough, about_baseline=f"Each row is that scenario less {label(first)}, {how}.")
        return attrs.evolve(table, baseline=first, n_total=runs, _facts=facts)


class _Paired(_Unpaired):
    """A run's partner may come anywhere in the table, so all runs are kept until it has been read."""

    def __init__(self, arguments: Mapping[str, Any], by: Sequence[str], id: str, *, each: bool) -> None:
        super().__init__(arguments, "both", by, each=each)
        require(
            question_of(self.plan).kind == "mean",
            "Paired runs give the difference of two means, and of nothing else. For this question, leave --id out.",
        )
        self._id, self._failed_runs = id, 0

    def result(self, read: RunsRead) -> StudyResult:
        scenarios, outputs = self._scenarios(read), n_outputs(self.plan)
        plan = self._sharing(self.plan, len(scenarios) - 1)
        of_output = changed(plan, alpha=plan.alpha / outputs, outputs=_PAIR, baseline=_PAIR[0], **_NO_GOAL)
        first = self._runs_of(0, scenarios[0], read)
        failed = int(np.isnan(first[1]).any(axis=1).sum())
        if (plan.on_failure == "stop" and failed) or (plan.on_failure == "skip" and failed == len(first[0])):
            raise _nothing_to_compare_with(scenarios[0], about_failures(failed, len(first[0]) - failed))
        # Where a failed run counts as a number, each of the first scenario's runs makes a pair with every other.
        most_pairs = self._runs + (len(scenarios) - 2) * len(first[0]) * (not isinstance(plan.on_failure, str))
        by_value, results = are_few_in_table(most_pairs, len(scenarios) - 1, outputs), []
        for index, scenario in enumerate(scenarios[1:], 1):
            pairs, why = self._pairs(first, self._runs_of(index, scenario, read), read)
            why += f" The first scenario, {label(scenarios[0])}, has {count(len(first[0]), 'run')}." * bool(why)
            parts = [self._difference(of_output, pairs, at, read, why, by_value=by_value) for at in range(outputs)]
            result = paired_difference(plan, parts)
            results.append(attrs.evolve(result, warnings=parts[0].warnings) if failure_of(result) else result)
        table = self._table(scenarios[1:], results, read.warnings)
        how = f"paired by {self._id}, so its runs are pairs"
        return self._against(scenarios[0], table, how, self._runs - self._failed_runs)

    def _add(self, rows: ScenarioRows) -> None:
        assert rows.ids is not None
        self._spool.write(rows.scenario, np.column_stack([rows.ids, rows.values]))
        if isinstance(self.plan.on_failure, str):
            self._failed_runs += int(np.isnan(rows.values).any(axis=1).sum())

    def _runs_of(self, index: int, scenario: Scenario, read: RunsRead) -> tuple[Integers, Floats]:
        """A scenario's ids and samples, in the order in which the ids first appear in the table."""
        rows = np.concatenate(list(self._spool.read(index)))
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        ids, values = rows[:, 0].astype(np.int64), rows[:, 1:]
        if len(twice := ids[1:][ids[1:] == ids[:-1]]):
            raise SampleError(
                f"{label(scenario)} has {self._id} {shown(read.pair_labels[twice[0]])} twice, so its runs cannot be "
                "paired. If those rows are one run, add --per; if they are of different scenarios, another --by."
            )
        try:
            rules = attrs.evolve(sample_rules_of(self.plan), on_failure="skip")
            check_values(rules.screened(values, 0)[0], rules.bounds)
        except BadSampleError as error:
            raise SampleError(f"A sample of {label(scenario)} {error.fault}") from None
        return ids, values

    def _pairs(
        self, first: tuple[Integers, Floats], other: tuple[Integers, Floats], read: RunsRead
    ) -> tuple[Floats, str]:
        """Samples by pair, scenario and output, with NaN for a missing partner; and a sentence about such ids."""
        ids = np.union1d(first[0], other[0])
        pairs, partners = np.full((len(ids), 2, first[1].shape[1]), np.nan), np.zeros(len(ids), np.intp)
        for side, (own, values) in enumerate((first, other)):
            places = np.searchsorted(ids, own)
            pairs[places, side] = values
            partners[places] += 1
        if not len(alone := ids[partners < 2]):
            return pairs, ""
        example = f"{self._id} {shown(read.pair_labels[alone[0]])}"
        # A study stops its scenarios at different counts, and the runs that it never made did not fail.
        if read.are_saved_samples:
            return pairs[partners == 2], f" Only one of the two scenarios has {example}."
        return pairs, f" An id with no partner is a failed run, and there are {len(alone):,}, such as {example}."

    def _difference(
        self, plan: Plan, pairs: Floats, output: int, read: RunsRead, why: str, *, by_value: bool
    ) -> Result:
        in_hand, values, failed = InHand(plan, "both"), pairs[:, :, output], np.isnan(pairs).any(axis=(1, 2))
        try:
            if plan.on_failure == "stop":
                in_hand.add(values[~failed])
                return self._answer(in_hand, plan, read, int(failed.sum()), why, by_value=by_value)
            # A run that lacks any output is left out of them all.
            in_hand.add(np.where(np.expand_dims(failed, 1), np.nan, values) if plan.on_failure == "skip" else values)
            return self._answer(in_hand, plan, read, 0, why, by_value=by_value)
        finally:
            in_hand.close()
