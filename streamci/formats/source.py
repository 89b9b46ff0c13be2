"""What every format's reader has in common: its interface, its limits and its way to refuse."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamci.formats.options import ReadOptions

Values = Iterator[NDArray[np.float64]]
Choices = dict[str, object]

# Small enough for a chunk's tokens to stay in the processor's cache.
CHUNK_BYTES = 1 << 16
MAX_LINE_BYTES = 4 << 20
MAX_COLUMNS = 100_000
# Independent samples all but never go up in ones for this long.
COUNTER_ROWS = 10


class Refusal(Exception):
    """Why reading stops, and where. `Reader` adds the name of the file."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line


class Source:
    """Turns bytes into flat arrays of finite values, row after row, and notes its choices."""

    def __init__(self, options: ReadOptions, choices: Choices) -> None:
        self.options = options
        self.choices = choices

    def feed(self, data: bytes) -> Values:
        raise NotImplementedError

    def finish(self) -> Values:
        """Give up all that was held back, except text that may be half-written."""
        raise NotImplementedError

    def unterminated(self) -> str | None:
        return None

    def take_unterminated(self) -> Values:
        return iter(())


def shown(text: str, limit: int = 60) -> str:
    """`text` quoted for a message: short, and with control characters escaped."""
    text = text.strip(" \t")
    return repr(text if len(text) <= limit else text[:limit] + "...")
