"""What the commands have in common where the job is a study: opening its file, and handing over its result."""

import os
import sys
from typing import NoReturn

import click

from streamci.cli import output
from streamci.cli.flags import Flags
from streamci.cli.reading import implied_outputs
from streamci.errors import StreamCIError
from streamci.machine import snapshot
from streamci.machine.snapshot import Snapshot
from streamci.run import checkpoint
from streamci.studies import snapshot as study_snapshot
from streamci.studies.result import StudyResult, lines_of_study
from streamci.studies.snapshot import StudySnapshot


def load_job(path: str) -> Snapshot | StudySnapshot:
    """The run or the study in a state file. This takes no lock."""
    document = checkpoint.read(path)
    with snapshot.checking(path):
        return (study_snapshot.decoded if study_snapshot.is_study(document) else snapshot.decoded)(document, path)


def check_csv(flags: Flags, *inputs: str) -> None:
    """Before any work, so that days of it do not end in a complaint about a file's name."""
    if (path := flags.get("csv")) is None:
        return
    if path in ("", "-") or os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise click.UsageError(f"--csv needs the name of a file in a folder that exists, not {path!r}.")
    named = (flags.get(name) for name in ("state", "plot", "save_samples", "scenarios"))
    if os.path.realpath(path) in (os.path.realpath(other) for other in (*named, *inputs) if other):
        raise click.UsageError(f"{path} is named twice. Give --csv a file of its own.")


def conclude_study(result: StudyResult, flags: Flags, postscript: output.Postscript | None = None) -> NoReturn:
    """Print the result, write what --csv and --plot ask for, and exit. The warnings are for the caller to give."""
    (fields, lines), err = postscript or ({}, []), flags.get("events") == "-"
    if flags["as_json"]:
        output.print_json(result.to_dict() | fields, err=err)
    else:
        click.echo("\n".join([*lines_of_study(result), *lines]), err=err)
    if flags.get("csv"):
        try:
            result.to_csv(flags["csv"])
        except OSError as error:
            raise StreamCIError(f"Cannot write {flags['csv']}: {error.strerror}.") from None
    if flags.get("plot"):
        from streamci.cli.study_plots import draw_study

        read = () if flags.get("outputs") else implied_outputs(flags)
        draw_study(result, flags["plot"], read[0] if len(read) == 1 and not read[0].isdecimal() else None)
    sys.exit(output.exit_status(result))
