"""Feeds a run from files and pipes whose rows carry their run's id, and so may come in any order and more than once."""

from collections.abc import Sequence

from streamci.errors import SampleError, StateError
from streamci.files.feed import Feed
from streamci.files.inputs import Input
from streamci.files.numbered_rows import NumberedRows
from streamci.files.order import check_order, out_of_order
from streamci.files.record import IDS_RECORD, UNCHECKED, InputRecord
from streamci.formats.options import ReadOptions
from streamci.formats.table.samples import Batch
from streamci.machine.transitions import SortedError
from streamci.report.reporting import report
from streamci.report.result import Result
from streamci.report.sentences import count
from streamci.run.session import Session
from streamci.samples.rows import BadSampleError

_IN_ID_ORDER = "The input, in the order of its ids,"
# The first time that so many rows count at once, they are checked for ids that were given to sorted results.
_CHECKED_ROWS = 100


class IdFeed(Feed):
    def __init__(self, session: Session, options: ReadOptions, first_id: int | None) -> None:
        saved = session.run.record(IDS_RECORD)
        if not saved and (session.run.state.runs or InputRecord(session.run).pending):
            raise StateError(
                "This run has counted samples without their ids, so it cannot tell which rows are new. Start a new "
                "run with --id."
            )
        super().__init__(session, options)
        self._rows = NumberedRows(saved, first_id, options.width)
        if saved and saved.get("unchecked"):
            # The process was killed while it waited for a checksum.
            self._run.warn(UNCHECKED)
        self._run.keep_record(IDS_RECORD, lambda: self._rows.saved() | {"unchecked": self._unchecked()})
        self._rows_before, self._is_order_checked = saved, False

    def feed(self, paths: Sequence[str], *, follow: bool) -> Result | None:
        self._count_ready()
        self._read_each(paths, follow=follow)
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
        with self._minding_checksums(source, follow=follow):
            for batch in source.batches(follow=follow):
                self._take(source, batch)
                if self._run.done:
                    return
                self._pause()
        # A last line with no newline never counts. Its writer may be on another machine, and a value that was cut
        # short would stand for good.
        source.note_ending()

    def _take(self, source: Input, batch: Batch) -> None:
        assert batch.id is not None
        assert self._checksums
        if len(batch.id):
            if self._checksums.unchecked and not self._before:
                self._before, self._rows_before = self._run.savepoint(), self._rows.saved()
            try:
                self._rows.enter(batch.id, batch.values)
            except SampleError as error:
                raise SampleError(f"{source.name}: {error}") from None
        for warning in source.reader.warnings:
            # Rows that come again resemble each other, and are counted once.
            if not (warning.code == "repeated_runs" and self._rows.repeats):
                self._run.warn(warning)
        self._count_ready()

    def _take_back(self) -> None:
        if self._before:
            self._rows = NumberedRows(self._rows_before, None, self._options.width)
        super()._take_back()

    def _count_ready(self) -> None:
        ready = self._rows.ready()
        try:
            if self._order_matters and len(ready) >= _CHECKED_ROWS and not self._is_order_checked:
                self._is_order_checked = True
                check_order([ready], _IN_ID_ORDER)
            self._push(ready, lambda piece: self._rows.mark_counted(len(piece)))
        except BadSampleError as error:
            # The row is forgotten, so that it can come again once it is mended.
            self._rows.drop(1)
            raise SampleError(f"The row with the id {self._rows.awaited} {error.fault}") from None
        except SortedError:
            raise out_of_order(_IN_ID_ORDER, "has a stretch in sorted order") from None
