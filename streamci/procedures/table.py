"""Every procedure. A new one is its own file and one entry here; none is ever removed, as saved runs name it."""

from streamci.plan import Plan
from streamci.procedures.auto.procedure import AutoProcedure
from streamci.procedures.base import Procedure
from streamci.procedures.two_stage.procedure import TwoStageProcedure

PROCEDURES: list[type[Procedure]] = [TwoStageProcedure, AutoProcedure]


def procedure_for(plan: Plan) -> type[Procedure]:
    """The procedure of a new run: the last one listed that serves the plan's rule."""
    return next(each for each in reversed(PROCEDURES) if plan.rule in each.rules)


def procedure_named(name: str, version: int) -> type[Procedure] | None:
    return next((each for each in PROCEDURES if (each.name, each.version) == (name, version)), None)
