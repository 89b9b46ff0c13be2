"""A study's scenarios: how they may be given, and the name and the seed that each one gets."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamci.checks import is_list, require
from streamci.errors import PlanError
from streamci.report.sentences import printable

Scenario = dict[str, Any]
# A grid, a list of scenarios, or a data frame with a row for each.
Scenarios = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | Any

MOST_SCENARIOS = 10_000
_RESERVED = ("n", "seed", "id", "rng", "value", "streamci_id")
_FORMS = (
    "Give the scenarios as a dict of lists, such as {'servers': [2, 3]}; as a list of dicts, such as "
    "[{'servers': 2}, {'servers': 3}]; or as a data frame with a row for each."
)


class WrittenNumber(float):
    """A number from the command line or a file. It prints as it was written, so that a program gets 1.10, not 1.1."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def listed(scenarios: Scenarios) -> tuple[Scenario, ...]:
    """The scenarios as dicts of plain values, all with the same names in the same order."""
    if hasattr(scenarios, "to_dicts"):
        rows = scenarios.to_dicts()
    elif hasattr(scenarios, "columns") and hasattr(scenarios, "to_dict"):
        require(len(set(scenarios.columns)) == len(scenarios.columns), "Two columns of the scenarios share a name.")
        rows = scenarios.to_dict("records")
    elif isinstance(scenarios, Mapping):
        rows = _grid(scenarios)
    else:
        rows = _at_most_the_limit(scenarios) if is_list(scenarios) else None
    require(rows is not None and all(isinstance(row, Mapping) for row in rows), _FORMS)
    require(rows and rows[0], f"There are no scenarios, or they have no parameters. {_FORMS}")
    check_count(len(rows))
    names = list(rows[0])
    for name in names:
        require(isinstance(name, str) and name, f"A parameter's name must be text, not {name!r:.60}.")
    found: dict[str, Scenario] = {}
    for number, row in enumerate(rows, 1):
        if odd := row.keys() ^ set(names):
            raise PlanError(
                f"Only one of scenarios 1 and {number} has {min(odd, key=str)!r}. Give every scenario the same "
                "parameters, with None where one does not apply."
            )
        scenario = {name: _plain(name, row[name]) for name in names}
        if found.setdefault(key_of(scenario), scenario) is not scenario:
            raise PlanError(f"The scenario {label(scenario)} is given twice. Leave one of them out.")
    return tuple(found.values())


def check_count(count: int) -> None:
    require(
        count <= MOST_SCENARIOS,
        f"A study holds at most {MOST_SCENARIOS:,} scenarios, and this one has {count:,} or more. Use a coarser grid.",
    )


def check_names(names: Iterable[str], outputs: Sequence[str] | None) -> None:
    for name in names:
        require(name not in _RESERVED, f"streamci uses the name {name!r} itself. Give the parameter another.")
        require(name not in (outputs or ()), f"{name!r} names both a parameter and an output. Rename one of them.")


def key_of(scenario: Mapping[str, Any]) -> str:
    """Equal for scenarios that differ only in the order of their names, or as 2 does from 2.0."""
    return json.dumps(_canonical(scenario), sort_keys=True, separators=(",", ":"))


def seed_of(root: int, scenario: Mapping[str, Any]) -> int:
    """The root of an unpaired scenario's own seeds. Saved studies and recorded seeds rely on it staying as it is."""
    return int.from_bytes(hashlib.sha256(f"{root} {key_of(scenario)}".encode()).digest()[:6], "big")


def label(scenario: Mapping[str, Any]) -> str:
    """Such as "servers=2, load=0.5"."""
    return printable(", ".join(f"{name}={value}" for name, value in scenario.items()))


def labels(scenarios: Sequence[Mapping[str, Any]], most: int = 5) -> str:
    """The first few by name, and how many more there are."""
    more = [f"and {len(scenarios) - most:,} more"] if len(scenarios) > most else []
    return "; ".join([*map(label, scenarios[:most]), *more])


def _grid(axes: Mapping[str, Any]) -> list[Scenario]:
    values = []
    for name, axis in axes.items():
        require(
            is_list(axis) and not isinstance(axis, Mapping | set | frozenset | bytes),
            f"A grid takes a list of values for each parameter, but {name!r} has {axis!r:.60}. Put it in [ ].",
        )
        values.append(_at_most_the_limit(axis))
        require(values[-1], f"The grid has no values for {name!r}.")
    check_count(math.prod(map(len, values)))
    return [dict(zip(axes, row, strict=True)) for row in itertools.product(*values)]


def _at_most_the_limit(items: Iterable[Any]) -> list[Any]:
    return list(itertools.islice(items, MOST_SCENARIOS + 1))


def _plain(name: str, value: Any) -> Any:
    """A copy of the value that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return (tuple if isinstance(value, tuple) else list)(_plain(name, item) for item in value)
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(name, item) for key, item in value.items()}
    if not (isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value))):
        raise PlanError(
            f"The parameter {name!r} has the value {value!r:.60}, which cannot be saved. Use finite numbers, text, "
            "True, False, None, or lists and dicts of those. For anything else, give it a name as text, and look that "
            "up in the sampler."
        )
    return value


def _canonical(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
