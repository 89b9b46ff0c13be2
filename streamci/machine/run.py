"""The one owner of a run's state. Every source of samples changes the state through it."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import attrs

from streamci.errors import StreamCIWarning
from streamci.machine import transitions
from streamci.machine.snapshot import Json, Snapshot
from streamci.machine.state import RunState


class Run:
    """A run that is being fed: its state, its warnings, and what its sources need in order to go on."""

    def __init__(self, saved: Snapshot) -> None:
        self._now = saved
        self._signature: str | None = None
        self._recorders: dict[str, Callable[[], Json]] = {}

    @property
    def state(self) -> RunState:
        return self._now.state

    @property
    def seed(self) -> int | None:
        return self._now.seed

    @property
    def done(self) -> bool:
        return self.state.procedure.is_done

    @property
    def saved_signature(self) -> str | None:
        """The digest of the source that gave the latest samples."""
        return self._now.sources.get("signature")

    @property
    def source_changed(self) -> bool:
        return self._signature is not None and self.saved_signature not in (None, self._signature)

    def snapshot(self) -> Snapshot:
        """The whole run as it would be saved."""
        records = {name: recorder() for name, recorder in self._recorders.items()}
        return attrs.evolve(self._now, sources=self._now.sources | records) if records else self._now

    def keep_record(self, name: str, recorder: Callable[[], Json]) -> None:
        """Have a source's own record saved with the run from now on."""
        self._recorders[name] = recorder

    def record(self, name: str) -> Any:
        """A source's record as it was last saved, or None."""
        return self._now.sources.get(name)

    def push(self, batch: object, *, any_order: bool = False) -> None:
        """A refused batch changes nothing."""
        state = transitions.push(self.state, batch, any_order=any_order)
        self.accept_source()
        self._now = attrs.evolve(self._now, state=state, timed_out=False)

    def refine(self, **changes: Any) -> None:
        self._now = attrs.evolve(self._now, state=transitions.refine(self.state, **changes))

    def set_seed(self, seed: int) -> None:
        self._now = attrs.evolve(self._now, seed=seed)

    def set_timed_out(self, timed_out: bool) -> None:
        self._now = attrs.evolve(self._now, timed_out=timed_out)

    def warn(self, warning: StreamCIWarning) -> None:
        self._now = self._now.warned(warning)

    def describe_source(self, source: object) -> None:
        """Say how the samples are made from now on, if that can be told. It is compared at the next push."""
        self._signature = signature_of(source) if source else None

    def accept_source(self, *, trusted: bool = False) -> None:
        """Remember how the samples are made, and warn if that is not how the earlier ones were."""
        if self._signature in (None, self.saved_signature):
            return
        if self.source_changed and (used := self.state.count) and not trusted:
            message = (
                f"The command, the columns read or the domain changed after {used:,} samples. "
                "The guarantee holds only if the samples still come from the same distribution."
            )
            self.warn(StreamCIWarning("source_changed", message))
        self._now = attrs.evolve(self._now, sources=self._now.sources | {"signature": self._signature})

    def savepoint(self) -> Snapshot:
        """A moment to `roll_back` to, should later samples turn out not to count."""
        return self._now

    def roll_back(self, savepoint: Snapshot) -> None:
        self._now = savepoint


def signature_of(description: object) -> str:
    """A digest, as a command line may hold secrets."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]
