"""Parquet and Arrow files, a batch of rows at a time, and only the columns that are needed."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamci.formats.bulk import numbers_of, packed
from streamci.formats.containers.base import BLOCK_VALUES, LONGEST_LABEL, Container, with_missing
from streamci.formats.notes import Refusal
from streamci.formats.source import Events
from streamci.formats.table.block import Coded, Column, Packed
from streamci.formats.table.columns import MAX_COLUMNS, MOST_WATCHED, Columns, choose_columns
from streamci.formats.table.page import Heading

# The index of row groups at the end of a Parquet file is held whole, at several times its size.
MAX_FOOTER_BYTES = 64 << 20
_BUFFER_BYTES, _BATCH_BYTES = 1 << 20, 16 << 20
_FEWEST_BATCH_ROWS = _FEW_WORDS = 1024
# Arrow's names for types.
_NUMBERS = re.compile("u?int[0-9]|bool|halffloat|float|double|decimal|null")
_TEXTS = ("string", "large_string", "string_view")


class _Field(NamedTuple):
    """A column, or a field of a column of structures, which is named as in JSON: "stats.wait"."""

    name: str
    # What it holds, or None for numbers.
    holds: str | None
    # The column's place in the schema, and the field's place at each level within it.
    place: int
    path: tuple[int, ...]

    def cells(self, stored: Any) -> Column:
        """`stored` is a part of the column at `place`."""
        for field in self.path:
            stored = stored.flatten()[field]
        return _text(stored) if self.holds else _numbers(stored)


class _ArrowTable(Container):
    library = "pyarrow"

    def _choose(self, schema: Any, keys: Iterable[str], bulky: Collection[str]) -> tuple[list[_Field], Columns]:
        """`keys` are further columns of text. Columns that are `bulky` are read only if a flag names them."""
        fields = [each for place, field in enumerate(schema) for each in _fields(field, place)]
        if len(fields) > MAX_COLUMNS:
            raise Refusal(f"there are more than {MAX_COLUMNS:,} columns. Save those that are needed")
        fields += [_Field(name, "text", -1, ()) for name in keys]
        # pandas stores its row labels as columns.
        index = [*(schema.pandas_metadata or {}).get("index_columns", ()), *keys]
        return fields, choose_columns(
            [field.name for field in fields],
            self.options,
            row_labels=[at for at, field in enumerate(fields) if field.name in index],
            not_numbers={at: field.holds for at, field in enumerate(fields) if field.holds},
            not_labels=[at for at, one in enumerate(fields) if one.holds not in (None, "text") or one.name in bulky],
        )


class Parquet(_ArrowTable):
    """Read a page at a time, however large its row groups are."""

    format, description = "parquet", "a Parquet file"

    def events(self, file: BinaryIO) -> Events:
        return self.read_parts([({}, file)])

    def read_parts(self, parts: Iterable[tuple[Mapping[str, str], BinaryIO]]) -> Events:
        """The files of one table, each with the cells that its path gives to all its rows."""
        first = None
        for cells, file in parts:
            part = _ParquetPart(file, cells)
            bulky = [name for name, size in part.sizes.items() if size > LONGEST_LABEL]
            fields, columns = self._choose(part.schema, part.cells, bulky)
            if first is None:
                yield Heading(first := columns)
            elif columns.names != first.names:
                raise Refusal("its files do not all have the same columns. Read them one at a time")
            longest = max((part.sizes.get(columns.names[at], 1) for at in columns.keys), default=1)
            rows = max(_FEWEST_BATCH_ROWS, BLOCK_VALUES // len(columns.chosen))
            rows = min(rows, int(_BATCH_BYTES / (1 + longest)) + 1)
            for group in range(part.index.num_row_groups):
                yield from self.side_by_side(first, functools.partial(part.pieces, group, rows, fields))


class _ParquetPart:
    """One file, which is opened twice: to give its text as it is, and as codes into a dictionary."""

    def __init__(self, file: BinaryIO, cells: Mapping[str, str]) -> None:
        import pyarrow.parquet

        file.seek(-8, os.SEEK_END)
        if (end := file.read())[4:] == b"PAR1" and int.from_bytes(end[:4], "little") > MAX_FOOTER_BYTES:
            raise Refusal(f"its index is over {MAX_FOOTER_BYTES >> 20} MiB. Write it with larger row groups")
        settings = {"buffer_size": _BUFFER_BYTES, "pre_buffer": False, "page_checksum_verification": True}
        self._plain = pyarrow.parquet.ParquetFile(file, **settings)
        self.index = self._plain.metadata
        self.sizes, coded = _text_columns(self.index)
        self._coded = pyarrow.parquet.ParquetFile(file, metadata=self.index, read_dictionary=coded or None, **settings)
        self.schema = self._coded.schema_arrow
        self.cells = {name: cell for name, cell in cells.items() if name not in self.schema.names}

    def pieces(self, group: int, rows: int, fields: list[_Field], position: int) -> Iterator[Column]:
        if (field := fields[position]).name in self.cells:
            codes = np.broadcast_to(0, self.index.row_group(group).num_rows)
            return (Coded(codes[at : at + rows], [self.cells[field.name]]) for at in range(0, len(codes), rows))
        if len(self.schema.get_all_field_indices(name := self.schema.field(field.place).name)) > 1:
            raise Refusal("several columns have the same name. Write the file with a name for each")
        parquet, part = self._coded, {"row_groups": [group], "columns": [name], "use_threads": False}
        if field.holds == "text" and hasattr(self.schema.field(name).type, "index_type"):
            # This takes a whole batch, as pyarrow keeps one batch size for all the columns that are being read.
            for batch in itertools.islice(parquet.iter_batches(rows, **part), 1):
                # Ids are slow to code, and are safe to spell out if none is long.
                words = packed([batch.column(name).dictionary])
                if len(words) > _FEW_WORDS and (words.ends - words.starts).max() <= LONGEST_LABEL:
                    parquet = self._plain
        return (field.cells(batch.column(name)) for batch in parquet.iter_batches(rows, **part))


def _text_columns(index: Any) -> tuple[dict[str, float], list[str]]:
    """The stored bytes a row of each column of text, and those that are best kept as codes into a dictionary."""
    sizes: dict[str, float] = {}
    plain = set()
    texts = [at for at in range(index.num_columns) if index.schema.column(at).physical_type == "BYTE_ARRAY"]
    for group in map(index.row_group, range(index.num_row_groups if texts else 0)):
        for chunk in map(group.column, texts):
            name, size = chunk.path_in_schema, chunk.total_uncompressed_size
            # A dictionary is held for a whole row group, so a large one counts as long cells do.
            size = max(size / max(1, group.num_rows), size * LONGEST_LABEL / (2 * _BATCH_BYTES))
            sizes[name] = max(sizes.get(name, 0), size)
            if not chunk.has_dictionary_page or any("DELTA" in encoding for encoding in chunk.encodings):
                plain.add(name)
    return sizes, [name for name in sizes if name not in plain and name in index.schema.names]


class Arrow(_ArrowTable):
    """The file format, which is also Feather's, and the stream format. A batch is as large as its writer made it."""

    format, description = "arrow", "an Arrow file"

    def events(self, file: BinaryIO) -> Events:
        from pyarrow import ipc

        is_stream = file.read(6) != b"ARROW1"

        def opened(places: list[int]) -> Any:
            file.seek(0)
            options = ipc.IpcReadOptions(included_fields=places, use_threads=False)
            return (ipc.open_stream if is_stream else ipc.open_file)(file, options=options)

        fields, columns = self._choose(opened([]).schema, (), ())
        yield Heading(columns)
        if not is_stream:
            for number in range(opened([]).num_record_batches):
                stored = functools.partial(lambda number, place: opened([place]).get_batch(number).column(0), number)
                yield from self.side_by_side(columns, functools.partial(_slices, stored, fields))
            return
        places = sorted({fields[at].place for at in (*columns.chosen, *columns.keys, *columns.others[:MOST_WATCHED])})
        for batch in opened(places):
            arrays = dict(zip(places, batch.columns, strict=True))
            yield from self.side_by_side(columns, functools.partial(_slices, arrays.__getitem__, fields))


def _slices(stored: Callable[[int], Any], fields: list[_Field], position: int) -> Iterator[Column]:
    array = stored(fields[position].place)
    # Arrow trusts the offsets in a file unless it is asked to check them.
    array.validate(full=True)
    return (fields[position].cells(array.slice(start, BLOCK_VALUES)) for start in range(0, len(array), BLOCK_VALUES))


def _fields(field: Any, place: int, path: tuple[int, ...] = ()) -> Iterator[_Field]:
    if str(field.type).startswith("struct"):
        for number, inner in enumerate(field.flatten()):
            yield from _fields(inner, place, (*path, number))
        return
    kind = str(field.type.value_type if hasattr(field.type, "index_type") else field.type)
    yield _Field(field.name, None if _NUMBERS.match(kind) else "text" if kind in _TEXTS else kind, place, path)


def _text(array: Any) -> Column:
    """Cells that repeat are coded, and others packed."""
    is_coded = hasattr(array, "dictionary")
    texts = array.dictionary if is_coded else array
    texts = texts if texts.type == "string" else texts.cast("large_string")
    cells = packed([texts])
    if not is_coded:
        return cells if len(set(cells[:_FEW_WORDS].cells())) > _FEW_WORDS // 2 else _text(texts.dictionary_encode())
    # A null is an empty cell, which is added at the end.
    codes = np.where(_is_null(array.indices), len(cells), numbers_of(array.indices).astype(np.intp))
    cells = Packed(cells.data, np.append(cells.starts, 0), np.append(cells.ends, 0))
    # A dictionary may serve many batches, and be far longer than one.
    if np.count_nonzero(is_used := np.bincount(codes) > 0) > _FEW_WORDS:
        return cells[codes]
    words = [cell.decode(errors="replace") for cell in cells[is_used.nonzero()[0]].cells()]
    return Coded((np.cumsum(is_used) - 1)[codes], words)


def _numbers(array: Any) -> NDArray[Any]:
    """Arrow's own conversion would import pandas, which takes a second."""
    array = array.dictionary_decode() if hasattr(array, "dictionary") else array
    if array.type in ("bool", "null"):
        array = array.cast("uint8")
        return with_missing(numbers_of(array) > 0, _is_null(array))
    if str(array.type).startswith("decimal"):
        # Only the way through text is correctly rounded.
        array = array.cast("string").cast("double")
    return with_missing(numbers_of(array), _is_null(array))


def _is_null(array: Any) -> NDArray[np.bool_]:
    if not array.null_count:
        return np.zeros(len(array), bool)
    bits, skipped = np.frombuffer(array.buffers()[0], np.uint8)[array.offset // 8 :], array.offset % 8
    return np.logical_not(np.unpackbits(bits, count=skipped + len(array), bitorder="little")[skipped:])
