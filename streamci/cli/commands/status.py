"""`streamci status`."""

from typing import Any

import click

from streamci.cli import options, output, studies, tickets
from streamci.cli.help import examples
from streamci.machine.job import Job
from streamci.machine.run import Run
from streamci.report.reporting import report
from streamci.studies.opening import job_of
from streamci.studies.reporting import report_study
from streamci.studies.snapshot import StudySnapshot
from streamci.tickets.book import TICKETS
from streamci.tickets.desk import TicketDesk


@click.command(epilog=examples("status run.json", "status run.json --plot run.png"))
@click.argument("state")
@options.json_option
@options.plot_option
@options.csv_option
def status(**flags: Any) -> None:
    """Show where a saved run or study stands, also while it runs."""
    from streamci.files.record import with_pending

    output.check_plot(flags["plot"], flags["state"])
    studies.check_csv(flags)
    saved = studies.load_job(flags["state"])
    if isinstance(saved, StudySnapshot):
        table = report_study(saved)
        for warning in table.warnings:
            output.warn(warning)
        studies.conclude_study(table, flags, _about_tickets(job_of(saved)))
    if flags["csv"]:
        raise click.UsageError(f"--csv writes a study's table, and {flags['state']} holds a single run. Use --json.")
    run = with_pending(saved)
    result = report(run)
    for warning in result.warnings:
        output.warn(warning)
    postscript = _about_tickets(Run(run))
    output.conclude(result, run.state, as_json=flags["as_json"], plot=flags["plot"], postscript=postscript)


def _about_tickets(job: Job[Any]) -> output.Postscript | None:
    return tickets.postscript(TicketDesk(job)) if job.record(TICKETS) else None
