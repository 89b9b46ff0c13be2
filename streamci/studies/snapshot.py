"""A study at one moment, and its part of the state file. spec/state.schema.json is the format's definition."""

import base64
from typing import NamedTuple

import attrs

from streamci.errors import PlanError, StateError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.snapshot import JobSnapshot, Json, Snapshot
from streamci.plan import given, restored, settings_of
from streamci.studies.design import Design
from streamci.studies.scenarios import Scenario, WrittenNumber, listed
from streamci.studies.standings import Standings


class SavedScenario(NamedTuple):
    """One scenario of a study."""

    parameters: Scenario
    run: Snapshot
    # Whether its seeds are the study's own, which other scenarios share.
    shares_seeds: bool = False
    # Under `max_total`, how many runs it has been granted in all.
    allowance: int = 0
    # The error that it was set aside with.
    failure: str | None = None

    def saved(self) -> Json:
        written = {name: str(value) for name, value in self.parameters.items() if isinstance(value, WrittenNumber)}
        return self._asdict() | {"written": written, "run": self.run.encoded()}


class RaceState(NamedTuple):
    """What a race knows beyond its scenarios' own runs."""

    standings: Standings
    # The kurtosis bound that the race began with, which fixes its bets.
    bets_kurtosis: float | None
    # For each remaining scenario, the doubles that it has given beyond the standings' rows.
    pending: tuple[bytes, ...]
    # Doubts about the comparisons that dropped scenarios, each with the scenario that was dropped.
    doubts: tuple[tuple[int, StreamCIWarning], ...] = ()

    def saved(self) -> Json:
        return self.standings.saved() | {
            "bets_kurtosis": self.bets_kurtosis,
            "pending": [base64.b64encode(values).decode() for values in self.pending],
            "doubts": [{"scenario": scenario, "warning": vars(warning)} for scenario, warning in self.doubts],
        }

    @classmethod
    def restored(cls, fields: Json, design: Design, count: int) -> "RaceState":
        standings, bets = Standings.restored(fields), fields["bets_kurtosis"]
        pending = tuple(base64.b64decode(text) for text in fields["pending"])
        doubts = tuple((each["scenario"], StreamCIWarning(**each["warning"])) for each in fields["doubts"])
        if list(standings.remaining) != [index for index in range(count) if index in standings.remaining]:
            raise ValueError("the scenarios that remain are among the study's")
        if not standings.remaining or any(
            type(scenario) is not int or not 0 <= scenario < count for scenario, _ in doubts
        ):
            raise ValueError("some scenario remains, and each doubt is about one of the study's")
        if len(pending) != len(standings.remaining) or any(len(values) % 8 for values in pending):
            raise ValueError("each scenario that remains has its pending samples")
        if bool(bets) != bool(design.plan.kurtosis_max) or (bets and not 1 <= bets <= design.plan.kurtosis_max):
            raise ValueError("the bets were made for a kurtosis within the plan's bound")
        return cls(standings, bets, pending, doubts)


@attrs.frozen
class StudySnapshot(JobSnapshot):
    """A scenario keeps its index in `entries` for good. `order` has the indices in the order last asked for."""

    design: Design
    entries: tuple[SavedScenario, ...]
    order: tuple[int, ...]
    race: RaceState | None = None
    # Whether `max_total` is used up.
    is_spent: bool = False

    def encoded(self) -> Json:
        plan = self.design.plan
        study = attrs.asdict(self.design, recurse=False) | {
            "plan": settings_of(plan),
            "given": list(given(plan)),
            "scenarios": [entry.saved() for entry in self.entries],
            "order": list(self.order),
            "race": self.race and self.race.saved(),
            "is_spent": self.is_spent,
        }
        return {"study": study} | JobSnapshot.encoded(self)


def is_study(document: Json) -> bool:
    return "study" in document


def decoded(document: Json, name: str) -> StudySnapshot:
    """Call it under `snapshot.checking`."""
    if not is_study(document):
        raise StateError(
            f"{name} holds a single run, not a study. Go on with it as a run (streamci run, estimate or Estimator), "
            "or save the study under another name."
        )
    study = document["study"]
    snapshot.check_types({field: value for field, value in document.items() if field != "study"})
    try:
        choices = {field: study[field] for field in ("goal", "paired", "each", "max_total")}
        design = Design(plan=restored(study["plan"], study["given"]), **choices)
        scenarios = listed([each["parameters"] for each in study["scenarios"]])
        design.check_count(len(scenarios))
    except PlanError as error:
        raise ValueError(str(error).rstrip(".")) from None
    entries = tuple(_entry(*pair, name) for pair in zip(scenarios, study["scenarios"], strict=True))
    if sorted(study["order"]) != list(range(len(entries))):
        raise ValueError("the order has each scenario once")
    race = RaceState.restored(study["race"], design, len(entries)) if design.goal else None
    job = snapshot.decoded_job(document)
    return StudySnapshot(design, entries, tuple(map(int, study["order"])), race, bool(study["is_spent"]), **job)


def _entry(parameters: Scenario, fields: Json, name: str) -> SavedScenario:
    snapshot.check_types({"count": fields["allowance"], "message": fields["failure"] or ""})
    run = snapshot.decoded(fields["run"], name)
    for parameter, text in fields["written"].items():
        if not isinstance(text, str) or float(text) != parameters[parameter]:
            raise ValueError("a parameter is written as its value")
        parameters[parameter] = WrittenNumber(text)
    return SavedScenario(parameters, run, bool(fields["shares_seeds"]), fields["allowance"], fields["failure"])
