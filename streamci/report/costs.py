"""What a plan is likely to cost, under its own rule and others. Advice only: no guarantee rests on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamci.errors import PlanError
from streamci.plan import Plan, n_outputs, revised
from streamci.procedures.base import Procedure
from streamci.procedures.guess import NO_BUDGET, VAST, Guess, as_given, clt_cost, guess_from
from streamci.procedures.table import procedure_for
from streamci.rules import published
from streamci.rules.table import RULES
from streamci.samples.moments import columns
from streamci.samples.summary import is_zero_one


def under_rule(plan: Plan, rule: str, kurtosis: float | None = None) -> Plan:
    """The same question put to a rule: the plan's own settings for its own rule, the defaults for another."""
    if rule == plan.rule and kurtosis is None:
        return plan
    unset: dict[str, Any] = dict.fromkeys(("inflation", "pilot_size", "min_mean_size"))
    uses_bounds = plan.bounds and RULES[rule].can_rest_on_bounds
    kurtosis = None if uses_bounds else kurtosis or plan.kurtosis_max
    pass_fail = plan.pass_fail and rule == plan.rule
    return revised(plan, rule=rule, kurtosis_max=kurtosis, pass_fail=pass_fail, max_samples=NO_BUDGET, **unset)


def typical_cost(plan: Plan, guess: Guess) -> int:
    """Total samples if each stage's samples come out just as guessed."""
    return procedure_for(plan).typical_total(plan, guess)


def cost_at(plan: Plan, abs_tol: float | tuple[float, ...], guess: Guess) -> int:
    """The typical cost of another tolerance, which may also mean another pilot."""
    fresh = ("pilot_size", "min_mean_size") if RULES[plan.rule].pilot_follows_tolerance else ()
    return typical_cost(revised(plan, abs_tol=abs_tol, rel_tol=0, **dict.fromkeys(fresh)), guess)


def least_kurtosis(sigma: float, mean: float, bounds: tuple[float, float]) -> float:
    """No distribution within the bounds that has this mean and deviation has a smaller kurtosis.

    One that stays within d of its mean on one side has skewness at least σ/d − d/σ, and kurtosis ≥ skewness² + 1.
    """
    reach = min(mean - bounds[0], bounds[1] - mean)
    return 1 + (sigma / reach - reach / sigma) ** 2 if 0 < reach < sigma else 1.0


def cheapest_pilot(plan: Plan, sigmas: tuple[float, ...]) -> Plan:
    """This published-rule plan with the pilot and inflation that make `cost_bound` least (the paper's Figure 1)."""
    from scipy.optimize import minimize_scalar

    assert plan.kurtosis_max is not None
    sigma = as_given(plan, sigmas)
    least = published.pilot_size_for(plan.alpha / n_outputs(plan), plan.kurtosis_max, 100)
    floor = None if plan.min_mean_size == plan.pilot_size else plan.min_mean_size

    def candidate(log_size: float) -> Plan:
        size = math.ceil(math.exp(log_size))
        return revised(plan, pilot_size=size, inflation=None, min_mean_size=floor, max_samples=NO_BUDGET)

    def log_cost(log_size: float) -> float:
        return math.log(candidate(log_size).cost_bound(sigma))

    # The cost has kinks, so a grid finds the valley before the optimiser finds its floor.
    largest = max(2 * least, min(VAST, plan.cost_bound(sigma)))
    grid: list[float] = np.linspace(math.log(least), math.log(largest), 60).tolist()
    best = min(range(len(grid)), key=lambda index: log_cost(grid[index]))
    valley = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return candidate(min(grid[best], float(minimize_scalar(log_cost, bounds=valley).x), key=log_cost))


class Saving(NamedTuple):
    """Rough totals for a run as it is, and with another flag."""

    own: int
    other: int
    flag: str


def saving(procedure: Procedure) -> Saving | None:
    """What the auto rule would make of the samples so far, as pass/fail ones if they are; None if they cannot tell."""
    plan, guess = procedure.plan, guess_from(procedure.plan, procedure.samples)
    if guess is None or plan.threshold is not None:
        return None
    is_pass_fail = all(each.std > 0 and is_zero_one(each) for each in columns(procedure.samples))
    if plan.pass_fail or (plan.rule == "auto" and not is_pass_fail):
        return None
    try:
        own, floor = min(typical_cost(plan, guess), plan.max_samples), clt_cost(plan, guess)
        other = under_rule(plan, "auto")
        if is_pass_fail:
            other = revised(other, pass_fail=True, bounds=None, kurtosis_max=None)
        # No rule beats the CLT figure, which often settles the question for free.
        total = floor if own < 2 * floor else typical_cost(other, guess)
    except PlanError:
        return None
    return Saving(own, total, "--pass-fail --rule auto" if is_pass_fail else "--rule auto")
