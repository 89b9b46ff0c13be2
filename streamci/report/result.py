"""Where a run stands, as named fields."""

import math
from typing import Any, Literal

import attrs

from streamci.errors import StreamCIWarning
from streamci.report import doubts, sentences
from streamci.report.wording import Wording

# The fields that have one value for each estimate.
PER_ESTIMATE = (
    *("estimate", "mean", "low", "high", "half_width", "sample_kurtosis"),
    *("decision", "approximate", "worst_case", "n_estimate", "sample_estimate"),
)

Status = Literal["converged", "complete", "budget", "incomplete"]


@attrs.frozen(kw_only=True)
class Result:
    """An answer: `estimate`, with the true value between `low` and `high`. spec/library.md describes each field.

    Unknown values are None. With several estimates, the fields that describe one are tuples in the order of
    `outputs`, and `result[name]` is the result for one of them.
    """

    status: Status
    stage: str
    needed: int
    outputs: tuple[str, ...] | None
    mean: Any
    low: Any
    high: Any
    half_width: Any
    alpha: float
    rule: str
    kurtosis_max: float | None
    bounds: tuple[float, float] | None
    sample_kurtosis: Any
    n_pilot: int
    n_mean: int
    n_total: int
    n_unused: int
    seed: int | None
    warnings: tuple[StreamCIWarning, ...]
    # New fields go last and have defaults, as programs build results and read their fields in order.
    estimate: Any = attrs.Factory(lambda self: self.mean, takes_self=True)
    decision: Any = None
    approximate: Any = None
    n_estimate: Any = None
    n_failed: int = 0
    failure_rate: tuple[float, float] | None = None
    on_failure: str | float = "stop"
    worst_case: Any = None
    end_was_moved: bool = False
    sample_estimate: Any = attrs.Factory(lambda self: self.estimate, takes_self=True)
    _wording: Wording = attrs.field(factory=Wording, alias="_wording", repr=False, eq=False)

    # Without this, __getitem__ would let a result be unpacked like a tuple.
    __iter__ = None

    def __getitem__(self, output: str | float) -> "Result":
        """One estimate, by its output's name or its quantile's level."""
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

    def __str__(self) -> str:
        return "\n".join([*lines_of(self), *map(sentences.warning_line, self.warnings)])

    def _repr_html_(self) -> str:
        return sentences.html(attrs.asdict(self, recurse=False), self._wording)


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
