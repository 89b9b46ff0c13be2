"""The flags that say how a file, or a program's output, is read."""

import re

import click

from streamci.cli.flags import Flags, count, group, refuse_flags
from streamci.formats.options import DOUBTS, FORMATS, REDUCTIONS, SUFFIXES, ReadOptions, extract_width

_READING = (
    "columns flatten extract where missing failed suffixes sheet dataset decimal delimiter skip_lines encoding format "
    "accept"
)
# Only some commands have these.
_KEY_FLAGS = ("by", "per", "reduce", "trials", "pair")


def _conditions(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> object:
    parts = [condition.partition("=") for condition in given]
    if not all(name.strip() and equals for name, equals, _ in parts):
        raise click.BadParameter("write NAME=VALUE, as in --where scenario=base.")
    return tuple((name.strip(), value.removeprefix("=").strip()) for name, _, value in parts)


reading_options = group(
    click.option("--column", "columns", multiple=True, metavar="NAME", help="By name or number; repeat for several."),
    click.option("--flatten", is_flag=True, help="Every number on a line is a sample."),
    click.option("--extract", metavar="REGEX", help="Take the values that this picks out of the text."),
    click.option("--where", multiple=True, metavar="NAME=VALUE", callback=_conditions, help="Only these rows."),
    click.option("--missing", multiple=True, metavar="VALUE", help="This number or text stands for a failed run."),
    click.option("--failed", metavar="REGEX", help="A line with this in it stands for one failed run."),
    click.option("--suffixes", type=click.Choice(SUFFIXES), help="Numbers have scale suffixes, as in 972p."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--dataset", metavar="PATH", help="The array in an HDF5, .npz, .mat or JSON file."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark, '.' or ','."),
    click.option("--delimiter", metavar="CHAR", help="Between columns: a character, 'tab' or 'space'."),
    click.option("--skip-lines", type=count, metavar="N", help="Lines to pass over at the top."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    click.option("--format", type=click.Choice(FORMATS), help="Needed for raw floats; the rest is detected."),
    click.option(
        "--accept", multiple=True, type=click.Choice(DOUBTS), metavar="CODE", help="You have checked this doubt."
    ),
)
in_hand_options = group(
    click.option("--per", metavar="COLUMN", help="Rows with one value in this column are one run."),
    click.option("--reduce", type=click.Choice(REDUCTIONS), help="How they become its sample.  [default: mean]"),
    click.option("--trials", metavar="COLUMN", help="Each row counts events, out of this many pass/fail trials."),
)


def with_trials(flags: Flags) -> Flags:
    """The flags, with the --pass-fail that --trials implies."""
    if flags.get("trials") is None:
        return flags
    others = ("bounds", "kurtosis_max", "quantile", "ratio", "controls", "baseline")
    refuse_flags(flags, others, "does not go with --trials, which gives the chance of a pass/fail event.")
    return flags | {"pass_fail": True}


def read_options(flags: Flags, outputs: tuple[str, ...] | None, *, keep_missing: bool = False) -> ReadOptions:
    return ReadOptions(
        width=len(outputs) if outputs else 1,
        outputs=outputs or (),
        outputs_from_ratio=bool(outputs and outputs == flags.get("ratio") and not flags.get("outputs")),
        keep_missing=keep_missing,
        **{name: flags[name] for name in _READING.split()},
        **{name: flags[name] for name in _KEY_FLAGS if name in flags},
    )


def refuse_reading_flags(flags: Flags) -> None:
    refuse_flags(
        flags,
        _READING.split(),
        "reads an unmodified program's output, but with no {n} or {seed} in the command streamci expects the "
        "wire protocol. Put {seed} where the program takes its seed, or pipe the program in.",
    )


def implied_outputs(flags: Flags) -> tuple[str, ...]:
    if (pattern := flags.get("extract")) is not None:
        numbers = range(1, extract_width(pattern) + 1)
        names = {number: name for name, number in re.compile(pattern).groupindex.items()}
        return tuple(names.get(number, str(number)) for number in numbers)
    return tuple(flags.get("columns", ()))
