"""Any kind of text: decodes it, drops the lines the user wants skipped, and tells JSON from tables."""

import re

from streamci.formats.notes import Choices, Refusal
from streamci.formats.options import ReadOptions
from streamci.formats.source import CHUNK_BYTES, Events, LastLine, Source, Step
from streamci.formats.text.encoding import detect_encoding, normalised
from streamci.formats.text.lines import decode_lines

_TELLING_BYTES = 80
_JSON = re.compile(rb'\{\s*(?:["}]|$)|\[\s*(?:[-"\[\]{]|[0-9]|true|false|null|NaN|Infinity|$)')
# R's "[1] 0.5", and a log's "[12:00:01] start".
_BRACKETED_PREFIX = re.compile(rb"\[[0-9][^\[\]{,]*\][ \t]+[^\s\[]|\[[0-9]+,\]")
# "[1]" is a whole JSON array, but also how a line from R begins.
_JSON_OR_R = re.compile(rb"\[[0-9]+\]\s*")
_BLANKS_AND_COMMENTS = re.compile(rb"(?:\s++|(?:#|//)[^\n]*+\n)*+")


def decode_text(raw: Source, options: ReadOptions, choices: Choices) -> Events:
    encoding = detect_encoding(raw.peek(4), options.encoding)
    choices["encoding"] = encoding or "utf-8"
    source, line = Source(normalised(raw.rest(), encoding)), 1
    while line <= (options.skip_lines or 0):
        end = source.data.find(b"\n", source.at) + 1
        source.at, line = end or len(source.data), line + bool(end)
        if not end and not (yield from source.more()):
            break
    if (start := (yield from _start_of_json(source, options))) is None:
        options.refuse(["dataset"], "no JSON, HDF5, .npz or .mat file")
        yield from decode_lines(source, options, choices, line)
        return
    if options.decimal == ",":
        raise Refusal("this is JSON, which has no decimal commas. Leave out --decimal, or use --format text")
    from streamci.formats.json.stream import JsonDecoder

    choices["format"] = "json"
    yield from JsonDecoder(source, options, choices, line + source.take(start).count(b"\n")).events()


def _start_of_json(source: Source, options: ReadOptions) -> Step[int | None]:
    """How many bytes of blank lines and comments stand before the JSON; None if the text is something else."""
    if options.format == "text" or options.extract is not None or options.delimiter:
        return None
    has_ended = False
    while True:
        top = _BLANKS_AND_COMMENTS.match(source.data, source.at, source.at + CHUNK_BYTES)
        assert top
        first_line, ending, _ = source.data[top.end() : top.end() + _TELLING_BYTES].partition(b"\n")
        may_be_comment = b"//".startswith(first_line[:2]) or first_line.startswith(b"#")
        is_unclear = (
            may_be_comment and len(source) < CHUNK_BYTES + _TELLING_BYTES and not (ending and first_line == b"/")
        )
        is_cut = first_line[:1] in b"[{" and not (ending or len(first_line) == _TELLING_BYTES)
        if has_ended or not (is_unclear or is_cut):
            break
        has_ended = not (yield from source.more())
    if has_ended and _JSON_OR_R.fullmatch(first_line):
        yield LastLine(first_line.decode().strip())
    is_json = options.format == "json" or (_JSON.match(first_line) and not _BRACKETED_PREFIX.match(first_line))
    return top.end() - source.at if is_json else None
