"""What a plan is likely to cost, under its own rule and others. Advice only: no guarantee rests on it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from streamci.errors import PlanError
from streamci.machine import rounds, stages
from streamci.machine.stages import Done, State, VarianceStage
from streamci.machine.verdict import level_for
from streamci.plan import Plan, has_running_interval, is_relative, n_outputs, question_of, revised, rule_of, tolerances
from streamci.report.reporting import likely_left
from streamci.rules import published
from streamci.rules.base import clt_size
from streamci.rules.table import RULES
from streamci.samples import moments
from streamci.samples.moments import columns
from streamci.samples.summary import is_zero_one

# So that a comparison is never refused for its budget.
NO_BUDGET = 10**300
_VAST = 10**18


class Guess(NamedTuple):
    """The standard deviation and the mean of each output. Only a relative tolerance or bounds need the means."""

    sigmas: tuple[float, ...]
    means: tuple[float, ...]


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
    if has_running_interval(plan):
        level = level_for(plan, 1)
        each = zip(guess.sigmas, guess.means, tolerances(plan), strict=True)
        total = max(level.assumption.typical_total(*output, level.alpha) for output in each)
        # The rule does not size a run that no budget could hold.
        return total if total < _VAST else max(total, clt_cost(plan, guess))
    if not is_relative(plan):
        return plan.pilot_size + plan.mean_size(as_given(plan, guess.sigmas))
    plan = revised(plan, max_samples=NO_BUDGET)
    pilot = moments.supposed(plan.pilot_size, guess.means, guess.sigmas)
    finished: tuple[rounds.Round, ...] = ()
    while following := rounds.next_round(plan, pilot, finished):
        drawn = attrs.evolve(following, samples=moments.supposed(following.size, guess.means, guess.sigmas))
        finished += (rounds.closed(plan, pilot, finished, drawn),)
    return pilot.count + sum(each.size for each in finished)


def unlucky_cost(plan: Plan, guess: Guess) -> int:
    """For a two-stage rule: the total if the pilot's deviation is as large as it is in one run of a hundred."""
    if not is_relative(plan):
        return plan.cost_bound(as_given(plan, guess.sigmas))
    sigmas = tuple(rule_of(plan).std_bound(sigma, 0.01 / len(guess.sigmas)) for sigma in guess.sigmas)
    return typical_cost(plan, Guess(sigmas, guess.means))


def cost_at(plan: Plan, abs_tol: float | tuple[float, ...], guess: Guess) -> int:
    """The typical cost of another tolerance, which may also mean another pilot."""
    fresh = ("pilot_size", "min_mean_size") if RULES[plan.rule].pilot_follows_tolerance else ()
    return typical_cost(revised(plan, abs_tol=abs_tol, rel_tol=0, **dict.fromkeys(fresh)), guess)


def clt_cost(plan: Plan, guess: Guess) -> int:
    each = zip(guess.sigmas, guess.means, tolerances(plan), strict=True)
    return max(clt_size(sigma, tolerance.at(mean), plan.alpha / n_outputs(plan)) for sigma, mean, tolerance in each)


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
    largest = max(2 * least, min(_VAST, plan.cost_bound(sigma)))
    grid: list[float] = np.linspace(math.log(least), math.log(largest), 60).tolist()
    best = min(range(len(grid)), key=lambda index: log_cost(grid[index]))
    valley = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return candidate(min(grid[best], float(minimize_scalar(log_cost, bounds=valley).x), key=log_cost))


class Saving(NamedTuple):
    """Rough totals for a run as it is, and with another flag."""

    own: int
    other: int
    flag: str


def saving(state: State) -> Saving | None:
    """What the auto rule would make of the samples so far, as pass/fail ones if they are; None if they cannot tell."""
    plan, guess = state.plan, _guess_from(state)
    if guess is None or plan.threshold is not None:
        return None
    is_pass_fail = all(each.std > 0 and is_zero_one(each) for each in columns(stages.everything(state)))
    if plan.pass_fail or (has_running_interval(plan) and not is_pass_fail):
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


def likely_rest(state: State) -> int | None:
    """A guess at how many more samples the whole run takes; None if only a stop will end it."""
    if running := stages.running_of(state):
        return likely_left(state, running.verdicts(state.plan, stages.everything(state)))
    plan, rest = state.plan, stages.needed(state)
    if isinstance(state, VarianceStage) and (guess := _guess_from(state)):
        # The CLT's figure is rough, but cheap enough to work out several times a second.
        rest += min(max(clt_cost(plan, guess), plan.min_mean_size), plan.max_samples - plan.pilot_size)
    return 0 if isinstance(state, Done) else rest


def as_given(plan: Plan, values: Sequence[float]) -> float | tuple[float, ...]:
    """One value for each output, in the form that the plan's arguments take."""
    return tuple(values) if plan.outputs else values[0]


def _guess_from(state: State) -> Guess | None:
    outputs = columns(stages.everything(state))
    if question_of(state.plan).needs_rows:
        return None
    each = zip(outputs, tolerances(state.plan), strict=True)
    if not all(output.std >= 0 and tolerance.at(output.mean) > 0 for output, tolerance in each):
        return None
    return Guess(tuple(output.std for output in outputs), tuple(output.mean for output in outputs))
