"""What the two ways of feeding a run from files and pipes share: opening, checksums, pushing and pausing."""

import contextlib
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

from streamci.errors import PlanError, SampleError
from streamci.files.bytestream import STDIN
from streamci.files.checksums import ChecksumWatch, DamagedError
from streamci.files.inputs import Input
from streamci.files.record import UNCHECKED
from streamci.formats.options import ReadOptions
from streamci.machine.snapshot import Snapshot
from streamci.report.result import Result
from streamci.run.session import TICK_SECONDS, Session
from streamci.run.signals import Interrupted
from streamci.samples.rows import BadSampleError, Floats


class Feed(ABC):
    """The source of a run whose samples are read. `description` tells how, so that a change can be noticed."""

    def __init__(self, session: Session, options: ReadOptions) -> None:
        self._session, self._run, self._options, self._note = session, session.run, options, session.monitor.note
        self._run.withdraw_warnings(options.accept)
        self.description = options.description()
        # A run that may stop at any sample must not be given them in an order that depends on their values.
        self._order_matters = self._run.state.procedure.stops_at_any_count
        # Of the input under way: its checksums, and the run as it was before its new samples.
        self._checksums: ChecksumWatch | None = None
        self._before: Snapshot | None = None

    @abstractmethod
    def feed(self, paths: Sequence[str], *, follow: bool) -> Result | None:
        """Read until the run is done. If the input ends first, the result is what its samples support."""

    @abstractmethod
    def _read(self, source: Input, *, follow: bool) -> None:
        """Read one input until it ends or the run is done."""

    def _read_each(self, paths: Sequence[str], *, follow: bool) -> None:
        """With `follow`, the last file is waited for."""
        columns_noted: set[str] = set()
        for number, path in enumerate(paths, start=1):
            if self._run.done:
                return
            is_followed = follow and number == len(paths)
            while is_followed and path != STDIN and not os.path.exists(path):
                self._note(f"waiting for {path} to appear.")
                self._pause()
                time.sleep(TICK_SECONDS)
            with contextlib.closing(Input(path, self._options, self._note, columns_noted)) as source:
                if is_followed and path != STDIN and not source.stream.is_file:
                    raise PlanError(f"--follow needs a regular file; {path} is read until its writers close it.")
                self._read(source, follow=is_followed)

    @contextlib.contextmanager
    def _minding_checksums(self, source: Input, *, follow: bool) -> Iterator[None]:
        """Samples of compressed data stay in the run only if they pass their checksum, or with a warning."""
        watch = self._checksums = ChecksumWatch(source.stream)
        source.on_bytes = lambda data: watch.add(data, self._pause)
        try:
            watch.check_file(self._pause, may_be_unfinished=follow)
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
            self._before = None

    def _unchecked(self) -> bool:
        """Whether the input under way has given samples that have yet to pass a checksum."""
        return bool(self._before and self._checksums and self._checksums.unchecked)

    def _take_back(self) -> None:
        """Leave the run as it was before the new samples of the input under way."""
        if self._before:
            self._run.roll_back(self._before)
        self._before = None

    def _push(self, rows: Floats, on_counted: Callable[[Floats], None]) -> None:
        """Push as many of the rows as the run takes. Those before a refused one count."""
        while len(rows) and (step := self._run.state.procedure.smooth_step):
            piece, rows = rows[:step], rows[step:]
            try:
                self._run.push(piece)
            except BadSampleError as error:
                self._push(piece[: error.index], on_counted)
                raise
            on_counted(piece)

    def _pause(self) -> None:
        """A moment at which the run can be shown, saved and stopped."""
        self._session.tick()
        if self._is_stopped():
            raise Interrupted

    def _is_stopped(self) -> bool:
        return self._session.stop.requested
