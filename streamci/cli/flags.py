"""How flags are declared, and how their values are read."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

import click

from streamci.cli.help import Sectioned

Flags = dict[str, Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class TakesProgram(Sectioned):
    """Everything after `--` is a program and its arguments, passed on as `program`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        own, program = (args[: args.index("--")], args[args.index("--") + 1 :]) if "--" in args else (args, [])
        if "--" in args and not program:
            raise click.UsageError("A program must follow --.", ctx)
        if not program and any("{n}" in word or "{seed}" in word for word in own):
            raise click.UsageError("Put -- between streamci's own flags and the program.", ctx)
        rest = super().parse_args(ctx, own)
        if program and (files := ctx.params.get("files")):
            raise click.UsageError(f"Give files or a program, not both; {files[0]!r} stands before the --.", ctx)
        ctx.params["program"] = tuple(program)
        return rest


def count(text: str) -> int:
    """A whole number, also as 1e9."""
    try:
        value = Decimal(text)
        if value.adjusted() <= 300 and value == int(value) and value >= 0:
            return int(value)
    except (InvalidOperation, ValueError, OverflowError):
        pass
    raise ValueError(f"{text!r} is not a whole number, such as 5000 or 1e9.")


def positive_count(text: str) -> int:
    if not (value := count(text)):
        raise ValueError("it must be at least 1.")
    return value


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
    keys, values = [], []
    for part in parts:
        name, _, text = part.rpartition("=")
        percent = option.name == "rel_tol" and text.endswith("%")
        try:
            values.append(float(Decimal(text[:-1]) / 100 if percent else text))
        except (ValueError, InvalidOperation):
            raise click.BadParameter(f"{text!r} is not a number.") from None
        if not math.isfinite(values[-1]):
            raise click.BadParameter(f"{text!r} is not a finite number.")
        keys.append(name.strip())
    if not any(keys):
        return (values[0] if len(values) == 1 else tuple(values)) if values else None
    if not all(keys) or len(set(keys)) < len(keys):
        raise click.BadParameter("give every value its own NAME=, or none of them.")
    return dict(zip(keys, values, strict=True))


def names(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...] | None:
    return tuple(name.strip() for text in given for name in text.split(",")) or None


def group(*options: Callable[[_Function], _Function]) -> Callable[[_Function], _Function]:
    def apply(function: _Function) -> _Function:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


def refuse_flags(flags: Flags, names: Iterable[str], reason: str) -> None:
    for option in click.get_current_context().command.params:
        if option.name in names and flags[option.name] is not False and flags[option.name] not in (None, ()):
            raise click.UsageError(f"{option.opts[0]} {reason}")
