"""A run as versioned, checksummed JSON. spec/state-file.md is the format's definition."""

import hashlib
import json
import math

import attrs

from streamci.errors import StateError, StreamCIWarning
from streamci.machine import stages
from streamci.machine.migrations import VERSION, Json, migrated
from streamci.machine.rounds import Round
from streamci.machine.running import Running
from streamci.machine.stages import Done, History, MeanStage, Planning, State, VarianceStage
from streamci.plan import given, n_outputs, restored, settings_of
from streamci.samples import moments
from streamci.samples.summary import Failures
from streamci.watches.repeats import ReplayGuard
from streamci.watches.stretches import StretchWatch

__all__ = ["FORMAT", "MALFORMED", "STAGE_NAMES", "VERSION", "Json", "Snapshot", "dumps", "loads"]

FORMAT = "streamci-state"
STAGE_NAMES = {Planning: "planning", VarianceStage: "variance", MeanStage: "mean", Done: "done"}

# What reading a well-formed document with the wrong contents can raise.
MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


@attrs.frozen
class Snapshot:
    """A stage, and what the source that fed it needs in order to go on."""

    state: State
    seed: int | None = None
    # Raised about the source; the rest are worked out from the state.
    warnings: tuple[StreamCIWarning, ...] = ()
    # Each source's own record, under its name. Carried along unread.
    sources: Json = attrs.field(factory=dict)

    def warned(self, warning: StreamCIWarning) -> "Snapshot":
        """With this warning, unless it has one of the kind already."""
        if any(earlier.code == warning.code for earlier in self.warnings):
            return self
        return attrs.evolve(self, warnings=(*self.warnings, warning))


def dumps(run: Snapshot) -> str:
    state = run.state
    pilot, drawn = stages.contents(state)
    history = stages.history_of(state)
    running = None if isinstance(state, Planning) else stages.running_of(state)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "plan": settings_of(state.plan),
        "given": list(given(state.plan)),
        "stage": STAGE_NAMES[type(state)],
        "pilot": moments.saved(pilot),
        "rounds": [
            {
                "size": each.size,
                "share": each.share,
                "half_widths": [_finite(value) for value in each.half_widths],
                "samples": moments.saved(each.samples),
            }
            for each in drawn
        ],
        "running": running and running.saved(),
        "failures": attrs.asdict(history.failures),
        "unused": state.unused if isinstance(state, Done) else 0,
        "replay": attrs.asdict(history.guard),
        "stretches": history.stretches.saved(),
        "trace": history.trace,
        "seed": run.seed,
        "warnings": [vars(warning) for warning in run.warnings],
        "sources": run.sources,
    }
    return json.dumps(document | {"checksum": _checksum(document)}, allow_nan=False, separators=(",", ":"))


def loads(text: str | bytes, name: str = "The saved run") -> Snapshot:
    damaged = "Restore it from a copy, or start a new run."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise StateError(f"{name} is damaged, or not a streamci state: it is not JSON ({error}). {damaged}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise StateError(f"{name} is not a streamci state. Check the name, or choose another for this run.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise StateError(
            f"{name} was saved by a newer streamci (format {version}; this one reads up to {VERSION}). "
            "Upgrade streamci to go on with it."
        )
    if document.pop("checksum", None) != _checksum(document) or version not in range(1, VERSION + 1):
        raise StateError(f"{name} is damaged or was edited: its checksum does not match. {damaged}")
    try:
        document = migrated(document)
        notes = tuple(StreamCIWarning(**fields) for fields in document["warnings"])
        return Snapshot(_decode_state(document), document["seed"], notes, dict(document["sources"]))
    except MALFORMED as error:
        raise StateError(f"{name} is damaged: it describes no possible run ({error}). {damaged}") from None


def _decode_state(document: Json) -> State:
    plan = restored(document["plan"], document["given"])
    outputs = n_outputs(plan)
    pilot = moments.restored(document["pilot"], outputs)
    drawn = tuple(
        Round(
            each["size"],
            each["share"],
            tuple(math.inf if value is None else value for value in each["half_widths"]),
            moments.restored(each["samples"], outputs),
        )
        for each in document["rounds"]
    )
    guard = ReplayGuard(tuple(document["replay"]["opening"]), tuple(document["replay"]["latest"]))
    trace = tuple((count, tuple(values)) for count, values in document["trace"])
    history = History(guard, trace, Failures(**document["failures"]), StretchWatch.restored(document["stretches"]))
    running = document["running"] and Running.restored(plan, document["running"])
    match document["stage"]:
        case "planning" if not pilot.count and not drawn:
            return Planning(plan, history=history)
        case "variance" if not drawn:
            return VarianceStage(plan, pilot, history, running=running)
        case "mean":
            return MeanStage(plan, pilot, drawn[:-1], drawn[-1], history, running=running)
        case "done":
            return Done(plan, pilot, drawn, document["unused"], history, running=running)
    raise ValueError("the stage does not fit the samples")


def _checksum(document: Json) -> str:
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return "sha256:" + hashlib.sha256(canonical.encode()).hexdigest()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
