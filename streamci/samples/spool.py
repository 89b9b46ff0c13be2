"""Samples that must be read more than once, kept out of memory."""

import array
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from streamci.errors import StreamCIError
from streamci.samples.rows import Floats

# Samples move from memory to a temporary file at this size.
_BYTES_IN_MEMORY = 1 << 25


class Spool:
    """Blocks of rows from any number of owners, in one temporary file."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._size = 0
        # For each owner, the start, rows and width of each of its blocks.
        self._blocks: dict[object, array.array[int]] = {}

    def close(self) -> None:
        self._file.close()

    def write(self, owner: object, rows: Floats) -> None:
        try:
            self._file.seek(self._size)
            written = self._file.write(np.ascontiguousarray(rows, np.float64).data)
        except OSError as error:
            raise StreamCIError(
                f"This question keeps 8 bytes a value in {tempfile.gettempdir()}, which failed: {error.strerror}. "
                "Name a folder with more room in TMPDIR."
            ) from None
        self._blocks.setdefault(owner, array.array("q")).extend((self._size, *rows.shape))
        self._size += written

    def read(self, owner: object) -> Iterator[Floats]:
        """The owner's blocks, in the order in which they were written."""
        blocks = self._blocks.get(owner, ())
        for start, rows, width in zip(blocks[::3], blocks[1::3], blocks[2::3], strict=True):
            self._file.seek(start)
            yield np.frombuffer(self._file.read(8 * rows * width)).reshape(rows, width)
