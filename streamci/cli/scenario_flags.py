"""The flags that make a job a study, and how their text becomes scenarios."""

import csv
import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import click

from streamci.cli.flags import Flags, group, positive_count
from streamci.errors import PlanError
from streamci.studies.opening import StudyChoices
from streamci.studies.scenarios import MOST_SCENARIOS, Scenario, WrittenNumber

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,300}")
_DECIMAL = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"-?[0-9]+,[0-9]+")
_LARGEST_FILE = 2000 * MOST_SCENARIOS
_FILE_FORMS = "It must be CSV with a header and a row for each scenario, or JSON with a list of objects."

scenario_options = group(
    click.option("--set", "sets", multiple=True, metavar="NAME=A,B", help="A parameter's values. Repeat for a grid."),
    click.option("--scenarios", metavar="FILE", help="A list of scenarios instead, as CSV or JSON."),
    click.option("--max-total", type=positive_count, metavar="N", help="The most runs of all scenarios together."),
    click.option("--paired/--unpaired", default=None, help="Whether all scenarios get the same seeds."),
)
best_options = group(
    click.option("--smallest", is_flag=True, help="Choose the scenario with the smallest mean."),
    click.option("--largest", is_flag=True, help="Choose the scenario with the largest mean."),
)


def study_choices(flags: Flags) -> StudyChoices:
    """Only what the user gave, so that a saved study can supply the rest. It is empty if no flag asks for a study."""
    choices = StudyChoices()
    if flags.get("sets") and flags.get("scenarios") is not None:
        raise click.UsageError("Give the scenarios with --set or with --scenarios, not both.")
    if flags.get("smallest") and flags.get("largest"):
        raise click.UsageError("Give --smallest or --largest, not both.")
    if flags.get("sets"):
        choices["scenarios"] = _grid(flags["sets"])
    elif flags.get("scenarios") is not None:
        choices["scenarios"] = _from_file(flags["scenarios"])
    if flags.get("smallest") or flags.get("largest"):
        choices["goal"] = "smallest" if flags["smallest"] else "largest"
    if flags.get("each"):
        choices["each"] = True
    if flags.get("paired") is not None:
        choices["paired"] = flags["paired"]
    if flags.get("max_total") is not None:
        choices["max_total"] = flags["max_total"]
    return choices


def _value(text: str) -> Any:
    """A number if the text is plainly one. Either way, a program gets the text as it was written."""
    if _WHOLE.fullmatch(text):
        return int(text)
    return WrittenNumber(text) if _DECIMAL.fullmatch(text) and math.isfinite(float(text)) else text


def _grid(settings: tuple[str, ...]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for setting in settings:
        name, _, listed = (part.strip() for part in setting.partition("="))
        try:
            texts = [text.strip() for text in next(csv.reader([listed], skipinitialspace=True, strict=True))]
        except csv.Error:
            texts = []
        if not (name and texts and all(texts)):
            raise click.UsageError(
                f"--set takes a name and its values, as in --set servers=2,3,4, not {setting!r:.60}. Put double quotes "
                "around a value that has a comma in it."
            )
        if name in grid:
            raise click.UsageError(f"--set gives {name!r} twice. List its values together, with commas between.")
        grid[name] = list(map(_value, texts))
    return grid


def _from_file(path: str) -> list[Scenario]:
    with open(path, "rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    try:
        if len(data) > _LARGEST_FILE:
            raise ValueError("it is far too large")
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if "\0" in text:
            raise ValueError("it is not text")
        return _from_json(text.strip()) if text.lstrip()[:1] in ("[", "{") else list(_from_csv(text))
    except UnicodeError:
        raise PlanError(f"Cannot read the scenarios in {path}: it is not UTF-8 text. {_FILE_FORMS}") from None
    except (ValueError, RecursionError, csv.Error) as error:
        raise PlanError(f"Cannot read the scenarios in {path}: {error}. {_FILE_FORMS}") from None


def _from_json(text: str) -> list[Scenario]:
    """A list of objects, or one object on each line."""
    lines = text if text[0] == "[" else f"[{','.join(filter(str.strip, text.split(chr(10))))}]"
    scenarios = json.loads(lines, object_pairs_hook=_without_repeats, parse_float=_value)
    if not scenarios or not all(isinstance(each, dict) for each in scenarios):
        raise ValueError("it has no list of objects")
    if any(isinstance(value, list | dict) for each in scenarios for value in each.values()):
        raise ValueError("a value is a list or an object, which a command cannot take (for a grid, use --set)")
    return list(scenarios)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Scenario:
    if len(scenario := dict(pairs)) < len(pairs):
        raise ValueError("a parameter is named twice")
    return scenario


def _from_csv(text: str) -> Iterator[Scenario]:
    lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n|$)", text)
    delimiter = max(",\t;", key=next(filter(str.strip, lines), "").count)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = filter(any, ([cell.strip() for cell in row] for row in reader))
    names = next(rows, [])
    if not names or any(_DECIMAL.fullmatch(name) for name in names):
        raise ValueError("its first line must name every column")
    for row in rows:
        # A spreadsheet may leave columns that have neither a name nor a value.
        cells = [pair for pair in itertools.zip_longest(names, row) if any(pair)]
        if not all(map(all, cells)):
            raise ValueError(f"line {reader.line_num:,} does not have one value for each name in the header")
        if delimiter != "," and (number := next(filter(_DECIMAL_COMMA.fullmatch, row), None)):
            raise ValueError(f"line {reader.line_num:,} has {number}, which a program may misread; use a point")
        yield _without_repeats([(name, _value(cell)) for name, cell in cells])
