"""gzip, xz and bzip2, expanded a little at a time however well they were compressed.

Compressed data are one or more members, each ending in a checksum. What comes out of a member can be trusted only once
its end is reached: files/checksums.py sees to that for a run that stops early.
"""

import contextlib
import zlib
from collections.abc import Iterator
from typing import Any

from streamci.formats.notes import Refusal
from streamci.formats.source import CHUNK_BYTES, Chunks

SIGNATURES = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\0": "xz",
    # The level, then the mark of a block or of the end.
    **{b"BZh%d%b" % (level, mark): "bzip2" for level in range(1, 10) for mark in (b"1AY", b"\x17rE")},
}
UNPACKERS = {"gzip": "zcat", "xz": "xzcat", "bzip2": "bzcat"}
# `xz -9` needs 65 MiB to expand.
MAX_XZ_MEMORY = 256 << 20
_GZIP_FRAMING = 16 + zlib.MAX_WBITS


def compression_of(start: bytes) -> str | None:
    return next((name for signature, name in SIGNATURES.items() if start.startswith(signature)), None)


class Expander:
    """Expands one kind of compressed data, member after member, and refuses them at the first sign of damage."""

    def __init__(self, compression: str) -> None:
        self.compression = compression
        self.members_checked = 0
        self._member: Any = None

    @property
    def within_member(self) -> bool:
        return self._member is not None

    def expand(self, data: bytes) -> Iterator[bytes]:
        while True:
            if self._member is None:
                # Tapes and some archivers pad the end with zeros.
                data = data.lstrip(b"\0")
                if not data:
                    return
                self._member = self._new_member()
            yield from self._expand_gzip(data) if self.compression == "gzip" else self._expand_other(data)
            if not self._member.eof:
                return
            data, self._member = self._member.unused_data, None
            self.members_checked += 1

    def cut_short(self) -> Refusal:
        return Refusal(
            f"the {self.compression} data are cut short. Let the writer finish, or copy the file again; to use what "
            f"is there unchecked, pipe it through {UNPACKERS[self.compression]}"
        )

    def _new_member(self) -> Any:
        if self.compression == "gzip":
            return zlib.decompressobj(_GZIP_FRAMING)
        try:
            if self.compression == "bzip2":
                import bz2

                return bz2.BZ2Decompressor()
            import lzma

            return lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_XZ_MEMORY)
        except ImportError:
            raise Refusal(
                f"this Python was built without {self.compression}. Pipe the file through {UNPACKERS[self.compression]}"
            ) from None

    def _expand_gzip(self, data: bytes) -> Iterator[bytes]:
        while True:
            before = self._member.copy()
            try:
                expanded = self._member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                # zlib discards the output of a failed call, so go over it again up to the damage.
                with contextlib.suppress(zlib.error):
                    for position in range(len(data)):
                        yield before.decompress(data[position : position + 1])
                raise self._damaged(error) from None
            yield expanded
            data = self._member.unconsumed_tail
            if self._member.eof or (not data and len(expanded) < CHUNK_BYTES):
                return

    def _expand_other(self, data: bytes) -> Iterator[bytes]:
        while True:
            try:
                expanded = self._member.decompress(data, CHUNK_BYTES)
            # bz2 raises OSError, and lzma a class of its own.
            except Exception as error:
                if "Memory usage limit" in str(error):
                    raise Refusal(
                        f"expanding it takes over {MAX_XZ_MEMORY >> 20} MiB of memory. Pipe it through xzcat"
                    ) from None
                raise self._damaged(error) from None
            yield expanded
            # The decompressor keeps the input that it has not used. It may ask for more while it still has output.
            data = b""
            if self._member.eof or (self._member.needs_input and not expanded):
                return

    def _damaged(self, error: Exception) -> Refusal:
        return Refusal(f"the {self.compression} data are damaged ({error}). Copy or write the file again")


def expanded(chunks: Chunks, compression: str) -> Chunks:
    expander = Expander(compression)
    for data in chunks:
        if data is None:
            yield None
            continue
        for start in range(0, len(data), CHUNK_BYTES):
            yield from expander.expand(data[start : start + CHUNK_BYTES])
    if expander.within_member:
        raise expander.cut_short()
