"""`streamci check`."""

import sys
from typing import Any

import click

from streamci.cli import options, output
from streamci.cli.flags import TakesProgram
from streamci.cli.help import examples
from streamci.cli.programs import command_from, file_options
from streamci.cli.reading import read_options, reading_options
from streamci.run.monitor import Monitor
from streamci.tickets.requests import SampleRules

_DEFAULT_TIMEOUT = 30.0


@click.command(
    cls=TakesProgram,
    options_metavar="[OPTIONS] -- PROGRAM [ARGUMENT]...",
    epilog=examples("check -- ./sim -n {n} --seed {seed}", "check -- ./sampler"),
)
@options.outputs_option
@options.failure_option
@options.timeout_option
@options.json_option
@file_options
@reading_options
def check(program: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Test a sampler: framing, flushing, and its seed."""
    from streamci.workers.checkup import examine

    if not program:
        raise click.UsageError("Name the sampler after --, as in: streamci check -- ./sampler")
    # Runs that the user expects to fail are no fault of the sampler's.
    may_fail = bool(flags["failed"]) or flags["on_failure"] not in (None, "stop")
    reading = read_options(flags, options.plan_arguments(flags).get("outputs"), keep_missing=may_fail)
    shape = SampleRules(reading.width, on_failure="skip" if may_fail else "stop")
    command = command_from(program, flags, reading, shape, Monitor(bar=False, notes=True, warn=output.warn).note)
    findings = []
    try:
        for finding in examine(command, flags["timeout"] or _DEFAULT_TIMEOUT):
            findings.append(finding)
            if not as_json:
                click.echo(f"{finding.outcome:<8}{finding.name}: {finding.message}")
    finally:
        if command.folders:
            command.folders.tidy(finding.message for finding in findings)
    passed = all(finding.outcome != "failed" for finding in findings)
    if as_json:
        output.print_json({"passed": passed, "checks": [finding._asdict() for finding in findings]})
    sys.exit(0 if passed else 1)
