"""What reading has to tell the user: its choices, its doubts and its refusals."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, cast

_MOST_LISTED = 20
# Ends the refusal of a missing value or a failed run, in every format.
MISSING_ADVICE = (
    "Dropping it could bias the answer. Correct it, or say what a failed run means: --on-failure skip gives the "
    "answer among the runs that succeed, and --on-failure NUMBER counts each failure as that number"
)


class Refusal(Exception):
    """Why reading stops, and at which line or row. `for_text` is further advice that only a text file can follow."""

    def __init__(self, problem: str, line: int | None = None, for_text: str = "") -> None:
        super().__init__(problem)
        self.problem, self.line, self.for_text = problem, line, for_text


class NothingFound(Refusal):
    """The input has ended without a sample."""


class Doubt(NamedTuple):
    """A sign that the file may be misread. `Reader` makes it a warning, with the name of the file."""

    code: str
    problem: str
    line: int | None = None


class Choices(dict[str, object]):
    """How a file is being read, as `inspect` shows it, with the doubts that came up on the way."""

    def __init__(self, **known: object) -> None:
        super().__init__(known)
        # What a place in the file is counted in.
        self.unit = "line"
        self.found: dict[str, Doubt] = {}
        # Checks that depend on all the rows so far, and so are made only when someone asks.
        self.late_checks: list[Callable[[], Iterable[Doubt]]] = []

    def doubt(self, code: str, problem: str, line: int | None = None) -> None:
        """Only the first doubt of each kind is kept."""
        self.found.setdefault(code, Doubt(code, problem, line))

    def count(self, name: str, more: int) -> None:
        self[name] = cast(int, self.get(name, 0)) + more

    def doubts(self) -> list[Doubt]:
        return [*self.found.values(), *(doubt for check in self.late_checks for doubt in check())]


def shown(text: str, limit: int = 60) -> str:
    """`text` quoted for a message: short, and with control characters escaped."""
    text = text.strip(" \t")
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(entries: Iterable[str]) -> str:
    """The first few choices, for a message."""
    entries = list(entries)
    more = f", and {len(entries) - _MOST_LISTED:,} more" if len(entries) > _MOST_LISTED else ""
    return ", ".join(entries[:_MOST_LISTED]) + more
