"""Tells the samples that a run has counted from new ones."""

import enum
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from streamci import replay
from streamci.drivers.counted import Counted
from streamci.drivers.inputs import Input
from streamci.drivers.tally import MARK_LENGTH, Opening, Tally, mark_of
from streamci.samples import Floats

# With more keys than this to look for, a set beats NumPy's one pass for each.
_FEW_ANCHORS = 24


class Verdict(enum.Enum):
    NEW = enum.auto()
    # It begins with an entry's samples.
    KNOWN = enum.auto()
    # It has an entry's name and other contents.
    REWRITTEN = enum.auto()
    # It is as it was, and yet gives other samples.
    MISREAD = enum.auto()
    # It was written again with samples that chance could well repeat.
    IN_DOUBT = enum.auto()


def recognise(
    source: Input, named: int | None, counted: Counted, preview: Callable[[], Iterator[Floats]]
) -> tuple[Verdict, int]:
    """What a file is to this run, and the entry concerned. `named` is the latest entry with the file's name."""
    opening = Opening()
    for rows in preview() if counted.by_opening else ():
        opening.add(rows)
        if opening.digest:
            break
    if opening.digest is not None and opening.digest in counted.by_opening:
        return Verdict.KNOWN, counted.by_opening[opening.digest]
    if named is None:
        return Verdict.NEW, len(counted.entries)

    entry, tally, version = counted.entries[named], Tally(), source.version()
    if not entry.opening:
        pass_over(preview(), entry.count, tally)
    if tally.digest != entry.digest:
        return Verdict.MISREAD if version == entry.version else Verdict.REWRITTEN, named
    if version == entry.version or entry.ending is None:
        return Verdict.KNOWN, named
    # Passing over a new batch because it equals the last would drop just the batches with no rare event.
    if source.bytes_before(entry.version[0]) != entry.ending:
        return Verdict.REWRITTEN, named
    return Verdict.IN_DOUBT if version[0] == entry.version[0] or entry.rewritten else Verdict.KNOWN, named


def pass_over(blocks: Iterator[Floats], total: int, tally: Tally) -> Iterator[Floats]:
    """Tally samples until there are this many, and return the rest."""
    while tally.count < total and (rows := next(blocks, None)) is not None:
        wanted = total - tally.count
        tally.add(rows[:wanted])
        if len(rows) > wanted:
            return itertools.chain([rows[wanted:]], blocks)
    return blocks


class RepeatSearch:
    """Looks in one input's fresh samples for the first or last samples of any earlier input."""

    def __init__(self, counted: Counted) -> None:
        self._counted = counted
        self._opening = Opening()
        self._seam = np.empty(0)
        self._searched = 0

    def sound_samples(self, rows: Floats) -> int | None:
        """None if all is well; otherwise how many fresh samples, from the first, come before the repeat for sure."""
        counted = self._counted
        self._opening.add(rows)
        if self._opening.digest in counted.by_opening:
            return 0
        if not counted.anchors:
            return None
        keys = np.concatenate([self._seam, replay.keys(rows)])
        offset = self._searched - len(self._seam)
        self._seam, self._searched = keys[1 - MARK_LENGTH :], self._searched + len(rows)
        if len(counted.anchors) <= _FEW_ANCHORS:
            starts = np.flatnonzero(np.isin(keys, list(counted.anchors))).tolist()
        else:
            starts = [start for start, key in enumerate(keys.tolist()) if key in counted.anchors]
        for start in starts:
            if (mark := mark_of(keys[start : start + MARK_LENGTH].tolist())) and mark[1] in counted.marks:
                # An input's last samples do not tell where their repeat began.
                return offset + start if counted.marks[mark[1]] else 0
        return None
