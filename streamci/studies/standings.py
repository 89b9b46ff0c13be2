"""Where a race stands after so many rows, and what that proves. spec/proofs/studies.md has the argument.

A row holds one run of each scenario that remains, signed so that larger is better.
"""

import base64
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.machine.snapshot import Json
from streamci.plan import Plan
from streamci.rules import tight
from streamci.rules.auto.assumption import Assumption
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.auto.rule import assumption_for
from streamci.samples import power_sums
from streamci.samples.moments import Column, Moments, columns
from streamci.samples.rows import BLOCK_VALUES, Floats
from streamci.spans import Span

_MEAN, _M2, _LOWEST, _HIGHEST = map(power_sums.FIELDS.index, ("mean", "m2", "minimum", "maximum"))
# Differences count as equal if they vary by no more than this share of the runs' size: a few hundred roundings.
_ROUNDING = 2.0**-44
# Under bounds, a pair is worth its limit if it is the most promising by this many standard errors.
_PROMISE = 3


class Comparison(NamedTuple):
    """How each lower limit of a race is proved."""

    assumption: Assumption
    alpha: float
    # Until this count, equal differences prove nothing.
    patience: int

    @classmethod
    def of(cls, plan: Plan, bets_kurtosis: float | None, scenarios: int) -> Self:
        width = plan.bounds[1] - plan.bounds[0] if plan.bounds else math.inf
        assumption = assumption_for(plan.kurtosis_max, bets_kurtosis, Span(-width, width), plan.pass_fail)
        patience = tight.default_pilot_size(plan.alpha, plan.kurtosis_max) if plan.kurtosis_max else 0
        return cls(assumption, plan.alpha / (scenarios - 1), patience)

    @property
    def first_count(self) -> int:
        """The rows that the first limit takes."""
        return self.assumption.least_count(self.alpha, fixed=False, side="lower")


@attrs.frozen(eq=False, slots=False)
class Standings:
    """`table` summarises each remaining scenario, and then each pair's differences, the earlier less the later.

    Methods know a scenario by its place in `remaining`.
    """

    remaining: tuple[int, ...]
    rows: int = 0
    table: Floats | None = None

    def after(self, rows: Floats) -> Self:
        count, table, (first, second) = self.rows, self.table, self._pairs
        step = max(1, BLOCK_VALUES // (len(first) + len(self.remaining)))
        for block in (rows[start : start + step] for start in range(0, len(rows), step)):
            sums = power_sums.table_of(np.hstack([block, block[:, first] - block[:, second]]), None, 0)
            table = sums if table is None else power_sums.merged(count, table, len(block), sums)
            count += len(block)
        return type(self)(self.remaining, count, table)

    def only(self, kept: NDArray[np.bool_]) -> Self:
        first, second = self._pairs
        table = None if self.table is None else self.table[:, np.concatenate([kept, kept[first] & kept[second]])]
        return type(self)(tuple(np.array(self.remaining)[kept].tolist()), self.rows, table)

    @cached_property
    def leader(self) -> int:
        """The place of the largest mean."""
        return int(np.argmax(self.gaps[:, 0] if self.table is None else self.gaps[:, np.argmax(self._own[_MEAN])]))

    @cached_property
    def gaps(self) -> Floats:
        """The mean of the differences, row less column."""
        return self._square(self._between[_MEAN], mirror=-1)

    @cached_property
    def is_flat(self) -> NDArray[np.bool_]:
        """Whether a pair's differences have been equal but for rounding, and so may be hiding a rare jump."""
        sizes = np.maximum(-self._own[_LOWEST], self._own[_HIGHEST])
        ranges = self._square(self._between[_HIGHEST] - self._between[_LOWEST])
        flat: NDArray[np.bool_] = ranges <= _ROUNDING * np.maximum.outer(sizes, sizes)
        return flat

    def limits(self, comparison: Comparison) -> Floats:
        """Lower limits for each row's mean less each column's; −inf where there is none, and 0 on the diagonal."""
        assumption, limits = comparison.assumption, np.full(self.gaps.shape, -math.inf)
        if isinstance(assumption, UnderKurtosis):
            t = assumption.critical_value(self.rows, comparison.alpha, fixed=False, side="lower")
            if t < math.inf:
                limits = np.nextafter(self.gaps - t * (1 + 1e-12) * self._errors, -math.inf)
                limits[(self.gaps == 0) & (self._errors == 0)] = 0.0
                if self.rows < comparison.patience:
                    limits[self.is_flat] = -math.inf
        elif self.rows:
            # These limits are slow to find, and leaving one out is always safe.
            for pair in self._promising_pairs():
                limits[pair] = assumption.running(self.differences(*pair), comparison.alpha, "lower").low
        np.fill_diagonal(limits, 0.0)
        return limits

    def differences(self, ahead: int, behind: int) -> Column:
        """The summary of one scenario's runs less another's."""
        low, high, size = *sorted((ahead, behind)), len(self.remaining)
        index = low * size - low * (low + 1) // 2 + high - low - 1
        (column,) = columns(Moments(self.rows, self._between[:, [index]]))
        if ahead < behind:
            return column
        return column._replace(mean=0.0 - column.mean, minimum=-column.maximum, maximum=-column.minimum)

    def saved(self) -> Json:
        table = None if self.table is None else base64.b64encode(self.table.astype("<f8").tobytes()).decode()
        return {"remaining": list(self.remaining), "rows": self.rows, "table": table}

    @classmethod
    def restored(cls, fields: Json) -> Self:
        remaining, rows, table = tuple(fields["remaining"]), fields["rows"], None
        if type(rows) is not int or rows < 0 or bool(rows) != (fields["table"] is not None):
            raise ValueError("a race has a table once it has rows")
        if rows:
            shape = len(power_sums.FIELDS), len(remaining) * (len(remaining) + 1) // 2
            table = np.frombuffer(base64.b64decode(fields["table"]), "<f8").reshape(shape)
            if not (np.isfinite(table).all() and (table[_LOWEST] <= table[_HIGHEST]).all()):
                raise ValueError("the race's table summarises no samples")
        return cls(remaining, rows, table)

    @cached_property
    def _pairs(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return np.triu_indices(len(self.remaining), 1)

    @property
    def _own(self) -> Floats:
        assert self.table is not None
        return self.table[:, : len(self.remaining)]

    @property
    def _between(self) -> Floats:
        if self.table is None:
            return np.zeros((len(power_sums.FIELDS), len(self._pairs[0])))
        return self.table[:, len(self.remaining) :]

    @cached_property
    def _errors(self) -> Floats:
        """The standard errors of the gaps."""
        table, n = self._between, self.rows
        spread = np.sqrt(np.maximum(table[_M2], 0) / max(1, n - 1) / n)
        return self._square(spread * power_sums.unit_of(table[_LOWEST], table[_HIGHEST]))

    def _square(self, values: Floats, mirror: int = 1) -> Floats:
        square = np.zeros((len(self.remaining),) * 2)
        square[self._pairs], square.T[self._pairs] = values, mirror * values
        return square

    def _promising_pairs(self) -> Iterator[tuple[int, int]]:
        """The leader against each other scenario, and any rival that seems surer to beat that one."""
        promise = self.gaps - _PROMISE * self._errors
        for behind, rival in enumerate(promise.argmax(axis=0).tolist()):
            if behind != self.leader:
                yield self.leader, behind
                if rival != self.leader and promise[rival, behind] > 0:
                    yield rival, behind
