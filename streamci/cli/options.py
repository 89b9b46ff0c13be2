"""The flags that several commands share, and what they turn into."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

import attrs
import click

from streamci.formats.options import FORMATS, ReadOptions, extract_width
from streamci.plan import RULES, Plan

Flags = dict[str, Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_READING = "columns flatten extract decimal delimiter skip_lines encoding format"


class TakesProgram(click.Command):
    """Everything after `--` is a program and its arguments, passed on as `program`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        own, program = (args[: args.index("--")], args[args.index("--") + 1 :]) if "--" in args else (args, [])
        if "--" in args and not program:
            raise click.UsageError("A program must follow --.", ctx)
        if not program and any("{n}" in word or "{seed}" in word for word in own):
            raise click.UsageError("Put -- between streamci's own flags and the program.", ctx)
        rest = super().parse_args(ctx, own)
        ctx.params["program"] = tuple(program)
        return rest


def count(text: str) -> int:
    """A whole number, also as 1e9."""
    try:
        number = Decimal(text)
        if number.adjusted() <= 300 and number == int(number) and number >= 0:
            return int(number)
    except (InvalidOperation, ValueError, OverflowError):
        pass
    raise ValueError(f"{text!r} is not a whole number, such as 5000 or 1e9.")


def positive_count(text: str) -> int:
    if not (number := count(text)):
        raise ValueError("it must be at least 1.")
    return number


def seconds(text: str) -> float:
    if clock := re.fullmatch(r"(\d{1,9}):([0-5]\d):([0-5]\d)", text):
        text = str(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]))
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)([smhd]?)", text)
    if not match or not float(match[1]):
        raise ValueError(f"{text!r} is not a positive time, such as 90, 1.5s, 20m, 12h, 2d or 1:30:00.")
    return float(match[1]) * {"m": 60, "h": 3600, "d": 86400}.get(match[2], 1)


def per_output(_context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """One number for all outputs, a list with one for each, or NAME=NUMBER pairs."""
    parts = [part for text in given for part in ([text] if text.count("=") == 1 else text.split(","))]
    names, values = [], []
    for part in parts:
        name, _, text = part.rpartition("=")
        percent = option.name == "rel_tol" and text.endswith("%")
        try:
            values.append(float(Decimal(text[:-1]) / 100 if percent else text))
        except (ValueError, InvalidOperation):
            raise click.BadParameter(f"{text!r} is not a number.") from None
        if not math.isfinite(values[-1]):
            raise click.BadParameter(f"{text!r} is not a finite number.")
        names.append(name.strip())
    if not any(names):
        return (values[0] if len(values) == 1 else tuple(values)) if values else None
    if not all(names) or len(set(names)) < len(names):
        raise click.BadParameter("give every value its own NAME=, or none of them.")
    return dict(zip(names, values, strict=True))


def _names(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...] | None:
    return tuple(name.strip() for text in given for name in text.split(",")) or None


def _group(*options: Callable[[_Function], _Function]) -> Callable[[_Function], _Function]:
    def apply(function: _Function) -> _Function:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


def per_output_option(flag: str, text: str) -> Callable[[_Function], _Function]:
    return click.option(flag, multiple=True, callback=per_output, metavar="X", help=text)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
plot_option = click.option("--plot", metavar="FILE", help="Draw a picture, such as run.png.")
outputs_option = click.option(
    "--outputs", multiple=True, callback=_names, metavar="A,B", help="Names, if a sample has several numbers."
)
timeout_option = click.option("--timeout", type=seconds, metavar="TIME", help="Give up on a request after this long.")

plan_options = _group(
    per_output_option("--abs-tol", "Largest error allowed. Per output: X,Y or NAME=X."),
    per_output_option("--rel-tol", "The same as a fraction of the mean, such as 0.01."),
    click.option("--alpha", type=float, metavar="X", help="Chance of a larger error.  [default: 0.01]"),
    click.option("--rule", type=click.Choice(RULES), help="tight takes far fewer samples.  [default: published]"),
    click.option("--kurtosis-max", type=float, metavar="X", help="Assumed bound; a normal has 3.  [default: 10]"),
    click.option("--bounds", type=(float, float), metavar="LOW HIGH", help="Range of every sample, such as 0 1."),
    outputs_option,
    click.option("--max-samples", type=count, metavar="N", help="The budget.  [default: 1e9]"),
    click.option("--pilot-size", type=count, metavar="N", help="Samples in the variance stage.  [default: derived]"),
    click.option("--inflation", type=float, metavar="X", help="The published rule's safety factor.  [default: 1.1]"),
    click.option("--min-mean-size", type=count, metavar="N", help="Least mean stage.  [default: the pilot size]"),
)

reading_options = _group(
    click.option("--column", "columns", multiple=True, metavar="NAME", help="By name or number; repeat for several."),
    click.option("--flatten", is_flag=True, help="Every number on a line is a sample."),
    click.option("--extract", metavar="REGEX", help="Take the values that this picks out of the text."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark, '.' or ','."),
    click.option("--delimiter", metavar="CHAR", help="Between columns: a character, 'tab' or 'space'."),
    click.option("--skip-lines", type=count, metavar="N", help="Lines to pass over at the top."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    click.option("--format", type=click.Choice(FORMATS), help="Needed for raw floats; the rest is detected."),
)

session_options = _group(
    click.option("--state", metavar="FILE", help="Save the run here; the same command resumes it."),
    click.option("--refine", is_flag=True, help="Take a saved run to a smaller tolerance or a larger budget."),
    click.option("--max-time", type=seconds, metavar="TIME", help="Stop, incomplete, after this long, such as 12h."),
    click.option("--seed", type=count, metavar="N", help="Root of all the seeds.  [default: drawn and printed]"),
    click.option("--batch-size", type=positive_count, metavar="N", help="Samples a request.  [default: grows]"),
    timeout_option,
    json_option,
    plot_option,
)


def plan_arguments(flags: Flags) -> Flags:
    """Only what the user gave, so that a saved run can supply the rest."""
    arguments = {name: flags[name] for name in attrs.fields_dict(Plan) if flags.get(name) is not None}
    if "outputs" not in arguments and len(implied := _implied_outputs(flags)) > 1:
        arguments["outputs"] = implied
    return arguments


def read_options(flags: Flags, outputs: tuple[str, ...] | None) -> ReadOptions:
    return ReadOptions(
        width=len(outputs or "1"), outputs=outputs or (), **{name: flags[name] for name in _READING.split()}
    )


def refuse_flags(flags: Flags, names: Iterable[str], reason: str) -> None:
    for option in click.get_current_context().command.params:
        if option.name in names and flags[option.name] is not False and flags[option.name] not in (None, ()):
            raise click.UsageError(f"{option.opts[0]} {reason}")


def refuse_reading_flags(flags: Flags) -> None:
    refuse_flags(
        flags,
        _READING.split(),
        "reads an unmodified program's output, but with no {n} or {seed} in the command streamci expects the "
        "wire protocol. Put {seed} where the program takes its seed, or pipe the program in.",
    )


def _implied_outputs(flags: Flags) -> tuple[str, ...]:
    if (pattern := flags.get("extract")) is not None:
        numbers = range(1, extract_width(pattern) + 1)
        names = {number: name for name, number in re.compile(pattern).groupindex.items()}
        return tuple(names.get(number, str(number)) for number in numbers)
    return tuple(flags.get("columns", ()))
