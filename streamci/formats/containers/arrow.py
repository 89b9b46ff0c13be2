"""Parquet and Arrow files, a batch of rows at a time, and only the columns that are needed."""

import functools
import itertools
import os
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


class _Field(NamedTuple):
    """A column, or a field of a column of structures, which is named as in JSON: "stats.wait"."""

    name: str
    type: Any
    # The column's place in the schema, and the field's place at each level within it.
    place: int
    path: tuple[int, ...]

    def cells(self, stored: Any) -> Column:
        """`stored` is a part of the column at `place`."""
        for field in self.path:
            stored = stored.flatten()[field]
        return _decoded(stored)


class _ArrowTable(Container):
    library = "pyarrow"

    def _choose(
        self, schema: Any, keys: Collection[str] = (), bulky: Collection[str] = ()
    ) -> tuple[list[_Field], Columns]:
        """`keys` are further columns of text. Columns that are `bulky` are read only if a flag names them."""
        fields = [each for place, field in enumerate(schema) for each in _fields(field, field.name, place, ())]
        if len(fields) > MAX_COLUMNS:
            raise Refusal(f"there are more than {MAX_COLUMNS:,} columns. Save those that are needed")
        # pandas stores its row labels as columns.
        index = (schema.pandas_metadata or {}).get("index_columns", ())
        kinds = [_unless_numbers(field.type) for field in fields] + ["text"] * len(keys)
        is_odd = [kind not in (None, "text") for kind in kinds]
        return fields, choose_columns(
            [*(field.name for field in fields), *keys],
            self.options,
            row_labels=[at for at, field in enumerate(fields) if field.name in index]
            + [*range(len(fields), len(kinds))],
            not_numbers={at: kind for at, kind in enumerate(kinds) if kind},
            not_labels=[at for at, field in enumerate(fields) if is_odd[at] or schema.field(field.place).name in bulky],
        )


class Parquet(_ArrowTable):
    """Read a page at a time, however large its row groups are."""

    format, description = "parquet", "a Parquet file"

    def events(self, file: BinaryIO) -> Events:
        return self.read_parts([({}, file)])

    def read_parts(self, parts: Iterable[tuple[Mapping[str, str], BinaryIO]]) -> Events:
        """The files of one table, each with the cells that its path gives to all its rows."""
        import pyarrow.parquet

        first = None
        for cells, file in parts:
            file.seek(-8, os.SEEK_END)
            if (end := file.read())[4:] == b"PAR1" and int.from_bytes(end[:4], "little") > MAX_FOOTER_BYTES:
                raise Refusal(f"its index is over {MAX_FOOTER_BYTES >> 20} MiB. Write it with larger row groups")
            index = pyarrow.parquet.ParquetFile(file).metadata
            sizes, coded = _text_columns(index)
            opened = functools.partial(
                pyarrow.parquet.ParquetFile,
                file,
                metadata=index,
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
            )
            parquet, uncoded = opened(read_dictionary=coded or None), opened()
            schema = parquet.schema_arrow
            keys = {name: cell for name, cell in cells.items() if name not in schema.names}
            fields, columns = self._choose(schema, keys, [name for name, size in sizes.items() if size > LONGEST_LABEL])
            if first is None:
                yield Heading(first := columns)
            elif columns.names != first.names:
                raise Refusal("its files do not all have the same columns. Read them one at a time")
            longest = max((sizes.get(columns.names[at], 1) for at in columns.keys), default=1)
            rows = min(
                max(_FEWEST_BATCH_ROWS, BLOCK_VALUES // len(columns.chosen)), int(_BATCH_BYTES / (1 + longest)) + 1
            )
            for group in range(parquet.num_row_groups):
                pieces_of = functools.partial(_pieces, parquet, uncoded, group, rows, [*fields, *keys.values()])
                yield from self.side_by_side(first, pieces_of)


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


def _pieces(
    parquet: Any, uncoded: Any, group: int, rows: int, fields: list[_Field | str], position: int
) -> Iterator[Column]:
    """`uncoded` is the same file, opened to give its text as it is and not as codes."""
    if isinstance(field := fields[position], str):
        total = parquet.metadata.row_group(group).num_rows
        yield from (Coded(np.zeros(min(rows, total - start), np.intp), [field]) for start in range(0, total, rows))
        return
    schema = parquet.schema_arrow
    if len(schema.get_all_field_indices(name := schema.field(field.place).name)) > 1:
        raise Refusal("several columns have the same name. Write the file with a name for each")
    part = {"row_groups": [group], "columns": [name], "use_threads": False}
    if hasattr(field.type, "index_type") and not field.path and _unless_numbers(field.type) == "text":
        # pyarrow keeps one batch size for all the columns of a file that are being read.
        for batch in itertools.islice(parquet.iter_batches(rows, **part), 1):
            # Ids are slow to code, and are safe to spell out if none is long.
            if len(dictionary := batch.column(name).dictionary) > _FEW_WORDS:
                words = packed([dictionary])
                parquet = uncoded if (words.ends - words.starts).max() <= LONGEST_LABEL else parquet
    for batch in parquet.iter_batches(rows, **part):
        yield field.cells(batch.column(name))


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

        fields, columns = self._choose(opened([]).schema)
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


def _fields(field: Any, name: str, place: int, path: tuple[int, ...]) -> Iterator[_Field]:
    from pyarrow import types

    if not types.is_struct(field.type):
        yield _Field(name, field.type, place, path)
        return
    for number, inner in enumerate(field.type):
        yield from _fields(inner, f"{name}.{inner.name}", place, (*path, number))


def _unless_numbers(stored: Any) -> str | None:
    """What a column holds, or None for numbers."""
    from pyarrow import types

    if types.is_dictionary(stored):
        return _unless_numbers(stored.value_type)
    tests = (types.is_integer, types.is_boolean, types.is_floating, types.is_decimal, types.is_null)
    if any(test(stored) for test in tests):
        return None
    return (
        "text"
        if types.is_string(stored) or types.is_large_string(stored) or types.is_string_view(stored)
        else str(stored)
    )


def _decoded(array: Any) -> Column:
    """Arrow's own conversion would import pandas, which takes a second."""
    import pyarrow

    is_coded = pyarrow.types.is_dictionary(array.type)
    if _unless_numbers(array.type):
        texts = array.dictionary if is_coded else array
        cells = packed([texts if texts.type == pyarrow.string() else texts.cast(pyarrow.large_string())])
        if not is_coded:
            return (
                cells
                if len(set(cells[:_FEW_WORDS].cells())) > _FEW_WORDS // 2
                else _decoded(array.cast(pyarrow.large_string()).dictionary_encode())
            )
        codes = np.where(_is_null(array.indices), len(cells), numbers_of(array.indices).astype(np.intp))
        cells = Packed(cells.data, np.append(cells.starts, 0), np.append(cells.ends, 0))
        # A dictionary may serve many batches, and be far longer than one.
        if np.count_nonzero(is_used := np.bincount(codes) > 0) > _FEW_WORDS:
            return cells[codes]
        words = [cell.decode(errors="replace") for cell in cells[is_used.nonzero()[0]].cells()]
        return Coded((np.cumsum(is_used) - 1)[codes], words)
    if is_coded:
        array = array.dictionary_decode()
    if pyarrow.types.is_decimal(array.type):
        # Only the way through text is correctly rounded.
        array = array.cast(pyarrow.string()).cast(pyarrow.float64())
    elif pyarrow.types.is_boolean(array.type) and not array.null_count:
        return numbers_of(array.cast(pyarrow.uint8())).astype(bool)
    elif pyarrow.types.is_boolean(array.type) or pyarrow.types.is_null(array.type):
        array = array.cast(pyarrow.uint8())
    return with_missing(numbers_of(array), _is_null(array))


def _is_null(array: Any) -> NDArray[np.bool_]:
    if not array.null_count:
        return np.zeros(len(array), bool)
    bits, skipped = np.frombuffer(array.buffers()[0], np.uint8)[array.offset // 8 :], array.offset % 8
    return np.logical_not(np.unpackbits(bits, count=skipped + len(array), bitorder="little")[skipped:])
