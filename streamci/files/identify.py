"""Tells the samples that a run has counted from new ones."""

import enum
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from streamci.files.digests import MARK_LENGTH, InputDigest, Opening, mark_of
from streamci.files.inputs import Input
from streamci.files.record import InputRecord
from streamci.samples.rows import Floats
from streamci.watches import repeats

# With more keys than this to look for, a set beats NumPy's one pass for each.
_FEW_ANCHORS = 24


class InputMatch(enum.Enum):
    """What a file is to a run that may have counted it before."""

    # No entry has its samples or its name.
    NEW = enum.auto()
    # It begins with an entry's samples.
    KNOWN = enum.auto()
    # It has an entry's name and other contents.
    REWRITTEN = enum.auto()
    # Its size and time of change are an entry's, and yet it gives other samples: the reading flags differ.
    MISREAD = enum.auto()
    # It was written again with samples that chance could well repeat.
    IN_DOUBT = enum.auto()


def recognise(
    source: Input, named: int | None, record: InputRecord, preview: Callable[[], Iterator[Floats]]
) -> tuple[InputMatch, int]:
    """What a file is to this run, and the entry concerned. `named` is the latest entry with the file's name."""
    stream, opening = source.stream, Opening()
    for rows in preview() if record.by_opening or record.pending else ():
        opening.add(rows)
        if opening.digest:
            break
    if opening.digest is not None and opening.digest in record.by_opening:
        return InputMatch.KNOWN, record.by_opening[opening.digest]
    if opening.digest and record.pending and record.pending.entry.opening == opening.digest:
        return InputMatch.KNOWN, record.pending.index
    if named is None:
        return InputMatch.NEW, len(record.entries)

    entry, seen, version = record.entries[named], InputDigest(), stream.version()
    if not entry.opening:
        pass_over(preview(), entry.count, seen)
    if seen.digest != entry.digest:
        return InputMatch.MISREAD if version == entry.version else InputMatch.REWRITTEN, named
    if version == entry.version or entry.ending is None:
        return InputMatch.KNOWN, named
    # A file that is written whole has other bytes each time, so they cannot tell whether it has grown.
    if source.is_container:
        return InputMatch.IN_DOUBT, named
    # Equal samples do not prove the same batch: two batches with no rare event in them are equal too, and passing over
    # such batches would bias the mean. So the bytes decide.
    if stream.ending_at(entry.version[0]) != entry.ending:
        return InputMatch.REWRITTEN, named
    return InputMatch.IN_DOUBT if version[0] == entry.version[0] or entry.rewritten else InputMatch.KNOWN, named


def pass_over(blocks: Iterator[Floats], total: int, seen: InputDigest) -> Iterator[Floats]:
    """Add samples to `seen` until it has `total` of them, and return the rest."""
    while seen.count < total and (rows := next(blocks, None)) is not None:
        wanted = total - seen.count
        seen.add(rows[:wanted])
        if len(rows) > wanted:
            return itertools.chain([rows[wanted:]], blocks)
    return blocks


class RepeatError(Exception):
    """Counted samples have come again. `located` is whether the repeat is known to begin after the rows passed on."""

    def __init__(self, *, located: bool) -> None:
        self.located = located


def until_repeat(blocks: Iterator[Floats], record: InputRecord) -> Iterator[Floats]:
    """Passes fresh samples on until it meets an earlier input's first or last ones."""
    opening = Opening()
    undecided: list[Floats] = []
    for rows in filter(len, blocks):
        opening.add(rows)
        if opening.digest in record.by_opening:
            raise RepeatError(located=False)
        if not record.anchors:
            yield rows
            continue
        if undecided:
            rows = np.concatenate([undecided.pop(), rows])
        keys = repeats.keys(rows)
        for start in _positions(keys, record.anchors):
            if start + MARK_LENGTH > len(rows):
                undecided, rows = [rows[start:]], rows[:start]
                break
            if (mark := mark_of(keys[start : start + MARK_LENGTH].tolist())) and mark[1] in record.marks:
                # An input's last samples do not tell where their repeat began.
                if is_first := record.marks[mark[1]]:
                    yield rows[:start]
                raise RepeatError(located=is_first)
        yield rows
    yield from undecided


def _positions(keys: Floats, wanted: set[float]) -> list[int]:
    if len(wanted) > _FEW_ANCHORS:
        return [position for position, key in enumerate(keys.tolist()) if key in wanted]
    return [int(position) for position in np.flatnonzero(np.isin(keys, list(wanted)))]
