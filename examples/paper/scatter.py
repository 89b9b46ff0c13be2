"""Error against cost for every trial, one panel for each method."""

import math
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure
from trials import Trial

# Smaller errors are drawn at this multiple of the tolerance.
FLOOR = 1e-3

KINDS: list[tuple[str, str, str, Callable[[Trial], bool]]] = [
    ("no guarantee, no warning", ".", "0.45", lambda trial: not trial.guaranteed and not trial.answer.warnings),
    ("no guarantee, warned", ".", "tab:orange", lambda trial: not trial.guaranteed and bool(trial.answer.warnings)),
    ("kurtosis within the bound", "*", "tab:blue", lambda trial: trial.guaranteed),
]


def draw(trials: dict[str, list[Trial]], title: str, path: Path) -> None:
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    panels = figure.subplots(2, math.ceil(len(trials) / 2), sharex=True, sharey=True).T.ravel()
    for panel, (method, each) in zip(panels, trials.items(), strict=False):
        tolerance = each[0].task.tolerance
        for label, marker, colour, belongs in KINDS:
            for cut_short in (False, True):
                chosen = [trial for trial in each if belongs(trial) and trial.out_of_budget == cut_short]
                panel.loglog(
                    [max(trial.error, FLOOR * tolerance) for trial in chosen],
                    [trial.answer.evaluations for trial in chosen],
                    "D" if cut_short else marker,
                    color=colour,
                    fillstyle="none" if cut_short else "full",
                    markersize=3.5,
                    markeredgewidth=0.5,
                    label=None if cut_short else label,
                )
        panel.plot([], [], "kD", fillstyle="none", markersize=3.5, label="out of budget: wider interval")
        panel.axvline(tolerance, color="black", linestyle="--", linewidth=0.8, label="tolerance")
        panel.set_title(method, fontsize=10)
    for panel in panels[len(trials) :]:
        panel.remove()
    panels[len(trials) - 1].tick_params(labelbottom=True)
    figure.suptitle(title)
    figure.supylabel("evaluations", fontsize=10)
    figure.supxlabel(f"absolute error (drawn no lower than {FLOOR:g} × tolerance)\n\n", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=5, fontsize=8, markerscale=1.8)
    figure.savefig(path, dpi=90)
