"""`streamci inspect`."""

import math
from typing import Any

import click
import numpy as np

from streamci.cli import options, output
from streamci.cli.help import examples
from streamci.cli.reading import read_options, reading_options
from streamci.errors import SampleError
from streamci.formats.notes import MISSING_ADVICE
from streamci.run.monitor import Monitor
from streamci.samples import moments
from streamci.samples.rows import BadSampleError, Floats

_STATISTICS = ("mean", "std", "kurtosis", "minimum", "maximum")


@click.command(epilog=examples("inspect results.csv", "inspect results.xlsx --sheet runs --column wait"))
@click.argument("file", default="-")
@options.outputs_option
@reading_options
@options.json_option
def inspect(file: str, as_json: bool, **flags: Any) -> None:
    """Show how a file is read, and what is in it.

    Missing values are counted. If there are any, the exit status is not 0.
    """
    from streamci.files.whole import read_whole

    outputs = options.plan_arguments(flags).get("outputs")
    reading = read_options(flags, outputs, keep_missing=True)
    tally = _Tally(reading.width)
    read = read_whole(
        file, reading, lambda batch: tally.add(batch.values), Monitor(bar=False, notes=True, warn=output.warn).note
    )
    fields = read.reader.choices() | {"uncounted_last_line": read.reader.unterminated}
    fields |= {"count": tally.samples.count, "missing": tally.missing}
    for name in _STATISTICS:
        values = [getattr(column, name) for column in moments.columns(tally.samples)]
        known = [value if math.isfinite(value) else None for value in values]
        fields[name] = known if outputs else known[0]
    warnings = read.reader.warnings
    if as_json:
        output.print_json(fields | {"warnings": [{"code": w.code, "message": w.message} for w in warnings]})
    else:
        for name, value in fields.items():
            if value is not None or name in _STATISTICS:
                click.echo(f"{name.replace('_', ' ') + ':':<20} {_shown(value)}")
    for warning in warnings:
        output.warn(warning)
    if tally.missing:
        line = fields.get("first_missing_line")
        place = f"on {read.reader.unit} {line}" if line else f"sample {tally.first_missing:,}"
        raise SampleError(
            f"{read.name}: {tally.missing:,} of {read.rows:,} samples are missing, and the statistics are of the "
            f"rest. The first is {place}. {MISSING_ADVICE}."
        )


class _Tally:
    """The moments of the complete rows, and the count of those with a missing value."""

    def __init__(self, width: int) -> None:
        self.samples = moments.empty(width)
        self.missing = self.first_missing = 0

    def add(self, rows: Floats) -> None:
        lacking = np.isnan(rows).any(axis=1)
        if lacking.any() and not self.missing:
            self.first_missing = self.samples.count + int(lacking.argmax()) + 1
        self.missing += int(lacking.sum())
        try:
            if not lacking.all():
                self.samples += moments.Moments.of(rows[~lacking] if lacking.any() else rows)
        except BadSampleError as error:
            error.index = int(np.flatnonzero(~lacking)[error.index])
            raise


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value[:20])) + ", ..." * (len(value) > 20)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str) and not (value.isprintable() and any(map(str.isalnum, value))):
        return repr(value)
    return "unknown" if value is None else str(value)
