"""The entry point: dispatches to a command, and turns every failure into a message and an exit status."""

import atexit
import contextlib
import gc
import io
import os
import re
import signal
import sys
from typing import NoReturn

import click

from streamci.cli.help import CommandsByJob, examples
from streamci.errors import PlanError, StreamCIError
from streamci.report.sentences import printable

_ARGUMENT = re.compile(
    r"(?<![\w/.-])(abs_tol|rel_tol|kurtosis_max|pilot_size|min_mean_size|max_samples|max_total|pass_fail|on_failure)\b(?!=True)"
)


@click.group(
    cls=CommandsByJob,
    jobs={
        "Run a simulator": ["run", "compare", "sweep", "best"],
        "Use runs that you already have": ["interval", "inspect"],
        "Schedule the runs yourself": ["ask", "tell", "serve"],
        "Before and during a run": ["plan", "check", "status"],
    },
    modules={"sweep": "study", "best": "study"},
    epilog=examples(
        "run --rel-tol 5% --rule auto -- ./sim --seed {seed}",
        "interval results.csv --column wait",
        "sweep --set servers=2,3,4 --rel-tol 5% -- ./sim {servers} {seed}",
        "best --smallest --set stock=8,10,12 -- ./sim {stock} {seed}",
    ),
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="streamci")
def streamci() -> None:
    """How many more simulation runs do I need? An answer within your tolerance, with a proof.

    `streamci COMMAND --help` shows the flags of a command, and examples.

    Exit status: 0 converged or complete, 3 incomplete, 4 out of budget, 1 error, 2 usage error.
    """


def main() -> None:
    # A shell ignores SIGINT in its background jobs, but `kill -INT` should still save the run and stop it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Python's last search for garbage takes a twentieth of a short command's time, and every file is closed by then.
    atexit.register(gc.freeze)
    if sys.stderr is None:
        _discard_standard_error()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        streamci(prog_name="streamci")
    except PlanError as error:
        _fail(_ARGUMENT.sub(lambda name: "--" + name[1].replace("_", "-"), str(error)), error, 2)
    except StreamCIError as error:
        _fail(str(error), error, 1)
    except OSError as error:
        _fail(f"{error.strerror or error}{f' ({error.filename})' if error.filename else ''}.", error, 1)


def _discard_standard_error() -> None:
    """Left closed, its descriptor would go to the next file opened, and `print` would fall back on standard output."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    if nowhere != 2:
        os.dup2(nowhere, 2)
        os.close(nowhere)
    os.set_inheritable(2, True)
    sys.stderr = os.fdopen(2, "w", closefd=False)


def _fail(message: str, error: Exception, status: int) -> NoReturn:
    text = "\n".join([f"streamci: error: {message}", *getattr(error, "__notes__", ())])
    with contextlib.suppress(OSError):
        print(*(printable(line.expandtabs()) for line in text.split("\n")), sep="\n", file=sys.stderr, flush=True)
    # Output that could not be written would fail again as Python exits.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)
