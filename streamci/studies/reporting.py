"""From a study's snapshot to a `StudyResult`."""

import math
from collections.abc import Iterator

import attrs

from streamci.errors import StreamCIWarning
from streamci.machine.state import RunState
from streamci.plan import plan_warnings
from streamci.report.reporting import report
from streamci.report.result import Result, Status
from streamci.studies.judge import Judge, RaceOutlook
from streamci.studies.result import StudyResult, table_of
from streamci.studies.shares import PLENTY
from streamci.studies.snapshot import SavedScenario, StudySnapshot
from streamci.studies.words import StudyFacts

# What a race's scenario says of its own interval, which the race does not use.
_OF_OWN_INTERVAL = {"kurtosis_exceeded", "budget_too_small", "alpha_large"}


def report_study(study: StudySnapshot) -> StudyResult:
    """The result if the study stopped now."""
    result = _of_race(study) if study.race else _of_sweep(study)
    return attrs.evolve(result, seed=study.seed)


def judge_of(study: StudySnapshot) -> Judge:
    assert study.race
    return Judge(study.design, study.race.bets_kurtosis, [entry.parameters for entry in study.entries])


def early_warnings(study: StudySnapshot) -> Iterator[StreamCIWarning]:
    """What is known of the whole before any run is made."""
    design, plan, count = study.design, study.design.plan, len(study.entries)
    if not design.each:
        yield from plan_warnings(plan)
    if study.race:
        first, what = judge_of(study).first_count, "The first decision"
        if plan.max_samples < first:
            yield _too_small(f"{what} takes {first:,} runs of each scenario", "max_samples", plan.max_samples)
            return
    else:
        procedure = RunState.start(study.entries[0].run.state.plan).procedure
        first, what = procedure.answer(None).needed, "A guaranteed interval"
    if design.max_total is not None and design.max_total < count * min(first, plan.max_samples):
        fact = f"{what} takes {first:,} runs of each scenario, or {count * first:,} in all"
        yield _too_small(fact, "max_total", design.max_total)


def race_forecast(study: StudySnapshot, outlook: RaceOutlook) -> int | None:
    """A guess at the samples that would end the race, whatever its budget."""
    assert study.race
    longest = max(outlook.rows_needed, default=0)
    if longest >= PLENTY:
        return None
    held = sum(study.entries[index].run.state.count for index in study.race.standings.remaining)
    return max(0, math.ceil(sum(outlook.rows_needed) + longest) - held)


def _too_small(fact: str, name: str, value: int) -> StreamCIWarning:
    return StreamCIWarning(
        "budget_too_small",
        f"{fact}, and {name} is {value:,}. The study will give the samples' own estimates, with no guarantee. Raise "
        f"{name} (--{name.replace('_', '-')}), or give known bounds (--bounds) if there are any.",
    )


def _own_result(study: StudySnapshot, entry: SavedScenario) -> Result:
    result = report(attrs.evolve(entry.run, timed_out=study.timed_out or study.is_spent))
    if entry.failure:
        failure = StreamCIWarning("scenario_failed", f"This scenario failed, and was set aside. {entry.failure}")
        return attrs.evolve(result, status="incomplete", warnings=(*result.warnings, failure))
    return attrs.evolve(result, status="budget") if study.is_spent and result.status == "incomplete" else result


def _table(study: StudySnapshot, results: list[Result]) -> StudyResult:
    """`results` are in the order of the entries."""
    return table_of(
        [study.entries[index].parameters for index in study.order],
        [results[index] for index in study.order],
        alpha=study.design.plan.alpha,
        each=study.design.each,
        warnings=(*study.warnings, *early_warnings(study)),
    )


def _of_sweep(study: StudySnapshot) -> StudyResult:
    results = [_own_result(study, entry) for entry in study.entries]
    guesses = [each.forecast for each in results if each.status == "incomplete" or (study.is_spent and each.needed)]
    needed = None if None in guesses else sum(guess or 0 for guess in guesses)
    return attrs.evolve(_table(study, results), _facts=StudyFacts(study.design.paired, needed=needed))


def _of_race(study: StudySnapshot) -> StudyResult:
    assert study.race
    design, standings, judge = study.design, study.race.standings, judge_of(study)
    outlook, remaining = judge.outlook(standings), set(standings.remaining)
    status: Status = "incomplete"
    if outlook.is_settled or study.is_spent or standings.rows >= design.plan.max_samples:
        status = "converged" if outlook.is_settled else "budget"
    results = [
        _without_interval(study, entry, status if index in remaining else "complete", is_candidate=index in remaining)
        for index, entry in enumerate(study.entries)
    ]
    for index, doubt in (*study.race.doubts, *judge.doubts_of_choice(standings, outlook)):
        results[index] = attrs.evolve(results[index], warnings=(*results[index].warnings, doubt))

    def worse(index: int) -> float:
        mean = results[index].sample_estimate
        mean = mean[0] if isinstance(mean, tuple) else mean
        return math.inf if mean is None else mean if design.goal == "smallest" else -mean

    ranked, has_compared = sorted(standings.remaining, key=worse), standings.rows >= judge.first_count
    best = standings.remaining[outlook.choice] if outlook.regret < math.inf else ranked[0]
    table = _table(study, results)
    scenarios = dict(zip(study.order, table.scenarios, strict=True))
    needed = race_forecast(study, outlook) if outlook.regret < math.inf else None
    return attrs.evolve(
        table,
        status="incomplete" if any(entry.failure for entry in study.entries) else status,
        best=scenarios[best] if worse(best) < math.inf else None,
        candidates=[scenarios[index] for index in ranked],
        regret=outlook.regret if outlook.regret < math.inf else None,
        goal=design.goal,
        _facts=StudyFacts(design.paired, judge.first_count, has_compared, None if outlook.is_settled else needed),
    )


def _without_interval(study: StudySnapshot, entry: SavedScenario, status: Status, *, is_candidate: bool) -> Result:
    """The race proves nothing about a scenario's own mean, and doubts its own samples only while it matters."""
    result, of_source = _own_result(study, entry), {"scenario_failed", *(each.code for each in entry.run.warnings)}
    left_out = _OF_OWN_INTERVAL | ({"zero_variance"} if result.kurtosis_max else set())
    if result.kurtosis_max and result.sample_kurtosis is None:
        # A scenario may well be constant. If all are, the comparisons draw the doubt.
        left_out.add("seed_unused")
    warnings = (each for each in result.warnings if is_candidate or each.code in of_source)
    unknown = (None,) if result.outputs else None
    return attrs.evolve(
        result,
        status="incomplete" if entry.failure else status,
        warnings=tuple(each for each in warnings if each.code not in left_out),
        needed=0,
        forecast=None,
        _wording=result._wording._replace(is_in_race=True),
        estimate=result.sample_estimate,
        mean=result.sample_estimate,
        **dict.fromkeys(("low", "high", "half_width", "approximate", "worst_case"), unknown),
    )
