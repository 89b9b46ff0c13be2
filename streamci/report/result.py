"""Where a run stands, as named fields."""

import math
from typing import TYPE_CHECKING, Any, Literal

import attrs

from streamci.errors import StreamCIWarning
from streamci.report import doubts, sentences
from streamci.report.wording import Wording, rows_of
from streamci.samples.moments import FloatOrTuple

if TYPE_CHECKING:
    import pandas

# The fields that have one value for each estimate.
PER_ESTIMATE = (
    *("estimate", "mean", "low", "high", "half_width", "sample_kurtosis"),
    *("decision", "approximate", "worst_case", "n_estimate", "sample_estimate"),
)

Status = Literal["converged", "complete", "budget", "incomplete"]
Decision = Literal["above", "below"] | None
Ends = tuple[float, float] | None


@attrs.frozen(kw_only=True)
class Result:
    """An answer: `estimate`, with the true value between `low` and `high`. Print it for the same in words.

    Unknown values are None. With several estimates, the fields that describe one are tuples in the order of
    `outputs`, and `result[name]` is the result for one of them.

    Attributes:
        status: "converged" (the goal is met), "complete" (there was no goal), "incomplete" or "budget".
        estimate, mean: The estimate, perhaps moved to meet the tolerance. `mean` is None for a quantile or a ratio.
        sample_estimate: The samples' own mean, quantile or ratio, never moved.
        low, high, half_width: The guaranteed interval, and the distance from the estimate to its farther end.
        decision: "above" or "below" the threshold.
        approximate: The textbook interval, which guarantees nothing. Text and tables cut it to the bounds.
        warnings: Signs that the guarantee's assumptions are false, and notes on cost.
        forecast: A guess at how many more samples reach the goal; None if there is no telling.
        needed: With no interval yet, how many more samples give one, or finish a two-stage rule's pilot or round.
        n_total, n_pilot, n_mean, n_estimate, n_unused: Samples in all, by stage, in the estimate, and past the end.
        n_evaluations: For an integral by Sobol' points, whose samples are nets, all the points. Otherwise `n_total`.
        n_failed, failure_rate: Failed runs, and an interval for their chance.
        worst_case: The interval whatever skipped runs would have given, if there are bounds.
        sample_kurtosis: The samples' own value of what `kurtosis_max` limits.
        end_was_moved: Whether the guarantee needs the choice to refine to have been blind to the samples.
        stage, seed: Where the run stands, and the root of its seeds.
        alpha, rule, kurtosis_max, bounds, on_failure: From the plan.

    >>> import streamci
    >>> result = streamci.interval(streamci.Moments.from_counts(events=3, trials=1000), pass_fail=True)
    >>> result.estimate, round(result.low, 4), round(result.high, 4)
    (0.003, 0.0003, 0.0109)
    """

    status: Status
    stage: str
    needed: int
    outputs: tuple[str, ...] | None
    mean: FloatOrTuple | None
    low: FloatOrTuple | None
    high: FloatOrTuple | None
    half_width: FloatOrTuple | None
    alpha: float
    rule: str
    kurtosis_max: float | None
    bounds: tuple[float, float] | None
    sample_kurtosis: FloatOrTuple | None
    n_pilot: int
    n_mean: int
    n_total: int
    n_unused: int
    seed: int | None
    warnings: tuple[StreamCIWarning, ...]
    # New fields go last and have defaults, as programs build results and read their fields in order.
    estimate: FloatOrTuple | None = attrs.Factory(lambda self: self.mean, takes_self=True)
    decision: Decision | tuple[Decision, ...] = None
    approximate: Ends | tuple[Ends, ...] = None
    n_estimate: int | tuple[int, ...] | None = None
    n_failed: int = 0
    failure_rate: tuple[float, float] | None = None
    on_failure: str | float = "stop"
    worst_case: Ends | tuple[Ends, ...] = None
    end_was_moved: bool = False
    sample_estimate: FloatOrTuple | None = attrs.Factory(lambda self: self.estimate, takes_self=True)
    n_evaluations: int = attrs.Factory(lambda self: self.n_total, takes_self=True)
    forecast: int | None = None
    _wording: Wording = attrs.field(factory=Wording, alias="_wording", repr=False, eq=False)

    # Without this, __getitem__ would let a result be unpacked like a tuple.
    __iter__ = None

    def __getitem__(self, output: str | float) -> "Result":
        """One estimate, by the name of its `output` or its quantile's level."""
        name = repr(float(output)) if isinstance(output, float) else output
        if not self.outputs or name not in self.outputs:
            raise KeyError(f"{output!r} is not among this run's named outputs, {self.outputs or ()}")
        index = self.outputs.index(name)
        return attrs.evolve(
            self,
            outputs=None,
            warnings=tuple(warning for warning in self.warnings if doubts.concerns(warning, name, self.outputs)),
            _wording=self._wording._replace(headings=self._wording.headings[index : index + 1]),
            **{field: value[index] for field in PER_ESTIMATE if (value := getattr(self, field)) is not None},
        )

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values, as `--json` prints them."""
        fields = {field.name: _plain(getattr(self, field.name)) for field in attrs.fields(Result) if field.repr}
        return fields | {"warnings": [vars(warning).copy() for warning in self.warnings]}

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas data frame with a row for each estimate. Unknown numbers are NaN."""
        return as_frame(table_rows(self))

    def __str__(self) -> str:
        return "\n".join([*lines_of(self), *map(sentences.warning_line, self.warnings)])

    def _repr_html_(self) -> str:
        return sentences.html(attrs.asdict(self, recurse=False), self._wording)


def table_rows(result: Result) -> list[dict[str, Any]]:
    """A flat record for each estimate, with its doubts, so that a table cannot lose them."""
    rows, names = rows_of(attrs.asdict(result, recurse=False), result._wording), result.outputs
    codes: dict[str | None, list[str]] = {name: [] for name in (None, *(names or ()))}
    for warning in result.warnings:
        codes.get(warning.output, codes[None]).append(warning.code)
    records = []
    for name, row in zip(names or [None], rows, strict=True):
        numbers = {field: getattr(row, field) for field in ("estimate", "sample_estimate", "low", "high", "half_width")}
        for field in ("approximate", "worst_case"):
            numbers[f"{field}_low"], numbers[f"{field}_high"] = getattr(row, field) or (None, None)
        numbers["sample_kurtosis"] = row.sample_kurtosis
        records.append(
            {"output": name or row.heading}
            | {field: math.nan if value is None else value for field, value in numbers.items()}
            | {"decision": row.decision, "n_estimate": row.n_estimate}
            | {field: getattr(result, field) for field in ("n_total", "n_failed", "alpha", "status")}
            | {"in_doubt": row.in_doubt, "warnings": " ".join(dict.fromkeys([*codes[None], *codes[name]]))}
        )
    return records


def as_frame(records: list[dict[str, Any]]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(records)


def lines_of(result: Result) -> list[str]:
    """The result in words, without the warnings' own texts."""
    return sentences.describe(attrs.asdict(result, recurse=False), result._wording)


def brief(result: Result) -> str:
    """The first estimate in a few words."""
    return sentences.brief(attrs.asdict(result, recurse=False), result._wording)


def headings_of(result: Result) -> tuple[str, ...]:
    return tuple(map(sentences.printable, result._wording.headings))


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    # JSON has no infinity, so the open end of a one-sided interval is null.
    return None if isinstance(value, float) and math.isinf(value) else value
