"""Where a study stands, as named fields."""

import copy
import csv
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from streamci.errors import StreamCIWarning
from streamci.report import doubts
from streamci.report.cells import as_text
from streamci.report.result import Result, Status, as_frame, table_rows
from streamci.report.sentences import warning_line
from streamci.studies import words
from streamci.studies.design import Goal
from streamci.studies.scenarios import Scenario, label, labels

if TYPE_CHECKING:
    import pandas

# The status of a table is the first of these that any of its scenarios has.
_STATUSES: tuple[Status, ...] = ("incomplete", "budget", "converged", "complete")


@attrs.frozen(kw_only=True)
class StudyResult:
    """A table with a row for each scenario and, from `best`, the choice among them. Print it for the same in words.

    Attributes:
        scenarios, results: The dicts of parameters, and a `Result` for each. Those from `best` have no interval.
        status: "converged" (every goal is met), "complete" (there was none), "budget" or "incomplete". A study in
            which a scenario failed is incomplete.
        n_total, seed: The samples of all scenarios together, and the root of their seeds.
        warnings: Those of the whole, and one for each kind that scenarios have, which names them.
        best: The chosen scenario.
        candidates: The scenarios that may still be the best, from the best mean down.
        regret: The most by which the choice can fall short of the best; None while there is no guarantee of that.
        alpha, each: The chance of a miss anywhere in the study or, if `each`, in any one scenario.
        goal: "smallest" or "largest", from `best`.
        baseline: From a comparison of runs in hand, the scenario that each of `scenarios` is set against.

    >>> import streamci
    >>> draw = lambda n, rng, mean: rng.exponential(mean, n)
    >>> table = streamci.sweep(draw, {"mean": [1, 5]}, streamci.Plan(threshold=3), seed=1)
    >>> [(scenario, result.decision) for scenario, result in zip(table.scenarios, table.results)]
    [({'mean': 1}, 'below'), ({'mean': 5}, 'above')]
    """

    scenarios: list[Scenario]
    results: list[Result]
    status: Status
    n_total: int
    seed: int | None
    warnings: tuple[StreamCIWarning, ...]
    best: Scenario | None = None
    candidates: list[Scenario] | None = None
    regret: float | None = None
    alpha: float
    each: bool = False
    goal: Goal | None = None
    baseline: Scenario | None = None
    _facts: words.StudyFacts = attrs.field(factory=words.StudyFacts, alias="_facts", repr=False, eq=False)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values, with `rows` in place of the first two, as `--json` prints them."""
        pairs = zip(self.scenarios, self.results, strict=True)
        fields = {field.name: getattr(self, field.name) for field in attrs.fields(StudyResult)[2:] if field.repr}
        fields["warnings"] = [vars(warning) for warning in self.warnings]
        rows = [{"scenario": scenario} | result.to_dict() for scenario, result in pairs]
        plain: dict[str, Any] = json.loads(json.dumps({"rows": rows} | fields))
        return plain

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas data frame with a row for each scenario and estimate, and the parameters as its first columns."""
        return as_frame(records_of(self))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of `to_frame` to the file at `path`. This needs no pandas. An unknown number is left blank."""
        records = records_of(self)
        with open(path, "w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(as_text, records[0]))
            writer.writerows(map(_cell, record.values()) for record in records)

    def __str__(self) -> str:
        return "\n".join([*lines_of_study(self), *map(warning_line, self.warnings)])

    def _repr_html_(self) -> str:
        return words.html(self)


def table_of(
    scenarios: Sequence[Mapping[str, Any]],
    results: Sequence[Result],
    *,
    alpha: float,
    each: bool = False,
    warnings: Iterable[StreamCIWarning] = (),
) -> StudyResult:
    """A table of results that have `alpha` between them, or `each`. `warnings` concern all of them."""
    named, general = [copy.deepcopy(dict(scenario)) for scenario in scenarios], tuple(warnings)
    statuses = {result.status for result in results}
    return StudyResult(
        scenarios=named,
        results=[attrs.evolve(each, warnings=(*each.warnings, *general)) if general else each for each in results],
        status=next(status for status in _STATUSES if status in statuses),
        n_total=sum(result.n_total for result in results),
        seed=None,
        warnings=(*general, *_gathered(named, results)),
        alpha=alpha,
        each=each,
    )


def lines_of_study(study: StudyResult) -> list[str]:
    """The table and its words, without the warnings' own texts."""
    return words.describe(study)


def records_of(study: StudyResult) -> list[dict[str, Any]]:
    """A flat record for each scenario and estimate. A column gives way to a parameter that has its name."""
    records, is_doubted = [], bool(doubts.reasons(words.late_warnings(study)))
    for scenario, result, standing in zip(study.scenarios, study.results, words.standings_of(study), strict=True):
        for row in table_rows(result):
            row["in_doubt"] |= is_doubted
            if study.goal:
                row |= {"best": standing == "chosen", "candidate": standing in ("chosen", "candidate")}
            records.append(scenario | {f"streamci_{name}" if name in scenario else name: row[name] for name in row})
    return records


def _gathered(scenarios: Sequence[Scenario], results: Sequence[Result]) -> list[StreamCIWarning]:
    """One warning for each kind, in the words of the first scenario that has it."""
    found: dict[tuple[str, str | None], tuple[StreamCIWarning, dict[int, Scenario]]] = {}
    for index, (scenario, result) in enumerate(zip(scenarios, results, strict=True)):
        for warning in result.warnings:
            found.setdefault((warning.code, warning.output), (warning, {}))[1][index] = scenario
    gathered = []
    for warning, concerned in found.values():
        first, *others = concerned.values()
        if others and all(warning in result.warnings for result in results):
            message = f"In every scenario: {warning.message}"
        else:
            message = f"{label(first)}: {warning.message}" + f" So too for: {labels(others)}." * bool(others)
        gathered.append(StreamCIWarning(warning.code, message, warning.output))
    return gathered


def _cell(value: object) -> object:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value)
    if isinstance(value, str):
        return as_text(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
