"""An unmodified program, started once for each request."""

import contextlib
import math
import shlex
import signal
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import numpy as np

from streamci.errors import SampleError, StreamCIWarning
from streamci.formats.notes import shown
from streamci.formats.reader import NoSamplesError, Reader
from streamci.report.sentences import count
from streamci.run.session import TICK_SECONDS, Outcome
from streamci.samples.rows import BadSampleError, Floats
from streamci.tickets.requests import Collector, LostRequestError, Reply, Request
from streamci.workers.child import KEPT_BYTES, Child, last_lines
from streamci.workers.command import Command
from streamci.workers.connection import SLOW_HINT
from streamci.workers.faults import NoValueError
from streamci.workers.folders import RunFolder
from streamci.workers.retries import handling
from streamci.workers.worker import GRACE_SECONDS, Patience

_SLOW_START, _SLOW_START_UNDER_AUTO = 0.05, 0.5
# Batches of two 0/1 samples look numbered with a chance of at most 1/4 each.
_NUMBERED_ROWS = 20
# A program that prints this much for one run is not waited for.
_MOST_HELD_BLOCKS = 100
_READ_BYTES = 1 << 18
# The reader's other doubts are about missing or surplus rows, which the count rules out.
_MISREADINGS = ("sign_in_doubt", "suffix_left_out", "column_in_doubt")
_STOPPED = {-signal.SIGTERM, 128 + signal.SIGTERM}
_PER_RUN = (
    " If those are the steps or customers of one run, they depend on each other: print one number for the run, such "
    "as their average."
)
_EXTRACT_EXAMPLE = "\nIf the sample is on a line such as 'Total: 7.5', give --extract 'Total: (\\S+)'."


class StartedAfresh:
    """Runs an unmodified program once per request, and reads its output as a file would be read."""

    def __init__(self, command: Command, patience: Patience) -> None:
        self._command, self._patience = command, attrs.evolve(patience, note=None)
        # The end of the latest output, to show if it held no samples.
        self._printed = b""
        # The columns that have held their row's number, from 0 or from 1, in every batch, and for how many rows.
        options = command.options
        self._numbering = np.full((2, options.width), not options.is_explicit)
        self._later_rows = 0

    def ask(self, request: Request) -> Reply:
        with self._command.folder_for(request) as folder:
            if not folder:
                return self._run(request, None)
            try:
                reply = self._run(request, folder)
            except (SampleError, LostRequestError) as error:
                is_failed_run = handling(error, stops=False, is_seeded=True, is_external=False).is_failed_run
                place = folder.finish(may_stop_run=not (is_failed_run and self._command.shape.keeps_missing))
                raise _continued(error, place) from None
            folder.finish()
            return reply

    def _run(self, request: Request, folder: RunFolder | None) -> Reply:
        argv, result_name = self._command.argv_for(request), folder and folder.result_name
        collector = Collector(request, self._command.shape)
        # The count is checked, so there is no need to ask whether a whole number on the first line is a sample.
        options, name = self._command.options, result_name or f"the output of {argv[0]}"
        reader = Reader(attrs.evolve(options, skip_lines=options.skip_lines or 0), name)
        shown_command = f"\nThe command was: {shlex.join(argv)}"
        path, sought = str(folder.path) if folder else None, options.failed
        child = Child(argv, {}, listens=False, logs_output=bool(result_name), sought_in_log=sought, folder=path)
        stream, self._printed = result_name or "output", b""
        with contextlib.closing(child):
            try:
                if folder and result_name:
                    samples = self._written(child, reader, folder.path, result_name)
                else:
                    samples = self._samples(child, reader)
                if self._command.one_sample_a_run and options.failed is not None:
                    samples = _unless_failed(samples, child)
                for rows in samples:
                    if len(rows) > collector.missing:
                        raise LostRequestError("too_many", self._miscount(None, request))
                    self._refuse_row_numbers(rows, request.count - collector.missing)
                    collector.add(rows)
                if collector.missing:
                    raise LostRequestError("too_few", self._miscount(request.count - collector.missing, request))
                reply = collector.reply()
                doubts = (warning for warning in reader.warnings if warning.code in _MISREADINGS)
                return attrs.evolve(reply, warning=next(doubts, None) or _failure_in_log(reply, child))
            except LostRequestError as error:
                collector.settle()
                hint = f" {SLOW_HINT}" if error.code == "timeout" and request.count > 1 else ""
                fault = child.explain(error.code, f"{error}{hint}")
                has_no_samples = collector.missing == request.count and options.extract
                printed = last_lines(self._printed, stream) if has_no_samples or error.code == "too_few" else ""
                message = f"{fault}{printed}{shown_command}"
                if error.code == "too_few" and request.count == 1 and self._command.shape.keeps_missing:
                    raise NoValueError(message) from None
                raise type(fault)(error.code, message) from None
            except BadSampleError:
                raise
            except SampleError as error:
                # What the program printed instead most likely says why.
                is_empty = isinstance(error, NoSamplesError)
                is_chatter = not options.extract and "--extract" in str(error)
                printed = last_lines(self._printed, stream) if is_empty or is_chatter else ""
                printed += _EXTRACT_EXAMPLE * (is_chatter and not is_empty)
                kind = NoValueError if is_empty and request.count == 1 else type(error)
                raise kind(f"{error}{printed}{child.last_words()}{shown_command}") from None

    def close(self, result: Outcome | None) -> None:
        pass

    def _samples(self, child: Child, reader: Reader) -> Iterator[Floats]:
        try:
            for data in child.chunks(self._patience):
                yield from self._fed(reader, data)
        except SampleError:
            # A crash explains odd output better than the output does.
            self._await_success(child, GRACE_SECONDS)
            raise
        # After a crash, the last line may be half-written.
        self._await_success(child)
        yield from (batch.values for batch in reader.take_unterminated())

    def _written(self, child: Child, reader: Reader, folder: Path, name: str) -> Iterator[Floats]:
        """The samples in the result file, which is read only once the program has ended well."""
        for _ in child.chunks(self._patience):
            pass
        self._await_success(child)
        try:
            with open(folder / name, "rb") as file:
                while data := file.read(_READ_BYTES):
                    yield from self._fed(reader, data)
        except (FileNotFoundError, NotADirectoryError):
            others = ", ".join(sorted(path.name for path in folder.glob("*"))) or "nothing"
            raise NoValueError(f"The program wrote no {name}. Its folder holds {others:.200}.") from None
        except OSError as error:
            raise SampleError(f"Cannot read the result file {name}: {error.strerror}.") from None
        yield from (batch.values for batch in reader.take_unterminated())

    def _fed(self, reader: Reader, data: bytes) -> Iterator[Floats]:
        self._printed = (self._printed + data[-KEPT_BYTES:])[-KEPT_BYTES:]
        return (batch.values for batch in reader.feed(data))

    def _await_success(self, child: Child, seconds: float = math.inf) -> None:
        for waited in self._patience.waiting():
            status = child.wait(TICK_SECONDS)
            if status:
                if status in _STOPPED:
                    self._await_own_signal()
                raise LostRequestError("failed", "The program failed.")
            if status == 0 or waited > seconds:
                return

    def _await_own_signal(self) -> None:
        """A scheduler signals a job's processes one by one, and ours may be next."""
        if self._patience.is_cancelled:
            for waited in attrs.evolve(self._patience, timeout=None).waiting():
                if waited > GRACE_SECONDS:
                    return
                time.sleep(TICK_SECONDS)

    def _refuse_row_numbers(self, rows: Floats, before: int) -> None:
        """The reader cannot tell them in a run's first batches, which are too short."""
        if self._numbering.any():
            numbers = np.arange(before, before + len(rows))[:, None]
            self._numbering &= [(rows == numbers + first).all(axis=0) for first in (0, 1)]
            self._later_rows += int(np.count_nonzero(numbers))
            if self._numbering.any() and self._later_rows >= _NUMBERED_ROWS:
                raise SampleError(
                    "One of the columns numbers its rows. Start a new run, choosing the samples with --column."
                )

    def _miscount(self, printed: int | None, request: Request) -> str:
        """`printed` is None for too many."""
        advice = ""
        if self._command.one_sample_a_run:
            advice = " Without {n} in the command, each run gives one sample."
        elif self._command.options.extract and printed is not None:
            advice = " If a run that fails prints a line of its own instead, declare that with --failed REGEX."
        outcome = f"more than that.{advice}{_PER_RUN}" if printed is None else f"{printed:,}.{advice}"
        name = self._command.folders and self._command.folders.result_file
        to_give, gave = (
            (f"write {count(request.count)} to {name}", "wrote")
            if name
            else (f"print {count(request.count)}", "printed")
        )
        return f"The program was to {to_give}, and {gave} {outcome}"


def _continued(error: SampleError | LostRequestError, more: str) -> Exception:
    if isinstance(error, BadSampleError):
        return BadSampleError(error.index, f"{error.fault}{more}")
    if isinstance(error, LostRequestError):
        return type(error)(error.code, f"{error}{more}")
    return type(error)(f"{error}{more}")


def _unless_failed(samples: Iterator[Floats], child: Child) -> Iterator[Floats]:
    """The output of one run, which has failed if --failed matches any line, whatever value it printed besides."""
    held: list[Floats] = []
    for rows in filter(len, samples):
        held.append(rows)
        if len(held) > _MOST_HELD_BLOCKS:
            break
    is_surplus = sum(map(len, held)) > 1
    if child.found_in_log() or (is_surplus and any(np.isnan(rows).any() for rows in held)):
        raise NoValueError("The run has failed, by --failed, so its value is not counted.")
    yield from held


def _failure_in_log(reply: Reply, child: Child) -> StreamCIWarning | None:
    if reply.failures.runs or not (line := child.found_in_log()):
        return None
    return StreamCIWarning(
        "failed_runs",
        f"--failed matches {shown(line)} on the program's standard error, but it is unknown which run of the batch "
        "failed, so all were counted. Start a new run with 1 in place of {n}, or have a failed run print nan.",
    )


class SlowStartHint:
    """Told of each reply, it speaks up once a request has grown manyfold and takes hardly any longer."""

    def __init__(self, note: Callable[[str], None], *, is_auto: bool) -> None:
        self._note = note
        # The auto rule's requests stay small for some fifty starts, which only a long start makes worth saving.
        self._growth, self._slow = (7, _SLOW_START_UNDER_AUTO) if is_auto else (50, _SLOW_START)
        self._remedy = "a --batch-size of thousands" if is_auto else "--rule auto, or a --batch-size of thousands,"
        self._first: tuple[int, float] | None = None

    def __call__(self, request: Request, _reply: Reply, seconds: float) -> None:
        first_count, first_seconds = self._first = self._first or (request.count, seconds)
        if request.count >= self._growth * first_count and self._slow < seconds < 1.5 * first_seconds:
            self._note(f"most of the time goes into starting the program; {self._remedy} would save it.")
