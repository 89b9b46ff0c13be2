"""The flags that several commands share, and what they turn into."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar, get_args

import click

from streamci.checks import read_fraction, read_number
from streamci.cli.flags import Flags, count, group, names, per_output, positive_count, seconds
from streamci.cli.reading import implied_outputs
from streamci.plan import ARGUMENTS
from streamci.questions.base import Flag
from streamci.questions.table import QUESTIONS
from streamci.rules.table import RULES
from streamci.spans import Side

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MAX_WORKERS = 1024


def per_output_option(flag: str, text: str) -> Callable[[_Function], _Function]:
    return click.option(flag, multiple=True, callback=per_output, metavar="X", help=text)


def _alpha_for(text: str) -> float:
    """From a confidence of 95, 95% or 0.95."""
    level = read_fraction(text)
    level = level / 100 if level >= 1 and not text.endswith("%") else level
    if not Decimal("0.5") <= level < 1:
        raise ValueError(f"{text!r} is not a confidence from 50% to under 100%, such as 95.")
    return float(1 - level)


def _question_option(keyword: str, flag: Flag) -> Callable[[_Function], _Function]:
    def read(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> object:
        try:
            return flag.read(texts) if texts else None
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(f"--{flag.name}", keyword, multiple=True, callback=read, metavar=flag.metavar, help=flag.help)


def threshold(text: str) -> float | str:
    return text if text == "none" else read_number(text)


def _policy(text: str) -> str | float:
    try:
        return text if text in ("stop", "skip") else read_number(text)
    except ValueError:
        raise ValueError(f"{text!r} is not stop, skip or a number.") from None


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
csv_option = click.option("--csv", metavar="FILE", help="Write a study's table to this file.")
each_option = click.option("--each", is_flag=True, help="The confidence is for each scenario, not for all together.")
plot_option = click.option("--plot", metavar="FILE", help="Draw a picture, such as run.png.")
events_option = click.option("--events", metavar="FILE", help="Append progress, warnings and the result as JSON Lines.")
outputs_option = click.option(
    "--outputs", multiple=True, callback=names, metavar="A,B", help="Names, if a sample has several numbers."
)
refine_option = click.option(
    "--refine", is_flag=True, help="Take a saved run to a smaller tolerance or a larger budget."
)
seed_option = click.option(
    "--seed", type=count, metavar="N", help="Root of all the seeds.  [default: drawn and printed]"
)
timeout_option = click.option("--timeout", type=seconds, metavar="TIME", help="Give up on a request after this long.")
side_option = click.option("--side", type=click.Choice(get_args(Side)), help="upper: only a value that it is under.")
failure_option = click.option(
    "--on-failure", type=_policy, metavar="WHAT", help="stop, skip, or a failed run's value.  [default: stop]"
)

confidence_options = group(
    click.option("--confidence", type=_alpha_for, metavar="PERCENT", help="How sure to be.  [default: 99]"),
    click.option("--alpha", type=float, metavar="X", help="The same as the chance of a miss.  [default: 0.01]"),
)

question_options = group(
    *(_question_option(keyword, question.flag) for keyword, question in QUESTIONS.items() if question.flag),
    outputs_option,
    confidence_options,
)

assumption_options = group(
    click.option("--pass-fail", is_flag=True, default=None, help="Every sample is 0 or 1."),
    click.option("--bounds", type=(float, float), metavar="LOW HIGH", help="Every sample lies in this range."),
    click.option(
        "--kurtosis-max", type=float, metavar="K", help="Events that matter come at least once in about K runs."
    ),
)

tolerance_options = group(
    per_output_option("--abs-tol", "Largest error allowed. Per output: X,Y or NAME=X."),
    per_output_option("--rel-tol", "The same as a part of the answer, such as 5%."),
)

goal_options = group(
    tolerance_options,
    click.option("--threshold", type=threshold, metavar="X", help="Settle whether the answer is above or below X."),
)

budget_option = click.option("--max-samples", type=count, metavar="N", help="The most samples.  [default: 1e9]")

rule_options = group(
    click.option(
        "--rule",
        type=click.Choice(list(RULES)),
        metavar="NAME",
        help="Use auto for few samples. Also tight, bounded, and published, which is the default for a mean to a "
        "tolerance except in ask and sweep.",
    ),
    click.option("--pilot-size", type=count, metavar="N", help="Samples that first measure the spread. Not for auto."),
    click.option("--min-mean-size", type=count, metavar="N", help="The fewest samples after those. Not for auto."),
    click.option("--inflation", type=float, metavar="X", help="The published rule's safety factor.  [default: 1.1]"),
)

plan_options = group(question_options, assumption_options, goal_options, budget_option, rule_options)

session_options = group(
    click.option("--state", metavar="FILE", help="Save the run here; the same command resumes it."),
    refine_option,
    click.option("--max-time", type=seconds, metavar="TIME", help="Stop after this long, such as 10m or 12h."),
    seed_option,
    click.option("--batch-size", type=positive_count, metavar="N", help="Samples a request.  [default: grows]"),
    failure_option,
    timeout_option,
    json_option,
    events_option,
    plot_option,
)

worker_options = group(
    click.option("--workers", type=click.IntRange(1, _MAX_WORKERS), metavar="N", help="Copies of the program at once."),
    click.option("--dask", metavar="ADDRESS", help="Run the program on this Dask scheduler's workers."),
)


def plan_arguments(flags: Flags) -> Flags:
    """Only what the user gave, so that a saved run can supply the rest. Adds any controls to the columns to read."""
    arguments = {name: flags[name] for name in ARGUMENTS if flags.get(name) is not None}
    if arguments.get("threshold") == "none":
        arguments["threshold"] = None
    if flags.get("confidence") is not None:
        if "alpha" in arguments:
            raise click.UsageError("--confidence and --alpha say the same thing; give one of them.")
        arguments["alpha"] = flags["confidence"]
    if flags.get("columns") and "outputs" not in arguments:
        flags["columns"] = (*flags["columns"], *(n for n in arguments.get("controls", ()) if n not in flags["columns"]))
    if "outputs" not in arguments and len(implied := implied_outputs(flags)) > 1:
        arguments["outputs"] = implied
    return arguments
