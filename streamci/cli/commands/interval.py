"""`streamci interval`."""

import contextlib
from typing import Any, NoReturn

import click

from streamci.api.in_hand import InHand
from streamci.cli import options, output
from streamci.cli.flags import Flags
from streamci.cli.help import Sectioned, examples
from streamci.cli.reading import in_hand_options, read_options, reading_options, with_trials
from streamci.cli.tables import refuse_table_flags, table_options, tabulate
from streamci.plan import sample_rules_of
from streamci.run.monitor import Monitor


@click.command(
    cls=Sectioned,
    epilog=examples(
        "interval results.csv --column wait --confidence 95",
        "interval results.xlsx --column wait --quantile 0.95 --side upper",
        "interval results.csv --by servers --by load --column wait --plot wait.png",
        "interval steps.csv --column queue --per run",
        "interval crashed.txt --pass-fail",
    ),
)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.question_options
@options.side_option
@options.assumption_options
@options.goal_options
@options.failure_option
@options.json_option
@options.plot_option
@table_options
@in_hand_options
@reading_options
def interval(files: tuple[str, ...], **flags: Any) -> None:
    """Give the interval from runs that you already have.

    It uses every sample in the files, or on standard input, in any order. Their number must not depend on their values:
    to add runs until the answer is precise, use `streamci run`. Given a tolerance, it says whether that is met.
    With --by it gives a table with a row for each scenario, and all its intervals hold together.
    """
    if flags["by"]:
        tabulate(files or ("-",), flags)
    refuse_table_flags(flags)
    answer_from(files or ("-",), flags)


def answer_from(paths: tuple[str, ...], flags: Flags) -> NoReturn:
    from streamci.files.in_hand import read_files

    output.check_plot(flags["plot"])
    monitor = Monitor(bar=False, notes=True, warn=output.warn)
    with contextlib.closing(InHand(options.plan_arguments(with_trials(flags)), flags.get("side") or "both")) as in_hand:
        plan = in_hand.plan
        reading = read_options(flags, plan.outputs, keep_missing=sample_rules_of(plan).keeps_missing)
        read = read_files(paths, reading, lambda rows: in_hand.add(rows.samples), monitor.note)
        result = in_hand.result(read.warnings, were_saved=read.are_saved_samples)
    monitor.announce(result.warnings)
    output.conclude(result, None, as_json=flags["as_json"], plot=flags["plot"])
