"""Reads one file or pipe to its end, for the commands that use every sample and keep no state."""

import contextlib
from collections.abc import Callable, Iterator

import attrs

from streamci.errors import SampleError, StreamCIWarning
from streamci.files.checksums import ChecksumWatch
from streamci.files.inputs import KEYBOARD_NOTE, Input
from streamci.formats.options import ReadOptions
from streamci.formats.table.samples import Batch
from streamci.samples.rows import BadSampleError


@attrs.frozen(kw_only=True)
class WholeInput:
    """What is known of an input once all of it has been read."""

    name: str
    # Missing values count, if the options keep them. An empty input has none, which is for the caller to judge.
    rows: int
    what_was_read: str | None
    # The names of all its columns, with "" for none, and what its places are counted in.
    names: tuple[str, ...]
    unit: str
    choices: dict[str, object]
    warnings: tuple[StreamCIWarning, ...]
    # A last line with no newline, if it was left out because it may be half-written.
    uncounted_last_line: str | None


def read_whole(
    path: str,
    options: ReadOptions,
    take: Callable[[Batch], object],
    note: Callable[[str], None],
    *,
    previous: WholeInput | None = None,
) -> WholeInput:
    """Hands `take` every row of the input at `path` ("-" for standard input), in batches that are never empty.

    `take` refuses a row by raising `BadSampleError` with its index in the batch; the user is told its place in the
    input. `note` gets sentences for standard error: among them which column is read, unless `previous`, the input
    before this one, had the same.
    """
    with contextlib.closing(Input(path, options)) as source:
        if source.stream.is_terminal:
            note(KEYBOARD_NOTE)
        total, what, left_out = 0, None, None

        def batches() -> Iterator[Batch]:
            nonlocal left_out
            try:
                yield from source.batches()
            except SampleError:
                # A bad line may be the first sign of damage, which is then the error to give.
                if source.stream.is_file:
                    ChecksumWatch(source.stream, lambda: None).check_file(may_be_unfinished=True)
                raise
            if (last := source.last_batch()) is not None:
                yield last
            else:
                left_out = source.reader.unterminated
                note(source.last_line_note())

        for batch in (batch for batch in batches() if len(batch.values)):
            if not total:
                what = source.what_is_read()
                if previous is None or previous.what_was_read != what:
                    note(source.first_values_note(batch.values))
            try:
                take(batch)
            except BadSampleError as error:
                raise source.refusal(total + error.index + 1, error) from None
            total += len(batch.values)
        return WholeInput(
            name=source.name,
            rows=total,
            what_was_read=what,
            names=source.reader.names,
            unit=source.reader.unit,
            choices=source.reader.choices(),
            warnings=source.reader.warnings,
            uncounted_last_line=left_out,
        )
