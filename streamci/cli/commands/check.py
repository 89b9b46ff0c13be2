"""`streamci check`."""

import sys
from typing import Any

import click

from streamci.cli import options, output
from streamci.cli.flags import TakesProgram
from streamci.cli.reading import read_options, reading_options, refuse_reading_flags
from streamci.tickets.requests import SampleRules

_DEFAULT_TIMEOUT = 30.0


@click.command(cls=TakesProgram, options_metavar="[OPTIONS] -- PROGRAM [ARGUMENT]...")
@options.outputs_option
@options.failure_option
@options.timeout_option
@options.json_option
@reading_options
def check(program: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Test a sampler: framing, flushing, and its seed."""
    from streamci.workers.checkup import examine
    from streamci.workers.program import Command

    if not program:
        raise click.UsageError("Name the sampler after --, as in: streamci check -- ./sampler")
    # Runs that the user expects to fail are no fault of the sampler's.
    may_fail = bool(flags["failed"]) or flags["on_failure"] not in (None, "stop")
    reading = read_options(flags, options.plan_arguments(flags).get("outputs"), keep_missing=may_fail)
    shape = SampleRules(reading.width, on_failure="skip" if may_fail else "stop")
    command = Command(program, reading, shape)
    if command.speaks_protocol:
        refuse_reading_flags(flags)
    findings = []
    for finding in examine(command, flags["timeout"] or _DEFAULT_TIMEOUT):
        findings.append(finding)
        if not as_json:
            click.echo(f"{finding.outcome:<8}{finding.name}: {finding.message}")
    passed = all(finding.outcome != "failed" for finding in findings)
    if as_json:
        output.print_json({"passed": passed, "checks": [finding._asdict() for finding in findings]})
    sys.exit(0 if passed else 1)
