"""The one interface of a procedure. Code outside this folder never asks which procedure a run has.

A procedure is a frozen value that holds all that is needed to go on, and `absorb` maps it and a batch to the next
value. Samples are kept as `Moments`, so that it stays small. spec/reference/states.md draws the phases that each goes
through.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, NamedTuple, Self

import attrs

from streamci.errors import StreamCIWarning
from streamci.plan import Plan
from streamci.procedures.answer import Answer
from streamci.procedures.guess import Guess
from streamci.procedures.pace import Pace
from streamci.procedures.stages import Stage
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats
from streamci.spans import Span

Json = dict[str, Any]
Phase = Literal["planning", "scouting", "pilot", "round", "counting", "watching", "done"]
# Why a run gets no more samples for now. A person's stop has no name here, as it may depend on anything.
Ending = Literal["input", "clock"] | None
# Counts of samples, each with a few numbers from which that moment can be drawn later.
Trace = tuple[tuple[int, tuple[Any, ...]], ...]

# A trace follows only the first few estimates.
TRACE_OUTPUTS = 4


class Curve(NamedTuple):
    """How an estimate moved through one part of a run. A point's span is infinite unless it is guaranteed."""

    label: str | None
    points: list[tuple[int, float, Span]]
    is_in_estimate: bool = True


@attrs.frozen
class Procedure(ABC):
    """Decides how many samples a run takes, and what they prove."""

    # Saved with every run, which goes on under the same procedure in every later release.
    name: ClassVar[str]
    version: ClassVar[int]
    # The rules whose new runs take this procedure.
    rules: ClassVar[tuple[str, ...]]
    # The arguments of a plan that refining may change.
    refinable: ClassVar[frozenset[str]] = frozenset({"abs_tol", "rel_tol", "max_samples"})
    # Whether its interval holds at any count, so that it may end at any sample.
    stops_at_any_count: ClassVar[bool]
    # Warnings that a few more samples often clear, and that are therefore given only with the result.
    passing_doubts: ClassVar[frozenset[str]] = frozenset()

    plan: Plan

    @classmethod
    @abstractmethod
    def start(cls, plan: Plan) -> Self:
        """The procedure with no sample yet."""

    @abstractmethod
    def absorb(self, batch: Moments, rows: Floats | None) -> Self:
        """Add at most `room` samples. `rows` are the samples themselves, and are given if the question needs them."""

    @abstractmethod
    def refine(self, plan: Plan) -> Self:
        """Go on under a plan that differs only in `refinable` arguments, and keep every sample."""

    @property
    @abstractmethod
    def phase(self) -> Phase:
        """What the procedure is doing now."""

    @property
    def is_done(self) -> bool:
        return self.phase == "done"

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of samples absorbed."""

    @property
    @abstractmethod
    def samples(self) -> Moments:
        """All the samples absorbed."""

    @property
    @abstractmethod
    def needed(self) -> int:
        """Samples until the procedure next looks at what it has."""

    @property
    def room(self) -> int:
        """The most samples that one summary may hold, as a summary cannot be split."""
        return self.needed

    @property
    def smooth_step(self) -> int:
        """The most samples to absorb at once if the trace is to keep its detail."""
        return self.needed

    @property
    @abstractmethod
    def milestone(self) -> int:
        """Changes whenever the doubts are worth working out again."""

    @abstractmethod
    def forecast(self) -> int | None:
        """A guess at how many more samples end the run; None if there is no telling."""

    def quick_forecast(self) -> int | None:
        """A rougher guess, which is quick enough to steer by."""
        return self.forecast()

    def wave(self) -> int:
        """How many more samples are worth starting at once: enough for few waves, and too few to waste much."""
        return self.needed

    @abstractmethod
    def pace(self, *, starts_are_slow: bool) -> Pace:
        """How to cut the coming work into requests. `starts_are_slow` is for a program that starts for each."""

    @abstractmethod
    def answer(self, ending: Ending) -> Answer:
        """The verdict if the run stopped now."""

    @abstractmethod
    def doubts(self) -> Iterator[StreamCIWarning]:
        """Signs that an assumption is false, or that the goal is out of reach."""

    @abstractmethod
    def stage(self, unused: int = 0) -> Stage:
        """The run as one of the four public stages."""

    @abstractmethod
    def curves(self, index: int) -> list[Curve]:
        """The course of one of the first TRACE_OUTPUTS estimates, for a picture."""

    @abstractmethod
    def saved(self) -> Json:
        """Everything but the plan, as JSON values."""

    @classmethod
    @abstractmethod
    def restored(cls, plan: Plan, fields: Json) -> Self:
        """The inverse of `saved`. It raises ValueError for fields that describe no possible run."""

    @classmethod
    @abstractmethod
    def typical_total(cls, plan: Plan, guess: Guess) -> int:
        """The cost of a whole run whose samples come out just as guessed."""

    @classmethod
    def unlucky_total(cls, plan: Plan, guess: Guess) -> int | None:
        """A cost that 99 runs in 100 stay within, if the procedure can tell beforehand."""
        return None


def restored_trace(saved: list[Any]) -> Trace:
    return tuple((count, tuple(values)) for count, values in saved)
