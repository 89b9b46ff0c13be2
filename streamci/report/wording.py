"""What the sentences about a result are made from: its fields, a row for each estimate, and facts about the run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from streamci.report import doubts
from streamci.spans import Span

Fields = Mapping[str, Any]


class Wording(NamedTuple):
    """What the words need to know of a run, beyond a result's fields."""

    headings: tuple[str, ...] = ()
    subject: str = "mean"
    assumed_of: str = ""
    proviso: str = ""
    usual_method: str = "t-interval"
    needs_assumption: bool = True
    pass_fail: bool = False
    threshold: float | None = None
    baseline: str | None = None
    side: str = "both"
    # Where the true value must lie.
    limits: Span = Span()
    has_running_interval: bool = False
    is_in_hand: bool = False
    # Whether the samples in hand were saved by a run, which chose their number.
    were_saved: bool = False
    # Whether the run is one scenario of a race, which proves nothing about its own mean.
    is_in_race: bool = False
    input_ended: bool = False
    # Whether the samples count in the order that the caller gave them, and not in that of streamci's requests.
    order_is_callers: bool = False
    # Whether a threshold was decided while a tolerance was still not met.
    tolerance_unmet: bool = False
    # Whether the samples' values, and not only their number, decide when there is a first interval.
    first_interval_varies: bool = False
    # Sentences on what the samples can prove, if they are too few for what was asked.
    other_answers: str = ""
    # If each sample is the average over a scrambled net: its points, or 0 while their number is being chosen.
    net_size: int | None = None


class EstimateFields(NamedTuple):
    """One estimate's fields."""

    heading: str
    in_doubt: bool
    estimate: float | None
    sample_estimate: float | None
    half_width: float | None
    low: float | None
    high: float | None
    decision: str | None
    approximate: tuple[float, float] | None
    worst_case: tuple[float, float] | None
    sample_kurtosis: float | None
    n_estimate: int | None


def rows_of(result: Fields, wording: Wording) -> list[EstimateFields]:
    """The usual interval is cut to the limits here, and not in the result's field, whose values are released."""
    headings = wording.headings or result["outputs"] or ["mean"]
    in_doubt = doubts.doubted(result["warnings"], result["outputs"])
    fields = [result[name] for name in EstimateFields._fields[2:]]
    if result["outputs"]:
        columns = (field or [None] * len(headings) for field in fields)
        rows = [EstimateFields(*each) for each in zip(headings, in_doubt, *columns, strict=True)]
    else:
        rows = [EstimateFields(headings[0], in_doubt[0], *fields)]
    return [row._replace(approximate=row.approximate and wording.limits.clip_ends(row.approximate)) for row in rows]
