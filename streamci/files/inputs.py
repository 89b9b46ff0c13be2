"""One file or pipe as blocks of samples: joins its bytes to the reader of its format."""

import functools
import os
import time
from collections.abc import Callable, Iterable, Iterator

import attrs

from streamci.errors import PlanError, SampleError
from streamci.files.bytestream import STDIN, ByteStream
from streamci.files.folders import FolderStream
from streamci.formats.detect import decode_file, needs_seeking
from streamci.formats.notes import shown
from streamci.formats.options import ReadOptions
from streamci.formats.reader import BatchReader
from streamci.formats.table.samples import Batch
from streamci.run.session import TICK_SECONDS
from streamci.samples.rows import BadSampleError, Floats

KEYBOARD_NOTE = "reading samples from the keyboard; Ctrl-D ends them, and --help has more."
_BLOCK_VALUES = 1 << 17
_SHOWN_ROWS = 3


class Input:
    """An open file or pipe. `blocks` gives its samples; `reader` then tells how they were read."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.stream = FolderStream(path) if path != STDIN and os.path.isdir(path) else ByteStream(path)
        self.name = self.stream.name
        self._options = options
        self.reader = BatchReader(options, self.name)
        # Whether the format is one that is written whole, such as Parquet. Known once `blocks` has begun.
        self.is_container = False
        # Is shown the bytes before the reader is.
        self.on_bytes: Callable[[bytes], None] = lambda _: None

    def close(self) -> None:
        self.reader.close()
        self.stream.close()

    def blocks(self, *, follow: bool = False, past_missing: bool = False) -> Iterator[Floats]:
        """The samples of `batches` alone."""
        return (batch.values for batch in self.batches(follow=follow, past_missing=past_missing))

    def batches(self, *, follow: bool = False, past_missing: bool = False) -> Iterator[Batch]:
        """The samples of whole lines, from the start; an empty batch now and then while none come.

        With `past_missing`, a missing value is NaN whatever the options say.
        """
        self.reader.close()
        options, stream = attrs.evolve(self._options, keep_missing=True) if past_missing else self._options, self.stream
        stream.rewind()
        data = stream.read()
        self.is_container = stream.can_seek and (
            isinstance(stream, FolderStream) or needs_seeking(data or b"", options)
        )
        if self.is_container:
            if follow:
                raise PlanError(
                    f"--follow needs a file that grows at its end, such as text; {self.name} is written whole."
                )
            decoder = (
                stream.decode if isinstance(stream, FolderStream) else functools.partial(decode_file, stream.seekable())
            )
            self.reader = BatchReader(options, self.name, decoder)
            for batch in self._joined(self.reader.finish()):
                stream.check_unchanged()
                yield batch
            return
        self.reader = BatchReader(options, self.name)
        while data != b"" or (follow and stream.is_file):
            if data == b"":
                stream.check_not_replaced()
                time.sleep(TICK_SECONDS)
            self.on_bytes(data or b"")
            yield from self._joined(self.reader.feed(data or b""))
            data = stream.read()
        yield from self._joined(self.reader.finish())

    def last_line(self) -> Floats | None:
        """The samples of `last_batch` alone."""
        return None if (batch := self.last_batch()) is None else batch.values

    def last_batch(self) -> Batch | None:
        """After `batches`, the samples of a last line with no newline; None if its writer may not have finished it."""
        if self.reader.unterminated is None:
            return Batch.joined([], self._options)
        return None if self.stream.may_grow() else Batch.joined(list(self.reader.take_unterminated()), self._options)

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

    def first_values_note(self, rows: Floats) -> str:
        """Lets the user see a misreading at a glance. `rows` are the first that came."""
        shown_rows = [", ".join(f"{value:.10g}" for value in row[:10]) for row in rows[:_SHOWN_ROWS]]
        values = ", ".join(f"({row})" if rows.shape[1] > 1 else row for row in shown_rows)
        return f"reading {self.what_is_read()} of {self.name}, starting with {values}."

    def last_line_note(self) -> str:
        return (
            f"{self.name} ends in {shown(self.reader.unterminated or '')} with no newline. That may be half-written, "
            "so it was not counted."
        )

    def _joined(self, pieces: Iterable[Batch]) -> Iterator[Batch]:
        """Fewer and larger batches, at least one, with every good sample ahead of any error. None takes long."""
        held: list[Batch] = []
        size, due = 0, time.monotonic() + TICK_SECONDS
        try:
            for piece in pieces:
                held.append(piece)
                size += piece.values.size
                if size >= _BLOCK_VALUES or time.monotonic() > due:
                    yield Batch.joined(held, self._options)
                    held, size, due = [], 0, time.monotonic() + TICK_SECONDS
        except SampleError:
            yield Batch.joined(held, self._options)
            raise
        yield Batch.joined(held, self._options)
