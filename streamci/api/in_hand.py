"""`interval`: the answer from runs that the user already has."""

import contextlib
import functools
import itertools
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, Literal, Unpack, get_args

import numpy as np

from streamci.api.estimation import warn_caller
from streamci.checks import require
from streamci.errors import SampleError, StreamCIError, StreamCIWarning
from streamci.formats.options import ReadOptions
from streamci.plan import ARGUMENTS, PerOutput, Plan, has_tolerance, question_of, quiet_plan, sample_rules_of
from streamci.questions.table import QuestionKeywords, check_keywords
from streamci.report.reporting import report_in_hand
from streamci.report.result import Result
from streamci.rules.auto.by_value import are_few
from streamci.rules.auto.one_bound import allowing_one_bound, require_bound_for
from streamci.samples import moments
from streamci.samples.moments import Moments, Samples
from streamci.samples.rows import BLOCK_VALUES, Floats, as_mapping, as_rows, blocks
from streamci.samples.saved import ID_COLUMN, bookkeeping_in
from streamci.samples.summary import Failures
from streamci.spans import Side
from streamci.watches.stretches import StretchWatch

# Samples that must be read more than once move from memory to a temporary file at this size.
_SPOOL_BYTES = 1 << 25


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
    **question: Unpack[QuestionKeywords],
) -> Result:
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
        question: `quantile`, `ratio`, `controls` or `baseline`, as for `Plan`.

    >>> import numpy as np, streamci
    >>> waits = np.random.default_rng(1).exponential(2, 500)
    >>> result = streamci.interval(waits, alpha=0.05)
    >>> result.low < 2 < result.high
    True
    """
    check_keywords("interval", question)
    arguments = {name: value for name, value in locals().items() if name in ARGUMENTS} | question
    samples, own = saved_table(samples)
    ratio, batch = question.get("ratio"), samples if outputs is not None else as_mapping(samples)
    named = tuple(name for name in _column_names(batch) if name not in (per, *own)) if outputs is None else ()
    if ratio is None and len(named) > 1:
        arguments["outputs"] = named
    with contextlib.closing(InHand(arguments, side)) as in_hand:
        if ratio and named and not {name.casefold() for name in ratio} <= {name.casefold() for name in named}:
            raise SampleError(f"ratio names {' and '.join(ratio)}, but the columns are {', '.join(named):.200}.")
        if reading := table_options(batch, in_hand.plan.outputs or named, per, reduce, missing, accept):
            from streamci.files.in_hand import read_frame

            read = read_frame(batch, reading, lambda rows: in_hand.add(rows.samples))
            result = in_hand.result(read.warnings, were_saved=read.are_saved_samples)
        else:
            in_hand.add(batch)
            result = in_hand.result(were_saved=bool(own))
    for warning in result.warnings:
        warn_caller(warning)
    return result


class InHand:
    """Takes in samples a batch at a time, in flat memory, and then answers from all of them."""

    def __init__(self, arguments: Mapping[str, Any], side: Side) -> None:
        bounds = allowing_one_bound(arguments.get("bounds"))
        self.plan: Plan = quiet_plan(**{**arguments, "rule": "auto", "bounds": bounds})
        require(side in get_args(Side), f"side is {side!r:.60}; give 'both', 'lower' or 'upper'.")
        require(
            side == "both" or not has_tolerance(self.plan),
            "An interval with one side has no width, so it cannot meet a tolerance. Leave one of them out.",
        )
        question = question_of(self.plan)
        self._rests_on_bounds = question.rests_on == "kurtosis or bounds" and self.plan.kurtosis_max is None
        if self._rests_on_bounds:
            require_bound_for(side, question.limits(self.plan.bounds))
        self._side, self._rules = side, sample_rules_of(self.plan)
        self._samples, self._failures = moments.empty(self._rules.outputs), Failures()
        self._stretches = StretchWatch()
        self._spool: IO[bytes] = tempfile.SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115

    def close(self) -> None:
        self._spool.close()

    def add(self, batch: object) -> None:
        rules = self._rules
        if isinstance(batch, Moments):
            rules.check(batch)
            self._samples += batch
            return
        for start, block in blocks(as_rows(batch, rules.outputs, self.plan.outputs, keep_missing=rules.keeps_missing)):
            samples, failed = rules.screened(block, start)
            self._failures += Failures(len(failed))
            if len(samples):
                before = self._samples.count
                self._samples += moments.summarise(samples, rules.bounds, start)
                self._stretches = self._stretches.after(samples, before)
                self._keep(samples)

    def result(self, warnings: Iterable[StreamCIWarning] = (), *, were_saved: bool = False) -> Result:
        """If the samples `were_saved` by a run, it chose their number, and only the running interval holds."""
        require(
            not (were_saved and self.plan.controls),
            "Saved samples cannot be given controls afterwards, as the run chose their number. Leave the controls out, "
            "or take the run's own result.",
        )
        if not self._samples.count:
            failed = self._failures.runs
            raise SampleError(
                f"All {failed:,} runs failed, so there is no sample." if failed else "There is no sample."
            )
        warnings = tuple(warnings)
        # The caller's word on repeats is the better one, as it can name the inputs.
        if all(each.code != "repeated_samples" for each in warnings):
            warnings += self._stretches.warnings
        return report_in_hand(
            self.plan, self._samples, self._read_again, self._side, self._failures, warnings, fixed=not were_saved
        )

    def _keep(self, samples: Floats) -> None:
        is_used_by_value = self._rests_on_bounds and are_few(self._samples.count, self._rules.outputs)
        try:
            if self._rules.rows_for or is_used_by_value:
                self._spool.write(np.ascontiguousarray(samples).data)
        except OSError as error:
            raise StreamCIError(
                f"A {self._rules.rows_for} keeps 8 bytes a value in {tempfile.gettempdir()}, which failed: "
                f"{error.strerror}. Name a folder with more room in TMPDIR."
            ) from None

    def _read_again(self) -> Iterator[Floats]:
        width = self._rules.outputs
        self._spool.seek(0)
        for data in iter(functools.partial(self._spool.read, 8 * width * max(1, BLOCK_VALUES // width)), b""):
            yield np.frombuffer(data).reshape(-1, width)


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
    is_table = outputs and {*outputs} <= {*_column_names(table)} and all(hasattr(each, "__len__") for each in columns)
    if not (is_table or per or reduce or len(missing)):
        return None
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
