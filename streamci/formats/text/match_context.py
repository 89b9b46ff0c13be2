"""Notices matches of --extract whose values go with the text around them, which independent runs' values do not.

Two such signs are tested, as the groups of a table are: the words before a match, such as the "max" of "max wait = 9",
and a line of --failed just above or below it, whose run may have printed a value after all.
"""

import math
import re

import numpy as np

from streamci.formats.notes import Choices, Doubt, shown
from streamci.formats.table.parts import MOST_GROUPS, group_moments, unlike_groups

_MOST_MATCHES = 2000
# Run numbers, times and other results, but not digits that touch the match.
_SEPARATE_NUMBERS = re.compile(r"[-+]?+[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?+(?!\Z)")


class _Split:
    """Whether values differ clearly by a label."""

    def __init__(self) -> None:
        self._groups: dict[str, int] = {}
        self._codes: list[int] = []
        self._values: list[float] = []

    def add(self, label: str, value: float) -> None:
        if len(self._groups) <= MOST_GROUPS and not math.isnan(value):
            self._codes.append(self._groups.setdefault(label, len(self._groups)))
            self._values.append(value)

    @property
    def is_clear(self) -> bool:
        is_few = 1 < len(self._groups) <= MOST_GROUPS
        return is_few and bool(unlike_groups(*group_moments(np.array(self._codes), np.array(self._values))))


class MatchContext:
    """Is told of each match and each failed run, in order, and looks at the first of them."""

    def __init__(self, choices: Choices) -> None:
        self._by_words, self._by_failure_above, self._by_failure_below = _Split(), _Split(), _Split()
        self._matches = 0
        # The first two lines that have different words before the match, by those words.
        self._examples: dict[str, tuple[str, int]] = {}
        self._latest: float | None = None
        self._follows_failure = False
        choices.late_checks += [self._doubt_of_words, self._doubt_of_failures]

    def note_match(self, match: re.Match[str], value: float, line: int, *, is_first_on_line: bool) -> None:
        self._matches += 1
        if self._matches > _MOST_MATCHES:
            return
        if is_first_on_line:
            words = " ".join(_SEPARATE_NUMBERS.sub("", match.string[: match.start()]).split())
            self._by_words.add(words, value)
            if len(self._examples) < 2:
                self._examples.setdefault(words, (match.string, line))
        self._by_failure_above.add(str(self._follows_failure), value)
        if self._latest is not None:
            self._by_failure_below.add(str(self._follows_failure), self._latest)
        self._latest, self._follows_failure = value, False

    def note_failure(self) -> None:
        self._follows_failure = True

    def _doubt_of_words(self) -> Doubt | None:
        if not self._by_words.is_clear:
            return None
        (first, _), (second, line) = self._examples.values()
        return Doubt(
            "pooled_groups",
            f"--extract matches lines of several kinds, such as {shown(first)} and {shown(second)}, whose values "
            "clearly differ. If only one kind is meant, put its words in the pattern, or ^ for the start of a line",
            line,
        )

    def _doubt_of_failures(self) -> Doubt | None:
        for split, place in ((self._by_failure_above, "below"), (self._by_failure_below, "above")):
            if split.is_clear:
                return Doubt(
                    "failed_runs",
                    f"the values just {place} the lines of --failed are unlike the others, so failed runs seem to "
                    "print a value too. Those values were counted. Remove them, or have a failed run print nan",
                )
        return None
