"""gzip, expanded a little at a time however well it was compressed."""

import contextlib
import zlib
from collections.abc import Iterator

from streamci.formats.source import CHUNK_BYTES, Refusal, Source, Values

GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_FRAMING = 16 + zlib.MAX_WBITS


class GzipSource(Source):
    def __init__(self, content: Source) -> None:
        super().__init__(content.options, content.choices)
        self._content = content
        self._member = zlib.decompressobj(_GZIP_FRAMING)
        self.choices["compression"] = "gzip"

    def feed(self, data: bytes) -> Values:
        for expanded in self._expand(data):
            yield from self._content.feed(expanded)

    def finish(self) -> Values:
        if self._member.eof:
            yield from self._content.finish()
            yield from self._content.take_unterminated()
            return
        # Whatever the content lacks at its end is only a consequence.
        with contextlib.suppress(Refusal):
            yield from self._content.finish()
        raise Refusal("the gzip data are cut short. Let the writer finish, or copy the file again")

    def _expand(self, data: bytes) -> Iterator[bytes]:
        while True:
            if self._member.eof:
                # Tapes and some archivers pad the end with zeros.
                data = data.lstrip(b"\0")
                if not data:
                    return
                self._member = zlib.decompressobj(_GZIP_FRAMING)
            before = self._member.copy()
            try:
                expanded = self._member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                # zlib discards the output of a failed call, so go over it again up to the damage.
                with contextlib.suppress(zlib.error):
                    for position in range(len(data)):
                        yield before.decompress(data[position : position + 1])
                raise Refusal(f"the gzip data are damaged ({error}). Copy or write the file again") from None
            yield expanded
            data = self._member.unused_data if self._member.eof else self._member.unconsumed_tail
            if not data and len(expanded) < CHUNK_BYTES:
                return
