"""Bounds with one infinite end, such as (0, inf). They serve one side of an interval from samples in hand."""

import math
from typing import Any

from streamci.checks import OneBound, has_one_bound, is_list, real, require
from streamci.spans import Side, Span


def allowing_one_bound(bounds: Any) -> Any:
    """The user's bounds, in the form in which a plan accepts an open end. The plan checks any others."""
    pair = tuple(bounds) if is_list(bounds) else bounds
    if not (isinstance(pair, tuple) and has_one_bound(pair)):
        return pair
    low, high = pair
    return OneBound(real("bounds", low), math.inf) if high == math.inf else OneBound(-math.inf, real("bounds", high))


def require_bound_for(side: Side, limits: Span) -> None:
    """Refuse an end of a mean's interval for which neither a bound nor a kurtosis is known."""
    require(
        limits != Span(),
        "A difference can be anything unless the samples have both bounds. Give both, or kurtosis_max.",
    )
    missing, known = ("upper", "lower") if limits.high == math.inf else ("lower", "upper")
    require(
        limits.is_finite or side == known,
        f"The mean has no {missing} limit without the samples' {missing} bound, as a rare extreme sample could move it "
        f"any distance. Give that bound too, or kurtosis_max; or ask for the {known} limit alone, "
        f"with side='{known}' (--side {known}).",
    )
