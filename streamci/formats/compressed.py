"""gzip, xz and bzip2, expanded a little at a time however well they were compressed.

Compressed data are one or more members, each ending in a checksum. What comes out of a member can be trusted only once
its end is reached: files/checksums.py sees to that for a run that stops early.
"""

import contextlib
import importlib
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
        # Tapes and some archivers pad the end with zeros.
        while self._member or (data := data.lstrip(b"\0")):
            member = self._member = self._member or self._new_member()
            before = member.copy() if self.compression == "gzip" else None
            try:
                expanded = member.decompress(data, CHUNK_BYTES)
            # Each library raises a class of its own.
            except Exception as error:
                # zlib discards the output of a failed call, so go over it again up to the damage.
                with contextlib.suppress(zlib.error):
                    yield from (before.decompress(bytes([byte])) for byte in data) if before else ()
                if "Memory usage limit" in str(error):
                    raise Refusal(f"expanding it takes over {MAX_XZ_MEMORY >> 20} MiB. Pipe it through xzcat") from None
                advice = "Copy or write the file again"
                raise Refusal(f"the {self.compression} data are damaged ({error}). {advice}") from None
            yield expanded
            # zlib hands back the input that it has not used, and the others keep it.
            data = member.unused_data if member.eof else getattr(member, "unconsumed_tail", b"")
            if member.eof:
                self._member, self.members_checked = None, self.members_checked + 1
            elif not (data or expanded):
                return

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
                return importlib.import_module("bz2").BZ2Decompressor()
            lzma = importlib.import_module("lzma")
            return lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_XZ_MEMORY)
        except ImportError:
            advice = f"Pipe the file through {UNPACKERS[self.compression]}"
            raise Refusal(f"this Python was built without {self.compression}. {advice}") from None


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
