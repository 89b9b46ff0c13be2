"""A run as versioned, checksummed JSON. spec/reference/state-file.md describes the format."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator
from typing import Self

import attrs

from streamci.errors import StateError, StreamCIWarning
from streamci.machine.migrations import VERSION, Json, migrated
from streamci.machine.state import RunState
from streamci.plan import given, restored, settings_of
from streamci.procedures.table import procedure_named
from streamci.samples.summary import Failures
from streamci.watches.repeats import ReplayGuard
from streamci.watches.stretches import StretchWatch

__all__ = ["FORMAT", "MALFORMED", "VERSION", "JobSnapshot", "Json", "Snapshot", "dumps", "loads"]

FORMAT = "streamci-state"
_WAY_OUT = "Restore it from a copy, or start a new run."

# What reading a well-formed document with the wrong contents can raise.
MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


@attrs.frozen(kw_only=True)
class JobSnapshot:
    """What is saved of any job: what its sources need in order to go on."""

    seed: int | None = None
    # Raised about the source; the rest are worked out from the state.
    warnings: tuple[StreamCIWarning, ...] = ()
    # Each source's own record, under its name. Carried along unread.
    sources: Json = attrs.field(factory=dict)
    # Whether the job's latest turn ended because its time was up.
    timed_out: bool = False

    def warned(self, warning: StreamCIWarning) -> Self:
        """With this warning, unless it has one of the kind already."""
        if any(earlier.code == warning.code for earlier in self.warnings):
            return self
        return attrs.evolve(self, warnings=(*self.warnings, warning))

    def encoded(self) -> Json:
        """The fields of its state file."""
        warnings = [vars(warning) for warning in self.warnings]
        return {"seed": self.seed, "warnings": warnings, "sources": self.sources, "timed_out": self.timed_out}


@attrs.frozen
class Snapshot(JobSnapshot):
    """One run at one moment."""

    state: RunState

    def encoded(self) -> Json:
        state, procedure = self.state, self.state.procedure
        return {
            "plan": settings_of(state.plan),
            "given": list(given(state.plan)),
            "procedure": {"name": procedure.name, "version": procedure.version, "phase": procedure.phase}
            | procedure.saved(),
            "failures": attrs.asdict(state.failures),
            "unused": state.unused,
            "replay": attrs.asdict(state.guard),
            "stretches": state.stretches.saved(),
        } | JobSnapshot.encoded(self)


def dumps(job: JobSnapshot) -> str:
    return sealed(job.encoded())


def sealed(fields: Json) -> str:
    """The text of a state file with these fields."""
    document = {"format": FORMAT, "version": VERSION} | fields
    return json.dumps(document | {"checksum": _checksum(document)}, allow_nan=False, separators=(",", ":"))


def decoded_job(document: Json) -> Json:
    """The arguments of a `JobSnapshot`."""
    warnings = tuple(StreamCIWarning(**each) for each in document["warnings"])
    sources, timed_out = dict(document["sources"]), bool(document["timed_out"])
    return {"seed": document["seed"], "warnings": warnings, "sources": sources, "timed_out": timed_out}


def loads(text: str | bytes, name: str = "The saved run") -> Snapshot:
    document = opened(text, name)
    with checking(name):
        return decoded(document, name)


def opened(text: str | bytes, name: str) -> Json:
    """The fields of a state file, checked against its checksum and brought up to the current format."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise StateError(f"{name} is damaged, or not a streamci state: it is not JSON ({error}). {_WAY_OUT}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise StateError(f"{name} is not a streamci state. Check the name, or choose another for this run.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise StateError(
            f"{name} was saved by a newer streamci (format {version}; this one reads up to {VERSION}). "
            "Upgrade streamci to go on with it."
        )
    if document.pop("checksum", None) != _checksum(document) or version not in range(1, VERSION + 1):
        raise StateError(f"{name} is damaged or was edited: its checksum does not match. {_WAY_OUT}")
    with checking(name):
        return migrated(document)


@contextlib.contextmanager
def checking(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading saved fields into one error."""
    try:
        yield
    except MALFORMED as error:
        raise StateError(f"{name} is damaged: it describes no possible run ({error}). {_WAY_OUT}") from None


def decoded(document: Json, name: str) -> Snapshot:
    if "study" in document:
        raise StateError(
            f"{name} holds a study, not a single run. Go on with it as one (streamci sweep or best, or Study), or save "
            "the run under another name."
        )
    check_types(document)
    plan, fields = restored(document["plan"], document["given"]), document["procedure"]
    if not (kind := procedure_named(fields["name"], fields["version"])):
        raise StateError(
            f"{name} was saved by a newer streamci: its procedure is {fields['name']!r:.40}, version "
            f"{fields['version']!r:.9}. Upgrade streamci to go on with it."
        )
    procedure = kind.restored(plan, fields)
    if procedure.phase != fields["phase"]:
        raise ValueError("the phase does not fit the samples")
    state = RunState(
        procedure,
        Failures(**document["failures"]),
        ReplayGuard(*(tuple(map(float, document["replay"][part])) for part in ("opening", "latest"))),
        StretchWatch.restored(document["stretches"]),
        document["unused"],
    )
    if state.failures.runs and plan.on_failure == "stop":
        raise ValueError("a run that stops at a failure has counted none")
    # Using the procedure once shows contents that are impossible for it.
    procedure.stage(state.unused)
    procedure.answer(None)
    list(procedure.doubts())
    return Snapshot(state, **decoded_job(document))


def check_types(value: object, key: str = "") -> None:
    """Refuse a count that is no count, and text or an endless value in place of a number, before any is used."""
    if key in _UNCHECKED:
        return
    if isinstance(value, dict):
        for name, item in value.items():
            check_types(item, name)
    elif isinstance(value, list) and key not in _COUNTS | _TEXTS:
        for item in value:
            check_types(item, key)
    elif value is None and key not in (_COUNTS | _TEXTS) - _OPTIONAL:
        return
    elif key in _COUNTS:
        if type(value) is not int or value < 0:
            raise ValueError(f"{key} is a count, not {value!r:.40}")
    elif not (isinstance(value, str) if key in _TEXTS else isinstance(value, int | float) and abs(value) < math.inf):
        raise ValueError(f"{key} cannot be {value!r:.40}")


_COUNTS = {"count", "size", "total", "stop", "runs", "batches", "unused", "seed", "next_look", "found", "version"}
_COUNTS |= {"next_id", "batch_size"}
_TEXTS = {"format", "name", "phase", "code", "message", "output"}
_OPTIONAL = {"seed", "next_look", "found", "output", "batch_size"}
# These are checked by the code that they belong to.
_UNCHECKED = {"plan", "given", "question", "sources", "latest", "marks"}


def _checksum(document: Json) -> str:
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return "sha256:" + hashlib.sha256(canonical.encode()).hexdigest()
