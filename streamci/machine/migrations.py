"""Brings a state file of an earlier format up to the current one, a version at a time."""

from collections.abc import Callable
from typing import Any

Json = dict[str, Any]


def _from_1(document: Json) -> Json:
    """Version 2 adds what the plan was given, failed runs, the auto rule, and the watch for repeated stretches."""
    plan = {name: value for name, value in document["plan"].items() if value is not None}
    sources = dict(document["sources"])
    if requests := sources.get("requests"):
        waiting = {
            key: {
                "runs": each["count"],
                "moments": each,
                "failures": {"runs": 0, "batches": 0},
                "rows": None,
                "symbols": "",
            }
            for key, each in requests["waiting"].items()
        }
        sources["requests"] = requests | {"waiting": waiting}
    return document | {
        "plan": plan | {"pass_fail": False, "on_failure": "stop"},
        # Version 1 did not record which were derived.
        "given": list(plan),
        "failures": {"runs": 0, "batches": 0},
        "running": None,
        "stretches": {"count": 0, "latest": "", "marks": "", "found": None},
        "sources": sources,
    }


def _from_2(document: Json) -> Json:
    """Version 3 gathers what a procedure keeps under its name, and saves the requests that are out."""
    document = dict(document)
    stage, pilot, rounds, running, trace = map(document.pop, ("stage", "pilot", "rounds", "running", "trace"))
    phase = {"planning": "planning", "variance": "pilot", "mean": "round", "done": "done"}[stage]
    procedure = {"name": "two-stage", "version": 1, "phase": phase, "pilot": pilot, "rounds": rounds, "trace": trace}
    if document["plan"]["rule"] == "auto":
        procedure = {"name": "auto", "version": 1, "phase": phase}
    if running:
        end = running["end"]
        if stage != "done":
            has_spans = end and end.get("spans") and None not in end["spans"]
            phase = "watching" if has_spans or not end else _PHASES_OF_ENDS[end["phase"]]
        procedure |= running | {"phase": phase, "next_look": None if stage == "done" else running["next_look"]}
        procedure |= {"early": pilot, "late": rounds[0]["samples"] if rounds else None, "trace": trace}
    if requests := document["sources"].get("requests"):
        # Version 2 did not record which requests were out.
        document["sources"] = document["sources"] | {"requests": requests | {"open": [] if stage == "done" else None}}
    return document | {"procedure": procedure, "timed_out": False}


_PHASES_OF_ENDS = {"scouts": "scouting", "pilot": "pilot", "round": "round", "budget": "round", "count": "counting"}
# By the version that each starts from.
STEPS: dict[int, Callable[[Json], Json]] = {1: _from_1, 2: _from_2}
VERSION = max(STEPS) + 1


def migrated(document: Json) -> Json:
    for version in range(document["version"], VERSION):
        document = STEPS[version](document) | {"version": version + 1}
    return document
