"""Starts a study, or takes up a saved one if it is the one that is asked for."""

from collections.abc import Mapping
from typing import Any, TypedDict

import attrs

from streamci.errors import PlanError, StateError
from streamci.machine.snapshot import Snapshot
from streamci.machine.state import RunState
from streamci.plan import Plan
from streamci.run.resuming import plan_changes
from streamci.studies.design import Design, Goal, study_plan
from streamci.studies.job import StudyJob
from streamci.studies.race import Race
from streamci.studies.scenarios import Scenario, Scenarios, check_names, key_of, labels, listed
from streamci.studies.snapshot import RaceState, SavedScenario, StudySnapshot
from streamci.studies.standings import Standings
from streamci.studies.sweep import Sweep
from streamci.tickets.book import TICKETS


class StudyChoices(TypedDict, total=False):
    """What is asked of a study besides its plan. What is left out is taken from the saved study, if there is one."""

    scenarios: Scenarios
    goal: Goal | None
    paired: bool
    each: bool
    max_total: int | None
    # Stands in for `paired` in a new study, unless failed runs are skipped.
    pairs_if_it_can: bool


_REFINABLE_IN_RACE = frozenset({"abs_tol", "max_samples", "kurtosis_max"})


def job_of(saved: StudySnapshot) -> StudyJob:
    return Race(saved) if saved.race else Sweep(saved)


def started(asked: Plan | Mapping[str, Any], choices: StudyChoices) -> StudyJob:
    if "scenarios" not in choices:
        raise PlanError("A new study needs its scenarios. Give --set NAME=VALUE,VALUE or --scenarios FILE.")
    plan, scenarios = study_plan(asked if isinstance(asked, Plan) else dict(asked)), listed(choices["scenarios"])
    design = Design(
        plan=plan,
        goal=choices.get("goal"),
        paired=choices.get("paired", choices.get("pairs_if_it_can", False) and plan.on_failure != "skip"),
        each=choices.get("each", False),
        max_total=choices.get("max_total"),
    )
    design.check_count(len(scenarios))
    check_names(scenarios[0], plan.outputs)
    fresh, order = Snapshot(RunState.start(design.scenario_plan(len(scenarios)))), tuple(range(len(scenarios)))
    race = RaceState(Standings(order), plan.kurtosis_max, (b"",) * len(order)) if design.goal else None
    return job_of(
        StudySnapshot(design, tuple(SavedScenario(each, fresh, design.paired) for each in scenarios), order, race)
    )


def resumed(
    saved: StudySnapshot, asked: Plan | Mapping[str, Any], choices: StudyChoices, name: str, *, refine: bool
) -> StudyJob:
    design, given = saved.design, dict(choices)
    for field in ("goal", "paired", "each"):
        if (value := given.get(field, getattr(design, field))) != getattr(design, field):
            raise StateError(
                f"{name} was started with {field}={getattr(design, field)!r}, not {value!r}. Give its own settings, or "
                "save the new study under another name."
            )
    max_total = choices.get("max_total", design.max_total)
    if max_total != design.max_total and not refine:
        raise StateError(
            f"{name} was started with max_total={design.max_total}, not {max_total}. Give its own, or refine it "
            "(--refine)."
        )
    refinable = _REFINABLE_IN_RACE if design.goal else saved.entries[0].run.state.procedure.refinable
    asked = study_plan(asked) if isinstance(asked, Plan) else asked
    changes = plan_changes(design.plan, asked, refinable, name, refine=refine)
    if "scenarios" in choices:
        saved = _with_scenarios(saved, listed(choices["scenarios"]), name)
    job = job_of(saved if TICKETS in saved.sources else _with_failures_forgotten(saved))
    if changes or max_total != design.max_total:
        job.refine(changes, max_total)
    if saved.seed is not None:
        job.set_seed(saved.seed)
    return job


def _with_scenarios(saved: StudySnapshot, scenarios: tuple[Scenario, ...], name: str) -> StudySnapshot:
    """The saved study with its scenarios as they are now written and ordered, and with any that it may gain."""
    indices = {key_of(entry.parameters): index for index, entry in enumerate(saved.entries)}
    asked = {key_of(scenario): scenario for scenario in scenarios}
    if missing := [saved.entries[index].parameters for key, index in indices.items() if key not in asked]:
        raise StateError(
            f"{name} has scenarios that are not given now: {labels(missing)}. Give all of its own, or save the new "
            "study under another name."
        )
    if (added := [scenario for key, scenario in asked.items() if key not in indices]) and not saved.design.each:
        raise StateError(
            f"{name} was started without these scenarios: {labels(added)}. Its chance of a miss is already shared out, "
            "so only a sweep that began with each=True (--each) can gain any. Save the new study under another name."
        )
    entries = [entry._replace(parameters=asked[key]) for key, entry in zip(indices, saved.entries, strict=True)]
    fresh = Snapshot(RunState.start(entries[0].run.state.plan))
    for scenario in added:
        # It may have been chosen by looking at the others' runs, so it must not share their seeds.
        indices[key_of(scenario)] = len(entries)
        entries.append(SavedScenario(scenario, fresh))
    order = tuple(indices[key] for key in asked)
    return attrs.evolve(saved, entries=tuple(entries), order=order, is_spent=saved.is_spent and not added)


def _with_failures_forgotten(saved: StudySnapshot) -> StudySnapshot:
    """Scenarios that were set aside are tried again, unless a race has begun to compare the others without them."""
    if not any(entry.failure for entry in saved.entries) or (saved.race and saved.race.standings.rows):
        return saved
    race = saved.race
    if race:
        everyone, pending = range(len(saved.entries)), dict(zip(race.standings.remaining, race.pending, strict=True))
        race = race._replace(standings=Standings(tuple(everyone)), pending=tuple(pending.get(i, b"") for i in everyone))
    entries = tuple(entry._replace(failure=None) for entry in saved.entries)
    return attrs.evolve(saved, entries=entries, race=race, is_spent=False)
