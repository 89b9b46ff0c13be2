"""The picture of a run. Matplotlib is an extra, so it is imported only here, and late."""

import math
import os
import textwrap
from typing import Any, cast

import numpy as np

from streamci.errors import PlanError, StreamCIError
from streamci.machine.state import RunState
from streamci.procedures.base import TRACE_OUTPUTS, Curve
from streamci.report import sentences
from streamci.report.result import Result, headings_of, lines_of

# Told apart by the colour-blind too.
COLOURS = _BLUE, _RED, _GREEN, _PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
GREY = "#8c8c8c"


def check(path: str) -> None:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise PlanError("--plot needs Matplotlib, the [plot] extra. Install it with: pip install matplotlib") from None
    if os.path.splitext(path)[1][1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise PlanError(f"--plot cannot tell a picture's format from {path!r}. End the name in .png, .svg or .pdf.")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise PlanError(f"--plot cannot write {path}: its folder does not exist.")


def draw_run(state: RunState | None, result: Result, path: str) -> None:
    """One panel an estimate. With no state, as for samples in hand, there are only the final intervals to draw."""
    headings = headings_of(result)
    figure = new_figure(2.4 + 2.3 * min(len(headings), TRACE_OUTPUTS))
    panels = figure.subplots(min(len(headings), TRACE_OUTPUTS), sharex=True, squeeze=False)[:, 0]
    for index, axes in enumerate(panels):
        own = result[result.outputs[index]] if result.outputs else result
        if state:
            _draw_course(axes, state.procedure.curves(index), own, state.plan.threshold)
        _draw_end(axes, own, with_usual=state is None)
        axes.set_ylabel(headings[index], parse_math=False)
    panels[-1].set_xlabel("samples")
    handles, labels = panels[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    lines = lines_of(result)
    if len(headings) > len(panels):
        lines = [f"The first {len(panels)} of {len(headings):,} outputs.", *lines[len(headings) :][:3]]
    if result.warnings:
        lines.append("WARNING: " + ", ".join(dict.fromkeys(warning.code for warning in result.warnings)))
    text = "\n".join(textwrap.fill(line, 115) for line in lines)
    figure.suptitle(text, x=0.01, ha="left", fontsize="small", parse_math=False)
    save(figure, path)


def _draw_course(axes: Any, curves: list[Curve], result: Result, threshold: float | None) -> None:
    """Each part of the run, with a band wherever an interval holds at every count at once."""
    has_band = any(span.is_finite for curve in curves for _, _, span in curve.points)
    for curve in curves:
        points = [(count, value, *(span if span.is_finite else (math.nan,) * 2)) for count, value, span in curve.points]
        counts, values, lows, highs = np.array(points, dtype=float).T
        colour = _BLUE if curve.is_in_estimate else GREY
        axes.plot(counts, values, "-" if has_band else ".-", color=colour, markersize=3, label=curve.label)
        if has_band:
            label = "holds at every count at once"
            axes.fill_between(counts, lows, highs, color=_BLUE, alpha=0.2, linewidth=0, label=label)
        if counts[-1] < result.n_total:
            axes.axvline(counts[-1], color=GREY, linestyle=":", linewidth=1)
    if threshold is not None:
        axes.axhline(threshold, color="black", linestyle=":", linewidth=1, label="threshold")
    if curves and result.n_total > 20 * curves[0].points[-1][0]:
        axes.set_xscale("log")
    if has_band and result.half_width and result.estimate is not None:
        # The first intervals can be a hundred times as wide as the last.
        low, high = axes.get_ylim()
        reach = 8 * result.half_width
        axes.set_ylim(max(low, result.estimate - reach), min(high, result.estimate + reach))


def _draw_end(axes: Any, result: Result, *, with_usual: bool) -> None:
    if (centre := result.sample_estimate) is None:
        return

    def draw(at: float, low: float, high: float, colour: str, label: str) -> None:
        # An open end is drawn as far out as the other, with an arrow in place of a cap.
        bottom, foot = (low, "_") if low > -math.inf else (2 * centre - high, "v")
        top, head = (high, "_") if high < math.inf else (2 * centre - low, "^")
        axes.plot([at, at], [bottom, top], color=colour, label=label)
        for value, marker in ((bottom, foot), (centre, "o"), (top, head)):
            axes.plot(at, value, marker, color=colour, markersize=10 if marker == "_" else 6)

    if result.low is not None and result.high is not None:
        draw(result.n_total, result.low, result.high, _RED, f"final {sentences.confidence(result.alpha)} interval")
    if with_usual and result.approximate:
        low, high = result._wording.limits.clip_ends(cast(tuple[float, float], result.approximate))
        draw(1.02 * result.n_total, low, high, GREY, "the usual interval, no guarantee")
        axes.set_xlim(0.9 * result.n_total, 1.1 * result.n_total)
        axes.set_xticks([result.n_total])


def new_figure(height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(8, height), dpi=120, layout="constrained")


def save(figure: Any, path: str) -> None:
    try:
        figure.savefig(path)
    except (OSError, RuntimeError, ValueError) as error:
        raise StreamCIError(f"Cannot draw {path}: {getattr(error, 'strerror', None) or error}.") from None
