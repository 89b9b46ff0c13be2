"""Results on their way to the user."""

import json
import os
import sys
from typing import NamedTuple, NoReturn

import click

from streamci.errors import StreamCIWarning
from streamci.machine.state import RunState
from streamci.report import sentences
from streamci.report.result import Result, lines_of
from streamci.run.session import Outcome

_EXIT_STATUS = {"converged": 0, "complete": 0, "incomplete": 3, "budget": 4}


def warn(warning: StreamCIWarning) -> None:
    click.secho(sentences.warning_line(warning), err=True, fg="yellow", bold=True)


def print_json(fields: object, *, err: bool = False) -> None:
    click.echo(json.dumps(fields, allow_nan=False), err=err)


class Postscript(NamedTuple):
    """What a command has to say besides the result: as fields for --json, and in words."""

    fields: dict[str, object]
    lines: list[str]


def conclude(
    result: Result,
    state: RunState | None,
    *,
    as_json: bool,
    plot: str | None,
    err: bool = False,
    postscript: Postscript | None = None,
) -> NoReturn:
    fields, lines = postscript or ({}, [])
    if as_json:
        print_json(result.to_dict() | fields, err=err)
    else:
        click.echo("\n".join([*lines_of(result), *lines]), err=err)
    if plot:
        from streamci.cli import plots

        plots.draw_run(state, result, plot)
    sys.exit(exit_status(result))


def exit_status(result: Outcome) -> int:
    """A script that runs a command again for as long as it is incomplete must stop at a failure."""
    has_failed = any(warning.code in ("not_saved", "scenario_failed") for warning in result.warnings)
    return 1 if has_failed else _EXIT_STATUS[result.status]


def check_plot(path: str | None, state: str | None = None) -> None:
    """Before any work, so that days of it do not end in a complaint about a picture."""
    if path is not None:
        from streamci.cli import plots

        if state is not None and os.path.realpath(state) == os.path.realpath(path):
            raise click.UsageError("--plot would overwrite the state file. Give it another name.")
        plots.check(path)


def table(rows: list[list[str]]) -> str:
    """The first column to the left, the others to the right."""
    rows = [list(map(sentences.printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip() for first, *rest in rows
    )
