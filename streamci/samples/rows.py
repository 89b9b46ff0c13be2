"""Turns whatever the caller passes as samples into rows of doubles, or says what is wrong and where."""

import itertools
import numbers
import sys
from collections.abc import Iterator, Mapping, ValuesView
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from streamci.errors import SampleError

Floats = NDArray[np.float64]

# Leaves room to add up a block of samples without overflow.
LARGEST = 1e300
# Values handled at once, which bounds the memory that a conversion takes.
BLOCK_VALUES = 1 << 20
# An iterator is read to its end, so one that has none must be refused before it fills the memory.
_MOST_FROM_ITERATOR = 10**7

WAYS_PAST_FAILURE = (
    "Dropping a failed run would bias the mean. Mend its cause, or say what failed runs stand for: "
    "--on-failure skip (on_failure='skip') gives the answer among the runs that succeed, and --on-failure NUMBER "
    "counts each as that number."
)


def as_rows(
    batch: object, width: int | None, names: tuple[str, ...] | None = None, *, keep_missing: bool = False
) -> NDArray[Any]:
    """The batch as a real array of shape (n, width). A width of None takes the batch's own.

    With `keep_missing`, masked entries and None become NaN instead of being refused.
    """
    batch = as_mapping(batch, names)
    if isinstance(batch, Mapping) and not (names and _labels_for(batch, names)):
        batch = _from_columns(batch, names, keep_missing)
    elif names:
        batch = _in_order(batch, names)
    if (row := _first_masked(batch)) is not None:
        if not keep_missing:
            refuse(row, "is masked", WAYS_PAST_FAILURE)
        batch = np.ma.asarray(batch, dtype=np.float64).filled(np.nan)
    try:
        array = np.asarray(batch)
    except ValueError:
        raise SampleError(
            f"The batch's rows differ in length, first at index {_first_ragged(batch)}. "
            "Give every sample the same number of values."
        ) from None
    shape = array.shape
    if array.dtype.kind not in "biuf" and array.size:
        array = _from_objects(array if isinstance(batch, np.ndarray) else np.array(batch, dtype=object), keep_missing)
    if width is None:
        width = shape[1] if len(shape) == 2 and shape[1] else 1
    fits = shape[1] == width if len(shape) == 2 else len(shape) < 2 and (width == 1 or array.size in (0, width))
    if not fits:
        wanted = "(n,), one number per sample" if width == 1 else f"(n, {width}), one column per output"
        advice = " Flatten it, or name its columns with Plan(outputs=...)." if width == 1 else ""
        raise SampleError(f"The batch has shape {shape}, but the plan takes shape {wanted}.{advice}")
    return array.reshape(-1, width)


def as_mapping(batch: Any, names: tuple[str, ...] | None = None) -> object:
    """A pyarrow table or a list of dicts as a dict of columns, an iterator as a list, and anything else as it is."""
    if hasattr(batch, "schema") and hasattr(batch, "column_names"):
        return dict(zip(batch.column_names, batch.columns, strict=True))
    if isinstance(batch, Iterator | ValuesView):
        batch = list(itertools.islice(batch, _MOST_FROM_ITERATOR + 1))
        if len(batch) > _MOST_FROM_ITERATOR:
            raise SampleError(
                f"The iterator has over {_MOST_FROM_ITERATOR:,} items, and may have no end. Pass an array, such as "
                "numpy.fromiter(samples, float, count), or let streamci.estimate ask for the samples it needs."
            )
    # A list that starts with a number other than NaN needs no search for dicts.
    if isinstance(batch, list | tuple) and batch and not (isinstance(batch[0], int | float) and batch[0] == batch[0]):
        return _from_dicts(batch, names) if any(issubclass(kind, Mapping) for kind in set(map(type, batch))) else batch
    return batch


def blocks(rows: NDArray[Any]) -> Iterator[tuple[int, Floats]]:
    """Bounded pieces as doubles, each with the index of its first row."""
    step = max(1, BLOCK_VALUES // rows.shape[1])
    for start in range(0, len(rows), step):
        yield start, rows[start : start + step].astype(np.float64, copy=False)


def allowed_range(bounds: tuple[float, float] | None) -> tuple[float, float]:
    """The least and the greatest sample that is accepted. Both are finite, even if a bound is not."""
    low, high = bounds or (-LARGEST, LARGEST)
    return max(low, -LARGEST), min(high, LARGEST)


def check_values(rows: NDArray[Any], bounds: tuple[float, float] | None = None, offset: int = 0) -> None:
    """Refuse the first value that is not finite or lies outside the bounds."""
    low, high = allowed_range(bounds)
    for start, block in blocks(rows):
        if low <= block.min() and block.max() <= high:
            continue
        row, column = np.argwhere(~((low <= block) & (block <= high)))[0]
        value = float(block[row, column])
        where = f" in column {column}" if rows.shape[1] > 1 else ""
        if np.isnan(value):
            problem, advice = "", WAYS_PAST_FAILURE
        elif np.isinf(value):
            problem, advice = "", "Dropping it would bias the mean: make the source return a number."
        elif bounds and not bounds[0] <= value <= bounds[1]:
            problem = f", outside the bounds [{bounds[0]:g}, {bounds[1]:g}]"
            advice = "Mend the source, or start a new run with bounds that hold."
        else:
            problem, advice = f", beyond ±{LARGEST:g}", "Use larger units."
        refuse(offset + start + int(row), f"is {value!r}{where}{problem}", advice)


class BadSampleError(SampleError):
    """One sample's fault, kept in parts so that a driver can name the place in its own terms."""

    def __init__(self, index: int, fault: str) -> None:
        super().__init__(index, fault)
        self.index = index
        self.fault = fault

    def __str__(self) -> str:
        return f"The sample at index {self.index} of the batch {self.fault}"


def refuse(index: int, problem: str, advice: str) -> NoReturn:
    raise BadSampleError(index, f"{problem}. {advice}")


def _in_order(batch: Any, names: tuple[str, ...]) -> object:
    """A frame, a labelled row or a list of such rows, with its values in the order of the outputs."""
    if chosen := _labels_for(batch, names):
        return [getattr(batch, label) for label in chosen] if isinstance(batch, tuple) else batch[chosen]
    # Every row is looked at, as a failed run may be a plain row of NaN among labelled ones.
    kinds = set(map(type, batch)) if isinstance(batch, list | tuple) else ()
    if any(hasattr(kind, "_fields") or hasattr(kind, "iloc") for kind in kinds):
        return [_in_order(row, names) for row in batch]
    return batch


def _text_labels(batch: object) -> list[str]:
    """The names in a data frame, in one of its rows or in a named tuple; none unless they are all text."""
    labels = getattr(batch, "_fields" if isinstance(batch, tuple) else "columns", None)
    if labels is None and hasattr(batch, "iloc"):
        labels = batch.index  # type: ignore[attr-defined]
    return list(labels) if labels is not None and all(isinstance(each, str) for each in labels) else []


def _labels_for(batch: object, names: tuple[str, ...]) -> list[str] | None:
    """The batch's label for each output, so that columns are matched by name; None to match them by position."""
    # In a named tuple, `columns` would be a field.
    columns = () if isinstance(batch, tuple) else getattr(batch, "columns", ())
    if {each for each in columns if isinstance(each, str)} >= set(names):
        return list(names)
    if len(names) == 1 or not (labels := _text_labels(batch)):
        return None
    exact, folded = set(labels), {label.casefold(): label for label in labels}
    found = [name if name in exact else folded.get(name.casefold()) for name in names]
    if len(set(found) - {None}) == len(names):
        return [label for label in found if label is not None]
    if any(label is not None and labels.index(label) != at for at, label in enumerate(found)):
        raise SampleError(
            f"The batch has the columns {labels!r:.200}, but the outputs are {list(names)!r:.200}, so neither the "
            "names nor the order agree. Name the outputs as the columns are named."
        )
    return None


def _from_columns(table: Mapping[str, object], names: tuple[str, ...] | None, keep_missing: bool) -> NDArray[Any]:
    if not table or not table.keys() >= set(names or ()):
        raise SampleError(f"The batch has the columns {list(table)}, but the outputs are {list(names or ['one'])}.")
    chosen = aligned({name: table[name] for name in names or table})
    each = [as_rows(column, 1, keep_missing=keep_missing) for column in chosen]
    if len(set(map(len, each))) > 1:
        raise SampleError("The batch's columns differ in length. Give each run one value in every column.")
    return np.hstack(each)


def aligned(table: Mapping[str, Any]) -> list[Any]:
    """The columns, with pandas Series matched by their index. Indexes that share no label say nothing of pairs."""
    series = {name: column for name, column in table.items() if hasattr(column, "iloc")}
    for (name, first), (other, second) in itertools.product(list(series.items())[:1], series.items()):
        if first.index.equals(second.index) or set(first.index).isdisjoint(second.index):
            continue
        has_same_runs = first.index.is_unique and len(first) == len(second) and set(first.index) == set(second.index)
        if not has_same_runs or len(series) < len(table):
            raise SampleError(
                f"The Series {name!r} and {other!r} have different indexes, so their runs cannot be paired. Pass "
                "pandas.DataFrame(columns) to pair them by index, with NaN for a run that one lacks, or pass each "
                "column's to_numpy() to pair them by position."
            )
        series[other] = second.reindex(first.index)
    return list({**table, **series}.values())


def _from_dicts(rows: Any, names: tuple[str, ...] | None) -> dict[str, list[object]]:
    """Rows as columns. None or NaN in place of a dict is a failed run."""
    keys = names or tuple(dict.fromkeys(key for row in rows if isinstance(row, Mapping) for key in row))
    for index, row in enumerate(rows):
        if not isinstance(row, Mapping):
            if not (row is None or (isinstance(row, float) and np.isnan(row))):
                refuse(index, f"is {row!r:.60}, while others are dicts", "Give each run a dict, or None if it failed.")
        elif lacking := [key for key in keys if key not in row]:
            advice = "Give each run every output, with NaN if it failed, or name the outputs that you want."
            refuse(index, f"has the keys {list(row)!r:.200}, but not {lacking[0]!r}", advice)
    return {key: [row[key] if isinstance(row, Mapping) else row for row in rows] for key in keys}


def _from_objects(array: NDArray[Any], keep_missing: bool) -> Floats:
    items = np.atleast_1d(array)
    values = np.empty(items.shape)
    # Types are checked item by item, so that an error names the very item that is not a real number.
    for position, item in np.ndenumerate(items):
        if item is None or type(item).__name__ == "NAType":
            if not keep_missing:
                refuse(position[0], f"is {item!r}, not a real number", WAYS_PAST_FAILURE)
            item = np.nan
        if not isinstance(item, numbers.Real | Decimal | np.bool_) or isinstance(item, np.timedelta64):
            refuse(position[0], f"is {item!r:.60}, not a real number", "Convert the samples to numbers first.")
        try:
            values[position] = float(item)
        except (OverflowError, ValueError):
            refuse(position[0], "does not fit a double", "Use larger units.")
    return values


def _first_masked(batch: Any) -> int | None:
    # Only a program that has imported numpy.ma can have masked values, and the import takes time.
    if "numpy.ma" not in sys.modules:
        return None
    if np.ma.isMaskedArray(batch) and np.ma.is_masked(batch):
        return int(np.argwhere(np.atleast_1d(np.ma.getmaskarray(batch)))[0][0])
    # NumPy drops the masks of rows given in a list. A masked number in a list becomes NaN, and is refused as that.
    if isinstance(batch, list | tuple) and batch and not isinstance(batch[0], int | float):
        return next((index for index, row in enumerate(batch) if np.ma.is_masked(row)), None)
    return None


def _first_ragged(batch: Any) -> int:
    lengths = [len(row) if hasattr(row, "__len__") else None for row in batch]
    return next((index for index, length in enumerate(lengths) if length != lengths[0]), 0)
