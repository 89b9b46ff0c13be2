"""Checks of the numbers and names that users pass as arguments."""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from streamci.errors import PlanError
from streamci.samples.rows import LARGEST

MAX_NAMES = 10_000


def require(condition: object, message: str) -> None:
    if not condition:
        raise PlanError(message)


def real(name: str, value: Any) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    require(is_number and abs(value) < math.inf, f"{name} is {value!r}; it must be a finite number.")
    require(abs(value if isinstance(value, int) else float(value)) <= LARGEST, f"{name} is too large.")
    return float(value)


def whole(name: str, value: object, *, least: int) -> int:
    require(isinstance(value, numbers.Real), f"{name} is {value!r:.60}; it must be a whole number ≥ {least}.")
    number = real(name, value)
    require(number.is_integer() and number >= least, f"{name} is {value}; it must be a whole number ≥ {least}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def chance(name: str, value: object) -> float:
    number = real(name, value)
    require(1e-100 <= number < 1, f"{name} is {number:g}; it must lie between 1e-100 and 1, such as 0.01.")
    return number


def read_number(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise ValueError(f"{text!r} is not a finite number.")


def read_fraction(text: str) -> Decimal:
    """Such as 0.95 or 95%, exactly."""
    digits = text.removesuffix("%")
    return Decimal(repr(read_number(digits))) / (1 if digits == text else 100)


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def names(name: str, value: Any) -> tuple[str, ...]:
    listed = tuple(value) if is_list(value) else ()
    require(
        0 < len(listed) <= MAX_NAMES and all(isinstance(each, str) and each for each in listed),
        f"{name} must be a list of 1 to {MAX_NAMES:,} names, such as ('cost', 'delay').",
    )
    require(len(set(listed)) == len(listed), f"{name} has a name twice; give each its own.")
    return tuple(map(str, listed))


def per_name(name: str, value: Any, keys: tuple[str, ...] | None) -> float | tuple[float, ...]:
    """One non-negative number for all keys, or a tuple with one for each, from a number, a list or a mapping."""
    if not is_list(value):
        number = real(name, value)
        require(number >= 0, f"{name} is {number:g}; it cannot be negative.")
        return number
    if keys is None:
        raise PlanError(f"{name} has several values, but the plan has one output. Name them with outputs (--outputs).")
    if isinstance(value, Mapping):
        if unknown := sorted(map(repr, value.keys() - set(keys))):
            raise PlanError(f"{name} names {unknown[0]}, but the outputs are {', '.join(keys)}.")
        value = [value.get(key, 0.0) for key in keys]
    each = tuple(real(name, item) for item in value)
    require(len(each) == len(keys), f"{name} has {len(each)} values for {len(keys)} outputs.")
    require(min(each) >= 0, f"{name} cannot be negative.")
    return each


def one_each(value: float | tuple[float, ...], count: int) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,) * count


class OneBound(NamedTuple):
    """Checked bounds with one infinite end. A plan takes such bounds only in this form, so that no run has them."""

    low: float
    high: float


def has_one_bound(pair: tuple[Any, ...]) -> bool:
    is_pair = len(pair) == 2 and all(isinstance(end, numbers.Real) for end in pair)
    return is_pair and bool(pair[0] == -math.inf) != bool(pair[1] == math.inf)


def _bounds(bounds: Any) -> tuple[float, float]:
    if isinstance(bounds, OneBound):
        return bounds
    pair = tuple(bounds) if isinstance(bounds, Iterable) else ()
    require(len(pair) == 2, "bounds must be a pair (low, high).")
    require(
        not has_one_bound(pair),
        "A run needs a finite number for both bounds, or no bounds at all. One bound is enough for "
        "one side of an interval from runs in hand: see `streamci interval` and its --side.",
    )
    low, high = (real("bounds", end) for end in pair)
    require(low < high, f"bounds are ({low:g}, {high:g}); the first must be below the second.")
    return low, high


def _kurtosis(value: Any) -> float:
    kurtosis = real("kurtosis_max", value)
    require(
        1 <= kurtosis <= 1e18,
        f"kurtosis_max is {kurtosis:g}; it must lie between 1 and 1e18. "
        "It is the plain kurtosis, 3 for a normal: add 3 to an excess kurtosis.",
    )
    return kurtosis


def _failure_policy(value: Any) -> Any:
    if not isinstance(value, str):
        return real("on_failure", value)
    require(value in ("stop", "skip"), f"on_failure is {value!r}; give 'stop', 'skip' or the number that a failure is.")
    return value


def _pass_fail(value: Any) -> bool:
    require(not is_list(value) and value in (True, False), f"pass_fail is {value!r:.60}; give True or False.")
    return bool(value)


# The check of each argument of a plan that means the same to every rule and question.
PLAN_ARGUMENTS: dict[str, Callable[[Any], object]] = {
    "outputs": lambda value: names("outputs", value),
    "alpha": lambda value: chance("alpha", value),
    "max_samples": lambda value: whole("max_samples", value, least=1),
    "min_mean_size": lambda value: whole("min_mean_size", value, least=1),
    "threshold": lambda value: real("threshold", value),
    "bounds": _bounds,
    "kurtosis_max": _kurtosis,
    "on_failure": _failure_policy,
    "pass_fail": _pass_fail,
}
