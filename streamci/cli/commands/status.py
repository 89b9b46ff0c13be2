"""`streamci status`."""

import click

from streamci.cli import options, output
from streamci.report.reporting import report
from streamci.run import checkpoint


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
    output.conclude(result, run.state, as_json=as_json, plot=plot)
