"""Guaranteed Sobol' integration beside other methods, on the problems of sections 4.2 and 4.3, steps and spikes."""

import argparse
import importlib.util
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import methods
import numpy as np
import trials
from asian import AsianCall
from hump import Hump
from methods import Floats, Integrand
from scipy import special

import streamci

# Evaluations × d. QMCPy holds all its points at once, so it gets less.
BUDGET, QMCPY_BUDGET = 2**25, 2**23


@dataclass(frozen=True)
class Problem:
    """An integral over the unit cube."""

    integrand: Integrand
    dimension: int
    truth: float
    tolerance: float


def humps(rng: np.random.Generator, *, multivariate: bool) -> Problem:
    dimension = int(rng.integers(2, 9)) if multivariate else 1
    return Problem(Hump(dimension, rng), dimension, 1, 0.01 if multivariate else 0.001)


def asian_call(call: AsianCall, tolerance: float) -> Problem:
    # QMCPy's and SciPy's coordinates can be exactly 0.
    return Problem(lambda u: call.payoff(special.ndtri(np.maximum(u, 2**-53))), call.steps, call.moment(1), tolerance)


def asian_calls(rng: np.random.Generator) -> Problem:
    return asian_call(AsianCall(rng.uniform(0.1, 0.7), 2 ** int(rng.integers(6))), 0.05)


def steps(rng: np.random.Generator, *, slope: float) -> Problem:
    """A jump of 1 at a random place."""
    place = rng.random()
    return Problem(lambda u: slope * u[:, 0] + (u[:, 0] < place), 1, slope / 2 + place, 10 ** rng.uniform(-4, -2))


def spikes(rng: np.random.Generator) -> Problem:
    """exp(u), and a spike of width 10⁻⁶ to 10⁻² that holds three times the tolerance."""
    tolerance, width = 0.001, 10 ** rng.uniform(-6, -2)
    centre, area = rng.uniform(width, 1 - width), 3 * tolerance

    def integrand(u: Floats) -> Floats:
        return np.exp(u[:, 0]) + area / width * (np.abs(u[:, 0] - centre) < width / 2)

    return Problem(integrand, 1, math.e - 1 + area, tolerance)


FAMILIES: dict[str, Callable[[np.random.Generator], Problem]] = {
    "hump": partial(humps, multivariate=False),
    "hump-2-8": partial(humps, multivariate=True),
    "asian": asian_calls,
    "step": partial(steps, slope=0),
    "step-on-slope": partial(steps, slope=1),
    "spike-on-slope": spikes,
}


def keister(u: Floats) -> Floats:
    return math.pi**1.5 * np.cos(np.linalg.norm(special.ndtri(np.maximum(u, 2**-53)), axis=1) / math.sqrt(2))


USUAL = {
    "exp(u)": Problem(lambda u: np.exp(u[:, 0]), 1, math.e - 1, 1e-5),
    "Keister's, d = 3": Problem(keister, 3, math.pi**1.5 * math.exp(-0.25) / 2, 0.001),
    "Asian call, d = 16": asian_call(AsianCall(0.4, 16), 0.05),
    "4 × a quarter disc": Problem(lambda u: 4 * (u[:, 0] ** 2 + u[:, 1] ** 2 < 1), 2, math.pi, 0.001),
}


def clt_count(problem: Problem) -> float:
    """The independent points that the central limit theorem suggests at 99%."""
    deviation = problem.integrand(np.random.default_rng(0).random((2**19, problem.dimension))).std()
    return (special.ndtri(0.995) * deviation / problem.tolerance) ** 2


def solvers(problem: Problem, seed: int) -> dict[str, Callable[[], methods.Answer]]:
    f, d, tolerance = problem.integrand, problem.dimension, problem.tolerance
    plan = streamci.Plan(abs_tol=tolerance, rule="auto", max_samples=BUDGET // d)
    found = {
        "streamci, nets": partial(methods.nets, f, d, tolerance, BUDGET // d, seed),
        "streamci, independent": partial(methods.independent, f, [(0, 1)] * d, plan, seed),
    }
    if importlib.util.find_spec("qmcpy"):
        found["CubQMCNetG"] = partial(methods.qmcpy, f, d, tolerance, QMCPY_BUDGET // d, seed)
    return found


def jobs(problems: list[Problem], leave_out: tuple[str, ...] = ()) -> Iterator[trials.Job]:
    for seed, problem in enumerate(problems):
        for name, solve in solvers(problem, seed).items():
            if name not in leave_out:
                yield trials.Task(name, seed, BUDGET, problem.tolerance, problem.truth, math.inf), solve


def summary(each: list[trials.Trial]) -> dict[str, object]:
    answered = [trial for trial in each if trial.answer != methods.NO_ANSWER]
    return {
        "median evaluations": f"{statistics.median_low([trial.answer.evaluations for trial in answered] or [0]):,}",
        "no answer": len(each) - len(answered),
        "wider than ε": sum(trial.out_of_budget for trial in answered),
        "misses": sum(trial.missed for trial in each),
        "of those, warned": sum(trial.missed and bool(trial.answer.warnings) for trial in each),
        "warned, though right": sum(not trial.missed and bool(trial.answer.warnings) for trial in each),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three instances of each problem")
    parser.add_argument("--only", choices=["usual", *FAMILIES], action="append", help="this table alone; repeatable")
    args = parser.parse_args()
    for name in args.only or ["usual", *FAMILIES]:
        if name == "usual":
            seeds = 3 if args.quick else 25
            for title, problem in USUAL.items():
                print(f"{title}, ε = {problem.tolerance:g}: {seeds} seeds; the CLT asks for {clt_count(problem):.1e}\n")
                trials.print_table(trials.run(jobs([problem] * seeds, ("streamci, independent",)), None), summary)
                print()
        else:
            problems = [FAMILIES[name](np.random.default_rng([2, seed])) for seed in range(3 if args.quick else 100)]
            print(f"{name}: {len(problems)} instances\n")
            trials.print_table(trials.run(jobs(problems), None), summary)
            print()


if __name__ == "__main__":
    main()
