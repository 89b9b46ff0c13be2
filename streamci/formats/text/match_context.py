"""Notices matches of --extract whose values go with the text around them, which independent runs' values do not.

Two such signs are tested, as the groups of a table are: the words before a match, such as the "max" of "max wait = 9",
and a line of --failed just above or below it, whose run may have printed a value after all.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamci.formats.notes import Doubt
from streamci.formats.table.parts import MOST_GROUPS, group_moments, unlike_groups

# Run numbers, times and other results, but not digits that touch the match.
_SEPARATE_NUMBERS = re.compile(r"[-+]?+[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?+(?!\Z)")


class Context(NamedTuple):
    """The first value of a match, and the count of failed runs above it. Only a line's first match has `words`."""

    value: float
    failures: int
    line: int
    text: str
    words: str | None


def words_before(match: re.Match[str]) -> str:
    return " ".join(_SEPARATE_NUMBERS.sub("", match.string[: match.start()]).split())[:1000]


def doubts_of_contexts(matches: list[Context]) -> Iterator[Doubt]:
    firsts = [each for each in matches if each.words is not None]
    if _differ_by([hash(each.words) for each in firsts], firsts):
        other = next(each for each in firsts if each.words != firsts[0].words)
        yield Doubt(
            "pooled_groups",
            f"--extract matches lines of several kinds, such as {firsts[0].text} and {other.text}, whose values "
            "clearly differ. If only one kind is meant, put its words in the pattern, or ^ for the start of a line",
            other.line,
        )
    follows = (np.diff([0, *(each.failures for each in matches)]) > 0).tolist()
    for place, labels, some in (("below", follows, matches), ("above", follows[1:], matches[:-1])):
        if _differ_by(labels, some):
            yield Doubt(
                "failed_runs",
                f"the values just {place} the lines of --failed are unlike the others, so failed runs seem to "
                "print a value too. Those values were counted. Remove them, or have a failed run print nan",
            )


def _differ_by(labels: Sequence[int], matches: list[Context]) -> bool:
    values = np.array([each.value for each in matches])
    distinct, groups = np.unique(np.array(labels)[~np.isnan(values)], return_inverse=True)
    return 1 < len(distinct) <= MOST_GROUPS and bool(unlike_groups(*group_moments(groups, values[~np.isnan(values)])))
