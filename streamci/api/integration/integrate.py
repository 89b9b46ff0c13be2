"""`integrate`: an integral as the mean of its integrand at random points (the paper's Corollary 1)."""

from __future__ import annotations

import functools
import importlib
import math
import time
from collections.abc import Callable
from typing import Any, Literal, Unpack

import attrs
from numpy.typing import ArrayLike

from streamci.api.estimation import Described, RunOptions, estimate
from streamci.api.integration.domain import Domain
from streamci.api.integration.samplers import Integral
from streamci.api.integration.sobol import MAX_DIMENSION, SobolNet
from streamci.api.integration.trials import SizeChoice
from streamci.checks import require
from streamci.errors import PlanError, StateError
from streamci.machine.run import signature_of
from streamci.plan import Plan, given, quiet_plan
from streamci.questions.table import QUESTIONS
from streamci.report.nets import RECORD
from streamci.report.result import Result
from streamci.report.sentences import count
from streamci.run.session import Session
from streamci.samples.rows import Floats
from streamci.workers.function import Sampler

_OTHER_POINTS = 'The saved run was made with points="{}". Go on with those, or save this run under another name.'


def integrate(
    integrand: Callable[[Floats], ArrayLike],
    plan: Plan,
    *,
    over: Any,
    points: Literal["independent", "sobol"] = "independent",
    **options: Unpack[RunOptions],
) -> Result:
    """Integrate a function over ranges, or against distributions. spec/guides/integration.md has the details.

    Args:
        integrand: Maps points of shape (n, d) to n values.
        plan: The tolerance and the assumption. It applies to the integral, so to volume × integrand.
        over: The coordinates, each a pair (low, high) or a SciPy distribution.
        points: With "sobol", one sample is the average over a scrambled net of Sobol' points, whose size is chosen
            for you. A smooth integrand then takes far fewer evaluations.
        options: Those of `estimate`.

    >>> import streamci
    >>> plan = streamci.Plan(abs_tol=0.001)
    >>> result = streamci.integrate(lambda x: x[:, 0] ** 2, plan, over=(0, 3), points="sobol", seed=1)
    >>> result.low < 9 < result.high
    True
    """
    if not callable(integrand) or not isinstance(plan, Plan):
        raise PlanError("integrate takes a function of points and then a Plan, such as Plan(abs_tol=0.01).")
    is_known = isinstance(points, str) and points in ("independent", "sobol")
    require(is_known, f'points is {points!r:.60}; give "independent" or "sobol".')
    domain = Domain.of(over)
    if points == "sobol":
        plan = _plan_for_nets(plan, domain)
        # This can take a second, which should not come out of max_time.
        importlib.import_module("scipy.stats")
    integral = Integral.of(integrand, plan, domain)
    sampler = _Nets(integral, options.get("max_time")) if points == "sobol" else _Points(integral)
    return estimate(sampler, plan, **options)


def _plan_for_nets(plan: Plan, domain: Domain) -> Plan:
    """Refuse what nets cannot serve, and take the auto rule unless the plan names another."""
    instead = 'Leave it out, or use points="independent".'
    for name in QUESTIONS:
        require(getattr(plan, name) is None, f"Sobol' points give a mean only, and the plan has {name}. {instead}")
    require(not plan.pass_fail, f"A net's average is not 0 or 1, so Sobol' points cannot take pass_fail. {instead}")
    require(
        plan.on_failure != "skip",
        "A net with some points left out gives a biased average, so Sobol' points cannot take on_failure='skip'. "
        'Have the integrand return a number where it fails, or use points="independent".',
    )
    require(
        domain.dimension <= MAX_DIMENSION,
        f"over has {domain.dimension:,} coordinates, and Sobol' points have at most {MAX_DIMENSION:,}. "
        'Use points="independent".',
    )
    domain.check_invertible()
    return quiet_plan(**{"rule": "auto"} | given(plan))


@attrs.frozen
class _Points(Described):
    integral: Integral

    def description(self) -> object:
        return signature_of(self.integral.domain.description())

    def prepare(self, session: Session, workers: int | None, executor: Any) -> Sampler:
        if session.run.record(RECORD):
            raise StateError(_OTHER_POINTS.format("sobol"))
        return self.integral.at_random_points


@attrs.frozen
class _Nets(Described):
    integral: Integral
    max_time: float | None

    def description(self) -> object:
        return signature_of(["sobol", *self.integral.domain.description()])

    def prepare(self, session: Session, workers: int | None, executor: Any) -> Sampler | None:
        if not session.run.record(RECORD) and session.run.state.runs:
            raise StateError(_OTHER_POINTS.format("independent"))
        deadline = time.monotonic() + (self.max_time or math.inf)
        depth = SizeChoice(session, self.integral, deadline).depth(workers, executor)
        if depth is None:
            return None
        session.monitor.note(f"each sample is a net of {count(2**depth, 'point')}.")
        return functools.partial(self.integral.over_scrambles, SobolNet.of(self.integral.domain.dimension, depth))
