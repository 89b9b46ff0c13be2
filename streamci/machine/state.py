"""Where a run stands: its procedure, and what it remembers about its samples besides."""

from typing import Self

import attrs

from streamci.plan import Plan
from streamci.procedures.base import Procedure
from streamci.procedures.table import procedure_for
from streamci.samples.summary import Failures
from streamci.watches.repeats import ReplayGuard
from streamci.watches.stretches import StretchWatch


@attrs.frozen
class RunState:
    """No estimate depends on anything here but the procedure."""

    procedure: Procedure
    failures: Failures = attrs.Factory(Failures)
    guard: ReplayGuard = attrs.Factory(ReplayGuard)
    stretches: StretchWatch = attrs.Factory(StretchWatch)
    # Samples that were pushed after the end.
    unused: int = 0

    @classmethod
    def start(cls, plan: Plan) -> Self:
        return cls(procedure_for(plan).start(plan))

    @property
    def plan(self) -> Plan:
        return self.procedure.plan

    @property
    def count(self) -> int:
        """The samples that count."""
        return self.procedure.count

    @property
    def runs(self) -> int:
        """The samples that count, and the failed runs that were skipped."""
        return self.procedure.count + (self.failures.runs if self.plan.on_failure == "skip" else 0)
