"""Tells the samples that a run has counted from new ones: finds where it left off in an input, and spots repeats."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from streamci.errors import SampleError, StateError, StreamCIWarning
from streamci.files.digests import MARK_LENGTH, InputDigest, Opening, mark_of
from streamci.files.inputs import Input
from streamci.files.record import Entry, InputRecord, PendingLine
from streamci.machine.run import signature_of
from streamci.report.sentences import count
from streamci.run.session import Session
from streamci.samples.rows import Floats
from streamci.watches import repeats

# With more keys than this to look for, a set beats NumPy's one pass for each.
_FEW_ANCHORS = 24


@attrs.define
class Reading:
    """How far a run has got in the input that it is reading."""

    source: Input
    # The digests of a file's identity and paths; a pipe has none.
    names: list[str]
    # The input's place among the entries of the record, and its entry if it begins with samples that are counted.
    index: int
    counted: Entry | None = None
    rewritten: bool = False
    seen: InputDigest = attrs.field(factory=InputDigest)
    # A file with a fault will be edited, so its last bytes must not be what it is known by.
    faulted: bool = False
    # The file's own last line from an earlier reading. It is no longer pending, as it will be read again.
    own_line: PendingLine | None = None
    _rest_of_last_line: Floats | None = None

    def entry(self) -> Entry:
        seen, (version, ending) = self.seen, self.source.stream.as_read
        return Entry(
            count=seen.count,
            digest=seen.digest,
            opening=seen.opening.digest,
            marks=seen.marks,
            names=[*self.names, *filter(None, [seen.rough_opening.digest])],
            version=version,
            ending=None if self.faulted else ending,
            rewritten=self.rewritten,
        )

    def skip(self, entry: Entry, blocks: Iterator[Floats]) -> Iterator[Floats]:
        """The blocks after the samples of `entry`, which must be the very ones that were counted."""
        rest = _pass_over(blocks, entry.count, self.seen)
        if wanted := entry.count - self.seen.count:
            rows = self.last_line()
            self.seen.add(rows[:wanted], unterminated=True)
            self._rest_of_last_line = rows[wanted:]
        if self.seen.digest != entry.digest:
            raise StateError(
                f"{self.source.name} begins like the {count(entry.count)} that this run has already counted, but then "
                f"{'ends early' if self.seen.count < entry.count else 'differs'}. Give the file as it was, or with "
                "whole lines added. If what was counted was wrong or half-written, start a new run."
            )
        return rest

    def last_line(self) -> Floats:
        """The samples of a last line with no newline, without those that were skipped."""
        return self.source.last_batch().values if self._rest_of_last_line is None else self._rest_of_last_line


def begin_reading(
    source: Input, record: InputRecord, session: Session, description: object, pause: Callable[[], None]
) -> Reading:
    """Match an input with its entry, or with a new one. `description` is of the reading flags."""
    stream = source.stream
    if not stream.is_file:
        return Reading(source, [], len(record.entries))
    names = [signature_of(identity)] if (identity := stream.identity()) else []
    names.append(signature_of(stream.path))
    # The path as seen from the state file lets the two move together. No path leads from one drive to another.
    with contextlib.suppress(ValueError):
        names.append(signature_of([os.path.relpath(stream.path, session.folder)]))
    named = next((record.by_name[name] for name in names if name in record.by_name), None)
    line = record.pending
    if line and line.index == named and stream.ending_at(line.entry.version[0]) != line.entry.ending:
        # The file was rewritten, so its old last line can no longer grow.
        record.count_pending()

    if (index := _entry_that_opens(preview(source, pause), record)) is not None:
        return Reading(source, names, index, record.entries[index], record.entries[index].rewritten)
    if named is None:
        return Reading(source, names, len(record.entries))
    entry, seen = record.entries[named], InputDigest()
    if not entry.opening:
        _pass_over(preview(source, pause), entry.count, seen)
    if seen.digest == entry.digest and _is_same_batch(source, record, named):
        return Reading(source, names, named, entry, entry.rewritten)

    # If a file with the same size and time of change gives other samples, the reading flags differ.
    if stream.version() == entry.version or session.run.saved_signature != signature_of(description):
        raise StateError(
            f"This run read other values from {source.name}. Give the --column, --extract or other reading flags "
            "that it was started with, or save the new run under another name."
        )
    if entry.doubted:
        message = (
            f"A batch in {source.name} was refused because it equalled the one before, and has since been "
            "overwritten. Unless it was fed in another way, leaving it out biases the mean."
        )
        session.run.warn(StreamCIWarning("samples_replaced", message))
    session.monitor.note(f"{source.name} has been rewritten, so all its samples count as new.")
    # An entry that only its name identified has no further use, so the new one takes its place.
    return Reading(source, names, len(record.entries) if entry.opening else named, rewritten=True)


def preview(source: Input, pause: Callable[[], None], *, past_missing: bool = False) -> Iterator[Floats]:
    """A file's samples up to any fault, which the real reading will report if the run gets that far."""
    with contextlib.suppress(SampleError):
        for batch in source.batches(past_missing=past_missing):
            yield batch.values
            pause()
        yield source.last_batch().values


def _entry_that_opens(blocks: Iterator[Floats], record: InputRecord) -> int | None:
    """The index of the entry whose opening is that of these blocks."""
    opening, line = Opening(), record.pending
    for rows in blocks if record.by_opening or line else ():
        opening.add(rows)
        if opening.digest:
            is_pending = line and line.entry.opening == opening.digest
            return record.by_opening.get(opening.digest, line.index if line and is_pending else None)
    return None


def _is_same_batch(source: Input, record: InputRecord, index: int) -> bool:
    """Whether a file that has an entry's name and samples is that file, perhaps grown. Refuses it if nothing tells.

    Equal samples do not prove the same batch: two batches with no rare event in them are equal too, and passing over
    such batches would bias the mean. So the bytes decide.
    """
    entry, version = record.entries[index], source.stream.version()
    if version == entry.version or entry.ending is None:
        return True
    # A file that is written whole has other bytes each time, so they cannot tell whether it has grown.
    if not source.is_container:
        if source.stream.ending_at(entry.version[0]) != entry.ending:
            return False
        if version[0] != entry.version[0] and not entry.rewritten:
            return True
    record.put(index, attrs.evolve(entry, doubted=True))
    raise StateError(
        f"{source.name} has been written again with the samples that this run counted from it, and they are too few "
        "or too alike to tell a copy from a new draw. If they are new, pipe each batch in or give it a new name; if "
        "not, leave the file out."
    )


def _pass_over(blocks: Iterator[Floats], total: int, seen: InputDigest) -> Iterator[Floats]:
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
    opening, rough = Opening(), Opening(is_rough=True)
    undecided: list[Floats] = []
    for rows in filter(len, blocks):
        opening.add(rows)
        rough.add(rows)
        if opening.digest in record.by_opening or rough.digest in record.by_name:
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
