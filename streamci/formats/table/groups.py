"""Notices rows that are not independent runs of one scenario: pooled scenarios, or several rows for each run.

Either shows as a column whose values go with the samples. So does a second result of the runs, but only a column that
was fixed beforehand is laid out: in blocks, in a cycle, or with equal counts.
"""

import math
import re
import shlex
from collections.abc import Iterator

import numpy as np

from streamci.formats.notes import Doubt, shown
from streamci.formats.table.block import Coded, Indices
from streamci.formats.table.columns import Columns, fold, is_row_number_name
from streamci.formats.table.excerpt import Excerpt
from streamci.formats.table.parts import FEWEST_IN_GROUP, MOST_GROUPS, group_moments, unlike_groups
from streamci.samples.rows import Floats

_MOST_SCENARIOS_CHECKED = 8
# The rows of one run must resemble each other by so many standard errors.
_CLEAR = 5
_BOTH_CODES: tuple[str, ...] = ("pooled_groups", "repeated_runs")
_STEP_NAME = re.compile(r"t|.*(?:step|time|tick|epoch|iter|iteration|period|day|week|month|year|hour|date)s?")
_FILL_DOWN = "fill the labels down (in pandas, to_excel with merge_cells=False)"


def doubts_of_groups(excerpt: Excerpt, columns: Columns) -> Iterator[Doubt]:
    """For each of the two codes, the likeliest column that is laid out and goes with the samples."""
    if len(excerpt) < 2 * FEWEST_IN_GROUP or not columns.others:
        return
    values, rows = excerpt.values, np.arange(len(excerpt))
    cells = {at: excerpt.column(at) for at in excerpt.positions if at in columns.others}
    scenarios = _joint_codes([excerpt.column(at).codes for at in columns.by], len(rows))
    # For each column: the rows that it is judged on, their values, and the codes that it may ring.
    views = dict.fromkeys(cells, (rows, values, _BOTH_CODES))
    if columns.per:
        runs = _joint_codes([scenarios, excerpt.column(columns.per[0]).codes], len(rows))
        firsts = np.unique(runs, return_index=True)[1]
        means = np.column_stack([group_moments(runs, column)[1][runs] for column in values.T])
        for at, each in cells.items():
            if (each.codes == each.codes[firsts][runs]).all():
                views[at] = np.sort(firsts), means, _BOTH_CODES
            else:
                # What changes within a run counts its steps, or shows that scenarios share their runs' numbers.
                views[at] = rows, values, () if _rank_as_run(columns.names[at]) else ("pooled_groups",)
    found: dict[str, Doubt] = {}
    for position in sorted(cells, key=lambda at: _rank_as_run(columns.names[at])):
        rows, values, codes = views[position]
        for scenario in list(dict.fromkeys(scenarios.tolist()))[:_MOST_SCENARIOS_CHECKED]:
            part = rows[scenarios[rows] == scenario]
            column = Coded(cells[position].codes[part], cells[position].words)
            if (doubt := _judge(position, column, values[part], columns, excerpt)) and doubt.code in codes:
                found.setdefault(doubt.code, doubt)
    yield from found.values()


def _judge(position: int, cells: Coded, values: Floats, columns: Columns, excerpt: Excerpt) -> Doubt | None:
    filled = _filled_down(cells)
    distinct, codes = np.unique(cells.codes if filled is None else filled, return_inverse=True)
    if not 2 <= len(distinct) <= len(codes) / 1.5:
        return None
    has_pattern, is_few = _has_pattern(codes), len(distinct) <= MOST_GROUPS
    if not (has_pattern or _has_equal_counts(codes, position, excerpt)):
        return None
    name = columns.label(position)
    flag, first_step = shlex.quote(name), "" if filled is None else f"{_FILL_DOWN} and "
    for output, column in zip(map(columns.label, columns.chosen), values.T, strict=False):
        groups, samples = codes[~np.isnan(column)], column[~np.isnan(column)]
        is_sorted = (np.diff(samples) >= 0).all() or (np.diff(samples) <= 0).all()
        counts, means, squares = group_moments(groups, samples)
        pair = unlike_groups(counts, means, squares) if is_few else None
        go_together = pair if is_few else _resemblance(groups, samples) > _CLEAR
        if not go_together or ((is_sorted or not has_pattern) and _is_cut_from(groups, samples)):
            continue
        if pair and not is_row_number_name(name):
            low, high = (cells.words[distinct[at]] for at in pair)
            return Doubt(
                "pooled_groups",
                f"the column {shown(name)} splits the rows into {len(distinct)} groups, in which the mean of "
                f"{shown(output)} goes from about {means[pair[0]]:.4g} for {shown(low)} to {means[pair[1]]:.4g} for "
                f"{shown(high)}. If these are scenarios, {first_step}compare them with `streamci interval --by "
                f"{flag}`, or read one with --where {shlex.quote(f'{name}={low}')}. If each is one run, use "
                f"--per {flag}. If pooling them is meant, say so with --accept pooled_groups",
            )
        return Doubt(
            "repeated_runs",
            f"rows with the same {shown(name)} resemble each other in {shown(output)}, so they are not independent "
            f"runs, and the interval may be far too narrow. If such rows are one run, {first_step}use `streamci "
            f"interval --per {flag}`; if they are a scenario, --by {flag}. Otherwise use --accept repeated_runs",
        )
    return None


def doubts_of_merged_cells(excerpt: Excerpt, columns: Columns) -> Iterator[Doubt]:
    """`excerpt` holds the columns that --where and --by go by, before any row is left out."""
    for position in excerpt.positions:
        if _filled_down(excerpt.column(position)) is not None:
            yield Doubt(
                "column_in_doubt",
                f"the column {shown(columns.label(position))} seems to have a label only on the first row of each "
                f"group, as merged cells do, and the rows where it is empty were not counted with that label. If they "
                f"belong to the label above them, {_FILL_DOWN}",
            )


def _filled_down(cells: Coded) -> Indices | None:
    """The label in force in each row, if the first cell is filled, the second is empty, and no label follows itself."""
    codes = cells.codes
    if len(codes) < 2 or cells.words[codes[1]] or not cells.words[codes[0]]:
        return None
    written = codes[is_filled := codes != codes[1]]
    return None if (written[1:] == written[:-1]).any() else written[np.cumsum(is_filled) - 1]


def _joint_codes(columns: list[Indices], length: int) -> Indices:
    joint = np.zeros(length, np.intp)
    for codes in columns:
        joint = np.unique(joint * (codes.max() + 1) + codes, return_inverse=True)[1]
    return joint


def _rank_as_run(name: str) -> int:
    """In a log, the number of the step goes with the samples as that of the run does."""
    return 1 if _STEP_NAME.fullmatch(fold(name)) else -1 if is_row_number_name(name) else 0


def _has_pattern(codes: Indices) -> bool:
    """Whether a row's label is far more often that of the row above, or of the row one cycle before, than by chance."""
    counts, changes = np.bincount(codes), np.flatnonzero(codes[1:] != codes[:-1]) + 1
    if len(changes) == len(counts) - 1 and np.sort(counts)[-2] > 1:
        return True
    chance = float((counts * (counts - 1)).sum()) / (len(codes) * (len(codes) - 1))
    returns = changes[codes[changes] == codes[0]]
    for lag in {1, *returns[:2].tolist()}:
        excess = (np.mean(codes[lag:] == codes[:-lag]) - chance) / (1 - chance)
        # Few rows with a rare label can agree by luck.
        if excess > 0.4 and excess**2 * min(len(codes) - lag, 4 * (len(codes) - counts.max())) > 16:
            return True
    return False


def _has_equal_counts(codes: Indices, position: int, excerpt: Excerpt) -> bool:
    """Whether the counts are more even than chance makes them. Those of an excerpt alone can only be as even."""
    is_part, whole = len(excerpt) < excerpt.rows, excerpt.counts.get(position)
    counts = np.array(list(whole.values())) if is_part and whole else np.bincount(codes)
    ratio, freedom = float(counts.var(ddof=1) / counts.mean()), len(counts) - 1
    if is_part and not whole:
        return ratio < 1 + 4 * math.sqrt(2 / freedom)
    # This is Chernoff's bound on the lower tail of chi-square. Equal counts say little while rows are still coming.
    return excerpt.has_ended and ratio < 1 and (ratio * math.exp(1 - ratio)) ** (freedom / 2) < 1e-3


def _is_cut_from(groups: Indices, samples: Floats) -> bool:
    """Whether the groups are adjoining ranges of the samples, as "late" is of a delay, and so are results too."""
    order = np.lexsort((groups, samples))
    cuts = np.flatnonzero(np.diff(groups[order]))
    gaps = np.diff(samples[order])
    is_seamless = gaps[cuts].max(initial=0) <= np.delete(gaps, cuts).max(initial=0)
    return bool(is_seamless and len(cuts) < len(np.unique(groups)))


def _resemblance(groups: Indices, samples: Floats) -> float:
    """The sum of the products of ranks within groups, in its own standard errors. One lucky pair adds little."""
    _, ties, counts = np.unique(samples, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[ties] - len(samples) / 2
    sums, squares, fourths = (np.bincount(groups, ranks**power) for power in (1, 2, 4))
    variance = 2 * float((squares**2 - fourths).sum())
    return float((sums**2 - squares).sum()) / math.sqrt(variance) if variance > 0 else 0.0
