"""When samples in hand get Gaffke's interval, which needs each value and not only a summary.

See spec/proofs/auto-bounds.md.
"""

from streamci.proofs.gaffke import lowest_mean
from streamci.samples.rows import Floats
from streamci.spans import Side, Span

# Beyond these, the interval takes too long. The choice must never depend on the samples' values.
MOST_SAMPLES = 20_000
MOST_VALUES = 400_000
# The same for a whole table, in which each interval's fixed cost counts as so many runs.
MOST_IN_TABLE, _RUNS_PER_INTERVAL = 100_000, 20


def are_few(count: int, estimates: int) -> bool:
    """Whether this many samples are used value by value."""
    return count <= MOST_SAMPLES and count * estimates <= MOST_VALUES


def are_few_in_table(runs: int, rows: int, estimates: int) -> bool:
    """Whether a table's samples are used value by value. `runs` includes failed ones; `estimates` is per row."""
    return (runs + _RUNS_PER_INTERVAL * rows) * estimates <= MOST_IN_TABLE


def gaffke_span(values: Floats, bounds: Span, alpha: float, side: Side) -> Span:
    """Theorem F: holds the mean at one count that was chosen beforehand. Each end needs only its own bound."""
    level = alpha / 2 if side == "both" else alpha
    low = bounds.low if side == "upper" else lowest_mean(values, bounds.low, level)
    high = bounds.high if side == "lower" else 0.0 - lowest_mean(-values, -bounds.high, level)
    return Span(low, high)
