"""Samplers that are programs: started once per request, or kept running to speak the wire protocol."""

import contextlib
import shlex
import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from streamci.errors import SampleError, StreamCIWarning
from streamci.formats.notes import shown
from streamci.formats.options import ReadOptions
from streamci.formats.reader import NoSamplesError, Reader
from streamci.report.sentences import count
from streamci.run.session import TICK_SECONDS, Outcome
from streamci.samples.rows import BadSampleError, Floats
from streamci.tickets import placeholders
from streamci.tickets.requests import Collector, LostRequestError, Reply, Request, SampleRules
from streamci.workers import codec
from streamci.workers.child import KEPT_BYTES, Child, last_lines
from streamci.workers.connection import SLOW_HINT, WireWorker
from streamci.workers.faults import NoValueError
from streamci.workers.worker import GRACE_SECONDS, Patience, Worker

_SLOW_START, _SLOW_START_UNDER_AUTO = 0.05, 0.5
# Batches of two 0/1 samples look numbered with a chance of at most 1/4 each.
_NUMBERED_ROWS = 20
# A program that prints this much for one run is not waited for.
_MOST_HELD_BLOCKS = 100
# The reader's other doubts are about missing or surplus rows, which the count rules out.
_MISREADINGS = ("sign_in_doubt", "suffix_left_out", "column_in_doubt")
_STOPPED = {-signal.SIGTERM, 128 + signal.SIGTERM}
_NO_PLACEHOLDER = (
    " With no {n} or {seed} in the command, streamci expects the wire protocol; for an ordinary program, write {seed} "
    "where it takes its seed."
)
_PER_RUN = (
    " If those are the steps or customers of one run, they depend on each other: print one number for the run, such "
    "as their average."
)
_EXTRACT_EXAMPLE = "\nIf the sample is on a line such as 'Total: 7.5', give --extract 'Total: (\\S+)'."


class Program(ABC):
    """Something that workers can start: one command, or several variants of one."""

    @property
    @abstractmethod
    def takes_seed(self) -> bool: ...

    @abstractmethod
    def worker(self, patience: Patience) -> Worker: ...

    def answer(self, request: Request, patience: Patience) -> Reply:
        """Start the program for this request alone."""
        worker = self.worker(patience)
        try:
            return worker.ask(request)
        finally:
            worker.close(None)


@attrs.frozen
class Command(Program):
    """A program, with placeholders among its arguments or not, and how to read what it prints."""

    argv: tuple[str, ...]
    options: ReadOptions
    shape: SampleRules

    def uses(self, name: str) -> bool:
        return bool(placeholders.names_in(self.argv, [name]))

    @property
    def speaks_protocol(self) -> bool:
        return not self.uses("n") and not self.uses("seed")

    @property
    def one_sample_a_run(self) -> bool:
        return self.uses("seed") and not self.uses("n")

    @property
    def takes_seed(self) -> bool:
        return self.uses("seed") or self.speaks_protocol

    def argv_for(self, request: Request) -> list[str]:
        values = placeholders.values_for(request)
        return [placeholders.fill(word, values) for word in self.argv]

    def start(self, request: Request | None = None) -> Child:
        """Start a program that speaks the protocol, for the scenario of this request."""
        argv = self.argv_for(request) if request else self.argv
        return Child(argv, {"STREAMCI_PROTOCOL": str(codec.VERSION)}, listens=True)

    def worker(self, patience: Patience) -> Worker:
        return KeptRunning(self, patience) if self.speaks_protocol else StartedAfresh(self, patience)


class KeptRunning:
    """Starts the program when it is first needed, and again after any fault or for another scenario."""

    def __init__(self, command: Command, patience: Patience) -> None:
        self._command, self._patience = command, patience
        self._running: tuple[Child, WireWorker] | None = None
        self._scenario = 0
        self._has_answered = False

    def ask(self, request: Request) -> Reply:
        if request.scenario != self._scenario:
            self.close(None)
            self._scenario = request.scenario
        if not self._running:
            child = self._command.start(request)
            self._running = child, WireWorker(child, self._command.shape, self._patience)
        child, wire = self._running
        try:
            reply = wire.ask(request)
        except BaseException as error:
            self._running = None
            with contextlib.closing(child):
                if not isinstance(error, LostRequestError):
                    raise
                never_spoke = not self._has_answered and error.code in ("truncated", "not_a_number", "too_many")
                raise child.explain(error.code, f"{error}{_NO_PLACEHOLDER if never_spoke else ''}") from None
        self._has_answered = True
        return reply

    def close(self, result: Outcome | None) -> None:
        if self._running:
            child, wire = self._running
            wire.close(result)
            child.close(gently=True)
            self._running = None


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
        argv = self._command.argv_for(request)
        collector = Collector(request, self._command.shape)
        # The count is checked, so there is no need to ask whether a whole number on the first line is a sample.
        options = self._command.options
        reader = Reader(attrs.evolve(options, skip_lines=options.skip_lines or 0), f"the output of {argv[0]}")
        shown_command = f"\nThe command was: {shlex.join(argv)}"
        with contextlib.closing(Child(argv, {}, listens=False, sought_in_log=options.failed)) as child:
            try:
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
                printed = last_lines(self._printed, "output") if has_no_samples or error.code == "too_few" else ""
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
                printed = last_lines(self._printed, "output") if is_empty or is_chatter else ""
                printed += _EXTRACT_EXAMPLE * (is_chatter and not is_empty)
                kind = NoValueError if is_empty and request.count == 1 else type(error)
                raise kind(f"{error}{printed}{child.last_words()}{shown_command}") from None

    def close(self, result: Outcome | None) -> None:
        pass

    def _samples(self, child: Child, reader: Reader) -> Iterator[Floats]:
        self._printed, fault = b"", None
        for data in child.chunks(self._patience):
            self._printed = (self._printed + data[-KEPT_BYTES:])[-KEPT_BYTES:]
            try:
                yield from reader.feed(data)
            except SampleError as error:
                fault = error
                break
        # A crash explains odd output better than the output does, and its last line may be half-written.
        for waited in self._patience.waiting():
            status = child.wait(TICK_SECONDS)
            if status:
                if status in _STOPPED:
                    self._await_own_signal()
                raise LostRequestError("failed", "The program failed.")
            if status == 0 or (fault and waited > GRACE_SECONDS):
                break
        if fault:
            raise fault
        yield from reader.finish()
        yield from reader.take_unterminated()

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
        return f"The program was to print {count(request.count)}, and printed {outcome}"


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
