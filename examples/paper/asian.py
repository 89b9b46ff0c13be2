"""Section 4.3: price Asian geometric-mean calls by simulation, and compare with the analytic price."""

import math
from collections.abc import Iterator
from functools import partial

import methods
import numpy as np
import trials
from methods import Floats
from scipy import special, stats

import streamci

BUDGET = 10**9
# The option expires after one year.
SPOT, STRIKE, RATE = 100.0, 100.0, 0.03


def bridge(steps: int) -> Floats:
    """The matrix that turns independent normals into B(0), B(1/steps), …, B(1): the end first, then midpoints."""
    path = np.zeros((steps + 1, steps))
    path[steps, 0] = 1
    normal, gap = 1, steps // 2
    while gap:
        for time in range(gap, steps, 2 * gap):
            path[time] = (path[time - gap] + path[time + gap]) / 2
            path[time, normal] = math.sqrt(gap / steps / 2)
            normal += 1
        gap //= 2
    return path


class AsianCall:
    def __init__(self, volatility: float, steps: int) -> None:
        self.volatility, self.steps = volatility, steps
        # The log of the geometric mean is the trapezoid average of log S(t), which is linear in the normals.
        self.centre = math.log(SPOT) + (RATE - volatility**2 / 2) / 2
        self.loadings = volatility * np.trapezoid(bridge(steps), dx=1 / steps, axis=0)

    def payoff(self, normals: Floats) -> Floats:
        return np.maximum(np.exp(self.centre + normals @ self.loadings) - STRIKE, 0) * math.exp(-RATE)

    def payoff_on_cube(self, uniforms: Floats) -> Floats:
        # A Sobol' coordinate can be exactly 0.
        return self.payoff(special.ndtri(uniforms + 2**-31))

    def moment(self, power: int) -> float:
        """E(payoff^power), from the lognormal distribution of the geometric mean and without the bridge."""
        spread = self.volatility * math.sqrt((1 - 1 / (2 * self.steps) ** 2) / 3)
        moneyness = (self.centre - math.log(STRIKE)) / spread
        k = np.arange(power + 1)
        in_the_money = np.exp(k * self.centre + (k * spread) ** 2 / 2) * special.ndtr(moneyness + k * spread)
        return math.exp(-RATE * power) * float(special.comb(power, k) * (-STRIKE) ** (power - k) @ in_the_money)

    def kurtosis(self) -> float:
        m1, m2, m3, m4 = map(self.moment, (1, 2, 3, 4))
        return (m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / (m2 - m1**2) ** 2


def jobs(instances: int, tolerance: float) -> Iterator[trials.Job]:
    plans = {}
    for duty, pilot in methods.PILOTS.items():
        plans[f"streamci, {duty}"] = streamci.Plan(abs_tol=tolerance, pilot_size=pilot, inflation=1.1)
    for seed in range(instances):
        rng = np.random.default_rng([0, seed])
        call = AsianCall(rng.uniform(0.1, 0.7), 2 ** int(rng.integers(6)))
        over = [stats.norm()] * call.steps
        solvers = {name: partial(methods.independent, call.payoff, over, plan, seed) for name, plan in plans.items()}
        for duty, pilot in methods.PILOTS.items():
            settings = call.steps, tolerance, pilot, BUDGET, seed
            solvers[f"Sobol', {duty}"] = partial(methods.sobol, call.payoff_on_cube, *settings)
        for name, solve in solvers.items():
            yield trials.Task(name, seed, BUDGET, tolerance, call.moment(1), call.kurtosis()), solve


def main() -> None:
    args = trials.options(__doc__).parse_args()
    instances, tolerance = (6, 0.1) if args.quick else (500, 0.05)
    results = trials.run(jobs(instances, tolerance), args.records)
    tasks = [trial.task for trial in results["streamci, ordinary"]]
    prices, kurtoses = [task.truth for task in tasks], [task.kurtosis for task in tasks]
    title = f"Asian call: {instances} instances, ε = {tolerance}"
    print(
        f"{title}, prices {min(prices):.2f} to {max(prices):.2f}, kurtosis {min(kurtoses):.1f} to {max(kurtoses):.1f}\n"
    )
    trials.print_table(results)
    if args.plot:
        from scatter import draw

        draw(results, title, args.plot)


if __name__ == "__main__":
    main()
