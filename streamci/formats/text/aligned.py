"""Tables that are aligned with spaces, where a name belongs to the cells that stand under it."""

import itertools
import re
from collections.abc import Sequence

from streamci.formats.table.notation import is_number

_WORD = re.compile(r"\S+")
# A mark such as "@" or "#" may open a header without being a name.
_MARK = re.compile(r"^(?:[^\w\s]{1,2}\s+(?=\S))")


def column_edges(header: str, row: str) -> list[int] | None:
    """Where the columns divide, if the words of each line up with its cells on the left or on the right."""
    if any(mark in header + row for mark in '\t"') or "  " not in header + " x " + row:
        return None
    names, cells = ([word.span() for word in _WORD.finditer(text)] for text in (header, row))
    if not names or len(cells) < 2:
        return None
    starts, ends = (
        {*own} & {*other} for own, other in zip(zip(*names, strict=True), zip(*cells, strict=True), strict=True)
    )
    # pandas and R leave the space above the row labels blank.
    ends |= {cells[0][1]} if cells[0][1] <= names[0][0] else set()
    edges, reach, last = [0], 0, 0
    for start, end in sorted(names + cells):
        is_gap = 0 < reach < start and all(_between(spans, start, None) for spans in (names, cells))
        has_both = _between(cells, last, start) and (_between(names, last, start) or (reach in ends and not last))
        if is_gap and has_both and (reach in ends or start in starts or start - reach > 1):
            edges.append(reach if reach in ends else start if start in starts else (reach + start) // 2)
            last = start
        reach = max(reach, end)
    for left, right in itertools.pairwise([*edges, reach]):
        own, other = _between(names, left, right), _between(cells, left, right)
        if own and not (own[0][0] == other[0][0] or own[-1][1] == other[-1][1]):
            return None
        if len(other) > 1 and all(is_number(row[start:end]) for start, end in other):
            return None
    return edges if len(edges) > 1 else None


def names_at(header: str, edges: Sequence[int]) -> list[str]:
    names = cut_at(header, edges) or [""]
    return [_MARK.sub("", names[0]), *names[1:]]


def cut_at(text: str, edges: Sequence[int]) -> list[str] | None:
    """The cells of a line; None if it does not keep to the columns."""
    if any(len(text[edge - 1 : edge + 1].strip()) == 2 for edge in edges[1:]) or not text[edges[1] :].strip():
        return None
    return [text[left:right].strip() for left, right in itertools.pairwise([*edges, len(text)])]


def _between(spans: list[tuple[int, int]], left: int, right: int | None) -> list[tuple[int, int]]:
    return [span for span in spans if left <= span[0] and (right is None or span[0] < right)]
