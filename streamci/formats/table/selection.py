"""--where: which rows of a table are read."""

import collections
import contextlib
import functools
import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from streamci.formats.notes import Choices, Doubt, shown
from streamci.formats.numbers import parse_number
from streamci.formats.table.block import Block, Coded
from streamci.formats.table.columns import fold

_MOST_LISTED = 10
_MIDNIGHT = re.compile(r"(?<=^[0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00:00(?:\.0+)?$")
# "1,000" is compared as text, or it would match 1.
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_DIGITS = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_EMPTY_FRACTION = re.compile(r"(?<=[0-9])\.0+$")
_QUOTED = re.compile(r'"(.+)"')
_WORD_BREAK = re.compile(r"(?<=[^\W\d_])[ _-](?=[^\W\d_])")


class Condition:
    """One --where, tied to the position of its column. A value in double quotes also matches that text alone."""

    def __init__(self, name: str, value: str, position: int) -> None:
        self.name, self.value, self.position = name, value, position
        self._wanted, self._loosely = _comparable(value), _loose(value)
        self._exact = quoted[1] if (quoted := _QUOTED.fullmatch(value)) else None
        # The first few different cells that matched and that did not, and the counts of those that nearly did.
        self._matched: set[str] = set()
        self._others: set[str] = set()
        self._near_misses: collections.Counter[str] = collections.Counter()

    def matches(self, cell: str) -> bool:
        """Whether the cell is the same text as the value, or the same number, as 1 is 1.0."""
        return _comparable(cell) == self._wanted or cell == self._exact

    def note(self, cells: Coded) -> None:
        for code, cell in enumerate(cells.words):
            seen = self._matched if self.matches(cell) else self._others
            if len(seen) <= _MOST_LISTED:
                seen.add(cell)
            if seen is self._others and _loose(cell) == self._loosely:
                self._near_misses[cell] += int(np.count_nonzero(cells.codes == code))

    def why_unmatched(self) -> str | None:
        if self._matched or not self._others:
            return None
        held = ", ".join(map(shown, sorted(self._others))) if len(self._others) <= _MOST_LISTED else "other values"
        return f"no row matches --where {self.name}={self.value}; that column holds {held}"

    def doubts(self) -> Iterator[Doubt]:
        flag = f"--where {self.name}={self.value}"
        if counts := [f"{count:,} row(s) say {shown(cell)}" for cell, count in sorted(self._near_misses.items())]:
            yield Doubt(
                "other_spelling",
                f"{' and '.join(counts)} in the column {shown(self.name)}, and {flag} left them out. If they are the "
                "same scenario, spell it in one way; if not, say so with --accept other_spelling",
            )
        found = {plain_label(cell): cell for cell in sorted(self._matched) if _DIGITS.fullmatch(cell)}
        if len(found) > 1:
            one, *_, other = found.values()
            exact = shlex.quote(f'{self.name}="{self.value if self.value in found else other}"')
            yield Doubt(
                "pooled_groups",
                f"{flag} took the rows with {shown(one)} and those with {shown(other)}, as the same number. If they "
                f"are different labels, put the one in double quotes: --where {exact}",
            )


class Selection:
    """The conditions that a row must all meet. With no --where there are none."""

    def __init__(self, where: Sequence[tuple[str, str]], positions: Sequence[int], choices: Choices) -> None:
        self._conditions = [Condition(*each, position) for each, position in zip(where, positions, strict=True)]
        choices.late_checks += [each.doubts for each in self._conditions]
        if where:
            choices["where"] = [f"{name}={value}" for name, value in where]

    def keeps(self, cells: Sequence[str]) -> bool:
        return all(each.matches("".join(cells[each.position : each.position + 1])) for each in self._conditions)

    def kept_of(self, block: Block) -> Block:
        for each in self._conditions:
            cells = block.labels(each.position)
            if not (is_met := np.array([each.matches(cell) for cell in cells.words], bool)).all():
                block = block.take(np.flatnonzero(is_met[cells.codes]))
        return block

    def note(self, block: Block) -> None:
        """Must be shown every row once, to explain afterwards what was left out."""
        for each in self._conditions:
            each.note(block.labels(each.position))

    def why_empty(self) -> str:
        reasons = filter(None, (each.why_unmatched() for each in self._conditions))
        return next(reasons, "no row matches every --where" if self._conditions else "there are no samples in it")


def plain_label(cell: str) -> str:
    """2 and 2.0 are the same number from two writers."""
    return _EMPTY_FRACTION.sub("", cell) if cell.endswith("0") and _DIGITS.fullmatch(cell.lstrip("-")) else cell


def _loose(cell: str) -> str:
    return _WORD_BREAK.sub("", fold(cell))


@functools.lru_cache(maxsize=256)
def _comparable(cell: str) -> str | float:
    # A spreadsheet keeps a date as its midnight.
    cell = _MIDNIGHT.sub("", cell.strip())
    if _MAY_BE_THOUSANDS.fullmatch(cell):
        return cell
    with contextlib.suppress(ValueError):
        # Whole numbers stay exact, as seeds may have more digits than a double.
        number = int(cell) if cell.removeprefix("-").isdecimal() else parse_number(cell.replace(",", "."))
        if number == number:
            return number
    return cell
