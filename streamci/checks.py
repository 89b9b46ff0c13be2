"""Checks of the numbers and names that users pass as arguments."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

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
