"""Reads one file or pipe to its end, for the commands that use every sample and keep no state."""

import contextlib
from collections.abc import Callable, Iterator

import attrs

from streamci.errors import SampleError, StreamCIWarning
from streamci.files.checksums import ChecksumWatch
from streamci.files.inputs import KEYBOARD_NOTE, Input
from streamci.formats.options import ReadOptions
from streamci.samples.rows import BadSampleError, Floats


@attrs.frozen(kw_only=True)
class WholeInput:
    """What is known of an input once all of it has been read."""

    name: str
    # Missing values count, if the options keep them. An empty input has none, which is for the caller to judge.
    rows: int
    what_was_read: str | None
    choices: dict[str, object]
    warnings: tuple[StreamCIWarning, ...]
    # A last line with no newline, if it was left out because it may be half-written.
    uncounted_last_line: str | None


def read_whole(
    path: str,
    options: ReadOptions,
    take: Callable[[Floats], object],
    note: Callable[[str], None],
    *,
    previous: WholeInput | None = None,
) -> WholeInput:
    """Hands `take` every row of the input at `path` ("-" for standard input), in blocks that are never empty.

    `take` refuses a row by raising `BadSampleError` with its index in the block; the user is told its place in the
    input. `note` gets sentences for standard error: among them which column is read, unless `previous`, the input
    before this one, had the same.
    """
    with contextlib.closing(Input(path, options)) as source:
        if source.stream.is_terminal:
            note(KEYBOARD_NOTE)
        total, what, left_out = 0, None, None

        def blocks() -> Iterator[Floats]:
            nonlocal left_out
            try:
                yield from source.blocks()
            except SampleError:
                # A bad line may be the first sign of damage, which is then the error to give.
                if source.stream.is_file:
                    ChecksumWatch(source.stream, lambda: None).check_file(may_be_unfinished=True)
                raise
            if (rows := source.last_line()) is not None:
                yield rows
            else:
                left_out = source.reader.unterminated
                note(source.last_line_note())

        for rows in filter(len, blocks()):
            if not total:
                what = source.what_is_read()
                if previous is None or previous.what_was_read != what:
                    note(source.first_values_note(rows))
            try:
                take(rows)
            except BadSampleError as error:
                raise source.refusal(total + error.index + 1, error) from None
            total += len(rows)
        return WholeInput(
            name=source.name,
            rows=total,
            what_was_read=what,
            choices=source.reader.choices(),
            warnings=source.reader.warnings,
            uncounted_last_line=left_out,
        )
