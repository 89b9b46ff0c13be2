"""Files of named arrays: which array holds the samples, or which arrays are the columns of a table."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from posixpath import basename, dirname
from typing import Any

import attrs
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
class Dataset(ArrayLayout):
    """An array in a file, not yet read."""

    # Given a number of rows, the items in their stored order, so many rows' worth at a time.
    blocks: Callable[[int], Iterator[NDArray[Any]]] = attrs.field(kw_only=True)
    # Reading is quickest in multiples of this many rows.
    stored_rows: int = 1

    @property
    def is_column(self) -> bool:
        return bool(self.shape) and self.row_items == 1 and not self.dtype.names


class Datasets(Container):
    """A subclass finds the arrays, each under a path such as "runs/wait"."""

    takes = ("dataset",)
    how_to_save = "Save the samples as floats"

    @property
    def wanted(self) -> str:
        return (self.options.dataset or "").strip("/")

    def read_from(self, datasets: Mapping[str, Dataset]) -> Events:
        choices = {path: each for path, each in datasets.items() if each.dtype.names or each.dtype.kind in "biuf"}
        columns = {path: each for path, each in datasets.items() if each.is_column}
        if self.options.dataset is None:
            # The one group that has the arrays that --column names, or else the only array.
            names = set(map(fold, self.options.columns or self.options.outputs))
            groups = {dirname(path) for path in columns if path in choices and fold(basename(path)) in names}
            path = groups.pop() if len(groups) == 1 else next(iter(choices)) if len(choices) == 1 else None
        else:
            path = self._spelled(datasets)
        if path:
            self.choices["dataset"] = path
        if path in columns and self.options.key_columns():
            raise Refusal(
                "this is one column, and a table is needed. To read the arrays of a group side by side, give "
                f"--dataset {dirname(path) or '/'} --column {basename(path)}"
            )
        if path is not None and path in datasets:
            return self._read_array(datasets[path])
        if not choices:
            raise Refusal(f"this is {self.description} with no array of real numbers. {self.how_to_save}")
        if table := {basename(each): dataset for each, dataset in columns.items() if dirname(each) == path}:
            return self._read_table(table)
        problem = f"there are {len(choices):,} arrays" if path is None else f"there is no array {shown(path)}"
        entries = (f"{shown(name)} {each.shape}" for name, each in choices.items())
        raise Refusal(f"{problem}. --dataset can be {listed(entries)}")

    def _spelled(self, datasets: Mapping[str, Dataset]) -> str:
        """The path that was asked for, in the file's own letter case. MATLAB's users write "results.wait"."""
        spellings = (fold(self.wanted), fold(self.wanted).replace(".", "/"))
        alike = [path for path in datasets if fold(path) in spellings]
        return alike[0] if len(alike) == 1 else self.wanted

    def _read_array(self, dataset: Dataset) -> Events:
        reader = ArrayReader(dataset, self.options, self.choices, self.rows)
        yield reader.heading
        for items in dataset.blocks(_block_rows([dataset])) if math.prod(dataset.shape) else ():
            yield from reader.read(items)

    def _read_table(self, columns: Mapping[str, Dataset]) -> Events:
        names, datasets = list(columns), list(columns.values())
        table = choose_columns(names, self.options, not_numbers=not_numbers([each.dtype for each in datasets]))
        needed = {names[at]: datasets[at] for at in (*table.chosen, *table.keys)}
        if len(lengths := {each.rows for each in needed.values()}) > 1:
            entries = (f"{shown(name)} has {each.rows:,}" for name, each in needed.items())
            raise Refusal(f"the arrays differ in length, so they are no table: {listed(entries)}")
        may_label = [each.rows in lengths and each.dtype.itemsize <= 4 * LONGEST_LABEL for each in datasets]
        table = attrs.evolve(table, others=[at for at in table.others if may_label[at]])
        rows = _block_rows(needed.values())
        yield Heading(table)
        yield from self.side_by_side(table, lambda at: datasets[at].blocks(rows))


def check_count(count: int) -> None:
    if count > MAX_DATASETS:
        raise Refusal(f"there are more than {MAX_DATASETS:,} arrays to choose from. Save the samples as one array")


def _block_rows(datasets: Collection[Dataset]) -> int:
    """How many rows to read at once."""
    row_bytes = max(1, *(each.row_items * each.dtype.itemsize for each in datasets))
    if row_bytes > MAX_BLOCK_BYTES:
        raise Refusal(f"a row of the array takes over {MAX_BLOCK_BYTES >> 20} MiB. Save it with one dimension")
    stored = max(each.stored_rows for each in datasets)
    rows = math.ceil(8 * BLOCK_VALUES / row_bytes / stored) * stored
    return min(rows, MAX_BLOCK_BYTES // row_bytes)
