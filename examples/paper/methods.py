"""The integrators that sections 4.2 and 4.3 compare. Each gives an Answer for one problem."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate
from scipy.stats import qmc

import streamci

Floats = NDArray[np.float64]
Integrand = Callable[[Floats], Floats]

PILOTS = {"ordinary": 2**13, "heavy duty": 2**18}
# Points per call: enough to hide Python's overhead, few enough to stay in the cache.
BATCH = 2**15


@dataclass(frozen=True)
class Answer:
    estimate: float
    # The error that the method claims; above the tolerance only if the budget ran out.
    half_width: float
    evaluations: int
    kurtosis_max: float | None = None
    warnings: tuple[str, ...] = ()


NO_ANSWER = Answer(math.nan, math.inf, 0)


def independent(f: Integrand, over: Any, plan: streamci.Plan, seed: int) -> Answer:
    # The result carries the warnings too.
    with warnings.catch_warnings(action="ignore", category=streamci.StreamCIWarning):
        result = streamci.integrate(f, plan, over=over, seed=seed, batch_size=BATCH)
    return _answer(result)


class _OverBudget(BaseException):
    """Not an Exception, which would pass for a fault of the integrand."""


def nets(f: Integrand, dimension: int, tolerance: float, budget: int, seed: int) -> Answer:
    """Scrambled nets on the unit cube. `max_samples` counts nets, so a run past the budget is abandoned."""
    evaluations = 0

    def counted(points: Floats) -> Floats:
        nonlocal evaluations
        if (evaluations := evaluations + len(points)) > budget:
            raise _OverBudget
        return f(points)

    plan, cube = streamci.Plan(abs_tol=tolerance), [(0, 1)] * dimension
    with warnings.catch_warnings(action="ignore", category=streamci.StreamCIWarning):
        try:
            return _answer(streamci.integrate(counted, plan, over=cube, seed=seed, batch_size=1024, points="sobol"))
        except _OverBudget:
            return NO_ANSWER


def _answer(result: streamci.Result) -> Answer:
    codes = tuple(warning.code for warning in result.warnings if warning.code != "budget_exceeded")
    return Answer(result.mean, result.half_width, result.n_evaluations, result.kurtosis_max, codes)


def qmcpy(f: Integrand, dimension: int, tolerance: float, budget: int, seed: int) -> Answer:
    """QMCPy's CubQMCNetG on the unit cube, with its defaults and the check that it offers."""
    import qmcpy

    integrand = qmcpy.CustomFun(qmcpy.Uniform(qmcpy.DigitalNetB2(dimension, seed=seed)), f)
    options = {"abs_tol": tolerance, "n_limit": 2 ** int(math.log2(budget)), "check_cone": True}
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate, data = qmcpy.CubQMCNetG(integrand, **options).integrate()
    names = {each.category.__name__ for each in caught}
    width = float(data.comb_bound_diff) / 2 if "MaxSamplesWarning" in names else 0
    return Answer(
        float(estimate), max(width, tolerance), int(data.n_total), warnings=tuple(names & {"CubatureWarning"})
    )


def quad(f: Integrand, tolerance: float) -> Answer:
    """QUADPACK on [0, 1]."""
    estimate, error, info, *complaint = integrate.quad(
        lambda x: f(np.array([[x]]))[0], 0, 1, epsabs=tolerance, epsrel=0, full_output=True
    )
    return Answer(estimate, max(error, tolerance), info["neval"], warnings=("quadpack",) if complaint else ())


def sobol(f: Integrand, dimension: int, tolerance: float, start: int, budget: int, seed: int) -> Answer:
    """Double one scrambled sequence until its eighths agree. A heuristic: nothing guarantees its error."""
    sequence = qmc.Sobol(dimension, seed=seed)

    def next_mean(size: int) -> float:
        step = min(size, BATCH)
        return float(np.mean([f(sequence.random(step)).mean() for _ in range(size // step)]))

    n = start
    eighths = np.array([next_mean(n // 8) for _ in range(8)])
    while (error := 1.1 * float(eighths.std(ddof=1))) > tolerance and 2 * n <= budget:
        n *= 2
        eighths = np.append(eighths.reshape(4, 2).mean(axis=1), [next_mean(n // 8) for _ in range(4)])
    return Answer(float(eighths.mean()), max(error, tolerance), n)
