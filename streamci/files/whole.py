"""Reads one file or pipe to its end, for the commands that use every sample and keep no state."""

import contextlib
from collections.abc import Callable, Iterator

from streamci.errors import SampleError
from streamci.files.checksums import ChecksumWatch
from streamci.files.inputs import Input
from streamci.formats.options import ReadOptions
from streamci.formats.table.samples import Batch
from streamci.samples.rows import BadSampleError


def read_whole(
    path: str,
    options: ReadOptions,
    take: Callable[[Batch], object],
    note: Callable[[str], None],
    columns_noted: set[str] | None = None,
) -> Input:
    """Hands `take` every row of an input, in batches that are never empty, and returns the input, closed.

    `take` refuses a row by raising `BadSampleError` with its index in the batch; the user is told its place in the
    input. The other arguments are those of `Input`.
    """
    with contextlib.closing(Input(path, options, note, columns_noted)) as source:
        for batch in _all_batches(source):
            try:
                if len(batch.values):
                    take(batch)
            except BadSampleError as error:
                raise source.refusal(source.rows - len(batch.values) + error.index + 1, error) from None
        if source.reader.unterminated is not None:
            source.note_ending()
        return source


def _all_batches(source: Input) -> Iterator[Batch]:
    try:
        yield from source.batches()
    except SampleError:
        # A bad line may be the first sign of damage, which is then the error to give.
        ChecksumWatch(source.stream).check_file(lambda: None, may_be_unfinished=True)
        raise
    yield source.last_batch()
