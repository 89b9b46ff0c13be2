"""Requests and replies, whatever carries them."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from streamci.errors import ProtocolError, StreamCIWarning
from streamci.samples import moments
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats
from streamci.samples.summary import Failures, SampleRules, Summary
from streamci.watches import repeats, stretches

__all__ = ["REQUEST_VALUES", "Collector", "LostRequestError", "Reply", "Request", "SampleRules"]

# The most values that a request asks for by default, and that are held at once whatever it asks for.
REQUEST_VALUES = 1 << 18


@attrs.frozen
class Request:
    """So many runs from this seed. Ids count up from 0 in each scenario, and fix the order in which replies count."""

    count: int
    seed: int
    id: int
    # How many of its first samples are watched for repeats.
    watched: int = attrs.field(default=0, eq=False, repr=False)
    # The scenario's index in its job, and its parameters.
    scenario: int = 0
    parameters: Mapping[str, Any] = attrs.field(factory=dict, eq=False, repr=False)
    # Whether the reply must hold the runs' values, whatever the question.
    keeps_values: bool = attrs.field(default=False, eq=False, repr=False)

    def __str__(self) -> str:
        return f"request {self.id} (count {self.count}, seed {self.seed})"


@attrs.frozen
class Reply:
    """A request's runs, checked and summarised where they were drawn."""

    summary: Moments
    # The first samples' keys, to notice a sampler that repeats itself. Empty if it sent only summaries.
    opening: tuple[float, ...] = ()
    warning: StreamCIWarning | None = None
    failures: Failures = attrs.Factory(Failures)
    # The runs themselves, if the question needs them.
    rows: Floats | None = attrs.field(default=None, eq=False)
    symbols: bytes = attrs.field(default=b"", repr=False)
    # Whether the sampler is known to have made no use of the request's seed.
    seed_was_unused: bool = False
    # The runs as they came, if the request asked for that. Unlike `rows`, they play no part in the run.
    values: Floats | None = attrs.field(default=None, eq=False, repr=False)

    def kept(self, request: Request) -> Summary:
        """The part that goes into the run."""
        return Summary(request.count, self.summary, self.failures, self.rows, self.symbols)


class LostRequestError(ProtocolError):
    """A fault that asking again with the same seed may cure. `code` names its kind."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class Collector:
    """Builds one reply. Its bits do not depend on how the samples were split on their way here."""

    def __init__(self, request: Request, shape: SampleRules) -> None:
        self.missing = request.count
        self._shape, self._keeps_values = shape, request.keeps_values
        self._checked = self._failed = 0
        self._rows: list[Floats] = []
        self._total = moments.empty(shape.outputs)
        self._opening: tuple[float, ...] = ()
        self._watched, self._symbols = 0 if shape.rows_for else request.watched, b""
        self._held = np.empty((min(request.count, max(1, REQUEST_VALUES // shape.outputs)), shape.outputs))
        self._filled = 0

    def add(self, rows: Floats) -> None:
        self.missing -= len(rows)
        while len(rows):
            room = len(self._held) - self._filled
            piece, rows = rows[:room], rows[room:]
            if len(piece) == len(self._held):
                self._summarise(piece.astype(np.float64, copy=False))
                continue
            self._held[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            if self._filled == len(self._held):
                self.settle()

    def add_summary(self, summary: Moments) -> None:
        self.settle()
        self._shape.check(summary)
        self.missing -= summary.count
        self._checked += summary.count
        self._total += summary

    def settle(self) -> None:
        """Check and summarise the samples held."""
        if self._filled:
            self._summarise(self._held[: self._filled])
            self._filled = 0

    def _summarise(self, rows: Floats) -> None:
        if self._shape.rows_for or self._keeps_values:
            self._rows.append(rows.copy())
        offset, self._checked = self._checked, self._checked + len(rows)
        rows, failed = self._shape.screened(rows, offset)
        self._failed += len(failed)
        if not len(rows):
            return
        summary = moments.summarise(rows, self._shape.bounds, offset)
        if not self._total.count:
            self._opening = tuple(repeats.keys(rows[: repeats.OPENING_LIMIT]).tolist())
        self._symbols += stretches.symbols(rows, self._watched - len(self._symbols))
        self._total += summary

    def reply(self) -> Reply:
        self.settle()
        rows = np.concatenate(self._rows) if self._rows else None
        return Reply(
            self._total,
            self._opening,
            failures=Failures(self._failed),
            rows=rows if self._shape.rows_for else None,
            symbols=self._symbols,
            # Part of the reply may have come as a summary.
            values=rows if self._keeps_values and rows is not None and len(rows) == self._checked else None,
        )
