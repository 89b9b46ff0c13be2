"""Notices rows that are not independent runs of one scenario: pooled scenarios, or several rows for each run.

Either shows as a column whose values go with the samples. So does a second result of the runs, but only a column that
was fixed beforehand is laid out: in blocks, in a cycle, or with equal counts.
"""

import functools
import math
import re
import shlex
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import Choices, Doubt, shown
from streamci.formats.table.block import Block, Indices
from streamci.formats.table.columns import MOST_WATCHED, Columns, fold, is_row_number_name
from streamci.formats.table.parts import FEWEST_IN_GROUP, MOST_GROUPS, group_moments, unlike_groups
from streamci.formats.table.selection import plain_label
from streamci.samples.rows import Floats

_ROWS_IN_FULL = 8192
_THINNING = 256
# At this row, the columns whose cells hardly ever recur are dropped.
_TRIAL_ROWS = 2560
_MOST_FRACTIONS = 200
_LONGEST_LABEL = 200
_MOST_SCENARIOS_CHECKED = 8
# The rows of one run must resemble each other by so many standard errors.
_CLEAR = 5
_is_fraction = re.compile(r"-?[0-9]*[.,][0-9]+(?:[eE][-+]?[0-9]+)?").fullmatch
_STEP_NAME = re.compile(r"t|.*(?:step|time|tick|epoch|iter|iteration|period|day|week|month|year|hour|date)s?")
_FILL_DOWN = "fill the labels down (in pandas, to_excel with merge_cells=False)"


class Excerpt:
    """Some columns of the first rows and of ever fewer later ones, so that a large table costs little.

    A column is dropped if most of its first cells differ, unless it is one of the `kept`.
    """

    def __init__(self, positions: Iterable[int], kept: Collection[int] = ()) -> None:
        self._numbers: dict[int, dict[str, int]] = {position: {} for position in positions}
        self._codes: dict[int, list[Indices]] = {position: [] for position in self._numbers}
        self._kept = kept
        self._rows, self._next_row, self.size = 0, _ROWS_IN_FULL, 0

    @property
    def positions(self) -> list[int]:
        return list(self._numbers)

    @property
    def is_whole(self) -> bool:
        return self.size == self._rows

    def add(self, block: Block) -> Indices:
        """Returns the indices of the rows that it keeps."""
        start, self._rows = self._rows, self._rows + len(block)
        rows = list(range(start, min(self._rows, _ROWS_IN_FULL)))
        while self._next_row < self._rows:
            rows.append(row := self._next_row)
            # An uneven gap cannot fall in step with scenarios that take turns.
            self._next_row += int(row / _THINNING * (0.5 + row * 0.618034 % 1))
        picked = np.array(rows, np.intp) - start
        for part in filter(len, np.split(picked, [max(0, _TRIAL_ROWS - self.size)])):
            self._add_rows(block.take(part))
        return picked

    def column(self, position: int) -> tuple[Indices, list[str]]:
        """The code of each row's cell, and the cells by their codes."""
        self._codes[position] = [np.concatenate([np.empty(0, np.intp), *self._codes[position]])]
        return self._codes[position][0], list(self._numbers[position])

    def _add_rows(self, block: Block) -> None:
        self.size += len(block)
        for position, numbers in list(self._numbers.items()):
            labels = block.written_labels(position)
            codes = [numbers.setdefault(plain_label(word[:_LONGEST_LABEL]), len(numbers)) for word in labels.words]
            self._codes[position].append(np.array(codes, np.intp)[labels.codes])
            if self.size == _TRIAL_ROWS and position not in self._kept:
                is_measured = (
                    len(numbers) > _MOST_FRACTIONS and len(list(filter(_is_fraction, numbers))) > _MOST_FRACTIONS
                )
                if is_measured or len(numbers) > 0.8 * _TRIAL_ROWS:
                    del self._numbers[position], self._codes[position]


class GroupWatch:
    """Is shown the rows that are samples, and warns of a column that is laid out and goes with them."""

    def __init__(self, columns: Columns, choices: Choices) -> None:
        self._columns = columns
        self._keys = [*columns.by, *columns.per]
        self.excerpt = Excerpt([*columns.others[:MOST_WATCHED], *self._keys] if columns.others else (), self._keys)
        self._values: list[Floats] = []
        # Counts that are equal so far say little while rows are still coming.
        self.has_ended = False
        self._doubts = functools.lru_cache(maxsize=1)(self._find_doubts)
        for code in ("pooled_groups", "repeated_runs"):
            choices.late_checks.append(functools.partial(self._doubt, code))

    def add(self, block: Block, values: Floats) -> None:
        if len(self.excerpt.positions) > len(self._keys):
            self._values.append(values[self.excerpt.add(block), :MOST_WATCHED])

    def _doubt(self, code: str) -> Doubt | None:
        size = self.excerpt.size
        return self._doubts(size, self.has_ended).get(code) if size >= 2 * FEWEST_IN_GROUP else None

    def _find_doubts(self, _size: int, _has_ended: bool) -> dict[str, Doubt]:
        values, found = np.concatenate(self._values), []
        columns = {position: self.excerpt.column(position) for position in self.excerpt.positions}
        scenarios = _joint_codes([columns[at][0] for at in self._columns.by], len(values))
        rows = np.arange(len(values))
        if self._columns.per:
            # Each run stands for its rows, in the columns that do not change within a run.
            runs = _joint_codes([scenarios, columns[self._columns.per[0]][0]], len(values))
            firsts = np.unique(runs, return_index=True)[1]
            values = np.column_stack([group_moments(runs, column)[1][runs] for column in values.T])
            columns = {at: each for at, each in columns.items() if (each[0] == each[0][firsts][runs]).all()}
            rows = np.sort(firsts)
        for scenario in list(dict.fromkeys(scenarios.tolist()))[:_MOST_SCENARIOS_CHECKED]:
            part = rows[scenarios[rows] == scenario]
            for position in sorted(columns.keys() - {*self._keys}):
                codes, labels = columns[position]
                if doubt := self._judge(position, codes[part], labels, values[part]):
                    found.append((_rank_as_run(self._columns.names[position]), doubt))
        return {doubt.code: doubt for _, doubt in sorted(found, key=lambda each: each[0])[::-1]}

    def _judge(self, position: int, codes: Indices, labels: list[str], values: Floats) -> Doubt | None:
        filled = filled_down(codes, labels)
        _, firsts, dense = np.unique(codes if filled is None else filled, return_index=True, return_inverse=True)
        if not 2 <= len(firsts) <= len(codes) / 1.5:
            return None
        has_pattern = _has_pattern(dense)
        if not (has_pattern or _has_equal_counts(np.bincount(dense), self.excerpt.is_whole, self.has_ended)):
            return None
        name = self._columns.label(position)
        flag, first_step = shlex.quote(name), "" if filled is None else f"{_FILL_DOWN} and "
        for read, column in zip(self._columns.chosen, values.T, strict=False):
            groups, samples = dense[~np.isnan(column)], column[~np.isnan(column)]
            is_sorted = (np.diff(samples) >= 0).all() or (np.diff(samples) <= 0).all()
            pair = unlike_groups(*group_moments(groups, samples)) if len(firsts) <= MOST_GROUPS else None
            if not (pair or (len(firsts) > MOST_GROUPS and _resemblance(groups, samples) > _CLEAR)):
                continue
            if (is_sorted or not has_pattern) and _is_cut_from(groups, samples):
                continue
            output = shown(self._columns.label(read))
            if pair and not is_row_number_name(name):
                means = group_moments(groups, samples)[1]
                low, high = (labels[(codes if filled is None else filled)[firsts[at]]] for at in pair)
                return Doubt(
                    "pooled_groups",
                    f"the column {shown(name)} splits the rows into {len(firsts)} groups, in which the mean of "
                    f"{output} goes from about {means[pair[0]]:.4g} for {shown(low)} to {means[pair[1]]:.4g} for "
                    f"{shown(high)}. If these are scenarios, {first_step}compare them with `streamci interval --by "
                    f"{flag}`, or read one with --where {shlex.quote(f'{name}={low}')}. If each is one run, use "
                    f"--per {flag}. If pooling them is meant, say so with --accept pooled_groups",
                )
            return Doubt(
                "repeated_runs",
                f"rows with the same {shown(name)} resemble each other in {output}, so they are not independent runs, "
                f"and the interval may be far too narrow. If such rows are one run, {first_step}use `streamci interval "
                f"--per {flag}`; if they are a scenario, --by {flag}. Otherwise use --accept repeated_runs",
            )
        return None


def doubt_of_merged_cells(excerpt: Excerpt, columns: Columns) -> Doubt | None:
    """`excerpt` holds the columns that --where and --by go by, before any row is left out."""
    for position in excerpt.positions:
        if filled_down(*excerpt.column(position)) is not None:
            return Doubt(
                "column_in_doubt",
                f"the column {shown(columns.label(position))} seems to have a label only on the first row of each "
                f"group, as merged cells do, and the rows where it is empty were not counted with that label. If they "
                f"belong to the label above them, {_FILL_DOWN}",
            )
    return None


def filled_down(codes: Indices, labels: list[str]) -> Indices | None:
    """The label in force in each row, if the first cell is filled, the second is empty, and no label follows itself."""
    if len(codes) < 2 or labels[codes[1]] or not labels[codes[0]]:
        return None
    is_filled = codes != codes[1]
    written = codes[is_filled]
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


def _has_equal_counts(counts: NDArray[Any], is_whole: bool, has_ended: bool) -> bool:
    """Whether the counts are more even than chance makes them. Those of an excerpt can only be as even."""
    ratio, freedom = float(counts.var(ddof=1) / counts.mean()), len(counts) - 1
    if not is_whole:
        return ratio < 1 + 4 * math.sqrt(2 / freedom)
    # This is Chernoff's bound on the lower tail of chi-square.
    return has_ended and ratio < 1 and (ratio * math.exp(1 - ratio)) ** (freedom / 2) < 1e-3


def _is_cut_from(groups: Indices, samples: Floats) -> bool:
    """Whether the groups are adjoining ranges of the samples, as "late" is of a delay, and so are results too."""
    order = np.lexsort((groups, samples))
    cuts = np.flatnonzero(np.diff(groups[order]))
    with np.errstate(all="ignore"):
        gaps = np.diff(samples[order])
    return len(cuts) < len(np.unique(groups)) and bool(
        gaps[cuts].max(initial=0) <= np.delete(gaps, cuts).max(initial=0)
    )


def _resemblance(groups: Indices, samples: Floats) -> float:
    """The sum of the products of ranks within groups, in its own standard errors. One lucky pair adds little."""
    _, ties, counts = np.unique(samples, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[ties] - len(samples) / 2
    sums, squares, fourths = (np.bincount(groups, ranks**power) for power in (1, 2, 4))
    variance = 2 * float((squares**2 - fourths).sum())
    return float((sums**2 - squares).sum()) / math.sqrt(variance) if variance > 0 else 0.0
