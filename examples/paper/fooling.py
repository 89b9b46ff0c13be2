"""Section 4.1: functions with integral 1 that scipy.integrate.quad takes for 0, and what streamci makes of them."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from methods import BATCH, Floats
from scipy import integrate

import streamci

QUAD_TOLERANCE = 1e-14


def quad_nodes() -> Floats:
    """Where quad looks on [0, 1] when all that it sees is zero."""
    nodes: list[float] = []

    def spy(x: float) -> float:
        nodes.append(x)
        return 0.0

    integrate.quad(spy, 0, 1, epsabs=QUAD_TOLERANCE, epsrel=0)
    return np.sort(nodes)


@dataclass(frozen=True)
class Arches:
    """A sin² arch between each two neighbouring knots, zero elsewhere, with integral 1."""

    knots: Floats

    @property
    def support(self) -> float:
        return float(self.knots[-1] - self.knots[0])

    @property
    def kurtosis(self) -> float:
        # The second to fourth powers of 2·sin² average 3/2, 5/2 and 35/8 over an arch.
        m2, m3, m4 = 1.5 / self.support, 2.5 / self.support**2, 4.375 / self.support**3
        return (m4 - 4 * m3 + 6 * m2 - 3) / (m2 - 1) ** 2

    def __call__(self, x: Floats) -> Floats:
        phase = np.interp(x, self.knots, np.arange(len(self.knots))) % 1
        return 2 / self.support * np.sin(np.pi * phase) ** 2


def draw(functions: dict[str, Arches], nodes: Floats, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 2.4), layout="constrained")
    panel, x = figure.subplots(), np.linspace(0, 1, 20_001)
    panel.plot(x, functions["arches"](x), linewidth=1, label="the arches: integral 1")
    panel.plot(nodes, functions["arches"](nodes), "o", markersize=4, label=f"the {len(nodes)} points that quad reads")
    panel.set(xlabel="x", ylabel="f(x)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tolerance of 0.01 for streamci, in place of 0.001")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the arches (needs Matplotlib)")
    args = parser.parse_args()
    nodes = quad_nodes()
    # Random points have no fixed gaps to hide in, so only a huge kurtosis fools them: the needle has one.
    functions = {"arches": Arches(np.r_[0, nodes, 1]), "needle": Arches(nodes[10] + np.array([0, 1e-9]))}
    plan = streamci.Plan(abs_tol=0.01 if args.quick else 0.001, kurtosis_max=10)
    print("| function | kurtosis | quad | its error estimate | streamci | half-width | evaluations | warnings |")
    print("|---" * 8 + "|")
    for name, f in functions.items():
        value, error = integrate.quad(f, 0, 1, epsabs=QUAD_TOLERANCE, epsrel=0)
        with warnings.catch_warnings(action="ignore", category=streamci.StreamCIWarning):
            result = streamci.integrate(f, plan, over=(0, 1), seed=1, batch_size=BATCH)
        codes = ", ".join(warning.code for warning in result.warnings) or "none"
        print(
            f"| {name} | {f.kurtosis:.3g} | {value:g} | {error:g} | {result.mean:.5f} | {result.half_width:g} "
            f"| {result.n_total:,} | {codes} |"
        )
    if args.plot:
        draw(functions, nodes, args.plot)


if __name__ == "__main__":
    main()
