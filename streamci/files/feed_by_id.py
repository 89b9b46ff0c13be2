"""Feeds a run from files and pipes whose rows carry their run's id, and so may come in any order and more than once."""

from collections.abc import Sequence

from streamci.errors import SampleError, StateError
from streamci.files.checksums import ChecksumWatch
from streamci.files.feed import open_input
from streamci.files.inputs import KEYBOARD_NOTE, Input
from streamci.files.numbered_rows import RECORD, NumberedRows
from streamci.files.order import check_order, out_of_order
from streamci.files.record import RECORD as FILES_RECORD
from streamci.files.record import UNCHECKED
from streamci.formats.options import ReadOptions
from streamci.formats.table.samples import Batch
from streamci.machine.transitions import SortedError
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.report.sentences import count
from streamci.run.session import Session
from streamci.run.signals import Interrupted
from streamci.samples.rows import BadSampleError

_IN_ID_ORDER = "The input, in the order of its ids,"
# The first time that so many rows count at once, they are checked for ids that were given to sorted results.
_CHECKED_ROWS = 100


class IdFeed:
    """The source of a run under --id. `description` tells how it is read, so that a change can be noticed."""

    def __init__(self, session: Session, options: ReadOptions, first_id: int | None) -> None:
        self._session, self._options, self._note = session, options, session.monitor.note
        self._run, self.description = session.run, options.description()
        saved = self._run.record(RECORD)
        if not saved and (self._run.state.runs or (self._run.record(FILES_RECORD) or {}).get("pending")):
            raise StateError(
                "This run has counted samples without their ids, so it cannot tell which rows are new. Start a new "
                "run with --id."
            )
        self._run.withdraw_warnings(options.accept)
        self._rows = NumberedRows(saved, first_id, options.width)
        self._run.keep_record(RECORD, self._rows.saved)
        self._is_order_checked = not self._run.state.procedure.stops_at_any_count
        self._columns_noted: set[str] = set()

    def feed(self, paths: Sequence[str], *, follow: bool) -> Result | None:
        """Read until the run is done. If the input ends first, the result is that of the rows up to the first gap."""
        self._count_ready()
        for number, path in enumerate(paths, start=1):
            if self._run.done:
                return None
            is_followed = follow and number == len(paths)
            with open_input(path, self._options, self._note, self._pause, follow=is_followed) as source:
                self._read(source, follow=is_followed)
        if self._run.done:
            return None
        if len(waiting := self._rows.waiting):
            start = f" If the ids start at {waiting[0]}, give --first-id {waiting[0]}." * (not self._run.state.runs)
            self._note(
                f"the id {self._rows.awaited} has not come, so it holds back {count(len(waiting), 'later row')}. If "
                f"its run has failed, give it a row with nan.{start}"
            )
        # Where the first gap falls may depend on the values, so that is no count at which to end a run.
        return report(self._session.current(), input_ended=not len(waiting))

    def _read(self, source: Input, *, follow: bool) -> None:
        if source.stream.is_terminal:
            self._note(KEYBOARD_NOTE)
        if source.stream.is_file:
            ChecksumWatch(source.stream, self._pause).check_file(may_be_unfinished=follow)
        is_checked, is_empty = source.stream.is_file and not follow, True
        try:
            for batch in source.batches(follow=follow):
                is_empty = is_empty and not len(batch.values)
                self._take(source, batch)
                if self._run.done:
                    return
                self._pause()
            is_checked = True
            # Its writer may be on another machine, and a value that was cut short would stand for good.
            if source.reader.unterminated is not None:
                self._note(source.last_line_note())
            elif is_empty:
                self._note(f"{source.name} is empty.")
        finally:
            if "compression" in source.reader.choices() and not is_checked:
                self._run.warn(UNCHECKED)

    def _take(self, source: Input, batch: Batch) -> None:
        if len(batch.values):
            if (what := source.what_is_read()) not in self._columns_noted:
                self._columns_noted.add(what)
                self._note(source.first_values_note(batch.values))
            assert batch.id is not None
            try:
                self._rows.enter(batch.id, batch.values)
            except SampleError as error:
                raise SampleError(f"{source.name}: {error}") from None
        for warning in source.reader.warnings:
            # Rows that come again resemble each other, and are counted once.
            if not (warning.code == "repeated_runs" and self._rows.repeats):
                self._run.warn(warning)
        self._count_ready()

    def _count_ready(self) -> None:
        ready = self._rows.ready()
        try:
            if len(ready) >= _CHECKED_ROWS and not self._is_order_checked:
                self._is_order_checked = True
                check_order([ready], _IN_ID_ORDER)
            while len(ready) and (step := self._run.state.procedure.smooth_step):
                self._push(len(ready[:step]))
                ready = ready[step:]
        except SortedError:
            raise out_of_order(_IN_ID_ORDER, "has a stretch in sorted order") from None

    def _push(self, size: int) -> None:
        """The rows before a refused one count. That one is forgotten, so that it can come again once it is mended."""
        try:
            self._run.push(self._rows.first_waiting(size))
        except BadSampleError as error:
            if error.index:
                self._push(error.index)
            self._rows.drop(1)
            raise SampleError(f"The row with the id {self._rows.awaited} {error.fault}") from None
        self._rows.mark_counted(size)

    def _pause(self) -> None:
        self._session.tick()
        if self._session.stop.requested:
            raise Interrupted
