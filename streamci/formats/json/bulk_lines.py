"""Megabytes of JSON Lines at a time, through pyarrow. `formats.bulk` says what may be taken this way."""

import re
from typing import Any

import numpy as np

from streamci.formats import bulk
from streamci.formats.json.cursor import DECODER, MAX_NESTING
from streamci.formats.json.records import Records
from streamci.formats.table.block import Block, Coded, Column, Indices, Row
from streamci.formats.table.columns import Columns, is_row_number_name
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
    needed, plain = {*columns.chosen, *columns.keys}, [not isinstance(value, list) for value in first]
    # A list or an object in the first record makes its column no label.
    labels = [at for at in may_label(columns) if plain[at] and columns.names[at].count(".") < 2]
    names = {at: columns.names[at] for at in (*needed, *labels)}
    if not all(plain[at] and _is_sure_name(name, columns, text, start, end) for at, name in names.items()):
        return None
    if (ends := _ends_of_regular_lines(text, start, end)) is None:
        return None

    import pyarrow as pa
    import pyarrow.json

    nested: dict[str, Any] = {}
    for at, name in names.items():
        kind, (outer, dot, inner) = _type_like(first[at], at, columns), name.partition(".")
        nested[outer] = pa.struct([*nested.get(outer, ()), pa.field(inner, kind)]) if dot else kind
    table = pyarrow.json.read_json(
        pa.BufferReader(pa.py_buffer(memoryview(text)[start:end])),
        pyarrow.json.ReadOptions(block_size=bulk.THREAD_BYTES),
        pyarrow.json.ParseOptions(explicit_schema=pa.schema(nested), unexpected_field_behavior="ignore"),
    ).flatten()
    if table.num_rows != len(ends) or any(table[names[at]].null_count for at in columns.keys):
        return None

    def reread(places: Indices) -> list[Row]:
        texts = [each.decode(errors="replace") for each in bulk.lines_at(text, start, ends, places - line)]
        return list(map(records.row, map(DECODER.decode, texts), places.tolist(), texts))

    # That they are numbers is all that matters of most labels.
    parsed: dict[int, Column] = dict.fromkeys(may_label(columns), np.broadcast_to(0, len(ends)))
    for at, name in names.items():
        if (column := table[name]).type == "string":
            is_id = at not in needed and has_digit(str(first[at]))
            parsed[at] = bulk.packed(column.chunks) if is_id else _coded(column)
        elif at in needed or column.null_count:
            column = column.cast("double") if column.type == "bool" or column.null_count else column
            parsed[at] = numbers = bulk.joined_numbers(column.fill_null(np.nan) if column.null_count else column)
            if at in columns.keys and column.type != "int64":
                if np.abs(numbers).max() >= 2**53:
                    return None
                # Each number is spelled as it was written.
                _, firsts, codes = np.unique(numbers, return_index=True, return_inverse=True)
                parsed[at] = Coded(codes, [row.cells[at] for row in reread(line + firsts)])
    return Block(np.arange(line, line + len(ends)), parsed.__getitem__, reread)


def _type_like(value: object, position: int, columns: Columns) -> str:
    """A number and a string of digits look the same to the careful decoder. If a guess is wrong, pyarrow refuses."""
    if isinstance(value, bool):
        return "bool"
    if position in columns.chosen:
        return "double"
    # Whole numbers are exact, and much quicker to parse.
    is_long_key = position in columns.keys and len(str(value)) > 15
    is_count = is_row_number_name(columns.names[position]) and len(str(value)) < 10
    if position in (*columns.id, *columns.trials) or ((is_long_key or is_count) and _WHOLE.fullmatch(str(value))):
        return "int64"
    return "double" if _NUMBER.fullmatch(str(value)) else "string"


def _coded(column: Any) -> Coded:
    """Merging dictionaries of whole chunks spares the slow import of pyarrow.compute that `dictionary_encode` makes."""
    import pyarrow as pa

    chunks, kind = (column.fill_null("") if column.null_count else column).chunks, pa.dictionary("int32", "string")
    codes = pa.py_buffer(np.arange(max(map(len, chunks)), dtype=np.int32))
    coded = pa.chunked_array([pa.DictionaryArray.from_buffers(kind, len(each), [None, codes], each) for each in chunks])
    return bulk.joined_labels(coded.unify_dictionaries().chunks)


def _is_sure_name(name: str, columns: Columns, text: bytes, start: int, end: int) -> bool:
    """Whether no other key could be taken for this one, as a key "a.b" could for the b within a."""
    if "." in name and any(text.find(each, start, end) >= 0 for each in (name.encode(errors="replace"), b"\\")):
        return False
    return 0 < len(name) < 100 and name.count(".") < 2 and columns.names.count(name) == 1


def _ends_of_regular_lines(text: bytes, start: int, end: int) -> Indices | None:
    """Where the lines end, if each is an object on which pyarrow and Python must agree."""
    block = np.frombuffer(text, np.uint8, end - start, start)
    ends = bulk.line_ends(text, start, end)
    starts = np.concatenate([[0], ends[:-1] + 1])
    if not ((block[starts] == ord("{")).all() and (block[ends - 1] == ord("}")).all()):
        return None
    for line in bulk.lines_at(text, start, ends, np.flatnonzero(ends - starts > _SHORT_LINE)):
        if len(line) > bulk.THREAD_BYTES or line.count(b"[") + line.count(b"{") > 2 * MAX_NESTING:
            return None
    # A search for one byte is many times quicker than any other.
    has_capitals = text.find(b"N", start, end) >= 0 or text.find(b"I", start, end) >= 0
    may_be_odd = has_capitals and any(text.find(word, start, end) >= 0 for word in (b"NaN", b"Inf"))
    if text.find(b"\0", start, end) >= 0 or (may_be_odd and _NOT_FINITE.search(text, start, end)):
        return None
    return ends
