"""Files of named arrays: which array holds the samples, or which arrays are the columns of a table."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.formats.containers.base import BLOCK_VALUES, LONGEST_LABEL, Container
from streamci.formats.notes import Refusal, listed, shown
from streamci.formats.npy import ArrayLayout, ArrayReader, not_numbers
from streamci.formats.source import Events
from streamci.formats.table.columns import choose_columns, fold
from streamci.formats.table.page import Heading

MAX_DATASETS = 10_000
# The most that is held of one array at once.
MAX_BLOCK_BYTES = 128 << 20


@attrs.frozen
class Dataset:
    """An array in a file, not yet read."""

    layout: ArrayLayout
    # Given a number of rows, the items in their stored order, so many rows' worth at a time.
    blocks: Callable[[int], Iterator[NDArray[Any]]]
    # Reading is quickest in multiples of this many rows.
    stored_rows: int = 1

    @property
    def has_numbers(self) -> bool:
        return bool(self.layout.dtype.names) or self.layout.dtype.kind in "biuf"

    @property
    def is_column(self) -> bool:
        layout = self.layout
        return bool(layout.shape) and layout.row_items == 1 and not layout.dtype.names


class Datasets(Container):
    """A subclass finds the arrays, each under a path such as "runs/wait"."""

    takes = ("dataset",)
    how_to_save = "Save the samples as floats"

    @property
    def wanted(self) -> str:
        return (self.options.dataset or "").strip("/")

    def read_from(self, datasets: Mapping[str, Dataset]) -> Events:
        choices = {path: dataset for path, dataset in datasets.items() if dataset.has_numbers}
        path = self._implied(choices) if self.options.dataset is None else self._spelled(datasets)
        if path is not None and path in datasets:
            self.choices["dataset"] = path
            if self.options.key_columns() and datasets[path].is_column:
                raise Refusal(
                    "this is one column, and a table is needed. To read the arrays of a group side by side, give "
                    f"--dataset {_group(path) or '/'} --column {_name(path)}"
                )
            return self._read_array(datasets[path])
        if not choices:
            raise Refusal(f"this is {self.description} with no array of real numbers. {self.how_to_save}")
        columns = {
            _name(each): dataset for each, dataset in datasets.items() if _group(each) == path and dataset.is_column
        }
        if columns:
            if path:
                self.choices["dataset"] = path
            return self._read_table(columns)
        problem = f"there are {len(choices):,} arrays" if path is None else f"there is no array {shown(path)}"
        entries = (f"{shown(name)} {each.layout.shape}" for name, each in choices.items())
        raise Refusal(f"{problem}. --dataset can be {listed(entries)}")

    def _implied(self, choices: Mapping[str, Dataset]) -> str | None:
        """With no --dataset: the one group that has the arrays that --column names, or else the only array."""
        wanted = set(map(fold, self.options.columns or self.options.outputs))
        groups = {_group(path) for path, each in choices.items() if each.is_column and fold(_name(path)) in wanted}
        if len(groups) == 1:
            return groups.pop()
        return next(iter(choices)) if len(choices) == 1 else None

    def _spelled(self, datasets: Mapping[str, Dataset]) -> str:
        """The path that was asked for, in the file's own letter case. MATLAB's users write "results.wait"."""
        if self.wanted in datasets:
            return self.wanted
        spellings = (fold(self.wanted), fold(self.wanted).replace(".", "/"))
        alike = [path for path in datasets if fold(path) in spellings]
        return alike[0] if len(alike) == 1 else self.wanted

    def _read_array(self, dataset: Dataset) -> Events:
        reader = ArrayReader(dataset.layout, self.options, self.choices, self.rows)
        yield reader.heading
        for items in dataset.blocks(_block_rows([dataset])) if math.prod(dataset.layout.shape) else ():
            yield from reader.read(items)

    def _read_table(self, columns: Mapping[str, Dataset]) -> Events:
        names, datasets = list(columns), list(columns.values())
        dtypes = {at: each.layout.dtype for at, each in enumerate(datasets)}
        table = choose_columns(names, self.options, not_numbers=not_numbers(dtypes))
        needed = [*table.chosen, *table.keys]
        if len(lengths := {datasets[at].layout.rows for at in needed}) > 1:
            entries = (f"{shown(names[at])} has {datasets[at].layout.rows:,}" for at in needed)
            raise Refusal(f"the arrays differ in length, so they are no table: {listed(entries)}")
        others = [
            at
            for at in table.others
            if datasets[at].layout.rows in lengths and dtypes[at].itemsize <= 4 * LONGEST_LABEL
        ]
        table, rows = attrs.evolve(table, others=others), _block_rows([datasets[at] for at in needed])
        yield Heading(table)
        yield from self.side_by_side(table, lambda at: datasets[at].blocks(rows))


def _group(path: str) -> str:
    return path.rpartition("/")[0]


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def in_memory(array: NDArray[Any]) -> Dataset:
    def blocks(rows: int) -> Iterator[NDArray[Any]]:
        return (array[start : start + rows].ravel() for start in range(0, len(array), rows))

    array = np.atleast_1d(array)
    return Dataset(ArrayLayout(array.dtype, array.shape), blocks)


def check_count(count: int) -> None:
    if count > MAX_DATASETS:
        raise Refusal(f"there are more than {MAX_DATASETS:,} arrays to choose from. Save the samples as one array")


def _block_rows(datasets: list[Dataset]) -> int:
    """How many rows to read at once."""
    row_bytes = max(1, *(each.layout.row_items * each.layout.dtype.itemsize for each in datasets))
    if row_bytes > MAX_BLOCK_BYTES:
        raise Refusal(f"a row of the array takes over {MAX_BLOCK_BYTES >> 20} MiB. Save it with one dimension")
    stored = max(each.stored_rows for each in datasets)
    rows = math.ceil(8 * BLOCK_VALUES / row_bytes / stored) * stored
    return min(rows, MAX_BLOCK_BYTES // row_bytes)
