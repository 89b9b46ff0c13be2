"""Any kind of text: decodes it, drops the lines the user wants skipped, and tells JSON from tables."""

import re

from streamci.formats.encoding import Normaliser, decode_line, detect_encoding
from streamci.formats.json_stream import JsonSource
from streamci.formats.lines import LineSource
from streamci.formats.options import ReadOptions
from streamci.formats.source import CHUNK_BYTES, Choices, Refusal, Source, Values

_TELLING_BYTES = 80
_JSON = re.compile(rb'\{\s*(?:["}]|$)|\[\s*(?:[-"\[\]{]|[0-9]|true|false|null|NaN|Infinity|$)')
# R's "[1] 0.5", and a log's "[12:00:01] start".
_BRACKETED_PREFIX = re.compile(rb"\[[0-9][^\[\]{,]*\][ \t]+[^\s\[]|\[[0-9]+,\]")
_JSON_OR_R = re.compile(rb"\s*\[[0-9]+\]\s*")


class TextSource(Source):
    def __init__(self, options: ReadOptions, choices: Choices, start: bytes) -> None:
        super().__init__(options, choices)
        encoding = detect_encoding(start, options.encoding)
        choices["encoding"] = encoding or "utf-8"
        self._normaliser = Normaliser(encoding)
        self._lines_to_skip = options.skip_lines or 0
        self._start = b""
        self._source: Source | None = None

    def feed(self, data: bytes) -> Values:
        return self._pass_on(self._normaliser.convert(data), ended=False)

    def finish(self) -> Values:
        yield from self._pass_on(self._normaliser.convert(b"", final=True), ended=False)
        # "[1]" is a whole JSON array, but also how a line from R begins.
        if not _JSON_OR_R.fullmatch(self._start):
            yield from self._finish_source()

    def unterminated(self) -> str | None:
        return self._source.unterminated() if self._source else decode_line(self._start).strip() or None

    def take_unterminated(self) -> Values:
        return self._source.take_unterminated() if self._source else self._finish_source()

    def _finish_source(self) -> Values:
        yield from self._pass_on(b"", ended=True)
        assert self._source
        yield from self._source.finish()

    def _pass_on(self, text: bytes, *, ended: bool) -> Values:
        if self._lines_to_skip:
            *skipped, text = text.split(b"\n", self._lines_to_skip)
            self._lines_to_skip -= len(skipped)
            if self._lines_to_skip:
                text = b""
        if self._source is None:
            self._start += text
            is_json = self._is_json(ended)
            if is_json is None:
                return
            if is_json and self.options.decimal == ",":
                raise Refusal("this is JSON, which has no decimal commas. Leave out --decimal, or use --format text")
            self.choices["format"] = "json" if is_json else "text"
            kind = JsonSource if is_json else LineSource
            self._source = kind(self.options, self.choices, 1 + (self.options.skip_lines or 0))
            text, self._start = self._start, b""
        yield from self._source.feed(text)

    def _is_json(self, ended: bool) -> bool | None:
        """None while it is too early to say."""
        if self.options.format or self.options.extract is not None or self.options.delimiter:
            return self.options.format == "json"
        start = self._start[:CHUNK_BYTES].lstrip()
        first_line, ending, _ = start[:_TELLING_BYTES].partition(b"\n")
        enough = ended or ending or len(first_line) == _TELLING_BYTES or len(self._start) >= CHUNK_BYTES
        if start[:1] in b"[{" and not enough:
            return None
        return bool(_JSON.match(first_line)) and not _BRACKETED_PREFIX.match(first_line)
