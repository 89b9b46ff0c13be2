"""`streamci interval`."""

import contextlib
import os
from typing import Any, NoReturn

import click

from streamci.api.in_hand import InHand
from streamci.cli import options, output
from streamci.cli.flags import Flags
from streamci.cli.help import Sectioned, examples
from streamci.cli.reading import read_options, reading_options
from streamci.errors import SampleError, StreamCIWarning
from streamci.plan import sample_rules_of
from streamci.run.monitor import Monitor
from streamci.samples.rows import Floats


@click.command(
    cls=Sectioned,
    epilog=examples(
        "interval results.csv --column wait --confidence 95",
        "interval results.xlsx --column wait --quantile 0.95 --side upper",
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
@reading_options
def interval(files: tuple[str, ...], **flags: Any) -> None:
    """Give the interval from runs that you already have.

    It uses every sample in the files, or on standard input, in any order. Their number must not depend on their values:
    to add runs until the answer is precise, use `streamci run`. Given a tolerance, it says whether that is met.
    """
    answer_from(files or ("-",), flags)


def answer_from(paths: tuple[str, ...], flags: Flags) -> NoReturn:
    from streamci.files.digests import InputsSoFar
    from streamci.files.whole import read_whole
    from streamci.formats.parts import PartWatch, unlike_inputs

    output.check_plot(flags["plot"])
    for path in paths:
        if path != "-" and not os.path.exists(path):
            raise SampleError(f"There is no file {path}. Check its name.")
    monitor = Monitor(bar=False, notes=True, warn=output.warn)
    with contextlib.closing(InHand(options.plan_arguments(flags), flags.get("side") or "both")) as in_hand:
        plan, previous, inputs = in_hand.plan, None, InputsSoFar()
        reading = read_options(flags, plan.outputs, keep_missing=sample_rules_of(plan).keeps_missing)
        warnings: list[StreamCIWarning] = []
        parts = PartWatch(reading.outputs)

        def take(rows: Floats) -> None:
            in_hand.add(rows)
            if len(paths) > 1:
                parts.add(rows)

        for path in paths:
            parts.begin("standard input" if path == "-" else path)
            previous = read_whole(path, reading, inputs.watching(path, take), monitor.note, previous=previous)
            if not previous.rows:
                raise SampleError(f"{previous.name} holds no samples. `streamci inspect` shows how a file is read.")
            warnings += previous.warnings
        result = in_hand.result([*warnings, *inputs.warnings, *unlike_inputs(parts)])
    monitor.announce(result.warnings)
    output.conclude(result, None, as_json=flags["as_json"], plot=flags["plot"])
