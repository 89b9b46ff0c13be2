"""Feeds a run from files and pipes, counting no sample twice.

For each input in turn: match it with the run's record of earlier inputs, pass over the samples that are counted
already, and push the rest until the run is done. The record is saved together with the samples, so the two agree
wherever the process stops.
"""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence

from streamci.errors import PlanError, SampleError
from streamci.files.bytestream import STDIN
from streamci.files.checksums import ChecksumWatch, DamagedError
from streamci.files.identify import RepeatError, until_repeat
from streamci.files.inputs import KEYBOARD_NOTE, Input
from streamci.files.names import check_names
from streamci.files.order import check_order, order_not_checked, out_of_order, with_opening_checked, with_pauses
from streamci.files.record import RECORD, UNCHECKED, Entry, InputRecord, PendingLine, with_pending
from streamci.files.resume import Reading, begin_reading, preview, skip_counted
from streamci.formats.options import ReadOptions
from streamci.formats.table.parts import PartWatch, unlike_inputs
from streamci.machine.snapshot import Snapshot
from streamci.machine.transitions import SortedError
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.run.session import TICK_SECONDS, Session
from streamci.run.signals import Interrupted
from streamci.samples.rows import BadSampleError, Floats
from streamci.watches.repeats import repeat_warning

_LARGE_FILE_BYTES = 100 << 20
# Two independent inputs agree on samples of so much surprise with a chance of at most 2^-32.
_COPY_BITS = 32


@contextlib.contextmanager
def open_input(
    path: str, options: ReadOptions, note: Callable[[str], None], pause: Callable[[], None], *, follow: bool
) -> Iterator[Input]:
    """A file that is to be followed is waited for."""
    follows_name = follow and path != STDIN
    while follows_name and not os.path.exists(path):
        note(f"waiting for {path} to appear.")
        pause()
        time.sleep(TICK_SECONDS)
    with contextlib.closing(Input(path, options)) as source:
        if follows_name and not source.stream.is_file:
            raise PlanError(f"--follow needs a regular file; {path} is read until its writers close it.")
        yield source


class FileFeed:
    """The source of a run whose samples are read. `description` tells how, so that a change can be noticed."""

    def __init__(self, session: Session, options: ReadOptions) -> None:
        self._session, self._options, self._note = session, options, session.monitor.note
        self._run = session.run
        self._record = InputRecord(self._run)
        self._run.withdraw_warnings(options.accept)
        self.description = options.description()
        # A run that may stop at any sample must not be given them in an order that depends on their values.
        self._order_matters = self._run.state.procedure.stops_at_any_count
        # Of the input under way: how far it has got, its checksums, and the run as it was before its new samples.
        self._reading: Reading | None = None
        self._checksums: ChecksumWatch | None = None
        self._before: tuple[Snapshot, PendingLine | None] | None = None
        self._columns_noted: set[str] = set()
        # Compares the inputs, if there are several.
        self._parts: PartWatch | None = None
        # Digests take time, and serve only to know an input that comes again.
        self._keeps_digests = session.is_resumable
        self._run.keep_record(RECORD, lambda: self._record.to_json(self._under_way(), unchecked=self._unchecked()))

    def feed(self, paths: Sequence[str], *, follow: bool) -> Result | None:
        """Read until the run is done. If the input ends first, the result is what its samples support."""
        self._keeps_digests = self._keeps_digests or len(paths) > 1
        check_names(paths, self._session, self._options)
        self._parts = PartWatch(self._options.outputs) if len(paths) > 1 else None
        for number, path in enumerate(paths, start=1):
            self._feed_path(path, follow=follow and number == len(paths))
            if self._run.done:
                break
        for warning in unlike_inputs(self._parts, self._options) if self._parts else ():
            self._run.warn(warning)
        if self._run.done:
            return None
        self._pause()
        return report(with_pending(self._session.current()), input_ended=True)

    def _feed_path(self, path: str, *, follow: bool) -> None:
        with open_input(path, self._options, self._note, self._pause, follow=follow) as source:
            try:
                with self._minding_checksums(source, follow=follow):
                    self._feed_input(source, follow=follow)
            except SampleError:
                if self._reading:
                    self._reading.faulted = True
                raise
            finally:
                if under_way := self._under_way():
                    self._record.put(*under_way)
                    self._pass_on_warnings(source)
                self._reading = self._before = None

    @contextlib.contextmanager
    def _minding_checksums(self, source: Input, *, follow: bool) -> Iterator[None]:
        """Samples of compressed data stay in the run only if they pass their checksum, or with a warning."""
        watch = self._checksums = ChecksumWatch(source.stream, self._pause)
        source.on_bytes = watch.add
        try:
            if source.stream.is_file:
                watch.check_file(may_be_unfinished=follow)
            try:
                yield
            except SampleError as error:
                # A bad line may be the first sign of damage.
                if not isinstance(error, DamagedError):
                    watch.read_on(self._is_stopped)
                raise
            watch.read_on(self._is_stopped)
        except DamagedError:
            self._take_back()
            raise
        finally:
            if self._unchecked():
                self._run.warn(UNCHECKED)

    def _feed_input(self, source: Input, *, follow: bool) -> None:
        if source.stream.is_terminal:
            self._note(KEYBOARD_NOTE)
        if self._parts:
            self._parts.begin(source.name)
        reading = begin_reading(source, self._record, self._session, self.description, self._pause)
        if self._order_matters and source.stream.is_file:
            self._check_order(source)
        blocks = self._noted(source, source.blocks(follow=follow))
        if self._order_matters and not source.stream.is_file:
            blocks = with_opening_checked(blocks, source.name, self._is_stopped, self._pause)
        else:
            blocks = with_pauses(blocks, self._pause)
        if reading.is_known:
            blocks = skip_counted(reading, self._record.entries[reading.index], blocks)
        if reading.seen.count:
            self._note("passing over samples that this run has already counted.")
            # Whatever the flags now say, they have just given the very samples that were counted.
            self._run.accept_source(trusted=True)
        self._reading = reading
        self._count(reading, blocks)
        if not self._run.done:
            self._hold_last_line(reading)
        self._pass_on_warnings(source)
        self._doubt_if_copy(reading)
        if not reading.seen.count and source.reader.unterminated is None:
            self._note(f"{source.name} is empty.")

    def _doubt_if_copy(self, reading: Reading) -> None:
        """An input with too few events to be known by its opening may still equal an earlier one in full."""
        seen, earlier = reading.seen, self._record.entries[: reading.index]
        is_telling = not reading.is_known and seen.opening.least_surprise >= _COPY_BITS
        if is_telling and seen.digest in (entry.digest for entry in earlier):
            self._run.warn(repeat_warning(f"{reading.source.name} has the very samples of an earlier input."))

    def _check_order(self, source: Input) -> None:
        if source.stream.version()[0] > _LARGE_FILE_BYTES:
            self._note(f"going through {source.name} once, to see that it is not sorted.")
        blocks = self._noted(source, preview(source, self._pause, past_missing=True))
        # The check must leave time for the samples that it has seen.
        seen = check_order(blocks, source.name, seconds=self._session.stop.seconds_left / 2)
        if seen is not None:
            self._run.warn(order_not_checked(source.name, seen, self._options))
        # The run may end long before the rows that show these.
        for warning in source.reader.warnings:
            if warning.code in ("pooled_groups", "repeated_runs", "other_spelling"):
                self._run.warn(warning)

    def _count(self, reading: Reading, blocks: Iterator[Floats]) -> None:
        """Push the blocks until the run is done, unless they repeat an earlier input."""
        record, skipped = self._record, reading.seen.count
        # This file's own last line is about to be read again.
        own_line = record.pending if record.pending and record.pending.index == reading.index else None
        if own_line:
            record.pending = None
        try:
            for rows in filter(len, until_repeat(blocks, record)):
                self._before = self._before or (self._begin_counting(), own_line)
                self._push(reading, rows)
                self._pass_on_warnings(reading.source)
                if self._run.done:
                    return
        except RepeatError as repeat:
            if not repeat.located:
                self._take_back()
                record.pending = record.pending or own_line
            raise SampleError(
                f"{reading.source.name} repeats samples that this run has already counted, so it is refused from "
                f"sample {1 + (reading.seen.count if repeat.located else skipped):,} on. If its source restarted "
                "with its old seed, give it a new one. To go on in a file, name it as it was or grown longer."
            ) from None
        except SortedError:
            # What a pipe gave earlier cannot be read again, and passed its own check.
            if reading.source.stream.is_file:
                self._take_back()
            raise out_of_order(reading.source.name, "has a stretch in sorted order") from None

    def _take_back(self) -> None:
        """Leave the run as it was before the new samples of the input under way."""
        if self._before:
            savepoint, own_line = self._before
            self._run.roll_back(savepoint)
            self._record.pending = self._record.pending or own_line
        self._reading = self._before = None

    def _push(self, reading: Reading, rows: Floats, *, unterminated: bool = False) -> None:
        """Push as many of the rows as the run takes. Those before a refused one count."""
        while len(rows) and (step := self._run.state.procedure.smooth_step):
            piece, rows = rows[:step], rows[step:]
            try:
                self._run.push(piece)
            except BadSampleError as error:
                self._push(reading, piece[: error.index], unterminated=unterminated)
                raise reading.source.refusal(reading.seen.count + 1, error) from None
            if self._parts:
                self._parts.add(piece)
            if self._keeps_digests:
                reading.seen.add(piece, unterminated=unterminated)
            else:
                reading.seen.count += len(piece)

    def _begin_counting(self) -> Snapshot:
        """Close the account of the input before, and return the run as it is without this one's new samples."""
        self._record.count_pending()
        self._run.accept_source()
        return self._run.savepoint()

    def _hold_last_line(self, reading: Reading) -> None:
        """Keep a last line with no newline pending, as it may yet grow. If it finishes the run, it counts."""
        source = reading.source
        rows = source.last_line() if reading.last_rows is None else reading.last_rows
        if rows is None:
            self._note(source.last_line_note())
        elif len(rows):
            self._note_columns(source, rows)
            before, entry = self._begin_counting(), reading.entry()
            self._push(reading, rows, unterminated=True)
            if not self._run.done:
                self._run.roll_back(before)
                self._reading = None
                self._record.put(reading.index, entry)
                saved = [[None if math.isnan(value) else value for value in row] for row in rows.tolist()]
                self._record.pending = PendingLine(reading.index, saved, reading.entry())

    def _noted(self, source: Input, blocks: Iterator[Floats]) -> Iterator[Floats]:
        """The blocks, with a note on the first."""
        is_first = True
        for rows in blocks:
            if is_first and len(rows):
                self._note_columns(source, rows)
                is_first = False
            yield rows

    def _note_columns(self, source: Input, rows: Floats) -> None:
        """Once for all the inputs that have the same columns."""
        if (what := source.what_is_read()) not in self._columns_noted:
            self._columns_noted.add(what)
            self._note(source.first_values_note(rows))

    def _pass_on_warnings(self, source: Input) -> None:
        for warning in source.reader.warnings:
            self._run.warn(warning)

    def _pause(self) -> None:
        """A moment at which the run can be shown, saved and stopped."""
        self._session.tick()
        if self._is_stopped():
            raise Interrupted

    def _is_stopped(self) -> bool:
        return self._session.stop.requested

    def _unchecked(self) -> bool:
        """Whether the input under way has given samples that have yet to pass a checksum."""
        return bool(self._before and self._checksums and self._checksums.unchecked)

    def _under_way(self) -> tuple[int, Entry] | None:
        """The index and entry of the input that is being read."""
        reading = self._reading
        # A pipe has no name, so its entry is of no use until its samples identify it.
        if reading and reading.seen.count and (reading.names or reading.seen.opening.digest):
            return reading.index, reading.entry()
        return None
