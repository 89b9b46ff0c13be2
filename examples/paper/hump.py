"""Section 4.2: integrate a single Gaussian hump, of random height, width and place, over the unit cube."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import methods
import numpy as np
import trials
from methods import Floats

import streamci

TOLERANCE = 1e-3


class Hump:
    """a₀ + b₀·∏(1 + bⱼ·exp(−(xⱼ − hⱼ)²/cⱼ²)), scaled to a random deviation and shifted to have integral 1."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self.heights = 10 ** rng.uniform(-1, 1, dimension)
        self.widths = 10 ** rng.uniform(-6, 0, dimension)
        self.centres = rng.random(dimension)
        self.sigma = 10 ** rng.uniform(-1, 1)
        m1, m2, m3, m4 = map(self._product_moment, (1, 2, 3, 4))
        variance = m2 - m1**2
        self.kurtosis = float((m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / variance**2)
        self.scale = self.sigma / math.sqrt(variance)
        self.shift = 1 - self.scale * float(m1)

    def __call__(self, x: Floats) -> Floats:
        values = np.full(len(x), self.scale)
        for column, b, c, h in zip(x.T, self.heights, self.widths, self.centres, strict=True):
            # Further out than 7c the factor rounds to 1, and most humps are narrow.
            near = np.flatnonzero(np.abs(column - h) < 7 * c)
            values[near] *= 1 + b * np.exp(-(((column[near] - h) / c) ** 2))
        return values + self.shift

    def _product_moment(self, power: int) -> Fraction:
        """In fractions, because a narrow hump's central moments are tiny differences of these."""
        moment = Fraction(1)
        for b, c, h in zip(self.heights, self.widths, self.centres, strict=True):
            terms = (math.comb(power, k) * Fraction(b**k * _area(c / k**0.5, h)) for k in range(1, power + 1))
            moment *= 1 + sum(terms)
        return moment


def _area(width: float, centre: float) -> float:
    return width * math.sqrt(math.pi) / 2 * (math.erf((1 - centre) / width) + math.erf(centre / width))


def jobs(instances: int, multivariate: bool, budget: int) -> Iterator[trials.Job]:
    for seed in range(instances):
        rng = np.random.default_rng([multivariate, seed])
        d = int(rng.integers(2, 9)) if multivariate else 1
        f = Hump(d, rng)
        solvers = {}
        for duty, pilot in methods.PILOTS.items():
            plan = streamci.Plan(abs_tol=TOLERANCE, pilot_size=pilot, inflation=1.1, max_samples=budget // d)
            solvers[f"streamci, {duty}"] = partial(methods.independent, f, [(0, 1)] * d, plan, seed)
        for duty, pilot in methods.PILOTS.items():
            solvers[f"Sobol', {duty}"] = partial(methods.sobol, f, d, TOLERANCE, pilot, budget // d, seed)
        if d == 1:
            solvers["quad"] = partial(methods.quad, f, TOLERANCE)
        for name, solve in solvers.items():
            yield trials.Task(name, seed, budget, TOLERANCE, truth=1.0, kurtosis=f.kurtosis), solve


def main() -> None:
    parser = trials.options(__doc__)
    parser.add_argument("--multivariate", action="store_true", help="d from 2 to 8, in place of d = 1")
    parser.add_argument("--budget", type=float, help="most evaluations × d for a trial; the paper has 1e9")
    args = parser.parse_args()
    # The paper's budget would take hours.
    instances, budget = (16, 2**22) if args.quick else (500, 2**25 if args.multivariate else 2**26)
    budget = int(args.budget or budget)
    title = f"Single hump, d = {'2…8' if args.multivariate else 1}: {instances} instances, budget {budget:,}"
    results = trials.run(jobs(instances, args.multivariate, budget), args.records)
    print(title, end="\n\n")
    trials.print_table(results)
    if args.plot:
        from scatter import draw

        draw(results, title, args.plot)


if __name__ == "__main__":
    main()
