"""`sweep` and `best`: one Python function over many scenarios."""

import functools
from collections.abc import Callable
from typing import Any, Unpack

from streamci.api.estimation import RunOptions, run_sampler
from streamci.checks import require
from streamci.plan import Plan
from streamci.studies.design import Goal
from streamci.studies.opening import StudyChoices
from streamci.studies.result import StudyResult
from streamci.studies.scenarios import Scenarios
from streamci.studies.session import StudySession


def sweep(
    sampler: Callable[..., Any],
    scenarios: Scenarios,
    plan: Plan,
    *,
    paired: bool = False,
    each: bool = False,
    max_total: int | None = None,
    **options: Unpack[RunOptions],
) -> StudyResult:
    """Run every scenario until it meets the plan. The intervals of the table all hold together.

    Args:
        sampler: `sampler(n, rng, **parameters)` returns n samples of one scenario. It may come from `per_seed`.
        scenarios: A dict of lists, which is a grid; a list of dicts; or a data frame.
        plan: Any question. The rule is auto unless the plan names another, and `max_samples` limits each scenario.
        paired: Whether all scenarios get the same seeds, which makes curves smoother. Each call is then for one sample.
        each: Whether each scenario has the plan's alpha to itself. A saved sweep may then gain scenarios.
        max_total: The most runs of all scenarios together.
        options: Those of `estimate`, such as `seed`, `workers` and `checkpoint`.

    >>> import streamci
    >>> wait = lambda n, rng, servers, load: rng.exponential(load / servers, n)
    >>> table = streamci.sweep(wait, {"servers": [2, 4], "load": [1, 2]}, streamci.Plan(rel_tol=0.1), seed=1)
    >>> table.scenarios[1], table.results[1].low < 1 < table.results[1].high
    ({'servers': 2, 'load': 2}, True)
    """
    choices = StudyChoices(scenarios=scenarios, goal=None, paired=paired, each=each, max_total=max_total)
    return _run("sweep", sampler, plan, choices, options)


def best(
    sampler: Callable[..., Any],
    scenarios: Scenarios,
    plan: Plan,
    *,
    goal: Goal | None = None,
    paired: bool = False,
    each: bool = False,
    max_total: int | None = None,
    **options: Unpack[RunOptions],
) -> StudyResult:
    """Choose the scenario with the best mean, and spend no more runs on any that is proved not to be the best.

    Args:
        sampler, scenarios: As for `sweep`.
        plan: `abs_tol` is how far the choice may fall short of the best. With none, the race goes on until one is left.
        goal: "smallest" or "largest". It must be given.
        paired: Whether all scenarios get the same seeds, which often takes far fewer runs. Each call is then for one
            sample.
        each: It is refused, as the choice is a single claim.
        max_total: The most runs of all scenarios together.
        options: Those of `estimate`, such as `seed`, `workers` and `checkpoint`.

    >>> import streamci
    >>> cost = lambda n, rng, stock: rng.normal((stock - 10) ** 2, 2, n)
    >>> choice = streamci.best(cost, {"stock": [8, 10, 12]}, streamci.Plan(abs_tol=0.5), goal="smallest", seed=1)
    >>> choice.best, choice.regret <= 0.5
    ({'stock': 10}, True)
    """
    require(goal is not None, "Say which mean is the best: goal='smallest' or goal='largest'.")
    choices = StudyChoices(scenarios=scenarios, goal=goal, paired=paired, each=each, max_total=max_total)
    return _run("best", sampler, plan, choices, options)


def _run(verb: str, sampler: Callable[..., Any], plan: Plan, choices: StudyChoices, options: RunOptions) -> StudyResult:
    require(
        callable(sampler) and isinstance(plan, Plan),
        f"{verb} takes a function sampler(n, rng, **parameters), the scenarios, and then a Plan.",
    )
    return run_sampler(functools.partial(StudySession, plan, choices), sampler, options, is_paired=choices["paired"])
