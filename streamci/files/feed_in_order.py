"""Feeds a run from files and pipes in the order of their rows, counting no sample twice.

For each input in turn: match it with the run's record of earlier inputs, pass over the samples that are counted
already, and push the rest until the run is done. The record is saved together with the samples, so the two agree
wherever the process stops.
"""

import math
from collections.abc import Iterator, Sequence

from streamci.errors import SampleError
from streamci.files.feed import Feed
from streamci.files.inputs import Input
from streamci.files.names import check_names
from streamci.files.order import check_order, out_of_order, with_opening_checked, with_pauses
from streamci.files.record import RECORD, Entry, InputRecord, PendingLine, with_pending
from streamci.files.resume import Reading, RepeatError, begin_reading, preview, until_repeat
from streamci.formats.options import ReadOptions
from streamci.formats.table.parts import PartWatch, unlike_inputs
from streamci.machine.snapshot import Snapshot
from streamci.machine.transitions import SortedError
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.run.session import Session
from streamci.samples.rows import BadSampleError, Floats
from streamci.watches.repeats import repeat_warning

_LARGE_FILE_BYTES = 100 << 20
# Two independent inputs agree on samples of so much surprise with a chance of at most 2^-32.
_COPY_BITS = 32


class FileFeed(Feed):
    def __init__(self, session: Session, options: ReadOptions) -> None:
        self._record = InputRecord(session.run)
        super().__init__(session, options)
        # The input under way, once its counted samples have been passed over.
        self._reading: Reading | None = None
        self._parts, self._has_parts = PartWatch(options.outputs), False
        self._run.keep_record(RECORD, lambda: self._record.to_json(self._under_way(), unchecked=self._unchecked()))

    def feed(self, paths: Sequence[str], *, follow: bool) -> Result | None:
        check_names(paths, self._session, self._options)
        self._has_parts = len(paths) > 1
        self._read_each(paths, follow=follow)
        for warning in unlike_inputs(self._parts, self._options):
            self._run.warn(warning)
        if self._run.done:
            return None
        self._pause()
        return report(with_pending(self._session.current()), input_ended=True)

    def _read(self, source: Input, *, follow: bool) -> None:
        try:
            with self._minding_checksums(source, follow=follow):
                self._read_new_samples(source, follow=follow)
        except SampleError:
            if self._reading:
                self._reading.faulted = True
            raise
        finally:
            if under_way := self._under_way():
                self._record.put(*under_way)
                self._pass_on_warnings(source)
            self._reading = None

    def _read_new_samples(self, source: Input, *, follow: bool) -> None:
        self._parts.begin(source.name)
        reading = begin_reading(source, self._record, self._session, self.description, self._pause)
        if self._order_matters and source.stream.is_file:
            self._check_order(source)
        blocks: Iterator[Floats] = (batch.values for batch in source.batches(follow=follow))
        if self._order_matters and not source.stream.is_file:
            blocks = with_opening_checked(blocks, source.name, self._is_stopped, self._pause)
        else:
            blocks = with_pauses(blocks, self._pause)
        if reading.counted:
            blocks = reading.skip(reading.counted, blocks)
        if reading.seen.count:
            self._note("passing over samples that this run has already counted.")
            # Whatever the flags now say, they have just given the very samples that were counted.
            self._run.accept_source(trusted=True)
        self._reading = reading
        self._count(reading, blocks)
        if not self._run.done:
            self._hold_last_line(reading)
            source.note_ending()
        self._pass_on_warnings(source)
        # An input with too few events to be known by its opening may still equal an earlier one in full.
        is_telling = not reading.counted and reading.seen.opening.least_surprise >= _COPY_BITS
        if is_telling and reading.seen.digest in (entry.digest for entry in self._record.entries[: reading.index]):
            self._run.warn(repeat_warning(f"{source.name} has the very samples of an earlier input."))

    def _check_order(self, source: Input) -> None:
        if source.stream.version()[0] > _LARGE_FILE_BYTES:
            self._note(f"going through {source.name} once, to see that it is not sorted.")
        # The check must leave time for the samples that it has seen.
        seconds = self._session.stop.seconds_left / 2
        if (seen := check_order(preview(source, self._pause, past_missing=True), source.name, seconds)) is not None:
            message = (
                f"Half of --max-time was enough to check the order of only the first {seen:,} rows of {source.name}. "
                "If the file is sorted or in groups, its first rows are not a fair sample. Allow more time, use "
                "`streamci interval`, or, if the rows are in the order in which the runs were started, say so with "
                "--accept order_not_checked."
            )
            self._run.warn(self._options.warning("order_not_checked", message))
        # The run may end long before the rows that show these.
        for warning in source.reader.warnings:
            if warning.code in ("pooled_groups", "repeated_runs", "other_spelling"):
                self._run.warn(warning)

    def _count(self, reading: Reading, blocks: Iterator[Floats]) -> None:
        """Push the blocks until the run is done, unless they repeat an earlier input."""
        record, skipped = self._record, reading.seen.count
        if record.pending and record.pending.index == reading.index:
            reading.own_line, record.pending = record.pending, None
        try:
            for rows in filter(len, until_repeat(blocks, record)):
                self._before = self._before or self._begin_counting()
                self._add(reading, rows)
                self._pass_on_warnings(reading.source)
                if self._run.done:
                    return
        except RepeatError as repeat:
            if not repeat.located:
                self._take_back()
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

    def _add(self, reading: Reading, rows: Floats, *, unterminated: bool = False) -> None:
        def on_counted(piece: Floats) -> None:
            if self._has_parts:
                self._parts.add(piece)
            # Digests take time, and serve only to know an input that comes again.
            if self._has_parts or self._session.is_resumable:
                reading.seen.add(piece, unterminated=unterminated)
            else:
                reading.seen.count += len(piece)

        try:
            self._push(rows, on_counted)
        except BadSampleError as error:
            raise reading.source.refusal(reading.seen.count + 1, error) from None

    def _begin_counting(self) -> Snapshot:
        """Close the account of the input before, and return the run as it is without this one's new samples."""
        self._record.count_pending()
        self._run.accept_source()
        return self._run.savepoint()

    def _take_back(self) -> None:
        super()._take_back()
        if self._reading:
            self._record.pending = self._record.pending or self._reading.own_line
        self._reading = None

    def _hold_last_line(self, reading: Reading) -> None:
        """Keep a last line with no newline pending, as it may yet grow. If it finishes the run, it counts."""
        if len(rows := reading.last_line()):
            before, entry = self._begin_counting(), reading.entry()
            self._add(reading, rows, unterminated=True)
            if not self._run.done:
                self._run.roll_back(before)
                self._reading = None
                self._record.put(reading.index, entry)
                saved = [[None if math.isnan(value) else value for value in row] for row in rows.tolist()]
                self._record.pending = PendingLine(reading.index, saved, reading.entry())

    def _pass_on_warnings(self, source: Input) -> None:
        for warning in source.reader.warnings:
            self._run.warn(warning)

    def _under_way(self) -> tuple[int, Entry] | None:
        """The index and entry of the input that is being read."""
        reading = self._reading
        # A pipe has no name, so its entry is of no use until its samples identify it.
        if reading and reading.seen.count and (reading.names or reading.seen.opening.digest):
            return reading.index, reading.entry()
        return None
