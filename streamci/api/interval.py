"""`interval`: the answer from runs that the user already has."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import attrs
import numpy as np

from streamci.api.estimation import warn_caller
from streamci.api.in_hand import InHand
from streamci.checks import require
from streamci.errors import SampleError
from streamci.formats.options import ReadOptions
from streamci.plan import ARGUMENTS, PerOutput
from streamci.questions.table import QuestionKeywords, check_keywords
from streamci.report.result import Result
from streamci.samples.moments import Samples
from streamci.samples.rows import Floats, as_mapping
from streamci.samples.saved import ID_COLUMN, bookkeeping_in
from streamci.spans import Side

if TYPE_CHECKING:
    from streamci.studies.result import StudyResult


class InHandOptions(QuestionKeywords, total=False):
    """The arguments of `interval` that have no bearing on the type of its result."""

    alpha: float
    side: Side
    abs_tol: PerOutput | None
    rel_tol: PerOutput | None
    threshold: float | None
    kurtosis_max: float | None
    bounds: tuple[float, float] | None
    pass_fail: bool
    outputs: Sequence[str] | None
    on_failure: Literal["stop", "skip"] | float
    per: str | None
    reduce: Literal["mean", "sum", "min", "max", "last"] | None
    missing: Sequence[float]
    accept: Sequence[str]


@overload
def interval(samples: Samples, *, by: None = None, **options: Unpack[InHandOptions]) -> Result: ...


@overload
def interval(
    samples: Samples,
    *,
    by: str | Sequence[str],
    each: bool = False,
    compare: bool = False,
    id: str | None = None,
    **options: Unpack[InHandOptions],
) -> "StudyResult": ...


def interval(
    samples: Samples,
    *,
    alpha: float = 0.01,
    side: Side = "both",
    abs_tol: PerOutput | None = None,
    rel_tol: PerOutput | None = None,
    threshold: float | None = None,
    kurtosis_max: float | None = None,
    bounds: tuple[float, float] | None = None,
    pass_fail: bool = False,
    outputs: Sequence[str] | None = None,
    on_failure: Literal["stop", "skip"] | float = "stop",
    per: str | None = None,
    reduce: Literal["mean", "sum", "min", "max", "last"] | None = None,
    missing: Sequence[float] = (),
    accept: Sequence[str] = (),
    by: str | Sequence[str] | None = None,
    each: bool = False,
    compare: bool = False,
    id: str | None = None,
    **question: Unpack[QuestionKeywords],
) -> "Result | StudyResult":
    """The interval from runs that you already have. Their number must not have depended on their values.

    To add runs until the answer is precise, use `estimate` or an `Estimator`. A table of samples that a run saved is
    known by its column `streamci_id`, and gets a wider interval, which holds although the run chose their number.

    Args:
        samples: In any order: an array, an iterator, a data frame, a dict of columns, a list of dicts or a `Moments`.
        side: "upper" gives only a value that the truth is under, and "lower" one that it is over.
        abs_tol, rel_tol, threshold: As for `Plan`. The result says whether the tolerance is met, or the side decided.
        bounds: (low, high) that every sample lies in. One side needs only its own: (0, math.inf) with side="lower".
        alpha, kurtosis_max, pass_fail, outputs, on_failure: As for `Plan`.
        per: The column of a table whose rows with one value are one run, and give one sample.
        reduce: How those rows become that sample; their mean unless given.
        missing: Numbers in a table that stand for a failed run, such as [-999].
        accept: The codes of doubts about a table that you have checked, such as ["pooled_groups"].
        by: The column of a table, or columns, that name each row's scenario. The result is then a `StudyResult`.
        each: Whether each scenario has alpha to itself. Otherwise all the intervals hold together.
        compare: Whether to give each scenario's difference from the first.
        id: The column by which `compare` pairs the runs, such as their seed.
        question: `quantile`, `ratio`, `controls` or `baseline`, as for `Plan`.

    >>> import numpy as np, streamci
    >>> waits = np.random.default_rng(1).exponential(2, 500)
    >>> result = streamci.interval(waits, alpha=0.05)
    >>> result.low < 2 < result.high
    True
    >>> streamci.interval({"shift": ["day", "night"] * 250, "wait": waits}, by="shift").scenarios
    [{'shift': 'day'}, {'shift': 'night'}]
    """
    check_keywords("interval", question)
    arguments = {name: value for name, value in locals().items() if name in ARGUMENTS} | question
    keys = _key_columns(by, each=each, compare=compare, id=id, side=side)
    samples, own = saved_table(as_mapping(samples) if keys else samples)
    ratio, batch = question.get("ratio"), samples if outputs is not None else as_mapping(samples)
    labels = (per, id, *keys, *own)
    named = tuple(name for name in _column_names(batch) if name not in labels) if outputs is None else ()
    if ratio is None and len(named) > 1:
        arguments["outputs"] = named
    if keys:
        from streamci.api.tables.frames import table_from_frame

        how = _read_options(named, per, reduce, missing, accept)
        table = table_from_frame(batch, arguments, side, attrs.evolve(how, by=keys, pair=id), each, compare)
        for warning in table.warnings:
            warn_caller(warning)
        return table
    with contextlib.closing(InHand(arguments, side)) as in_hand:
        if ratio and named and not {name.casefold() for name in ratio} <= {name.casefold() for name in named}:
            raise SampleError(f"ratio names {' and '.join(ratio)}, but the columns are {', '.join(named):.200}.")
        if reading := table_options(batch, in_hand.plan.outputs or named, per, reduce, missing, accept):
            from streamci.files.in_hand import read_frame

            # Added in one piece, a frame's rows give the same last digits as an array of them.
            parts: list[Floats] = []
            read = read_frame(
                batch, reading, lambda rows: in_hand.add(rows.samples) if per else parts.append(rows.values)
            )
            if parts:
                in_hand.add(np.concatenate(parts))
            result = in_hand.result(read.warnings, were_saved=read.are_saved_samples)
        else:
            in_hand.add(batch)
            result = in_hand.result(were_saved=bool(own))
    for warning in result.warnings:
        warn_caller(warning)
    return result


def _key_columns(by: Any, *, each: bool, compare: bool, id: str | None, side: Side) -> tuple[str, ...]:
    """The columns that name the scenarios. Refuses what has no meaning with them, or without."""
    keys = () if by is None else tuple(by) if isinstance(by, list | tuple) else (by,)
    is_named = keys and all(isinstance(key, str) for key in keys)
    require(by is None or is_named, f"by is {by!r:.60}; give the name of a column, or a list of names.")
    require(keys or not (each or compare), "each and compare apply to scenarios. Name their column with by=.")
    require(compare or id is None, "id pairs the runs of a comparison. Give compare=True and by= too, or leave id out.")
    require(not compare or side == "both", "A comparison of scenarios has both sides. Leave side out.")
    return keys


def table_options(
    samples: object,
    outputs: Sequence[str],
    per: str | None,
    reduce: str | None,
    missing: Sequence[float],
    accept: Sequence[str],
) -> ReadOptions | None:
    """How to read the samples as a table, with a file's checks. None unless they are one, with the outputs in it."""
    table = as_mapping(samples) if hasattr(samples, "schema") else samples
    columns = table.values() if isinstance(table, Mapping) else ()
    # A name that is a number could be taken for a position, and the other entries of a dict need not be columns.
    is_named = outputs and {*outputs} <= {*_column_names(table)} and not any(name.isdecimal() for name in outputs)
    is_plain = all(isinstance(each, list) or hasattr(each, "chunks") or _is_vector(each) for each in columns)
    is_table = is_named and is_plain and len({len(each) for each in columns}) < 2
    if not (is_table or per or reduce or len(missing)):
        return None
    return _read_options(outputs, per, reduce, missing, accept)


def _is_vector(cells: object) -> bool:
    return isinstance(cells, np.ndarray) and cells.ndim == 1


def _read_options(
    outputs: Sequence[str], per: str | None, reduce: str | None, missing: Sequence[float], accept: Sequence[str]
) -> ReadOptions:
    return ReadOptions(
        columns=tuple(outputs),
        width=len(outputs) or 1,
        per=per,
        reduce=reduce,
        missing=tuple(map(str, missing)),
        accept=(accept,) if isinstance(accept, str) else tuple(accept),
        # `InHand` says what a missing value means.
        keep_missing=True,
    )


def saved_table(samples: Any) -> tuple[Any, list[str]]:
    """Saved samples as a table with their columns of ids and seeds, and the names of those. Others stay as they are."""
    if ID_COLUMN in getattr(getattr(samples, "index", None), "names", ()):
        samples = samples.reset_index()
    if isinstance(samples, Iterator):
        first = list(itertools.islice(samples, 1))
        samples = itertools.chain(first, samples)
    else:
        first = list(samples[:1]) if isinstance(samples, list | tuple) else []
    fields = getattr(samples, "column_names", ())
    names = next((list(row) for row in first if isinstance(row, Mapping)), None) or fields or _column_names(samples)
    own = bookkeeping_in(names)
    return as_mapping(samples) if own and not hasattr(samples, "iloc") else samples, own


def _column_names(samples: object) -> tuple[str, ...]:
    names = tuple(samples if isinstance(samples, Mapping) else getattr(samples, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else ()
