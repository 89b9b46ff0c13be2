"""Tables that are aligned with spaces, where a name belongs to the cells that stand under it."""

import bisect
import itertools
import re
from collections.abc import Sequence

from streamci.formats.table.notation import is_number

Spans = list[tuple[int, int]]
_ROW_NUMBER = re.compile(r"[0-9]+(?= )")
_WORD = re.compile(r"\S+")
# A mark such as "@" or "#" may open a header without being a name.
_MARK = re.compile(r"^(?:[^\w\s]{1,2}\s+(?=\S))")


def column_edges(header: str, row: str) -> list[int] | None:
    """Where the columns divide, if each name lines up with its cell on the left or on the right."""
    if any(mark in header + row for mark in '\t"') or "  " not in header + "x" + row:
        return None
    names, cells = ([word.span() for word in _WORD.finditer(text)] for text in (header, row))
    if not names or len(cells) < 2:
        return None
    starts, ends = ({span[side] for span in names} & {span[side] for span in cells} for side in (0, 1))
    # pandas and R leave the space above the row labels blank.
    ends |= {cells[0][1]} if cells[0][1] <= names[0][0] else set()
    # The columns may be aligned some on each side, all on the right, or all on the left.
    ways = (_edges(row, names, cells, *shared) for shared in ((starts, ends), (set(), ends), (starts, set())))
    found = [edges for edges in ways if edges and _is_one_cell_each(header, row, edges)]
    # Names that stand far apart are taken together only as a last resort, as above empty cells.
    return max(found, key=lambda edges: ("  " not in "|".join(names_at(header, edges)), len(edges)), default=None)


def _edges(row: str, names: Spans, cells: Spans, starts: set[int], ends: set[int]) -> list[int] | None:
    edges, reach, last = [0], 0, min(names[0][0], cells[0][0])
    for start, end in sorted(names + cells):
        is_gap = 0 < reach < start <= min(names[-1][0], cells[-1][0])
        has_both = _between(cells, last, start) and (
            _between(names, last, start) or (reach in ends and len(edges) == 1)
        )
        if is_gap and has_both and (reach in ends or start in starts or (starts and ends and start - reach > 1)):
            # Words grow to the right. A number that is as wide as its name may grow either way.
            is_right_aligned = reach in ends and (last not in starts or row[reach - 1].isdigit())
            right_edge = reach if last not in starts else (reach + start) // 2
            edges.append(right_edge if is_right_aligned else start if start in starts else max(reach, start - 3))
            last = start
        reach = max(reach, end)
    for left, right in itertools.pairwise([*edges, reach]):
        own, other = _between(names, left, right), _between(cells, left, right)
        if own and not (own[0][0] == other[0][0] or own[-1][1] == other[-1][1]):
            return None
    return edges if len(edges) > 1 else None


def _is_one_cell_each(header: str, row: str, edges: list[int]) -> bool:
    """The words of one cell have single spaces between them, and are not all numbers."""
    cells = [cell for cell in cut_at(row, edges) or ["0 0"] if " " in cell]
    if cells and any("  " in text for text in (*cells, *names_at(header, edges))):
        return False
    return not any(all(map(is_number, cell.split())) for cell in cells)


def names_at(header: str, edges: Sequence[int]) -> list[str]:
    names = cut_at(header, edges) or [""]
    return [_MARK.sub("", names[0]), *names[1:]]


def cut_at(text: str, edges: Sequence[int]) -> list[str] | None:
    """The cells of a line; None if it does not keep to the columns."""
    # pandas and R align row numbers on the left, so these grow to the right.
    if (number := _ROW_NUMBER.match(text)) and edges[1] < number.end() < edges[1] + 8:
        edges = [0, number.end(), *edges[2:]]
    if any(len(text[edge - 1 : edge + 1].strip()) == 2 for edge in edges[1:]) or not text[edges[1] :].strip():
        return None
    return [text[left:right].strip() for left, right in itertools.pairwise([*edges, len(text)])]


def _between(spans: Spans, left: int, right: int) -> Spans:
    return spans[bisect.bisect(spans, (left, 0)) : bisect.bisect(spans, (right, 0))]
