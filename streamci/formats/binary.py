"""Raw floats: little-endian, of one width, with nothing before or between them."""

import re

import numpy as np

from streamci.formats.notes import Choices, Refusal
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events, Source
from streamci.formats.table.block import RowCounter
from streamci.formats.table.columns import lone_column
from streamci.formats.table.page import Heading

PIECE_BYTES = 1 << 19
_TEXT_CHECK_BYTES = 64
_LONGEST_RECORD_CHECKED = 1 << 20
_TEXT = re.compile(rb"[\t\n\r -~]{8,}")


def decode_raw(source: Source, options: ReadOptions, choices: Choices) -> Events:
    # Any bytes can be read as floats, so refuse the two kinds that are passed off for them by mistake.
    yield from source.wait_for(_TEXT_CHECK_BYTES)
    top = source.peek(_TEXT_CHECK_BYTES)
    # Floats can be printable too (0.7 in single precision is "333?"), but then hardly come in lines.
    if _TEXT.fullmatch(top) and re.search(rb"[0-9][\t\n\r ,;]", top) and b"?" not in top:
        raise Refusal("this is text, not raw floats. Leave out --format")
    # Fortran puts the length of a record before and after it.
    length = int.from_bytes(top[:4], "little")
    if 0 < length <= _LONGEST_RECORD_CHECKED and length % 4 == 0:
        yield from source.wait_for(length + 8)
        if source.peek(length + 8)[length + 4 :] == top[:4]:
            raise Refusal(
                "this is a Fortran unformatted file, whose record lengths would be read as samples. "
                "Write it with access='stream'"
            )
    dtype, rows = np.dtype(options.format).newbyteorder("<"), RowCounter()
    choices["byte_order"], choices.unit = "little", "value"
    yield Heading(lone_column())
    while (yield from source.wait_for(dtype.itemsize)):
        values = np.frombuffer(source.take(min(PIECE_BYTES, len(source) - len(source) % dtype.itemsize)), dtype)
        yield rows.block(len(values), [values].__getitem__)
    if len(source):
        raise Refusal(
            f"{len(source)} byte(s) are left after value {rows.count}, so the data are cut short "
            f"or are not {options.format}. Check --format, or let the writer finish"
        )
