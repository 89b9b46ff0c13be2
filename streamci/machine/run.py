"""The one owner of a run's state. Every source of samples changes the state through it."""

from typing import Any, Self

import attrs

from streamci.machine import transitions
from streamci.machine.job import Job, signature_of
from streamci.machine.snapshot import Snapshot
from streamci.machine.state import RunState
from streamci.plan import Plan

__all__ = ["Run", "signature_of"]


class Run(Job[Snapshot]):
    """A run that is being fed. By itself it is a job of one scenario."""

    @classmethod
    def start(cls, plan: Plan, seed: int | None = None) -> Self:
        return cls(Snapshot(RunState.start(plan), seed=seed))

    @property
    def state(self) -> RunState:
        return self._now.state

    @property
    def runs(self) -> tuple[Self]:
        return (self,)

    @property
    def done(self) -> bool:
        return self._now.state.procedure.is_done

    def push(self, batch: object, *, any_order: bool = False) -> None:
        """A refused batch changes nothing."""
        state = transitions.push(self.state, batch, any_order=any_order)
        self.accept_source()
        self._now = attrs.evolve(self._now, state=state, timed_out=False)

    def refine(self, **changes: Any) -> None:
        """A run that may have requests out is refined through `tickets.ledger.refine_run`."""
        self._change(state=transitions.refine(self.state, **changes))

    def savepoint(self) -> Snapshot:
        """A moment to `roll_back` to, should later samples turn out not to count."""
        return self._now

    def roll_back(self, savepoint: Snapshot) -> None:
        self._now = savepoint
