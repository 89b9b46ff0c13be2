"""Rows that carry their run's id: those that are counted, and those that wait for an earlier one.

The rows count in the order of their ids, up to the first that has not come. So the run is always a prefix of the runs
that were started, whichever of them finished first.
"""

import base64
from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.errors import SampleError, StateError
from streamci.formats.table.block import Integers
from streamci.machine import snapshot
from streamci.machine.snapshot import Json
from streamci.samples.rows import Floats

MOST_WAITING_VALUES = 1 << 24
# The checksums are saved in pieces of this many, so that only the last piece is encoded anew.
_PIECE = 1 << 16


class NumberedRows:
    """It keeps a 4-byte checksum of each counted row, by which to know that row if it comes again."""

    def __init__(self, saved: Json | None, first: int | None, width: int) -> None:
        self._checksums, self._pieces = array("I"), list[str]()
        # The ids of the rows that wait, in order, and their values.
        self.waiting, self._values = np.empty(0, np.int64), np.empty((0, width))
        self.first, self.repeats = 1 if first is None else first, 0
        if not saved:
            return
        with snapshot.checking("The saved run's record of ids"):
            for piece in saved["counted"]:
                self._checksums.frombytes(_unpacked(piece, "<u4").astype(np.uint32).tobytes())
            self.waiting = _unpacked(saved["waiting_ids"], "<i8")
            self._values = _unpacked(saved["waiting_values"], "<f8").reshape(len(self.waiting), width)
            self.first = int(saved["first"])
        if first not in (None, self.first) and (self._checksums or (self.waiting < first).any()):
            raise StateError(
                f"This run's ids start at {self.first}, not {first}. Leave out --first-id, or start a new run."
            )
        self.first = self.first if first is None else first

    @property
    def awaited(self) -> int:
        """The id whose turn it is."""
        return self.first + len(self._checksums)

    def enter(self, ids: Integers, values: Floats) -> None:
        """Take the rows that are new. If some contradict others, the rest are still taken before the error."""
        is_early, is_counted = ids < self.first, (self.first <= ids) & (ids < self.awaited)
        known = np.frombuffer(self._checksums, np.uint32)[ids[is_counted] - self.first]
        changed = ids[is_counted][known != _checksums_of(values[is_counted])]
        is_open, before = ids >= self.awaited, len(self.waiting)
        clashing = self._merge(ids[is_open], values[is_open])
        self.repeats += len(ids) - (len(self.waiting) - before)
        if is_early.any():
            way_out = "Start a new run with" if self._checksums else "Give"
            raise SampleError(
                f"the id {(least := ids.min())} is below the first, {self.first}. {way_out} --first-id {least}, or "
                "whichever id was the first to be given out."
            )
        if len(wrong := np.concatenate([changed, clashing])):
            raise SampleError(
                f"the id {wrong.min()} comes with two different values. Each run needs an id of its own, and a run "
                "that is redone needs its old seed. If the rows are of several scenarios, choose one with --where."
            )
        if self._values.size > MOST_WAITING_VALUES and self.waiting[0] != self.awaited:
            raise SampleError(
                f"{len(self.waiting):,} rows wait for the id {self.awaited}, and no more can. Give it first."
            )

    def ready(self) -> Floats:
        """The rows whose turn has come."""
        # The ids rise, so those that leave no gap are the ones that are as far from the awaited id as from the start.
        return self._values[: np.searchsorted(self.waiting - np.arange(len(self.waiting)), self.awaited, side="right")]

    def mark_counted(self, count: int) -> None:
        self._checksums.frombytes(_checksums_of(self._values[:count]).tobytes())
        self.drop(count)

    def drop(self, count: int) -> None:
        self.waiting, self._values = self.waiting[count:], self._values[count:]

    def saved(self) -> Json:
        whole = len(self._checksums) // _PIECE
        starts = range(len(self._pieces) * _PIECE, len(self._checksums) + 1, _PIECE)
        pieces = self._pieces + [_packed(self._checksums[start : start + _PIECE], "<u4") for start in starts]
        self._pieces = pieces[:whole]
        waiting = {"waiting_ids": _packed(self.waiting, "<i8"), "waiting_values": _packed(self._values, "<f8")}
        return {"first": self.first, "counted": pieces, **waiting}

    def _merge(self, ids: Integers, values: Floats) -> Integers:
        """Returns the ids that have two values. A row that already waited stands, and otherwise neither does."""
        order = np.argsort(ids := np.concatenate([self.waiting, ids]), kind="stable")
        ids, values = ids[order], np.concatenate([self._values, values])[order]
        again = np.flatnonzero(ids[1:] == ids[:-1]) + 1
        clashing: Integers = ids[again[_checksums_of(values[again]) != _checksums_of(values[again - 1])]]
        is_kept = ~np.isin(ids, clashing) | (order < len(self.waiting))
        is_kept[again] = False
        self.waiting, self._values = ids[is_kept], values[is_kept]
        return clashing


def _checksums_of(rows: Floats) -> NDArray[np.uint32]:
    """SplitMix64's mixing of each value's bits in turn. Saved runs rely on this staying as it is."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in np.where(np.isnan(rows), np.inf, rows + 0.0).view(np.uint64).T:
        mixed = (mixed ^ column) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed.astype(np.uint32)


def _packed(values: Any, kind: str) -> str:
    return base64.b64encode(np.asarray(values, dtype=kind).tobytes()).decode()


def _unpacked(text: str, kind: str) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(text), kind)
