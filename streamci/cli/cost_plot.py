"""The picture of a plan's cost against its tolerance, under each rule."""

import numpy as np

from streamci.cli import plots
from streamci.plan import Plan, n_outputs, tolerances
from streamci.procedures.guess import Guess
from streamci.report import costs
from streamci.report.sentences import confidence
from streamci.rules.base import clt_size


def draw(plans: list[Plan], guess: Guess | None, path: str) -> None:
    """With several outputs, the axis is the tolerance of the one that costs most."""
    sigma = mean = asked = 0.0
    if guess:
        each = [(s, m, tolerance.at(m)) for s, m, tolerance in zip(*guess, tolerances(plans[0]), strict=True)]
        sigma, mean, asked = max(each, key=lambda output: output[0] / output[2])
    if not sigma:
        # Under bounds the cost depends on more than the ratio to σ.
        plans = [plan for plan in plans if plan.kurtosis_max]
    unit, outputs = sigma or 1.0, n_outputs(plans[0])
    grid = np.geomspace(min(unit / 1000, asked / 3 or unit), max(unit, asked * 3), 25).tolist()
    figure = plots.new_figure(4.8)
    axes = figure.subplots()
    for plan, colour in zip(plans, plots.COLOURS, strict=False):
        totals = [costs.cost_at(plan, width, Guess((unit,) * outputs, (mean,) * outputs)) for width in grid]
        axes.loglog(grid, [min(total, 1e300) for total in totals], color=colour, label=f"{plan.rule} rule")
    clt = [min(clt_size(unit, width, plans[0].alpha / outputs), 1e300) for width in grid]
    axes.loglog(grid, clt, "--", color=plots.GREY, label="CLT, no guarantee")
    if sigma:
        axes.axvline(asked, color="black", linestyle=":", linewidth=1, label="your tolerance")
    axes.set_xlabel(f"tolerance, for σ = {sigma:g}" if sigma else "tolerance / σ")
    axes.set_ylabel("samples, pilot included")
    axes.set_title(f"Cost of {confidence(plans[0].alpha)} confidence, kurtosis ≤ {plans[0].kurtosis_max:.6g}")
    axes.grid(alpha=0.3)
    axes.legend()
    plots.save(figure, path)
