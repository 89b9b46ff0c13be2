"""A job is what one state file holds and one pool of workers serves: a plain run, or a study of many."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import attrs

from streamci.errors import StreamCIError, StreamCIWarning
from streamci.machine.snapshot import JobSnapshot, Json
from streamci.samples.rows import Floats

if TYPE_CHECKING:
    from streamci.machine.run import Run

SnapshotT = TypeVar("SnapshotT", bound=JobSnapshot)


class Job(ABC, Generic[SnapshotT]):
    """Owns a seed, warnings and its sources' records, and tells the ticket book which scenario is to get runs.

    Scenarios are known by their index in `runs`. The methods that steer them have the defaults of a plain run.
    """

    # Whether `after_release` needs the samples themselves.
    needs_values = False

    def __init__(self, saved: SnapshotT) -> None:
        self._now = saved
        self._signature: str | None = None
        self._recorders: dict[str, Callable[[], Json]] = {}

    @property
    @abstractmethod
    def runs(self) -> Sequence["Run"]:
        """One for each scenario. Each has a seed of its own, from which those of its requests follow."""

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether the job wants no more samples."""

    @property
    def count(self) -> int:
        """The samples of all scenarios together."""
        return sum(run.state.count for run in self.runs)

    def parameters(self, scenario: int) -> Mapping[str, Any]:
        return {}

    def wants(self, scenario: int) -> bool:
        """Whether the scenario may yet need more samples."""
        return not self.runs[scenario].done

    def is_ready_for(self, scenario: int) -> bool:
        """Whether its next reply may count now. If not, replies wait, as when a race waits for a slower scenario."""
        return self.wants(scenario)

    def has_ended(self, scenario: int) -> bool:
        """Whether the samples that count have ended its part, so that the requests still out had no say in that."""
        return self.runs[scenario].done

    def allowance(self, scenario: int) -> int | None:
        """How many runs the scenario may have been asked for in all, if the job rations them."""
        return None

    def use_tickets(self, batch_size: int) -> None:
        """The runs are to be given out as tickets of this size, which cannot be cut or withdrawn."""

    def wave(self, scenario: int) -> int:
        """How many samples beyond those that count are worth starting at once. At least 1, if it wants any."""
        return self.runs[scenario].state.procedure.wave()

    def rank(self, scenario: int, asked: int) -> tuple[float, ...]:
        """The scenario of lowest rank gets the next request. So many runs have been `asked` of this one."""
        return (asked,)

    def after_release(self, scenario: int, values: Floats | None) -> Iterable[int]:
        """A reply has been counted. Returns the other scenarios for which one of the answers above has changed."""
        return ()

    def set_aside(self, scenario: int, error: StreamCIError) -> Iterable[int]:
        """The scenario cannot go on. A job that goes on without it returns what `after_release` would."""
        raise error

    @property
    def seed(self) -> int | None:
        return self._now.seed

    def set_seed(self, seed: int | None) -> None:
        self._change(seed=seed)

    def set_timed_out(self, timed_out: bool) -> None:
        self._change(timed_out=timed_out)

    def warn(self, warning: StreamCIWarning) -> None:
        self._now = self._now.warned(warning)

    def withdraw_warnings(self, codes: tuple[str, ...]) -> None:
        """Forget the doubts that the user has since accepted."""
        self._change(warnings=tuple(warning for warning in self._now.warnings if warning.code not in codes))

    def snapshot(self) -> SnapshotT:
        """The whole job as it would be saved."""
        now: JobSnapshot = self._now
        records = {name: recorder() for name, recorder in self._recorders.items()}
        return attrs.evolve(now, sources=now.sources | records) if records else now  # type: ignore[return-value]

    def keep_record(self, name: str, recorder: Callable[[], Json]) -> None:
        """Have a source's own record saved with the job from now on."""
        self._recorders[name] = recorder

    def record(self, name: str) -> Any:
        """A source's record as it was last saved, or None."""
        return self._now.sources.get(name)

    def set_record(self, name: str, record: Any) -> None:
        self._change(sources=self._now.sources | {name: record})

    @property
    def saved_signature(self) -> str | None:
        """The digest of the source that gave the latest samples."""
        return self._now.sources.get("signature")

    @property
    def source_changed(self) -> bool:
        return self._signature is not None and self.saved_signature not in (None, self._signature)

    def describe_source(self, source: object) -> None:
        """Say how the samples are made from now on, if that can be told. It is compared at the next push."""
        self._signature = signature_of(source) if source else None

    def accept_source(self, *, trusted: bool = False) -> None:
        """Remember how the samples are made, and warn if that is not how the earlier ones were."""
        if self._signature in (None, self.saved_signature):
            return
        if self.source_changed and (used := self.count) and not trusted:
            message = (
                f"The command, the columns read or the domain changed after {used:,} samples. "
                "The guarantee holds only if the samples still come from the same distribution."
            )
            self.warn(StreamCIWarning("source_changed", message))
        self.set_record("signature", self._signature)

    def _change(self, **fields: Any) -> None:
        now: Any = self._now
        self._now = attrs.evolve(now, **fields)


def signature_of(description: object) -> str:
    """A digest, as a command line may hold secrets."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]
