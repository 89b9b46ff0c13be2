"""The one way in: feed it the bytes of a file in any pieces, and get the samples."""

import collections
import copy
from collections.abc import Callable, Generator, Iterator

from streamci.errors import SampleError, StreamCIWarning
from streamci.formats.detect import decode
from streamci.formats.notes import Choices, NothingFound, Refusal
from streamci.formats.options import ReadOptions
from streamci.formats.source import Chunks, Events, LastLine, Source
from streamci.formats.table.page import Heading
from streamci.formats.table.samples import Batch, Table

Decoder = Callable[[ReadOptions, Choices], Events]


class NoSamplesError(SampleError):
    """The input ended, and nothing in it could be taken for a sample."""


class Reader:
    """Joins a decoder to a table. Gives samples that are finite but for NaN under `keep_missing`.

    Unless a `decoder` is given that has the whole input at hand, the format is told from the bytes that are fed.
    Every good sample before a fault comes before its error. An iterator that is left unfinished loses nothing: the
    next one carries on from there.
    """

    def __init__(self, options: ReadOptions, name: str, decoder: Decoder | None = None) -> None:
        self._options, self._name = options, name
        columns = list(options.columns) or [str(number + 1) for number in range(options.width)]
        self._choices = Choices(format=options.format or "text", columns=columns)
        if options.flatten:
            self._choices["flatten"] = True
        self._fed: collections.deque[bytes] = collections.deque()
        self._has_decoder = decoder is not None
        self._has_input, self._has_ended, self._takes_last_line = bool(decoder), False, False
        self._events = (
            decoder(options, self._choices) if decoder else decode(Source(self._chunks()), options, self._choices)
        )
        self._batches = self._read()
        self._error: SampleError | None = None
        # After `finish`, the text that is still held back because it may be half-written.
        self.unterminated: str | None = None
        # The names of all the table's columns, with "" for none. Known before the first sample comes.
        self.names: tuple[str, ...] = ()

    def feed(self, data: bytes) -> Iterator[Batch]:
        if data:
            self._has_input = True
            self._fed.append(bytes(data))
        return self._run()

    def finish(self) -> Iterator[Batch]:
        """The input has ended: all that was held back, except a last line that may be half-written."""
        self._has_ended = True
        return self._run()

    def take_unterminated(self) -> Iterator[Batch]:
        """The samples of that line too, for input that is known to be complete."""
        self._takes_last_line = True
        return self.finish()

    def close(self) -> None:
        """Give up what is left unread, so that a format's library lets go of the file."""
        if isinstance(self._events, Generator):
            self._events.close()

    def choices(self) -> dict[str, object]:
        """Every choice made so far, fit for JSON."""
        return copy.deepcopy(dict(self._choices))

    @property
    def warnings(self) -> tuple[StreamCIWarning, ...]:
        """Signs so far that the file may be misread. A code's warning gives all its causes, as --accept covers all."""
        causes = collections.defaultdict(list)
        for code, problem, line in self._choices.doubts():
            causes[code].append(f"{self._place(line)}: {problem}.")
        return tuple(self._options.warning(code, " Also, ".join(each)) for code, each in causes.items())

    @property
    def unit(self) -> str:
        """What a place in the file is counted in, such as "line"."""
        return self._choices.unit

    def _place(self, line: int | None) -> str:
        sheet = f", sheet {self._choices['sheet']!r}" if "sheet" in self._choices else ""
        return self._name + sheet + (f", {self._choices.unit} {line}" if line else "")

    def _chunks(self) -> Chunks:
        while self._fed or not self._has_ended:
            yield self._fed.popleft() if self._fed else None

    def _run(self) -> Iterator[Batch]:
        try:
            while (batch := next(self._batches, None)) is not None:
                yield batch
        except Refusal as refusal:
            kind = NoSamplesError if isinstance(refusal, NothingFound) else SampleError
            advice = refusal.for_text if self._choices["format"] == "text" else ""
            self._error = kind(f"{self._place(refusal.line)}: {refusal.problem}{advice}")
        if self._error:
            raise self._error

    def _read(self) -> Iterator[Batch | None]:
        """Gives None whenever it has to wait."""
        table = None
        while True:
            try:
                # A block holds megabytes, so let go of the last before the next is decoded.
                event = None
                event = next(self._events)
            except StopIteration:
                break
            except Refusal:
                yield from table.pause() if table else ()
                raise
            if event is None:
                yield None
            elif isinstance(event, Heading):
                table, self.names = Table(event, self._options, self._choices), tuple(event.columns.names)
            elif not isinstance(event, LastLine):
                assert table
                yield from table.read(event)
                # This lets the caller stop, even in a long stretch with no sample. Bytes that are fed do so anyway.
                yield from [Batch.joined([], self._options)] * self._has_decoder
            # Compressed data have a checksum, which shows that they are whole.
            elif "compression" not in self._choices:
                yield from table.pause() if table else ()
                while not self._takes_last_line:
                    self.unterminated = event.text
                    yield None
                self.unterminated = None
        yield from table.finish() if table else ()
        if self._has_input and (problem := table.why_empty() if table else "there are no samples in it"):
            raise NothingFound(problem)
