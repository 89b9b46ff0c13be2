"""Numbers stored as bytes: raw floats, and the parts that .npy shares with them."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notation import not_a_sample
from streamci.formats.options import ReadOptions
from streamci.formats.source import Choices, Refusal, Source, Values

TEXT_CHECK_BYTES = 64
_TEXT = re.compile(rb"[\t\n\r -~]{8,}")


def finite_rows(rows: NDArray[Any], rows_before: int, what: str) -> Values:
    """The values of a two-dimensional array, up to the first row that is not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = rows.astype(np.float64)
    finite = np.isfinite(values)
    if finite.all():
        yield values.ravel()
        return
    row, column = np.argwhere(~finite)[0]
    yield values[:row].ravel()
    raise Refusal(f"{what} {rows_before + row + 1}: {not_a_sample(str(values[row, column]))}")


def is_numeric_text(start: bytes) -> bool:
    """Floats can be printable too (0.7 in single precision is "333?"), but then hardly come in lines."""
    start = start[:TEXT_CHECK_BYTES]
    return bool(_TEXT.fullmatch(start) and re.search(rb"[0-9][\t\n\r ,;]", start) and b"?" not in start)


class RawSource(Source):
    def __init__(self, options: ReadOptions, choices: Choices) -> None:
        super().__init__(options, choices)
        self._dtype = np.dtype(options.format).newbyteorder("<")
        self._partial = b""
        self._count = 0
        choices["byte_order"] = "little"

    def feed(self, data: bytes) -> Values:
        data = self._partial + data
        count = len(data) // self._dtype.itemsize
        self._partial = data[count * self._dtype.itemsize :]
        yield from finite_rows(np.frombuffer(data, self._dtype, count)[:, None], self._count, "value")
        self._count += count

    def finish(self) -> Values:
        if self._partial:
            raise Refusal(
                f"{len(self._partial)} byte(s) are left after value {self._count}, so the data are cut short "
                f"or are not {self.options.format}. Check --format, or let the writer finish"
            )
        yield from ()
