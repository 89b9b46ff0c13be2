"""What samples must look like, what becomes of failed runs, and what is kept of a batch on its way to a run."""

import base64
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.errors import SampleError
from streamci.samples import moments
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats, allowed_range, check_values, refuse

# Stop the run, leave failed runs out, or count each as this number.
FailurePolicy = Literal["stop", "skip"] | float


@attrs.frozen
class Failures:
    """How many runs failed. Runs that were lost together count in full, though some of them may have succeeded."""

    runs: int = 0
    # Requests for several runs that failed as a whole.
    batches: int = 0

    def __add__(self, other: "Failures") -> "Failures":
        return Failures(self.runs + other.runs, self.batches + other.batches)


@attrs.frozen
class SampleRules:
    """What must be known of a plan in order to check its samples. The one place that applies `on_failure`."""

    outputs: int = 1
    bounds: tuple[float, float] | None = None
    pass_fail: bool = False
    on_failure: FailurePolicy = "stop"
    # The question, if it needs the samples themselves and not only their moments.
    rows_for: str | None = None

    @property
    def keeps_missing(self) -> bool:
        return self.on_failure != "stop"

    def screened(self, block: Floats, offset: int) -> tuple[Floats, NDArray[np.intp]]:
        """The block's samples under the failure policy, and the positions of its failed runs.

        A NaN is a failure. Under "stop" it is left in, for `moments.summarise` to refuse with the other bad values.
        """
        failed = np.empty(0, dtype=np.intp)
        if self.keeps_missing and (missing := np.isnan(block)).any():
            failed = np.flatnonzero(missing.any(axis=1))
            # Skipped runs hold an allowed value for a moment, so that errors name the right row.
            allowed = allowed_range(self.bounds)[0] if self.bounds else 0.0
            block = np.where(missing, allowed if isinstance(self.on_failure, str) else self.on_failure, block)
            check_values(block, self.bounds, offset)
        if self.pass_fail and (odd := (block != 0) & (block != 1)).any():
            row, column = np.argwhere(odd)[0]
            check_values(block[: row + 1], None, offset)
            advice = "For other values in a range, give bounds (--bounds) in place of pass_fail."
            refuse(offset + int(row), f"is {float(block[row, column])!r}, but a pass/fail sample is 0 or 1", advice)
        if self.on_failure == "skip" and len(failed):
            block = np.delete(block, failed, axis=0)
        return block, failed

    def check(self, summary: Moments) -> None:
        """Refuse a summary, made elsewhere, that cannot stand for samples of this shape."""
        if moments.width(summary) != self.outputs:
            raise SampleError(f"The summary has {moments.width(summary)} outputs, but the plan has {self.outputs}.")
        if self.rows_for:
            raise SampleError(
                f"A summary of moments cannot serve a {self.rows_for}, which needs the samples themselves. Send those."
            )
        moments.check_bounds(summary, self.bounds)
        if self.pass_fail and summary.count and not all(map(is_zero_one, moments.columns(summary))):
            raise SampleError(
                "The summary is not one of pass/fail samples, which are 0 or 1. Make it with Moments.from_counts, "
                "or give bounds (--bounds) in place of pass_fail."
            )


@attrs.frozen
class Summary:
    """A batch of runs as a worker hands it over: checked, and reduced to what the plan's question needs."""

    runs: int
    moments: Moments
    failures: Failures = attrs.Factory(Failures)
    # The runs as they came, failed ones as NaN, if the question needs them. They then stand in for the rest.
    rows: Floats | None = attrs.field(default=None, eq=attrs.cmp_using(lambda a, b: _bytes(a) == _bytes(b)))
    # A byte for each sample that is watched for repeats (stretches.py), unless the rows are here.
    symbols: bytes = attrs.field(default=b"", repr=False)

    @classmethod
    def of(cls, summary: Moments) -> "Summary":
        return cls(summary.count, summary)

    def saved(self) -> dict[str, Any]:
        return {
            "runs": self.runs,
            "moments": moments.saved(self.moments),
            "failures": attrs.asdict(self.failures),
            "rows": None if self.rows is None else base64.b64encode(_bytes(self.rows)).decode(),
            "symbols": base64.b64encode(self.symbols).decode(),
        }

    @classmethod
    def restored(cls, fields: dict[str, Any], outputs: int) -> "Summary":
        rows = fields["rows"] and np.frombuffer(base64.b64decode(fields["rows"]), "<f8").reshape(-1, outputs)
        failures, symbols = Failures(**fields["failures"]), base64.b64decode(fields["symbols"])
        return cls(fields["runs"], moments.restored(fields["moments"], outputs), failures, rows, symbols)


def is_zero_one(samples: moments.Column) -> bool:
    """Among samples in [0, 1], only zeros and ones have this much variance and a whole sum."""
    if not {samples.minimum, samples.maximum} <= {0, 1}:
        return False
    variance = samples.std**2 * (samples.n - 1) / samples.n if samples.n > 1 else 0.0
    events = samples.mean * samples.n
    is_whole = abs(events - round(events)) <= 1e-6 + 1e-9 * events
    return is_whole and variance >= samples.mean * (1 - samples.mean) * (1 - 1e-6) - 1e-15


def _bytes(rows: Floats | None) -> bytes:
    return b"" if rows is None else rows.astype("<f8", copy=False).tobytes()
