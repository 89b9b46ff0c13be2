"""Megabytes of JSON Lines at a time, through pyarrow. `formats.bulk` says what may be taken this way."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.formats import bulk
from streamci.formats.json.cursor import DECODER, MAX_NESTING
from streamci.formats.json.records import Records
from streamci.formats.table.block import Block, Coded, Column, Indices, Row, coded
from streamci.formats.table.labels import has_digit, may_label

# No shorter line can be nested as deeply as makes the careful reader give up.
_SHORT_LINE = 4 * MAX_NESTING
# pyarrow takes more spellings of these than Python does.
_NOT_FINITE = re.compile(rb"[-:,\[\s](?:NaN|Inf)")
_WHOLE = re.compile(r"-?[0-9]{1,18}")
_NUMBER = re.compile(r"-?[0-9][0-9.eE+-]*")


def read_json_lines(records: Records, line: int, text: bytes, start: int, end: int) -> Block | None:
    """The whole lines text[start:end], of which the first has the number `line`."""
    columns, first = records.columns, records.first
    assert columns
    # A list or an object in the first record makes its column no label.
    labels = [at for at in may_label(columns) if not isinstance(first[at][1], list) and first[at][0].count(".") < 2]
    names = {at: columns.names[at] for at in (*columns.chosen, *columns.keys, *labels)}
    is_plain = all(name.count(".") < 2 and not isinstance(first[at][1], list) for at, name in names.items())
    if not (is_plain and _names_are_unique(list(names.values()), list(columns.names), text, start, end)):
        return None
    if (ends := _ends_of_regular_lines(text, start, end)) is None:
        return None

    import pyarrow as pa
    import pyarrow.json

    nested: dict[str, Any] = {}
    for at, name in names.items():
        # A number and a string of digits look the same to the careful decoder. If a guess is wrong, pyarrow refuses.
        value, (outer, dot, inner) = first[at][1], name.partition(".")
        kind = pa.bool_() if isinstance(value, bool) else pa.float64() if _NUMBER.fullmatch(str(value)) else pa.string()
        if at in (*columns.id, *columns.trials) or (
            at in columns.keys and len(str(value)) > 15 and _WHOLE.fullmatch(str(value))
        ):
            kind = pa.int64()
        nested[outer] = pa.struct([*nested.get(outer, ()), pa.field(inner, kind)]) if dot else kind
    table = pyarrow.json.read_json(
        pa.BufferReader(pa.py_buffer(memoryview(text)[start:end])),
        pyarrow.json.ReadOptions(block_size=bulk.THREAD_BYTES),
        pyarrow.json.ParseOptions(explicit_schema=pa.schema(nested), unexpected_field_behavior="ignore"),
    ).flatten()
    if table.num_rows != len(ends):
        return None

    def reread(places: Indices) -> list[Row]:
        texts = (each.decode(errors="replace") for each in bulk.lines_at(text, start, ends, places - line))
        return [
            records.row(DECODER.decode(each), place, each) for each, place in zip(texts, places.tolist(), strict=True)
        ]

    parsed: dict[int, Column] = dict.fromkeys(may_label(columns), np.zeros(len(ends)))
    for at, name in names.items():
        column = table[name]
        if column.type == "string" and at in labels and at not in columns.keys and has_digit(str(first[at][1])):
            parsed[at] = bulk.packed(column.chunks)
        elif column.type == "string" and at not in columns.chosen:
            parsed[at] = bulk.joined_labels([_with_dictionary(chunk, at in columns.keys) for chunk in column.chunks])
        elif column.type == "string":
            return None
        elif at in (*columns.chosen, *columns.keys) or column.null_count:
            parsed[at] = numbers = _as_numbers(column, may_lack=at not in columns.keys)
            if at in columns.keys and column.type != "int64":
                if np.abs(numbers).max() >= 2**53:
                    return None
                # Each number is spelled as it was written.
                codes = coded(numbers).codes
                rows = reread(line + np.unique(codes, return_index=True)[1])
                parsed[at] = Coded(codes, [row.cells[at] for row in rows])
    return Block(np.arange(line, line + len(ends)), parsed.__getitem__, reread)


def _names_are_unique(wanted: list[str], names: list[str], text: bytes, start: int, end: int) -> bool:
    """Whether no other key could be taken for a wanted one, as a key "a.b" could for the b within a."""
    dotted = [name.encode(errors="replace") for name in wanted if "." in name]
    if dotted and any(text.find(spelling, start, end) >= 0 for spelling in (*dotted, b"\\")):
        return False
    return all(name and len(name) < 100 and names.count(name) == 1 for name in wanted)


def _ends_of_regular_lines(text: bytes, start: int, end: int) -> NDArray[np.intp] | None:
    """Where the lines end, if each is an object on which pyarrow and Python must agree."""
    block = np.frombuffer(text, np.uint8, end - start, start)
    ends = bulk.line_ends(text, start, end)
    starts = np.concatenate([[0], ends[:-1] + 1])
    if not ((block[starts] == ord("{")).all() and (block[ends - 1] == ord("}")).all()):
        return None
    for row in np.flatnonzero(ends - starts > _SHORT_LINE).tolist():
        line = text[start + starts[row] : start + ends[row]]
        if len(line) > bulk.THREAD_BYTES or line.count(b"[") + line.count(b"{") > 2 * MAX_NESTING:
            return None
    # A search for one byte is many times quicker than any other.
    has_capitals = text.find(b"N", start, end) >= 0 or text.find(b"I", start, end) >= 0
    may_be_odd = has_capitals and any(text.find(word, start, end) >= 0 for word in (b"NaN", b"Inf"))
    if text.find(b"\0", start, end) >= 0 or (may_be_odd and _NOT_FINITE.search(text, start, end)):
        return None
    return ends


def _with_dictionary(chunk: Any, is_key: bool) -> Any:
    return (chunk.fill_null("") if chunk.null_count and not is_key else chunk).dictionary_encode()


def _as_numbers(column: Any, *, may_lack: bool) -> NDArray[Any]:
    column = column.cast("double") if column.type == "bool" else column
    return bulk.joined_numbers(column.fill_null(np.nan) if may_lack and column.null_count else column)
