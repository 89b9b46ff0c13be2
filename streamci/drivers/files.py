"""Feeds a run from files and pipes, counting no sample twice."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from streamci import replay, stages
from streamci.drivers.counted import Counted, Pending, Tally, opening_of, with_pending
from streamci.drivers.inputs import STDIN, Input
from streamci.drivers.session import TICK_SECONDS, Session, signature_of, with_source
from streamci.drivers.stop import Interrupted
from streamci.errors import SampleError, StateError
from streamci.formats.options import ReadOptions
from streamci.formats.source import shown
from streamci.result import Result, report
from streamci.samples import BadSampleError, Floats
from streamci.sentences import count
from streamci.snapshot import Snapshot
from streamci.stages import Done


class Files:
    def __init__(self, session: Session, options: ReadOptions) -> None:
        self._session, self._options = session, options
        self._run = session.current()
        self._counted = Counted(self._run)
        self._description = [options.columns, options.extract]
        # The input being counted: its place among the entries, its names, and its samples so far.
        self._open: tuple[int, list[str], Input, Tally] | None = None
        session.current = self._snapshot

    def feed(self, paths: Sequence[str], *, follow: bool) -> Result | None:
        """Read until the run is done. If the input ends first, the result is what its samples support."""
        for number, path in enumerate(paths, start=1):
            follows = follow and number == len(paths)
            while follows and path != STDIN and not os.path.exists(path):
                self._session.monitor.note(f"waiting for {path} to appear.")
                self._pause()
                time.sleep(TICK_SECONDS)
            with contextlib.closing(Input(path, self._options)) as source:
                try:
                    self._feed_one(source, follows)
                finally:
                    self._record()
                    self._open = None
            if isinstance(self._run.state, Done):
                return None
        self._pause()
        return report(with_pending(self._snapshot()), input_ended=True)

    def _feed_one(self, source: Input, follow: bool) -> None:
        counted, tally = self._counted, Tally()
        if source.is_terminal:
            self._session.monitor.note("reading samples from the keyboard; Ctrl-D ends them, and --help has more.")
        names = self._names(source)
        index = self._recognise(source, names) if source.is_file else None
        if index is None:
            self._check_new(source, names)
        blocks = self._watched(source.blocks(follow=follow))
        if index is not None:
            blocks = self._skip(source, blocks, index, tally)
            if tally.count:
                # Whatever the flags now say, they have just given the very samples that were counted.
                self._run = with_source(self._run, self._description, trusted=True)
        if counted.pending and counted.pending.index == index:
            counted.pending = None
        self._open = len(counted.entries) if index is None else index, names, source, tally
        skipped = tally.count
        # An earlier run may have counted the last line too.
        last_line_counted = index is not None and blocks is _NO_MORE
        for rows in self._unless_replayed(source, blocks, skipped):
            self._push(rows, source, tally)
            if isinstance(self._run.state, Done):
                return
        if not last_line_counted:
            self._hold_last_line(source, tally)
        if not tally.count and source.reader.unterminated is None:
            self._session.monitor.note(f"{source.name} is empty.")

    def _names(self, source: Input) -> list[str]:
        """Digests of the file's path, also as seen from the state file, so that the two can move together."""
        if not source.is_file:
            return []
        return [signature_of(source.path), signature_of([os.path.relpath(source.path, self._session.folder)])]

    def _recognise(self, source: Input, names: list[str]) -> int | None:
        """The entry whose samples this file begins with."""
        counted = self._counted
        if not counted.entries:
            return None
        named = counted.named(names)
        pending = counted.pending
        if pending and pending.index == named and source.bytes_before(pending.entry.version[0]) != pending.ending:
            # The file was rewritten, so its old last line can no longer grow.
            self._run = counted.settle(self._run)
        opening = opening_of(_keys(_head(self._preview(source))))
        if opening is not None and opening in counted.by_opening:
            return counted.by_opening[opening]

        digests = {size: dict(known) for size, known in counted.by_digest.items()}
        if named is not None:
            digests.setdefault(counted.entries[named].count, {})[counted.entries[named].digest] = named
        found, tally, blocks = None, Tally(), self._preview(source)
        for size in sorted(digests):
            blocks = _pass(blocks, size, tally)
            if tally.count < size:
                break
            found = digests[size].get(tally.digest, found)
        if found is not None and not (entry := counted.entries[found]).telling:
            size, changed = source.version()
            if size == entry.version[0] and changed != entry.version[1]:
                raise StateError(
                    f"{source.name} has been written again with the samples that this run counted from it, and they "
                    "are too few or too alike to tell a copy from a new draw. If they are new, give the file a new "
                    "name or pipe it in; if not, leave it out."
                )
        return found

    def _preview(self, source: Input) -> Iterator[Floats]:
        """The samples up to any fault, which the real reading will report if the run gets that far."""
        with contextlib.suppress(SampleError):
            yield from self._watched(source.blocks())
            if (rows := source.last_line()) is not None:
                yield rows

    def _check_new(self, source: Input, names: list[str]) -> None:
        if self._counted.named(names) is None:
            return
        if self._run.sources.get("signature") != signature_of(self._description):
            raise StateError(
                f"This run read other values from {source.name}. Give the --column or --extract that it was started "
                "with, or save the new run under another name."
            )
        self._session.monitor.note(f"{source.name} has been rewritten, so all its samples count as new.")

    def _skip(self, source: Input, blocks: Iterator[Floats], index: int, tally: Tally) -> Iterator[Floats]:
        entry = self._counted.entries[index]
        blocks = _pass(blocks, entry.count, tally)
        if tally.count < entry.count and (rows := source.last_line()) is not None:
            tally.add(rows)
            blocks = _NO_MORE
        if tally.digest != entry.digest:
            raise StateError(
                f"{source.name} begins like the {count(entry.count)} that this run has already counted, but then "
                f"{'ends early' if tally.count < entry.count else 'differs'}. Give the file as it was, or grown "
                "longer, or a file of new samples."
            )
        if entry.count:
            self._session.monitor.note("passing over samples that this run has already counted.")
        return blocks

    def _unless_replayed(self, source: Input, blocks: Iterator[Floats], skipped: int) -> Iterator[Floats]:
        """Holds the first samples back only while they may be another input's first samples."""
        head: list[Floats] = []
        try:
            for rows in blocks:
                head += [rows] if len(rows) else []
                keys = _keys(head)
                if (opening := opening_of(keys)) in self._counted.by_opening:
                    head = []
                    raise SampleError(
                        f"{source.name}, from sample {skipped + 1:,} on, repeats samples that this run has already "
                        "counted. If its source restarted with its old seed, give it a new one; if it is a file, "
                        "name it on the command line, and its counted samples are passed over."
                    )
                enough = min(replay.OPENING_LIMIT, stages.needed(self._run.state))
                if keys and (keys[0] not in self._counted.firsts or opening or len(keys) >= enough):
                    break
        except (SampleError, Interrupted):
            yield from head
            raise
        yield from head
        yield from blocks

    def _push(self, rows: Floats, source: Input, tally: Tally) -> None:
        if not len(rows):
            return
        self._begin_counting()
        while len(rows) and (needed := stages.needed(self._run.state)):
            # Pieces this small give the trace its detail.
            step = min(needed, 1 + stages.progress(self._run.state)[1] // stages.TRACE_POINTS)
            piece, rows = rows[:step], rows[step:]
            try:
                self._run = attrs.evolve(self._run, state=stages.push(self._run.state, piece))
            except BadSampleError as error:
                self._push(piece[: error.index], source, tally)
                raise SampleError(f"{source.name}: sample {tally.count + 1:,} {error.fault}") from None
            tally.add(piece)

    def _begin_counting(self) -> None:
        self._run = with_source(self._counted.settle(self._run), self._description)

    def _hold_last_line(self, source: Input, tally: Tally) -> None:
        text, rows = source.reader.unterminated, source.last_line()
        if rows is None:
            self._session.monitor.note(
                f"{source.name} ends in {shown(text or '')} with no newline. That may be half-written, so it was "
                "not counted."
            )
        elif len(rows):
            self._begin_counting()
            self._record(always=True)
            assert self._open is not None
            (index, names, _, _), run = self._open, self._run
            before = self._counted.entries[index]
            self._push(rows, source, tally)
            if not isinstance(self._run.state, Done):
                self._run, self._open = run, None
                self._counted.put(index, before)
                entry = tally.entry(names, source.version())
                self._counted.pending = Pending(index, rows.tolist(), entry, source.bytes_before(entry.version[0]))

    def _watched(self, blocks: Iterator[Floats]) -> Iterator[Floats]:
        for rows in blocks:
            yield rows
            self._pause()

    def _pause(self) -> None:
        self._session.tick()
        if self._session.stop.requested:
            raise Interrupted

    def _record(self, *, always: bool = False) -> None:
        if self._open:
            index, names, source, tally = self._open
            entry = tally.entry(names, source.version() if names else ())
            # Nothing would identify a pipe's entry unless its samples do.
            if always or (entry.count and names) or entry.telling:
                self._counted.put(index, entry)

    def _snapshot(self) -> Snapshot:
        self._record()
        return self._counted.stored_in(self._run)


_NO_MORE: Iterator[Floats] = iter(())


def _keys(blocks: list[Floats]) -> list[float]:
    first = [replay.keys(rows[: replay.OPENING_LIMIT]) for rows in blocks]
    keys: list[float] = np.concatenate([[], *first])[: replay.OPENING_LIMIT].tolist()
    return keys


def _head(blocks: Iterable[Floats]) -> list[Floats]:
    head: list[Floats] = []
    for rows in blocks:
        head.append(rows)
        if sum(map(len, head)) >= replay.OPENING_LIMIT:
            break
    return head


def _pass(blocks: Iterator[Floats], total: int, tally: Tally) -> Iterator[Floats]:
    """Tally samples until there are this many, and return the rest."""
    while tally.count < total and (rows := next(blocks, None)) is not None:
        wanted = total - tally.count
        tally.add(rows[:wanted])
        if len(rows) > wanted:
            return itertools.chain([rows[wanted:]], blocks)
    return blocks
