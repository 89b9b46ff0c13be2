"""`streamci status`."""

import click

from streamci.cli import options, output, tickets
from streamci.machine.run import Run
from streamci.report.reporting import report
from streamci.run import checkpoint
from streamci.tickets.book import TICKETS
from streamci.tickets.desk import TicketDesk


@click.command()
@click.argument("state")
@options.json_option
@options.plot_option
def status(state: str, as_json: bool, plot: str | None) -> None:
    """Show where a saved run stands, also while it runs."""
    from streamci.files.record import with_pending

    output.check_plot(plot, state)
    run = with_pending(checkpoint.load(state))
    result = report(run)
    for warning in result.warnings:
        output.warn(warning)
    postscript = tickets.postscript(TicketDesk(Run(run))) if TICKETS in run.sources else None
    output.conclude(result, run.state, as_json=as_json, plot=plot, postscript=postscript)
