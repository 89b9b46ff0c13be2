"""What `interval` and `compare` do under --by."""

import contextlib
from typing import NoReturn

import click

from streamci.cli import options, output
from streamci.cli.flags import Flags, group, refuse_flags
from streamci.cli.reading import read_options, with_trials
from streamci.run.monitor import Monitor

table_options = group(
    click.option("--by", multiple=True, metavar="COLUMN", help="This column names each row's scenario. Repeatable."),
    options.each_option,
    options.csv_option,
)


def refuse_table_flags(flags: Flags, *others: str) -> None:
    refuse_flags(flags, ("each", "csv", *others), "applies to a table of scenarios. Name their column with --by.")


def tabulate(paths: tuple[str, ...], flags: Flags, *, compare: bool = False) -> NoReturn:
    from streamci.api.tables.comparisons import comparison_table
    from streamci.api.tables.intervals import IntervalTable
    from streamci.cli.studies import check_csv, conclude_study
    from streamci.files.in_hand import read_files

    output.check_plot(flags["plot"])
    check_csv(flags, *paths)
    arguments, by, each = options.plan_arguments(with_trials(flags)), flags["by"], flags["each"]
    if compare:
        table = comparison_table(arguments, by, flags["pair"], each=each)
    else:
        table = IntervalTable(arguments, flags["side"] or "both", by, each=each)
    monitor = Monitor(bar=False, notes=True, warn=output.warn)
    with contextlib.closing(table):
        reading = read_options(flags, table.plan.outputs, keep_missing=True)
        result = table.result(read_files(paths, reading, table.take, monitor.note))
    monitor.announce(result.warnings)
    conclude_study(result, flags)
