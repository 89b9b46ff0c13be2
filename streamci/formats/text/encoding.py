"""Bringing text in any encoding and with any line endings to one form."""

import codecs

import numpy as np

from streamci.formats.source import Chunks

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def detect_encoding(start: bytes, declared: str | None) -> str | None:
    """The encoding that the first bytes or the user call for; None for one that agrees with ASCII."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    guess = None
    if len(start) > 1 and start[:2].count(0) == 1 and max(start[:2]) < 0x80:
        guess = "utf-16-le" if start[0] else "utf-16-be"
    if declared and codecs.lookup(declared).name in ("utf-16", "utf-32"):
        # Python's decoders for these two insist on a byte-order mark.
        return codecs.lookup(declared).name + ("-be" if start[:1] == b"\0" else "-le")
    return declared or guess


def normalised(chunks: Chunks, encoding: str | None) -> Chunks:
    """The text for `decode_line`, with a line feed at the end of each line."""
    after_return = False
    for data in _in_utf8(chunks, encoding) if encoding else chunks:
        if data:
            # A carriage return ends its line at once, so a line feed that comes later has to be dropped.
            data, after_return = data.removeprefix(b"\n" * after_return), data.endswith(b"\r")
        if data and b"\r" in data:
            # Deleting is several times quicker than replacing, and is the same if every return has its line feed.
            codes = np.frombuffer(data, np.uint8)
            if ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            else:
                data = data.replace(b"\r", b"") + b"\n" * after_return
        yield data


def _in_utf8(chunks: Chunks, encoding: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for data in chunks:
        yield data and decoder.decode(data).encode(errors="replace")
    yield decoder.decode(b"", final=True).encode(errors="replace")
