"""Text in lines: keeps the top of the file until its layout is known, and then hands on chunks of whole lines."""

import contextlib
import functools
import re

from streamci.formats.bulk import Attempts
from streamci.formats.notes import Choices, Refusal
from streamci.formats.numbers import LEGACY_ENCODING, decode_line
from streamci.formats.options import ReadOptions
from streamci.formats.source import CHUNK_BYTES, MAX_LINE_BYTES, Events, LastLine, Source, Step
from streamci.formats.table.block import RowBlock
from streamci.formats.table.notation import BINARY_ADVICE, CONTROL_CHARACTER, PADDING, is_value, unquote
from streamci.formats.table.page import Heading
from streamci.formats.text.blocks import TextRows
from streamci.formats.text.cells import R_PREFIX, SPACES
from streamci.formats.text.first_lines import FirstLines
from streamci.formats.text.flat import Flat, NumberLines, RVector
from streamci.formats.text.layout import Layout, LayoutFinder, only_failures
from streamci.formats.text.quotes import end_of_record

_FIRST_CELL = re.compile(r"\s*([^\s,;|]*)")
# A row that outgrows a chunk has more cells than this.
_WIDE_HEADER_CELLS = 1000
_DELIMITER_NAMES = {SPACES: "space", "\t": "tab"}


def decode_lines(source: Source, options: ReadOptions, choices: Choices, line: int) -> Events:
    reader: TextRows | NumberLines
    if options.extract is not None:
        from streamci.formats.text.extract import Extract

        reader = Extract(options.extract, options, choices, line)
        yield reader.heading
    else:
        top = FirstLines(options)
        finder = LayoutFinder(top, choices)
        if (layout := (yield from _find_layout(source, top, finder, line))) is None:
            yield from only_failures(top, finder)
            return
        row, above = layout.first_row, source.take(layout.first_row.offset)
        if decode_line(above).encode() != above:
            choices["encoding"] = LEGACY_ENCODING
        if len(row.cells) > 1:
            choices["delimiter"] = _DELIMITER_NAMES.get(row.delimiter, row.delimiter)
        failures = [failure for failure in top.failures if failure.place < row.number]
        if layout.page:
            reader = TextRows(layout, options, choices)
            failures = [reader.row(failure.text, failure.place) for failure in failures]
            yield Heading(layout.columns, layout.notation, layout.page)
        else:
            reader = (RVector if R_PREFIX.match(row.text) else Flat)(layout, options)
            yield reader.heading
        yield RowBlock(failures)
    yield from _read_body(source, reader)
    choices["decimal"] = reader.notation.decimal or "."


def _find_layout(source: Source, top: FirstLines, finder: LayoutFinder, line: int) -> Step[Layout | None]:
    """Leaves the source where it was. None if the input ends first."""
    offset, is_complete = 0, False
    while True:
        data, start = source.data, source.at + offset
        end = data.find(b"\n", start, start + MAX_LINE_BYTES)
        length = (len(data) if end < 0 else end) - start
        is_list = length >= CHUNK_BYTES and _is_list(top, data[start : start + 1000])
        if is_list:
            # The start of the line tells enough, and the rest need never be held.
            end = max(start, *(data.rfind(mark, start, start + CHUNK_BYTES) for mark in b" \t,;|"))
        elif length >= MAX_LINE_BYTES:
            raise _too_long(data[start : start + CHUNK_BYTES], line, is_list=False)
        elif end >= 0 and (record_end := end_of_record(data, start, end, ",;\t|", ended=is_complete)) is not None:
            end = record_end
        elif (yield from source.more()):
            continue
        elif _last_line(source):
            # The last line may yet settle what the others leave in doubt.
            with contextlib.suppress(Refusal):
                if layout := finder.find(has_ended=True):
                    return layout
            yield from _end_last_line(source)
            continue
        elif end >= 0:
            is_complete = True
            continue
        else:
            return finder.find(has_ended=True)
        top.add(decode_line(data[start:end]).replace("\n", " "), line, offset)
        if layout := finder.find(has_ended=is_list):
            return layout
        if is_list:
            raise _too_long(data[start:end], line, is_list=True)
        offset, line = end + 1 - source.at, line + 1 + data.count(b"\n", start, end)


def _read_body(source: Source, reader: TextRows | NumberLines) -> Events:
    attempts = Attempts(source)
    while True:
        if isinstance(reader, TextRows) and reader.takes_bulk:
            yield from iter(functools.partial(attempts.make, reader.read_bulk), None)
        start = source.at
        end = source.data.rfind(b"\n", start, start + CHUNK_BYTES)
        if end < 0 and len(source) >= CHUNK_BYTES and isinstance(reader, Flat):
            if not (length := reader.part_length(source.peek(CHUNK_BYTES))):
                raise _too_long(source.peek(CHUNK_BYTES), reader.line, is_list=True)
            yield reader.read_part(source.take(length))
        elif end >= 0 or (end := source.data.find(b"\n", start, start + MAX_LINE_BYTES)) >= 0:
            source.at = end + 1
            yield from reader.read(source.data[start:end])
        elif len(source) >= MAX_LINE_BYTES:
            raise _too_long(source.peek(CHUNK_BYTES), reader.line, is_list=False)
        elif not (yield from source.more()):
            if not _last_line(source):
                break
            yield from _end_last_line(source)
    yield from reader.finish()


def _last_line(source: Source) -> str:
    return decode_line(source.data[max(source.at, source.data.rfind(b"\n") + 1) :]).strip(PADDING)


def _end_last_line(source: Source) -> Events:
    yield LastLine(_last_line(source))
    source.data += b"\n"


def _is_list(top: FirstLines, start: bytes) -> bool:
    """Whether a long line is bare samples, and not a header or a row that has to be matched with one."""
    if not top.options.flatten or not _starts_with_value(decode_line(start)):
        return False
    return all(len(line.cells) < _WIDE_HEADER_CELLS or _starts_with_value(line.text) for line in top.lines)


def _starts_with_value(text: str) -> bool:
    first = _FIRST_CELL.match(text)
    return bool(first and is_value(unquote(first[1])))


def _too_long(start: bytes, line: int, *, is_list: bool) -> Refusal:
    if CONTROL_CHARACTER.search(decode_line(start)):
        return Refusal(BINARY_ADVICE, line)
    if is_list:
        problem = f"the line goes on for over {CHUNK_BYTES >> 10} KiB and is not a list of numbers"
        return Refusal(f"{problem}. Check --delimiter, or pass over it with --skip-lines", line)
    problem = f"the line is longer than {MAX_LINE_BYTES >> 20} MiB"
    return Refusal(f"{problem}. If every number on it is a sample, use --flatten alone, which has no such limit", line)
