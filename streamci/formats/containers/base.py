"""What the decoders of files that need seeking have in common."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import Choices, Refusal
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events
from streamci.formats.table.block import Block, Column, RowCounter
from streamci.formats.table.columns import Columns

# Values that are read at once.
BLOCK_VALUES = 1 << 16
# A column whose cells are longer than this on average holds no labels, and is read only if a flag names it.
LONGEST_LABEL = 256
# The options that apply to some formats only.
_OPTIONS = "extract delimiter encoding format sheet dataset decimal skip_lines failed suffixes"


class Container:
    """A format that needs the whole file at hand. A subclass says what it is, and gives `events`."""

    # For `inspect`, and for messages.
    format: str
    description: str
    # What to install, if the format needs more than streamci does.
    library: str | None = None
    # Those of _OPTIONS that mean something here.
    takes: tuple[str, ...] = ()

    def __init__(self, options: ReadOptions, choices: Choices) -> None:
        self.options, self.choices, self.rows = options, choices, RowCounter()

    def events(self, file: BinaryIO) -> Events:
        raise NotImplementedError

    def read_file(self, file: BinaryIO) -> Events:
        file.seek(0)
        return self.checked(lambda: self.events(file))

    def checked(self, events: Callable[[], Events]) -> Events:
        self.choices["format"], self.choices.unit = self.format, "row"
        self.options.refuse((name for name in _OPTIONS.split() if name not in self.takes), self.description)
        with self.explaining_errors():
            yield from events()

    def side_by_side(self, columns: Columns, pieces_of: Callable[[int], Iterator[Column]]) -> Iterator[Block]:
        """The blocks of columns that each come in pieces of the same lengths. Each is read only as far as is asked."""
        numbered = functools.cache(lambda position: enumerate(pieces_of(position)))

        def fetch(number: int, first: Column, position: int) -> Column:
            if position == columns.chosen[0]:
                return first
            try:
                with self.explaining_errors():
                    if len(piece := next(each for at, each in numbered(position) if at == number)) != len(first):
                        raise ValueError("its columns differ in length")
                    return piece
            except Refusal:
                # A fault in a column that the user did not ask for must not stop the reading.
                if position in columns.others:
                    return np.zeros(len(first))
                raise

        for number, piece in numbered(columns.chosen[0]):
            yield self.rows.block(len(piece), functools.partial(fetch, number, piece))

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except Refusal:
            raise
        except ImportError as error:
            problem = f"this is {self.description}, and reading it needs {self.library} ({error})"
            raise Refusal(f"{problem}. Install it with: pip install {self.library}") from None
        # Given damaged bytes, the libraries raise errors of every class.
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise Refusal(
                f"this is {self.description}, but it is damaged, unfinished or of a kind that cannot be read "
                f"({cause!r}). Let its writer finish, or copy or write it again"
            ) from None


def with_missing(values: NDArray[Any], is_missing: NDArray[np.bool_]) -> NDArray[Any]:
    """The values with NaN in place of the missing, or with None where a float would not hold the others exactly."""
    if not is_missing.any():
        return values
    kind = values.dtype.kind
    is_exact = kind in "bf" or (kind in "iu" and np.abs(values[~is_missing].astype(float)).max(initial=0) < 2**53)
    result = values.astype(values.dtype if kind == "f" else np.float64 if is_exact else object)
    result[is_missing] = np.nan if is_exact else None
    return result


def check_member(archive: ZipFile, name: str) -> None:
    """Reach the checksum at the end of a member of a zip archive now, as a run may stop before it gets there."""
    with archive.open(name) as member:
        while member.read(1 << 20):
            pass
