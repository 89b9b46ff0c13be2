"""Whether a saved job is the one that is asked for, and how its plan must change if it is to be refined."""

import contextlib
from collections.abc import Mapping, Set
from typing import Any

from streamci.errors import PlanError, StateError
from streamci.plan import ARGUMENTS, Plan, revised
from streamci.rules.table import RULES


def plan_changes(
    plan: Plan, asked: Plan | Mapping[str, Any], refinable: Set[str], name: str, *, refine: bool
) -> dict[str, Any]:
    """The arguments in which `asked` differs from the saved plan. It is an error if they may not change."""
    if isinstance(asked, Plan):
        # The saved pilot is already drawn, whatever a new tolerance would make of it.
        drawn = ("pilot_size", "min_mean_size") if refine and RULES[asked.rule].pilot_follows_tolerance else ()
        asked = {key: getattr(asked, key) for key in ARGUMENTS if key not in drawn}
    changed = {key: value for key, value in asked.items() if not _same(plan, key, value)}
    # The way past a failed run is to go on under another policy, which needs no refining.
    others = {key: value for key, value in changed.items() if key != "on_failure"}
    can_refine = others.keys() <= refinable
    if others and not (refine and can_refine):
        differences = "; ".join(f"{key} is {getattr(plan, key)}, not {value}" for key, value in others.items())
        way_out = ", or refine it (--refine)" if can_refine else ""
        raise StateError(
            f"{name} was started with another plan: its {differences}. Give its own settings{way_out}, "
            "or save the new run under another name."
        )
    return changed


def _same(plan: Plan, key: str, value: Any) -> bool:
    if key in ("abs_tol", "rel_tol", "quantile") and value is not None:
        with contextlib.suppress(PlanError):
            value = getattr(revised(plan, **{key: value}), key)
    return bool(getattr(plan, key) == value)
