"""Tables that are in memory: data frames of pandas, Polars and pyarrow, dicts of columns, and record arrays."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamci.formats.notes import Choices, Refusal
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Reader
from streamci.formats.source import Events
from streamci.formats.table.block import Coded, Column, RowCounter, coded, label_of
from streamci.formats.table.columns import choose_columns
from streamci.formats.table.page import Heading
from streamci.samples.rows import BadSampleError, aligned, as_mapping, as_rows

_BLOCK_ROWS = 1 << 17


def frame_reader(frame: object, options: ReadOptions) -> Reader:
    """The reader of a table in memory. Its `finish` gives all the samples."""
    return Reader(options, "The table", functools.partial(_decode, frame))


def _decode(frame: object, options: ReadOptions, choices: Choices) -> Events:
    choices["format"], choices.unit = "frame", "row"
    labels = list(_row_labels(frame))
    named = [*labels, *_columns(as_mapping(frame))]
    if len({len(cells) for _, cells in named}) != 1:
        raise Refusal("its columns differ in length. Give each row one value in every column")
    times = [at for at, (_, cells) in enumerate(named) if _type_of(cells).startswith(("date", "time", "duration"))]
    columns = choose_columns([name for name, _ in named], options, row_labels=range(len(labels)), not_labels=times)
    rows, length = RowCounter(), len(named[0][1])

    def fetch(start: int, position: int) -> Column:
        cells = getattr(named[position][1], "iloc", named[position][1])[start : start + _BLOCK_ROWS]
        try:
            return as_rows(cells, 1, keep_missing=True)[:, 0] if position in columns.chosen else _labels(cells)
        except BadSampleError as error:
            raise BadSampleError(start + error.index, error.fault) from None

    yield Heading(columns)
    for start in range(0, length, _BLOCK_ROWS):
        yield rows.block(min(_BLOCK_ROWS, length - start), functools.partial(fetch, start))


def _columns(frame: Any) -> list[tuple[str, Any]]:
    if isinstance(frame, Mapping):
        pairs = list(zip(frame, aligned(frame), strict=True))
    elif hasattr(frame, "iloc"):
        pairs = list(frame.items()) if frame.ndim == 2 else []
    else:
        names = getattr(frame, "columns", None) or getattr(getattr(frame, "dtype", None), "names", None)
        pairs = [(name, frame[name]) for name in names or ()]
    if not pairs or not all(hasattr(cells, "__len__") for _, cells in pairs):
        raise Refusal("it has no named columns. Give a data frame, or a dict of columns")
    return [(str(name), cells) for name, cells in pairs]


def _row_labels(frame: Any) -> Iterator[tuple[str, Any]]:
    """The levels of a pandas index, unless it only counts the rows."""
    if hasattr(frame, "iloc") and (frame.index.name or type(frame.index).__name__ != "RangeIndex"):
        for level, name in enumerate(frame.index.names):
            is_own = name is not None and name not in getattr(frame, "columns", ())
            yield str(name) if is_own else "", frame.index.get_level_values(level)


def _type_of(cells: Any) -> str:
    return str(cells.dtype if hasattr(cells, "dtype") else getattr(cells, "type", "")).lower()


def _labels(cells: Any) -> Column:
    """Whole numbers beside a null must not pass through floats, which would round them."""
    kind = _type_of(cells)
    if kind.startswith(("int", "uint", "float", "double", "bool")):
        array = np.asarray(cells)
        if array.dtype.kind in "iub" or (array.dtype.kind == "f" and "int" not in kind):
            return array
    if hasattr(cells, "factorize"):
        codes, distinct = cells.factorize()
        words = [*map(label_of, distinct), *[""] * bool((codes < 0).any())]
        return Coded(codes % len(words), words)
    items = (
        cells.to_pylist() if hasattr(cells, "to_pylist") else cells.to_list() if hasattr(cells, "to_list") else cells
    )
    return coded([item if type(item) is str else label_of(item) for item in items])
