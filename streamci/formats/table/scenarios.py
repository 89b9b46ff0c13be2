"""Sorts samples into their scenarios (--by), and makes one sample of the rows of each run (--per)."""

import collections
import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from streamci.errors import StreamCIWarning
from streamci.formats.options import ReadOptions
from streamci.formats.table.block import Coded, Indices, Integers
from streamci.formats.table.run_numbers import counts_from_one, power_sums
from streamci.formats.table.samples import Batch
from streamci.formats.table.selection import plain_label
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats

Key = tuple[str | int | float | bool, ...]
# Rows of counts must vary so many standard errors more than independent trials do, and by so many pairs of events.
_CLEAR, _FEWEST_PAIRS = 6, 5
_SHARED_RUNS = (
    "Some values of --per {} occur in several inputs, and their rows were taken for one run. If each input numbers its "
    "own runs, give those a name that is unique, such as the seed; if not, say so with --accept column_in_doubt."
)
_UNEVEN_TRIALS = (
    "The rows' shares of events vary more than independent trials with one chance allow, so the interval may be far "
    "too narrow. If the rows are of several scenarios, use --by. If the trials of a row depend on each other, each row "
    "is one run: leave out --trials, and read its events and trials with --ratio."
)
_FILTERED = (
    "These are saved samples, but their streamci_id does not count from 1 with no gap or repeat. If rows were left out "
    "because of their values or their failure, the answer is biased: use the file as it was saved. If it holds several "
    "scenarios, tell them apart with --by. Otherwise use --accept missing_runs."
)
_JOINED = (
    "These are the saved samples of several runs. If a time limit, an interrupt or a crash ended any of them, it lacks "
    "the slow run that was under way, and joining them favours quick runs. Resume one run instead. If each ended at "
    "its tolerance or its --max-samples, use --accept missing_runs."
)


class ScenarioRows(NamedTuple):
    """Some samples of one scenario, which is numbered from 0 in the order of first appearance.

    Under `pair`, equal `ids` in two scenarios stand for equal cells. Under `trials`, `values` are counts of events.
    """

    scenario: int
    values: Floats
    ids: Integers | None = None
    trials: Integers | None = None

    @property
    def samples(self) -> Floats | Moments:
        """The samples as `InHand.add` takes them."""
        if self.trials is None:
            return self.values
        events = [sum(map(int, column)) for column in self.values.T.tolist()]
        return Moments.from_counts(events=events, trials=sum(self.trials.tolist()))


class _Numbering:
    """Numbers the different rows of some columns in the order of first appearance, across any number of batches."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[str, ...], int] = {}

    def of(self, columns: list[Coded], length: int) -> Indices:
        joint, size = columns[0].codes, len(columns[0].words)
        for column in columns[1:]:
            joint, size = joint.astype(np.intp) * len(column.words) + column.codes, size * len(column.words)
            if size > length:
                joint, size = np.unique(joint, return_inverse=True)[1], length
        firsts = np.full(size, length)
        np.minimum.at(firsts, joint, np.arange(length))
        rows = np.sort(firsts[firsts < length])
        cells = [[plain_label(column.words[code]) for code in column.codes[rows].tolist()] for column in columns]
        numbers = np.zeros(size, np.intp)
        numbers[joint[rows]] = [self.numbers.setdefault(key, len(self.numbers)) for key in zip(*cells, strict=True)]
        return numbers.take(joint)


class Scenarios:
    """Is given the batches of one table, from any number of inputs. With no --by, all are of one scenario.

    Memory grows only with the number of scenarios, and under `per` or `pair` with the number of runs.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._scenarios, self._runs, self._pairs = _Numbering(), _Numbering(), _Numbering()
        # For each run: its scenario, its id and its count of rows; and the sum, least, greatest and last of its values.
        self._owners = np.zeros((3, 0), np.int64)
        self._totals = np.zeros((4, options.width, 0))
        self._runs_before, self._spans_inputs = 0, False
        # The `power_sums` of the ids of saved samples, for each scenario and input.
        self._saved: dict[int, dict[int, Any]] = collections.defaultdict(dict)
        self._input = 0
        # For each scenario and output, the sums of the products of 1, a row's trials and its events.
        self._products: dict[int, Floats] = {}

    @property
    def keys(self) -> list[Key]:
        """Each scenario's cells in the columns of --by, as numbers where that loses nothing."""
        return [tuple(map(_typed, key)) for key in self._scenarios.numbers]

    @property
    def pair_labels(self) -> list[str]:
        return [cell for (cell,) in self._pairs.numbers]

    def begin_input(self) -> None:
        self._runs_before, self._input = len(self._runs.numbers), self._input + 1

    def add(self, batch: Batch) -> Iterator[ScenarioRows]:
        if not (length := len(batch.values)):
            return
        ids = batch.id if batch.pair is None else self._pairs.of([batch.pair], length)
        if batch.by:
            scenarios = self._scenarios.of(list(batch.by), length)
        else:
            scenarios, self._scenarios.numbers[()] = np.broadcast_to(0, length), 0
        # Unless it is asked for, only saved samples have a column of ids.
        for rows in _split(scenarios, batch.values, batch.id) if batch.id is not None and not self._options.id else ():
            sums = self._saved[rows.scenario]
            sums[self._input] = power_sums(cast(Integers, rows.ids)) + sums.get(self._input, np.uint64(0))
        if batch.per is not None:
            self._add_to_runs(self._runs.of([*batch.by, batch.per], length), scenarios, batch.values, ids)
        elif batch.by:
            yield from map(self._noted, _split(scenarios, batch.values, ids, batch.trials))
        else:
            yield self._noted(ScenarioRows(0, batch.values, ids, batch.trials))

    def finish(self) -> Iterator[ScenarioRows]:
        """Under `per`, the samples of all the runs. One missing value makes its run's sample missing."""
        if count := len(self._runs.numbers):
            (scenarios, ids, rows), (total, least, greatest, last) = self._owners[:, :count], self._totals[..., :count]
            # Rounding must not take a mean outside its values, which may lie on a bound.
            mean = np.clip(total / rows, least, greatest)
            reduced = {"sum": total, "min": least, "max": greatest, "last": last}.get(self._options.reduce or "", mean)
            has_ids = self._options.id or self._options.pair
            yield from _split(scenarios, np.where(np.isnan(least), np.nan, reduced).T, ids if has_ids else None, None)

    @property
    def warnings(self) -> list[StreamCIWarning]:
        return [self._options.warning(*doubt) for doubt in self._doubts()]

    def _doubts(self) -> Iterator[tuple[str, str]]:
        saved = [list(by_input.values()) for by_input in self._saved.values()]
        if self._spans_inputs:
            yield "column_in_doubt", _SHARED_RUNS.format(self._options.per)
        if any(_vary_too_much(each) for products in self._products.values() for each in products):
            yield "uneven_trials", _UNEVEN_TRIALS
        if not all(counts_from_one(np.sum(sums, axis=0)) for sums in saved):
            is_each_whole = all(counts_from_one(each) for sums in saved for each in sums)
            yield "missing_runs", _JOINED if is_each_whole else _FILTERED

    def _noted(self, rows: ScenarioRows) -> ScenarioRows:
        if rows.trials is not None:
            terms = np.stack(np.broadcast_arrays(1.0, rows.trials, rows.values.T))
            products = np.einsum("aon,bon->oab", terms, terms)
            self._products[rows.scenario] = self._products.get(rows.scenario, 0) + products
        return rows

    def _add_to_runs(self, runs: Indices, scenarios: Indices, values: Floats, ids: Integers | None) -> None:
        self._spans_inputs |= bool(runs.min() < self._runs_before)
        if (more := len(self._runs.numbers) - self._owners.shape[1]) > 0:
            more = max(more, self._owners.shape[1])
            fresh = np.broadcast_to(np.reshape([0, np.inf, -np.inf, 0], (4, 1, 1)), (4, values.shape[1], more))
            self._owners = np.hstack([self._owners, np.zeros((3, more), np.int64)])
            self._totals = np.concatenate([self._totals, fresh], axis=2)
        distinct, from_end, counts = np.unique(runs[::-1], return_index=True, return_counts=True)
        lasts = len(runs) - 1 - from_end
        self._owners[0, distinct], self._owners[1, distinct] = scenarios[lasts], 0 if ids is None else ids[lasts]
        self._owners[2, distinct] += counts
        self._totals[3][:, distinct] = values[lasts].T
        with np.errstate(all="ignore"):
            for operation, totals in zip((np.add, np.minimum, np.maximum), self._totals, strict=False):
                for output, column in enumerate(values.T):
                    operation.at(totals[output], runs, column)


def _split(scenarios: Indices, values: Floats, *beside: Integers | None) -> Iterator[ScenarioRows]:
    counts = np.bincount(scenarios)
    # Short integers are sorted in linear time.
    order = np.argsort(scenarios.astype(np.min_scalar_type(len(counts))), kind="stable")
    values, ends = values.take(order, axis=0), np.cumsum(counts)
    for scenario in np.flatnonzero(counts).tolist():
        span = slice(ends[scenario] - counts[scenario], ends[scenario])
        yield ScenarioRows(scenario, values[span], *(None if each is None else each[order[span]] for each in beside))


def _typed(cell: str) -> str | int | float | bool:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if str(number := kind(cell)) == cell and math.isfinite(number):
                return number
    return {"true": True, "false": False}.get(cell.lower(), cell)


def _vary_too_much(products: Floats) -> bool:
    """Tarone's test of rows of counts against one binomial chance."""
    (_, trials, events), (_, trials_squared, mixed), (*_, events_squared) = products.tolist()
    if not 0 < events < trials < trials_squared:
        return False
    chance = events / trials
    variance = chance * (1 - chance)
    excess = events_squared - 2 * chance * mixed + chance**2 * trials_squared - trials * variance
    return bool(excess > max(_CLEAR * variance * math.sqrt(2 * (trials_squared - trials)), 2 * _FEWEST_PAIRS))
