"""Finds where a run left off in an input, so that only its new samples count."""

import contextlib
import os
from collections.abc import Callable, Iterator

import attrs

from streamci.errors import SampleError, StateError, StreamCIWarning
from streamci.files.digests import InputDigest
from streamci.files.identify import InputMatch, pass_over, recognise
from streamci.files.inputs import Input
from streamci.files.record import Entry, InputRecord
from streamci.machine.run import signature_of
from streamci.report.sentences import count
from streamci.run.session import Session
from streamci.samples.rows import Floats


@attrs.define
class Reading:
    """How far a run has got in the input that it is reading."""

    source: Input
    # The digests of a file's identity and paths; a pipe has none.
    names: list[str]
    # The input's place among the entries of the record.
    index: int
    # Whether it begins with samples that are counted already.
    is_known: bool = False
    rewritten: bool = False
    seen: InputDigest = attrs.field(factory=InputDigest)
    # A file with a fault will be edited, so its last bytes must not be what it is known by.
    faulted: bool = False
    # What is left of a last line with no newline, once its counted samples are passed over.
    last_rows: Floats | None = None

    def entry(self) -> Entry:
        seen, (version, ending) = self.seen, self.source.stream.as_read
        return Entry(
            count=seen.count,
            digest=seen.digest,
            opening=seen.opening.digest,
            marks=seen.marks,
            names=self.names,
            version=version,
            ending=None if self.faulted else ending,
            rewritten=self.rewritten,
        )


def begin_reading(
    source: Input, record: InputRecord, session: Session, description: object, pause: Callable[[], None]
) -> Reading:
    """Match an input with its entry, or with a new one. `description` is of the reading flags."""
    stream, run = source.stream, session.run
    if not stream.is_file:
        return Reading(source, [], len(record.entries))
    names = _names(stream.path, session.folder)
    if identity := stream.identity():
        names.insert(0, signature_of(identity))
    named = next((record.by_name[name] for name in names if name in record.by_name), None)
    line = record.pending
    if line and line.index == named and stream.ending_at(line.entry.version[0]) != line.entry.ending:
        # The file was rewritten, so its old last line can no longer grow.
        record.count_pending()

    verdict, index = recognise(source, named, record, lambda: preview(source, pause))
    if verdict is InputMatch.NEW:
        return Reading(source, names, index)
    entry = record.entries[index]
    if verdict is InputMatch.KNOWN:
        return Reading(source, names, index, is_known=True, rewritten=entry.rewritten)
    if verdict is InputMatch.IN_DOUBT:
        record.put(index, attrs.evolve(entry, doubted=True))
        raise StateError(
            f"{source.name} has been written again with the samples that this run counted from it, and they are "
            "too few or too alike to tell a copy from a new draw. If they are new, pipe each batch in or give it "
            "a new name; if not, leave the file out."
        )
    if verdict is InputMatch.MISREAD or run.saved_signature != signature_of(description):
        raise StateError(
            f"This run read other values from {source.name}. Give the --column, --extract or other reading flags "
            "that it was started with, or save the new run under another name."
        )
    if entry.doubted:
        message = (
            f"A batch in {source.name} was refused because it equalled the one before, and has since been "
            "overwritten. Unless it was fed in another way, leaving it out biases the mean."
        )
        run.warn(StreamCIWarning("samples_replaced", message))
    session.monitor.note(f"{source.name} has been rewritten, so all its samples count as new.")
    # An entry that only its name identified has no further use, so the new one takes its place.
    return Reading(source, names, len(record.entries) if entry.opening else index, rewritten=True)


def preview(source: Input, pause: Callable[[], None], *, past_missing: bool = False) -> Iterator[Floats]:
    """A file's samples up to any fault, which the real reading will report if the run gets that far."""
    with contextlib.suppress(SampleError):
        for rows in source.blocks(past_missing=past_missing):
            yield rows
            pause()
        if (last := source.last_line()) is not None:
            yield last


def skip_counted(reading: Reading, entry: Entry, blocks: Iterator[Floats]) -> Iterator[Floats]:
    """The blocks after the samples of `entry`, which must be the very ones that were counted."""
    source, seen = reading.source, reading.seen
    rest = pass_over(blocks, entry.count, seen)
    if seen.count < entry.count and (rows := source.last_line()) is not None:
        wanted = entry.count - seen.count
        seen.add(rows[:wanted], unterminated=True)
        reading.last_rows = rows[wanted:]
    if seen.digest != entry.digest:
        raise StateError(
            f"{source.name} begins like the {count(entry.count)} that this run has already counted, but then "
            f"{'ends early' if seen.count < entry.count else 'differs'}. Give the file as it was, or with whole "
            "lines added. If what was counted was wrong or half-written, start a new run."
        )
    return rest


def _names(path: str, state_folder: str) -> list[str]:
    """Digests of the path, and of the path as seen from the state file, so that the two can move together."""
    names = [signature_of(path)]
    # No path leads from one drive to another.
    with contextlib.suppress(ValueError):
        names.append(signature_of([os.path.relpath(path, state_folder)]))
    return names
