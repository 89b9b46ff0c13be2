"""One file or pipe as batches of samples: joins its bytes to the reader of its format."""

import os
import time
from collections.abc import Callable, Iterable, Iterator

import attrs

from streamci.errors import PlanError, SampleError
from streamci.files.bytestream import STDIN, ByteStream
from streamci.files.folders import FolderStream
from streamci.formats.notes import shown
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Reader
from streamci.formats.table.samples import Batch
from streamci.run.session import TICK_SECONDS
from streamci.samples.rows import BadSampleError

_BLOCK_VALUES = 1 << 17
_SHOWN_ROWS = 3


class Input:
    """An open file or pipe ("-" for standard input). `batches` gives its samples; `reader` tells how they were read.

    `note` gets sentences for standard error. Inputs that share `columns_noted` name the same columns only once.
    """

    def __init__(
        self, path: str, options: ReadOptions, note: Callable[[str], None], columns_noted: set[str] | None = None
    ) -> None:
        self.stream = FolderStream(path) if path != STDIN and os.path.isdir(path) else ByteStream(path)
        self.name, self._options, self._note = self.stream.name, options, note
        self._columns_noted = set() if columns_noted is None else columns_noted
        self.reader = Reader(options, self.name)
        # The rows given so far, and whether the format is one that is written whole, such as Parquet.
        self.rows, self.is_container = 0, False
        # Is shown the bytes before the reader is.
        self.on_bytes: Callable[[bytes], None] = lambda _: None
        if self.stream.is_terminal:
            note("reading samples from the keyboard; Ctrl-D ends them, and --help has more.")

    def close(self) -> None:
        self.reader.close()
        self.stream.close()

    def batches(self, *, follow: bool = False, past_missing: bool = False) -> Iterator[Batch]:
        """The samples of whole lines, from the start; an empty batch now and then while none come.

        With `past_missing`, a missing value is NaN whatever the options say.
        """
        self.reader.close()
        options, stream = attrs.evolve(self._options, keep_missing=True) if past_missing else self._options, self.stream
        stream.rewind()
        data = stream.read()
        decoder = stream.container_decoder(data or b"", options)
        self.reader, self.rows, self.is_container = Reader(options, self.name, decoder), 0, bool(decoder)
        if decoder and follow:
            raise PlanError(f"--follow needs a file that grows at its end, such as text; {self.name} is written whole.")
        while not decoder and (data != b"" or (follow and stream.is_file)):
            if data == b"":
                stream.check_not_replaced()
                time.sleep(TICK_SECONDS)
            self.on_bytes(data or b"")
            yield from self._joined(self.reader.feed(data or b""))
            data = stream.read()
        for batch in self._joined(self.reader.finish()):
            if decoder:
                stream.check_unchanged()
            yield batch

    def last_batch(self) -> Batch:
        """After `batches`, the samples of a last line with no newline, unless its writer may not have finished it."""
        is_finished = self.reader.unterminated is not None and not self.stream.may_grow()
        return self._given(list(self.reader.take_unterminated()) if is_finished else [])

    def note_ending(self) -> None:
        """Once all is read, tell of a last line that was left out, or that there was nothing."""
        if self.reader.unterminated is not None:
            self._note(
                f"{self.name} ends in {shown(self.reader.unterminated)} with no newline. That may be half-written, "
                "so it was not counted."
            )
        elif not self.rows:
            self._note(f"{self.name} is empty.")

    def refusal(self, number: int, error: BadSampleError) -> SampleError:
        """The error of a sample, placed by its number in this input."""
        return SampleError(f"{self.name}: sample {number:,} {error.fault}")

    def what_is_read(self) -> str:
        """The numbers taken for samples, such as "the column 'wait'". Known once the first of them has come."""
        choices = self.reader.choices()
        columns, available = choices["columns"], choices.get("available_columns")
        assert isinstance(columns, list)
        if self._options.extract is not None:
            what = "the matches of --extract"
        elif self._options.flatten or columns == ["all"]:
            what = "every number"
        elif columns == ["1"] and available in (None, ["1"]):
            what = "the only column"
        else:
            names = ", ".join(name if name.isdecimal() else shown(name) for name in columns[:10])
            what = f"{'columns' if len(columns) > 1 else 'column'} {names}{', ...' if len(columns) > 10 else ''}"
        parts = [f"{part} {shown(str(choices[part]))}" for part in ("sheet", "dataset") if part in choices]
        return parts[0] if what == "the only column" and "dataset" in choices else " of ".join([what, *parts])

    def _joined(self, pieces: Iterable[Batch]) -> Iterator[Batch]:
        """Fewer and larger batches, at least one, with every good sample ahead of any error. None takes long."""
        held: list[Batch] = []
        size, due = 0, time.monotonic() + TICK_SECONDS
        try:
            for piece in pieces:
                held.append(piece)
                size += piece.values.size
                if size >= _BLOCK_VALUES or time.monotonic() > due:
                    yield self._given(held)
                    held, size, due = [], 0, time.monotonic() + TICK_SECONDS
        except SampleError:
            yield self._given(held)
            raise
        yield self._given(held)

    def _given(self, pieces: list[Batch]) -> Batch:
        """The pieces as one batch. The first rows are noted, to let the user see a misreading at a glance."""
        rows = (batch := Batch.joined(pieces, self._options)).values
        if len(rows) and not self.rows and (what := self.what_is_read()) not in self._columns_noted:
            self._columns_noted.add(what)
            shown_rows = [", ".join(f"{value:.10g}" for value in row[:10]) for row in rows[:_SHOWN_ROWS]]
            values = ", ".join(f"({row})" if rows.shape[1] > 1 else row for row in shown_rows)
            self._note(f"reading {what} of {self.name}, starting with {values}.")
        self.rows += len(rows)
        return batch
