"""`streamci compare`."""

import os
from typing import Any

import click

from streamci.cli import options, sessions
from streamci.cli.commands.interval import answer_from
from streamci.cli.flags import Flags, TakesProgram, refuse_flags
from streamci.cli.help import examples
from streamci.cli.programs import PROGRAM_FLAGS, placeholders_used, program_driver, program_options
from streamci.cli.reading import implied_outputs, in_hand_options, reading_options
from streamci.cli.tables import refuse_table_flags, table_options, tabulate
from streamci.questions.table import QUESTIONS

_FOR_A_PROGRAM = "variant max_samples state refine max_time seed batch_size timeout events"


@click.command(
    cls=TakesProgram,
    epilog=examples(
        "compare --variant old --variant new -- ./sim --policy {variant} --seed {seed}",
        "compare results.csv --column old --column new",
        "compare results.csv --by policy --column wait --id seed",
    ),
)
@click.argument("files", nargs=-1, metavar="[FILE]... [-- PROGRAM [ARGUMENT]...]")
@click.option("--variant", multiple=True, metavar="NAME", help="Takes the place of {variant}; repeat for each.")
@options.question_options
@options.assumption_options
@options.tolerance_options
@click.option(
    "--threshold",
    type=options.threshold,
    metavar="X",
    help="Settle whether the difference is above X, or none.  [default: 0]",
)
@options.budget_option
@options.session_options
@program_options
@table_options
@click.option("--id", "pair", metavar="COLUMN", help="With --by: runs with one value in this column are a pair.")
@in_hand_options
@reading_options
def compare(files: tuple[str, ...], program: tuple[str, ...], **flags: Any) -> None:
    """Find which variant has the larger mean, and by how much.

    Each variant, or column, is set against the first. A run stops once the sign of the difference is proved, or the
    difference is known to within the tolerance. With no {n} in the command the variants share each seed, which often
    takes far fewer runs. In a file, each row is one run of every variant, unless --by names a column of scenarios.
    """
    if program:
        refuse_flags(flags, ("by", "pair", "per", "reduce", "trials"), "applies to a file, and not to a program.")
    else:
        refuse_flags(
            flags, (*_FOR_A_PROGRAM.split(), *PROGRAM_FLAGS), "applies to a program, which goes last, after --."
        )
    if flags["by"]:
        if flags["pair"] is not None:
            refuse_flags(flags, ["trials"], "counts many runs in a row, which cannot be paired. Leave --id out.")
        threshold = 0.0 if flags["threshold"] is None else flags["threshold"]
        tabulate(files or ("-",), flags | {"threshold": threshold}, compare=True)
    asked = (keyword for keyword, question in QUESTIONS.items() if question.flag)
    refuse_table_flags(flags, "pair", "trials", "outputs", *asked)
    names = _variants(flags, program) if program else _columns(flags)
    if len(set(names)) < len(names):
        raise click.UsageError("A variant is named twice; give each once.")
    # A saved run has its own threshold.
    if flags["threshold"] is None and not (flags["state"] and os.path.exists(flags["state"])):
        flags["threshold"] = 0.0
    flags |= {"outputs": names, "baseline": names[0]}
    if program:
        is_paired = "n" not in placeholders_used(program, flags)
        with sessions.session_from(flags) as session:
            driver, source = program_driver(session, program, flags, is_paired=is_paired, variants=names)
            sessions.finish(session, driver, source, flags)
    else:
        answer_from(files or ("-",), flags)


def _variants(flags: Flags, program: tuple[str, ...]) -> tuple[str, ...]:
    names: tuple[str, ...] = flags["variant"]
    if len(names) < 2 or "variant" not in placeholders_used(program, flags, ["variant"]):
        raise click.UsageError("Give --variant two or more times, and put {variant} where the program takes it.")
    if any("{n}" in name or "{seed}" in name for name in names):
        raise click.UsageError("A variant cannot hold {n} or {seed}; put those in the command itself.")
    if len(implied_outputs(flags)) > 1:
        raise click.UsageError("compare sets one output against another: choose a single column or group.")
    return names


def _columns(flags: Flags) -> tuple[str, ...]:
    names: tuple[str, ...] = flags["columns"]
    if len(names) < 2:
        raise click.UsageError("Name the file's columns to compare, as in --column old --column new, or give --by.")
    return names
