"""Figure 1: the cost bound at α = β = 0.01, as a multiple of the CLT's sample size for a known σ."""

import argparse
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import streamci

ALPHA = 0.01
KURTOSES = (2, 10, 100)


@dataclass(frozen=True)
class Point:
    clt: int
    ratio: float
    plan: streamci.Plan


def plan(kurtosis: float, pilot: float | None, rule: str = "published") -> streamci.Plan:
    """With a tolerance of 1, σ stands for σ/ε."""
    size = None if pilot is None else round(pilot)
    return streamci.Plan(abs_tol=1, alpha=ALPHA, kurtosis_max=kurtosis, pilot_size=size, rule=rule, max_samples=10**15)


def cheapest(plans: list[streamci.Plan], sigma: float) -> Point:
    clt = math.ceil((stats.norm.isf(ALPHA / 2) * sigma) ** 2)
    best = min(plans, key=lambda each: each.cost_bound(sigma))
    return Point(clt, best.cost_bound(sigma) / clt, best)


def curves(kurtosis: float, sigmas: list[float], quick: bool) -> dict[str, list[Point]]:
    # The cost has kinks, so pilots are searched on a grid. No inflation can make up for one below about 200·(κ − 1).
    pilots = [4000 * kurtosis, *np.geomspace(210 * (kurtosis - 1), 1e8, 100 if quick else 1000)]
    tight = plan(kurtosis, None, "tight")
    multiples = [1, 64] if quick else [2**power for power in range(12)]
    candidates = {
        "published, pilot 4000κ": [plan(kurtosis, 4000 * kurtosis)],
        "published, best pilot": [plan(kurtosis, pilot) for pilot in pilots],
        "tight, default pilot": [tight],
        "tight, best pilot": [plan(kurtosis, multiple * tight.pilot_size, "tight") for multiple in multiples],
    }
    return {name: [cheapest(plans, sigma) for sigma in sigmas] for name, plans in candidates.items()}


def print_table(results: dict[int, dict[str, list[Point]]], sigmas: list[float]) -> None:
    names = list(results[KURTOSES[0]])
    print("| κ | σ/ε | CLT", *names, "best published pilot | its inflation |", sep=" | ")
    print("|---" * (len(names) + 5) + "|")
    for kurtosis, named in results.items():
        for index, sigma in enumerate(sigmas):
            if math.log10(sigma).is_integer():
                best = named["published, best pilot"][index]
                ratios = [f"{named[name][index].ratio:,.2f}" for name in names]
                settings = f"{best.plan.pilot_size:,} | {best.plan.inflation:.3f} |"
                print(f"| {kurtosis} | {sigma:,.0f} | {best.clt:,}", *ratios, settings, sep=" | ")


def print_claims() -> None:
    """The figures that the paper gives in its text."""

    def listed(values: Iterable[float], style: str) -> str:
        return ", ".join(format(value, style) for value in values)

    inflated = partial(streamci.Plan, abs_tol=1, alpha=ALPHA, inflation=1.1)
    ratios = (cheapest([plan(kurtosis, 1000 * kurtosis)], 10_000).ratio for kurtosis in KURTOSES)
    pilots = (inflated(kurtosis_max=kurtosis).pilot_size for kurtosis in KURTOSES)
    bounds = (inflated(pilot_size=pilot).kurtosis_max for pilot in (2**13, 2**18))
    print(f"\nWith a pilot of 1000κ, the ratios at σ/ε = 10,000 are {listed(ratios, '.2f')}.")
    print(f"Inflation 1.1 needs pilots of {listed(pilots, ',')}.")
    print(f"With it, pilots of 2¹³ and 2¹⁸ cover a kurtosis of {listed(bounds, '.2f')}.")


def draw(results: dict[int, dict[str, list[Point]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.8), layout="constrained")
    panels = figure.subplot_mosaic("aabbcc;dddeee", height_ratios=(3, 2))
    styles = ("C0--", "C0-", "C1--", "C1-")
    for key, shade, (kurtosis, named) in zip("abc", ("0.7", "0.4", "0"), results.items(), strict=True):
        for style, (name, points) in zip(styles, named.items(), strict=True):
            panels[key].loglog([p.clt for p in points], [p.ratio for p in points], style, label=name)
        panels[key].set(title=f"κ = {kurtosis}", ylim=(1, 100), xlabel="CLT sample size")
        panels[key].set_yticks([1, 2, 5, 10, 100], ["1", "2", "5", "10", "100"])
        best = named["published, best pilot"]
        clt = [point.clt for point in best]
        panels["d"].loglog(clt, [point.plan.pilot_size for point in best], color=shade, label=f"κ = {kurtosis}")
        panels["e"].semilogx(clt, [point.plan.inflation for point in best], color=shade)
    panels["a"].set_ylabel("cost bound / CLT sample size")
    panels["d"].set(xlabel="CLT sample size", ylabel="best published pilot")
    panels["e"].set(xlabel="CLT sample size", ylabel="its inflation")
    for key in "ad":
        panels[key].legend(fontsize=8)
    for panel in panels.values():
        panel.grid(alpha=0.3)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse grids, in seconds")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the curves (needs Matplotlib)")
    args = parser.parse_args()
    per_decade = 1 if args.quick else 12
    sigmas = [10 ** (1 + step / per_decade) for step in range(3 * per_decade + 1)]
    results = {kurtosis: curves(kurtosis, sigmas, args.quick) for kurtosis in KURTOSES}
    print_table(results, sigmas)
    print_claims()
    if args.plot:
        draw(results, args.plot)


if __name__ == "__main__":
    main()
