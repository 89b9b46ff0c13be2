"""The pictures of a study: a sweep's estimates against its parameters, and the field of a race."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamci.cli.plots import COLOURS, GREY, new_figure, save
from streamci.procedures.base import TRACE_OUTPUTS
from streamci.report.result import headings_of, table_rows
from streamci.report.sentences import confidence, printable
from streamci.studies.result import StudyResult
from streamci.studies.scenarios import key_of, label
from streamci.studies.words import notes, standings_of

_MARKERS = "osD^v"
_MOST_IN_LEGEND, _MOST_IN_FIELD, _MOST_TICKS, _LONGEST_LABEL = 20, 40, 12, 40
# Values that span this many times their smallest may call for a log axis.
_WIDE_SPAN = 10
_STANDINGS = {
    "chosen": ("the choice", COLOURS[1]),
    "candidate": ("may be the best", COLOURS[0]),
    "dropped": ("not the best", GREY),
    "failed": ("failed", "black"),
}


def draw_study(study: StudyResult, path: str, column: str | None = None) -> None:
    """`column` is the name under which a lone output was read."""
    lines, headings = notes(study), headings_of(study.results[0])
    if column and column not in headings[0].split():
        headings = tuple(f"{heading} of {printable(column)}" for heading in headings)
    figure = _draw_race(study, lines, headings[0]) if study.goal else _draw_table(study, lines, headings)
    if study.warnings:
        lines.append("WARNING: " + ", ".join(dict.fromkeys(warning.code for warning in study.warnings)))
    text = "\n".join(textwrap.fill(line, 115) for line in lines)
    figure.set_figheight(figure.get_figheight() + 0.15 * text.count("\n"))
    figure.suptitle(text, x=0.01, ha="left", fontsize="small", parse_math=False)
    save(figure, path)


def _draw_table(study: StudyResult, lines: list[str], headings: Sequence[str]) -> Any:
    """One panel for each estimate. The first parameter that varies is the x axis, and the others make the lines."""
    scenarios = study.scenarios
    varying = [name for name in scenarios[0] if len({key_of({name: each[name]}) for each in scenarios}) > 1]
    across, *others = varying or list(scenarios[0])[:1]
    curves: dict[str, list[int]] = {}
    for index, scenario in enumerate(scenarios):
        curves.setdefault(label({name: scenario[name] for name in others}), []).append(index)
    figure = new_figure(1.4 + 2.8 * min(len(headings), TRACE_OUTPUTS))
    panels = figure.subplots(min(len(headings), TRACE_OUTPUTS), sharex=True, squeeze=False)[:, 0]
    xs, is_numeric = _lay_out(panels[-1], across, [scenario[across] for scenario in scenarios])
    rows = [table_rows(result) for result in study.results]
    for number, axes in enumerate(panels):
        values, lows, highs, doubted = (
            np.array([each[number][field] for each in rows]) for field in ("sample_estimate", "low", "high", "in_doubt")
        )
        # A rate with no event yet is drawn by the top of its interval.
        shown = np.where(values == 0, highs, values)
        if is_log := _calls_for_log(shown[~np.isnan(shown)]):
            axes.set_yscale("log")
        for place, (name, members) in enumerate(curves.items()):
            own, colour = np.array(sorted(members, key=xs.__getitem__)), COLOURS[place % len(COLOURS)]
            at = xs[own] + (0 if is_numeric else 0.5 * ((place + 0.5) / len(curves) - 0.5))
            style = _MARKERS[place % len(_MARKERS)] + "-" * is_numeric
            points = np.where(is_log & (values[own] <= 0), np.nan, values[own])
            axes.plot(at, points, style, color=colour, markersize=4, linewidth=1, label=_plain(name) or None)
            _draw_bars(axes, at, lows[own], highs[own], colour, is_log=is_log)
            if (marked := doubted[own]).any():
                axes.plot(at[marked], shown[own][marked], "x", color="black", markersize=10, label="in doubt")
        if (threshold := study.results[0]._wording.threshold) is not None:
            axes.axhline(threshold, color="black", linestyle=":", linewidth=1, label="threshold")
        axes.set_ylabel(headings[number], parse_math=False)
        _label_log_plainly(axes.yaxis)
    if is_numeric and len(set(xs)) > _MOST_TICKS:
        _label_log_plainly(panels[-1].xaxis)
    labelled = {name: line for axes in panels for line, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    if 0 < len(labelled) <= _MOST_IN_LEGEND:
        columns = max(1, min(5, 90 // (8 + max(map(len, labelled)))))
        figure.legend(labelled.values(), labelled, loc="outside lower center", ncols=columns, frameon=False)
    part = f" The first {len(panels)} of {len(headings):,} outputs are shown." * (len(headings) > len(panels))
    lines.insert(
        0, f"The samples' own estimates, with a bar for each guaranteed {confidence(study.alpha)} interval.{part}"
    )
    return figure


def _lay_out(axes: Any, name: str, values: Sequence[Any]) -> tuple[Any, bool]:
    """Set up the x axis. Returns each scenario's place on it, and whether the values are numbers."""
    axes.set_xlabel(printable(name), parse_math=False)
    is_numeric = all(
        isinstance(each, int | float) and not isinstance(each, bool) and abs(each) < 1e300 for each in values
    )
    ticks = {float(each): str(each) for each in values} if is_numeric else {}
    if is_numeric:
        places = np.array(values, dtype=float)
        axes.set_xscale("log" if _calls_for_log(np.unique(places)) else "linear")
        ticks = {place: f"{place:g}" for place in ticks} if len(ticks) <= _MOST_TICKS else {}
    else:
        numbers = {text: number for number, text in enumerate(dict.fromkeys(map(str, values)))}
        places = np.array([numbers[str(each)] for each in values], dtype=float)
        ticks = {number: _plain(text) for text, number in list(numbers.items())[:: 1 + len(numbers) // _MOST_IN_FIELD]}
        axes.set_xlim(-0.5, len(numbers) - 0.5)
    if ticks:
        slant = {"rotation": 45, "ha": "right"} if len(ticks) * max(map(len, ticks.values())) > 70 else {}
        axes.set_xticks(list(ticks), list(ticks.values()), **slant)
        axes.set_xticks([], minor=True)
    return places, is_numeric


def _label_log_plainly(axis: Any) -> None:
    """Write 0.4 for 4×10⁻¹. An axis of few decades is labelled at 1, 2 and 5 in each."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _calls_for_log(values: Any) -> bool:
    """Whether the values span a wide range, and are spread more evenly by their logarithms."""
    if len(values) < 3 or not 0 < _WIDE_SPAN * values.min() <= values.max() < math.inf:
        return False
    plain, logs = np.sort(values), np.log(np.sort(values))
    even = np.linspace(0, 1, len(values))
    unevenness = [np.abs((each - each[0]) / np.ptp(each) - even).sum() for each in (logs, plain)]
    return bool(unevenness[0] < unevenness[1])


def _draw_bars(axes: Any, at: Any, lows: Any, highs: Any, colour: str, *, is_log: bool) -> None:
    """An end that is open, or that a log axis cannot show, makes the other end an arrow."""
    has_low, has_high = lows > (0 if is_log else -math.inf), highs < math.inf
    axes.vlines(at[has_low & has_high], lows[has_low & has_high], highs[has_low & has_high], color=colour, linewidth=1)
    for ends, is_shown, is_closed, arrow in ((lows, has_low, has_high, "^"), (highs, has_high, has_low, "v")):
        axes.plot(at[is_shown & is_closed], ends[is_shown & is_closed], "_", color=colour)
        axes.plot(at[is_shown & ~is_closed], ends[is_shown & ~is_closed], arrow, color=colour, fillstyle="none")


def _draw_race(study: StudyResult, lines: list[str], heading: str) -> Any:
    """Each scenario's mean and its runs, from the best mean down."""
    standings = standings_of(study)
    means = np.array([table_rows(result)[0]["sample_estimate"] for result in study.results])
    ranked = np.argsort(means if study.goal == "smallest" else -means, kind="stable").tolist()
    in_field = set(
        sorted(ranked, key=lambda index: (standings[index] != "chosen", standings[index] == "dropped"))[:_MOST_IN_FIELD]
    )
    field = [index for index in ranked if index in in_field]
    figure = new_figure(1.8 + 0.22 * len(field))
    of_means, of_runs = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for standing, (name, colour) in _STANDINGS.items():
        if places := [place for place, index in enumerate(field) if standings[index] == standing]:
            own = [field[place] for place in places]
            of_means.plot(means[own], places, "o", color=colour, label=name)
            of_runs.barh(places, [study.results[index].n_total for index in own], color=colour, height=0.6)
    of_means.set_yticks(range(len(field)), [_plain(label(study.scenarios[index])) for index in field], fontsize="small")
    of_means.set_ylim(len(field) - 0.5, -0.5)
    of_means.grid(axis="y", color="#e5e5e5")
    of_means.set_xlabel(f"{heading}, from the samples", parse_math=False)
    of_runs.set_xlabel("runs")
    figure.legend(loc="outside lower center", ncols=len(_STANDINGS), frameon=False)
    if len(field) < len(ranked):
        lines.append(f"The leading {len(field)} of {len(ranked):,} scenarios are shown.")
    return figure


def _plain(text: str) -> str:
    """The user's text as a label, which Matplotlib must neither read as mathematics nor leave out of a legend."""
    short = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
    return " " * short.startswith("_") + printable(short).replace("$", r"\$")
