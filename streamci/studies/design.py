"""What a study asks, checked once: its plan, and how its scenarios are run and compared."""

from typing import Any, Literal

import attrs

from streamci.checks import require, whole
from streamci.plan import Plan, given, n_outputs, quiet_plan, tolerances
from streamci.questions.table import QUESTIONS

Goal = Literal["smallest", "largest"]

# A race keeps a summary for every pair of the scenarios that remain.
MOST_IN_RACE = 500


def _checked_total(total: int | None) -> int | None:
    return None if total is None else whole("max_total", total, least=1)


@attrs.frozen(kw_only=True)
class Design:
    """A study with a `goal` is a race, and any other is a sweep. `plan.alpha` is for the whole study unless `each`."""

    plan: Plan
    goal: Goal | None = None
    paired: bool = attrs.field(default=False, converter=bool)
    each: bool = attrs.field(default=False, converter=bool)
    max_total: int | None = attrs.field(default=None, converter=_checked_total)

    def __attrs_post_init__(self) -> None:
        require(self.goal in (None, "smallest", "largest"), f"goal is {self.goal!r:.40}; give 'smallest' or 'largest'.")
        if self.goal:
            self._check_race()

    @property
    def tolerance(self) -> float:
        """In a race, how far the choice may fall short of the best."""
        return tolerances(self.plan)[0].absolute

    def check_count(self, count: int) -> None:
        require(
            not self.goal or 2 <= count <= MOST_IN_RACE,
            f"Choosing the best takes from 2 to {MOST_IN_RACE} scenarios, not {count:,}."
            + " It compares every pair, so narrow the field first, with a coarser grid or a sweep." * (count > 1),
        )

    def scenario_plan(self, count: int) -> Plan:
        """The plan of each of so many scenarios' own runs. In a race they have no goal, as the race ends them."""
        arguments = given(self.plan) | {"rule": self.plan.rule}
        if self.goal:
            arguments.pop("abs_tol", None)
        return quiet_plan(**arguments | {"alpha": self.plan.alpha / (1 if self.each else count)})

    def _check_race(self) -> None:
        plan = self.plan
        for name in ("threshold", *QUESTIONS):
            require(getattr(plan, name) is None, f"The best is chosen by a plain mean, so leave {name} out.")
        require(n_outputs(plan) == 1, "The best is chosen by one output. Give one number for each run.")
        require(
            not tolerances(plan)[0].relative,
            "The best is chosen with abs_tol, the largest loss that you can ignore, or with no tolerance. "
            "Leave rel_tol out.",
        )
        require(plan.rule == "auto", f"The best is chosen under the auto rule, not the {plan.rule}. Leave rule out.")
        require(not self.each, "The choice of the best is a single claim, so leave each (--each) out.")
        require(
            not (self.paired and plan.on_failure == "skip"),
            "Failed runs cannot be skipped where scenarios share their seeds, as the runs would fall out of step. "
            "Count a failed run as a number, or start a study that is not paired.",
        )


def study_plan(asked: Plan | dict[str, Any]) -> Plan:
    """The plan, or one of these arguments, under the auto rule unless another is named."""
    arguments = given(asked) if isinstance(asked, Plan) else asked
    return quiet_plan(**{"rule": "auto"} | arguments)
