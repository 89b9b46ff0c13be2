"""What the guarantee costs beside Student's t-interval, sim-tools, QMCPy and sinter, on problems with known answers.

A peer that is not installed is skipped. To get them all:  pip install sim-tools qmcpy stim pymatching sinter
"""

import argparse
import importlib.util
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, stats

import streamci

ALPHA = 0.05
KURTOSIS_MAX = 10  # streamci's default
COUNTS = (30, 50, 100, 200, 1000, 10_000)

Sampler = Callable[[int, np.random.Generator], Any]


def rare_jump(n: int, rng: np.random.Generator) -> NDArray[Any]:
    """One run in twelve jumps by 1, over a little noise. The kurtosis is 9.6."""
    return (rng.random(n) < 1 / 12) + rng.normal(-1 / 12, 0.05, n)


# Each has mean 0.
DISTRIBUTIONS: dict[str, Sampler] = {
    "normal": lambda n, rng: rng.normal(size=n),
    "exponential": lambda n, rng: rng.exponential(size=n) - 1,
    "rare jump": rare_jump,
}


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(title: str, *names: str) -> None:
    print(f"{title}\n")
    print_row(*names)
    print("|---" * len(names) + "|")


def student_half_widths(trials: NDArray[Any]) -> NDArray[Any]:
    return stats.t.isf(ALPHA / 2, trials.shape[1] - 1) * stats.sem(trials, axis=1)


def against_student(trials: NDArray[Any], kurtosis_max: float) -> tuple[str, str]:
    """streamci's width as a multiple of Student's, and how often it holds 0. Each row is one trial's samples."""
    results = [streamci.interval(samples, alpha=ALPHA, kurtosis_max=kurtosis_max) for samples in trials]
    if results[0].low is None:
        return f"none below {trials.shape[1] + results[0].needed}", "–"
    low, high = np.array([(result.low, result.high) for result in results]).T
    return f"{np.median((high - low) / 2 / student_half_widths(trials)):.2f}", f"{np.mean(low * high <= 0):.1%}"


def print_runs_in_hand(trials: int) -> None:
    title = f"Runs in hand: width over Student's, and intervals that hold the mean, in {trials:,} trials"
    print_header(title, "n", "distribution", "kurtosis_max", "width", "streamci holds", "Student holds")
    for n in COUNTS:
        for index, (name, sampler) in enumerate(DISTRIBUTIONS.items()):
            samples = sampler(trials * n, np.random.default_rng([n, index])).reshape(trials, n)
            student = np.mean(abs(samples.mean(axis=1)) <= student_half_widths(samples))
            # Only the normal is within a bound of 3.
            for bound in (KURTOSIS_MAX, 3) if name == "normal" else (KURTOSIS_MAX,):
                print_row(f"{n:,}", name, bound, *against_student(samples, bound), f"{student:.1%}")


class Outcome(NamedTuple):
    estimate: float
    samples: int


class Contest(NamedTuple):
    """A problem, and the methods that are asked to solve it. Each method takes a seed."""

    problem: str
    truth: float
    tolerance: float
    methods: dict[str, Callable[[int], Outcome]]


def with_streamci(sampler: Sampler, plan: streamci.Plan, seed: int) -> Outcome:
    estimator, rng = streamci.Estimator(plan), np.random.default_rng(seed)
    while (result := estimator.result) is None:
        estimator.push(sampler(estimator.needed, rng))
    return Outcome(result.estimate, result.n_total)


def mean_waits(n: int, rng: np.random.Generator) -> NDArray[Any]:
    """Each run's average wait, over 500 customers of an M/M/1 queue at half load. The true mean is 1."""
    # In the steady state half the customers wait, for an exponential time of mean 2. The first is one such.
    first = (rng.random((n, 1)) < 0.5) * rng.exponential(2, (n, 1))
    steps = rng.exponential(1, (n, 499)) - rng.exponential(2, (n, 499))
    walk = np.hstack([first, steps]).cumsum(axis=1)
    # Lindley's recursion, solved: a wait is the walk's height above its lowest point so far, or above 0.
    return (walk - np.minimum.accumulate(np.minimum(walk, 0), axis=1)).mean(axis=1)


class QueueModel:
    """The queue in the form that sim-tools drives."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def single_run(self, replication_number: int) -> dict[str, float]:
        return {"wait": mean_waits(1, self.rng)[0]}


def with_sim_tools(rel_tol: float, seed: int) -> Outcome:
    """The count is the one it recommends. The runs that it makes to look ahead are not charged."""
    from sim_tools.output_analysis import ReplicationsAlgorithm

    algorithm = ReplicationsAlgorithm(alpha=ALPHA, half_width_precision=rel_tol, replication_budget=100_000)
    counts, table = algorithm.select(QueueModel(seed), ["wait"])
    return Outcome(table["Cumulative Mean"].iloc[counts["wait"] - 1], counts["wait"])


def queue_contests() -> Iterator[Contest]:
    for rel_tol in (0.1, 0.02):
        plan = streamci.Plan(rel_tol=rel_tol, alpha=ALPHA, rule="auto")
        methods = {"streamci": partial(with_streamci, mean_waits, plan), "sim-tools": partial(with_sim_tools, rel_tol)}
        yield Contest(f"queue to {rel_tol:.0%}", 1, rel_tol, methods)


def keister(n: int, rng: np.random.Generator) -> NDArray[Any]:
    """Samples whose mean is the integral of cos|x|·exp(−|x|²) over three dimensions."""
    return math.pi**1.5 * np.cos(np.linalg.norm(rng.normal(0, math.sqrt(0.5), (n, 3)), axis=1))


def keister_by_nets(plan: streamci.Plan, seed: int) -> Outcome:
    def integrand(points: NDArray[Any]) -> NDArray[Any]:
        return math.pi**1.5 * np.cos(np.linalg.norm(points, axis=1))

    over = [stats.norm(0, math.sqrt(0.5))] * 3
    result = streamci.integrate(integrand, plan, over=over, points="sobol", seed=seed, batch_size=1024)
    return Outcome(result.estimate, result.n_evaluations)


def with_qmcpy(criterion: str, points: str, seed: int, **options: float) -> Outcome:
    import qmcpy

    integrand = qmcpy.Keister(getattr(qmcpy, points)(3, seed=seed))
    solution, data = getattr(qmcpy, criterion)(integrand, **options).integrate()
    return Outcome(float(solution), int(data.n_total))


def keister_contests() -> Iterator[Contest]:
    truth = integrate.quad(lambda r: 4 * math.pi * r**2 * math.cos(r) * math.exp(-(r**2)), 0, math.inf)[0]
    abs_tol = 0.05
    plan = streamci.Plan(abs_tol=abs_tol, alpha=ALPHA, rule="auto")
    independent = partial(with_qmcpy, abs_tol=abs_tol, alpha=ALPHA)
    # CubMCG's kurtosis bound follows from its pilot. With its default inflation of 1.2, this one gives streamci's.
    pilot = math.ceil((KURTOSIS_MAX - 1) * (2 / ALPHA - 1) / (1 - 1.2**-2) ** 2) + 1
    methods = {
        "streamci": partial(with_streamci, keister, plan),
        "streamci, Sobol' points": partial(keister_by_nets, plan),
        "QMCPy CubMCG": partial(independent, "CubMCG", "IIDStdUniform"),
        "QMCPy CubMCG, same bound": partial(independent, "CubMCG", "IIDStdUniform", n_init=pilot),
        "QMCPy CubMCCLT": partial(independent, "CubMCCLT", "IIDStdUniform"),
        "QMCPy CubMCCLT, inflate=1": partial(independent, "CubMCCLT", "IIDStdUniform", inflate=1),
        "QMCPy CubQMCNetG": partial(with_qmcpy, "CubQMCNetG", "DigitalNetB2", abs_tol=abs_tol),
    }
    yield Contest(f"Keister's integral to ±{abs_tol}", truth, abs_tol, methods)


def stim_contests() -> Iterator[Contest]:
    from stim_error_rate import exact_rate, logical_errors, with_sinter

    rel_tol = 0.1

    def unseeded_sinter(seed: int) -> Outcome:
        counts = with_sinter(rel_tol, ALPHA)
        return Outcome(counts.errors / counts.shots, counts.shots)

    plan = streamci.Plan(rel_tol=rel_tol, alpha=ALPHA, pass_fail=True)
    methods = {"streamci": partial(with_streamci, logical_errors, plan), "sinter": unseeded_sinter}
    yield Contest(f"error rate to {rel_tol:.0%}", exact_rate(), rel_tol * exact_rate(), methods)


def print_contest(contest: Contest, trials: int) -> None:
    for name, method in contest.methods.items():
        # sinter starts new processes for every trial, and nets begin with trials of their own.
        count = math.ceil(trials / 8) if name in ("sinter", "streamci, Sobol' points") else trials
        estimates, samples = np.array([method(seed) for seed in range(count)]).T
        within = np.mean(abs(estimates - contest.truth) <= contest.tolerance)
        print_row(contest.problem, name, f"{np.median(samples):,.0f}", f"{within:.1%}", f"{count:,}")


# The modules that each peer needs, its contests, and the trials of each.
PEERS = {
    "sim-tools": (["sim_tools"], queue_contests, 400),
    "QMCPy": (["qmcpy"], keister_contests, 1000),
    "sinter": (["sinter", "stim", "pymatching"], stim_contests, 400),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few trials, in seconds")
    parser.add_argument("--only", choices=["Student", *PEERS], help="compare with this peer alone")
    given = parser.parse_args()
    # Every bound here is true, but in thousands of trials a few samples cast doubt on it. Those trials count too.
    warnings.simplefilter("ignore", streamci.StreamCIWarning)
    if given.only in (None, "Student"):
        print_runs_in_hand(trials=100 if given.quick else 2000)
        print()
    for peer, (modules, contests, trials) in PEERS.items():
        if given.only not in (None, peer):
            continue
        if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
            print(f"Skipped {peer}: {missing[0]} is not installed.\n")
            continue
        print_header(f"Beside {peer}", "problem", "method", "median samples", "within tolerance", "trials")
        for contest in contests():
            print_contest(contest, trials=8 if given.quick else trials)
        print()


if __name__ == "__main__":
    main()
