"""Which line above a row names its columns, and whether the other lines above may be passed over."""

import itertools
import re
from collections.abc import Iterator, Sequence

import attrs

from streamci.formats.notes import Doubt, Refusal, shown
from streamci.formats.table.columns import fold, is_position, is_row_number_name
from streamci.formats.table.notation import COMMENT, comma_may_be_in_number, is_value, unquote
from streamci.formats.text import aligned
from streamci.formats.text.cells import SPACES, Line, split_cells
from streamci.formats.text.first_lines import FirstLines, has_fraction
from streamci.formats.text.quotes import has_open_quote, unclosed_quote

_FAILURE = re.compile(
    r"(?:error|err|fail|failed|failure|timeout|crash|crashed|diverged|killed|aborted|segmentation fault.*)\W*",
    re.IGNORECASE,
)
_ERROR_MESSAGE = re.compile(r"\s*(?:error|fatal)\b[^,;\t]*:", re.IGNORECASE)
_FRACTION_AND_WORD = re.compile(r"\s*+(?:[^\s:=]++\s++-?\d*+[.,]\d\S*+\s*|-?\d*+[.,]\d\S*+\s.*)")
_NUMBER_IN_TEXT = re.compile(r"-?\d[\d.eE+-]*")
_WIDE_GAP = re.compile(r"\s{2,}|\t")


@attrs.frozen
class Header:
    """A name for each cell of the rows below; "" where there is none."""

    line: Line
    names: list[str]
    row_labels: bool
    # Whether the rows have a cell more than there are names, with nothing to show that it is the first.
    labels_in_doubt: bool = False
    # Whether the rows end in a delimiter that the header lacks.
    trailing_delimiter: bool = False
    # Where the columns of an aligned table divide.
    edges: Sequence[int] = ()


def is_pandas_header(line: Line) -> bool:
    """Whether `line` is the ",0,1,2" above a frame whose columns have no names."""
    cells = line.cells
    return line.delimiter != SPACES and len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def find_header(top: FirstLines, start: int) -> Header | None:
    """The header of a table whose first row is `top.lines[start]`."""
    keys = (name for names in top.options.key_columns().values() for name in names)
    wanted = top.wanted or {fold(name) for name in keys if not is_position(name)}
    # Up to two rows of units may lie between the names and the data, and any number of comments.
    plain = (line for line in reversed(top.lines[: max(0, start - 3)]) if not line.is_comment)
    has_comments = start > 0 and top.lines[start - 1].is_comment
    for line in [*reversed(top.lines[max(0, start - 3) : start]), *itertools.islice(plain, has_comments)]:
        if not wanted and line is not top.lines[0] and line.is_units:
            continue
        for header in _as_headers(top, line, start, by_name=bool(wanted)):
            if wanted <= set(map(fold, header.names)):
                return header
        if not wanted:
            break
    return next(_as_headers(top, top.lines[start - 1], start, by_name=bool(wanted)), None) if start else None


def _as_headers(top: FirstLines, line: Line, start: int, *, by_name: bool) -> Iterator[Header]:
    """The ways in which the line can name the row's cells, the likeliest first."""
    row, count = top.lines[start], len(top.lines[start].cells)
    may_be_aligned = row.delimiter == SPACES and (by_name or not line.is_comment)
    if may_be_aligned and (edges := aligned.column_edges(line.text, row.text)):
        names = aligned.names_at(line.text, edges)
        # A position counts the words of a row, so words are joined into cells only where columns go by name.
        fits = len(edges) == count or (by_name and _keep_to(edges, top, start))
        if fits and not (line.is_comment and any(map(is_value, names))):
            yield Header(line, names, row_labels=not names[0], edges=edges)
    for names in _ways_to_cut(line, row):
        # A delimiter at the end of each row need not be matched in the header, nor the other way round.
        while len(names) > count and not names[-1]:
            names.pop()
        if line.is_comment and any(map(is_value, names)):
            continue
        if len(names) == count - 1 and _ends_in_delimiter(top, start):
            has_labels = count > 2 and not names[0] and bool(row.cells[0])
            yield Header(line, [*names, ""], row_labels=has_labels, trailing_delimiter=True)
        elif len(names) == count:
            yield Header(line, names, row_labels=count > 1 and not names[0] and bool(row.cells[0]))
        elif len(names) == count - 1 and any(names) and not line.is_comment and _has_labels(top, start):
            _check_extra_cell(top, row, line)
            yield Header(line, ["", *names], row_labels=True, labels_in_doubt=not _has_quoted_label(row))


def _keep_to(edges: Sequence[int], top: FirstLines, start: int) -> bool:
    """Whether the next rows are aligned too, as a few words of the first may line up with the names by chance."""
    count = len(list(itertools.islice(top.rows(start), 4)))
    return all(aligned.cut_at(line.text, edges) for line in top.lines[start : start + count] if line.has_values)


def _ends_in_delimiter(top: FirstLines, start: int) -> bool:
    """Whether the last cell is empty because each row ends in a delimiter, rather than for want of a value."""
    row = top.lines[start]
    if row.cells[-1]:
        return False
    if not _has_labels(top, start):
        return True
    is_from_r = _has_quoted_label(row) and row.cells[0].isdecimal()
    return not is_from_r and not any(any(cells[len(row.cells) - 1 :]) for cells in top.rows(start))


def _has_quoted_label(row: Line) -> bool:
    quoted = [cell.lstrip().startswith('"') for cell in split_cells(row.text, row.delimiter)]
    return quoted[0] and not all(quoted)


def shifted_names(header: Header, row: Line, chosen: Sequence[int]) -> Doubt | None:
    """The doubt about a header that is a name short, if the unnamed cell could as well be the last."""
    named = [position for position in chosen if position > 0]
    if not header.labels_in_doubt or len(header.names) < 3 or not all(is_value(row.cells[at - 1]) for at in named):
        return None
    first, position = header.names[1], chosen[0]
    decimals = f", though {shown(first)} then holds decimals" if is_row_number_name(first) else ""
    return Doubt(
        "column_in_doubt",
        f"the rows have one cell more than the header has names. The first cell was taken for a row label, as R "
        f"writes it{decimals if has_fraction(row.cells[1:2]) else ''}. So {shown(header.names[position])} starts "
        f"with {shown(row.cells[position])}; if the last cell is the unnamed one, it starts with "
        f"{shown(row.cells[position - 1])}. Say which with --column {position + 1} or --column {position}",
        row.number,
    )


def _check_extra_cell(top: FirstLines, row: Line, header: Line) -> None:
    """A program in a decimal-comma locale also writes one cell too many: "1,2,5" under "rep,y"."""
    if row.delimiter != "," or top.options.delimiter or row.text.lstrip().startswith('"'):
        return
    for pair in map(",".join, itertools.pairwise(row.text.split(",")[1:])):
        if comma_may_be_in_number(pair.strip()):
            raise Refusal(
                f"{shown(row.text)} has one cell more than line {header.number} has names. Use --delimiter , if "
                f"the first is a row label; if {shown(pair)} is one number, write it with a decimal point",
                row.number,
            )


def _ways_to_cut(line: Line, row: Line) -> list[list[str]]:
    if line.is_from_sheet:
        return [[COMMENT.sub("", line.cells[0], 1).strip() if line.is_comment else line.cells[0], *line.cells[1:]]]
    text = COMMENT.sub("", line.text, 1) if line.is_comment else line.text
    ways = [split_cells(text, row.delimiter)]
    if row.delimiter == SPACES:
        ways.append(_WIDE_GAP.split(text.strip()))
        # Above row labels, the words of "  cost  queue length" may be as many as the cells by chance.
        if len(ways[1]) == len(row.cells) - 1 > 1 and text.startswith("  "):
            ways.reverse()
    elif line.is_comment:
        ways.append(split_cells(text, SPACES))
    # Above a lone number, "a,b" is the header of a row cut short, but "Wait, in minutes" is one name.
    if len(row.cells) == 1 and line.delimiter != SPACES and ", " not in text:
        ways = [split_cells(text, line.delimiter)]
    elif len(row.cells) == 1:
        ways.append([text])
    return [[unquote(cell) for cell in cells] for cells in ways]


def _has_labels(top: FirstLines, start: int) -> bool:
    """Whether the first column could only be labels. If not, a header one cell short may be a title."""
    row = top.lines[start]
    if comma_may_be_in_number(row.text.strip()) and not top.options.delimiter:
        return False
    if _has_quoted_label(row):
        return True
    if row.cells[0] and not is_value(row.cells[0]):
        return row.text.lstrip().startswith('"') or not row.cells[0].endswith((":", "="))
    return row.cells[0] in ("0", "1") and top.counts_up(start, 0, rows=5) > 1


def check_passed_over(
    top: FirstLines, start: int, header: Header | None, chosen: Sequence[int], *, below_other_table: bool
) -> None:
    """Refuse to take for a title or a header any line that may be a damaged row."""
    by_name = bool(header and top.wanted)
    row = top.lines[start]
    above = [line for line in top.lines[:start] if not line.is_comment]
    patterns: set[str] = set()
    for line in above:
        pattern = _NUMBER_IN_TEXT.sub("0", line.text)
        # Lines alike but for their numbers are a table, which is only left out if it is surely another one.
        is_other = by_name and (below_other_table or len(line.cells) != len(row.cells))
        repeats = line.has_values and pattern in patterns and not is_other
        patterns.add(pattern)
        if header and line is header.line:
            suspect = _may_be_row(top, header, above, chosen)
        elif header and line.number > header.line.number:
            suspect = not _may_be_units(line, row)
        else:
            is_like_row = line.only_values and by_name and not is_other
            suspect = is_like_row or (line is above[-1] and not header and _may_be_part_of_table(line, row))
        if suspect or repeats or _ERROR_MESSAGE.match(line.text):
            if has_open_quote(split_cells(line.text, row.delimiter)):
                raise Refusal(unclosed_quote(line.text), line.number)
            raise Refusal(
                f"{shown(line.text)} may be a title, or a row that cannot be read like {shown(row.text, 30)} below it. "
                f"Correct it, or pass over it with --skip-lines {line.number}",
                line.number,
                ", or pick out the samples with --extract",
            )


def _may_be_row(top: FirstLines, header: Header, above: list[Line], chosen: Sequence[int]) -> bool:
    line = header.line
    if is_pandas_header(line) or not all(map(is_position, top.options.columns)):
        return False
    if len(header.names) > 1 and any(map(is_value, header.names)):
        return True
    if len(header.names) == 1 and _FRACTION_AND_WORD.fullmatch(line.text):
        return True
    follows_text = any(other.number == line.number - 1 for other in above)
    names = [header.names[position] for position in chosen]
    return follows_text and any(not name or _FAILURE.fullmatch(name) for name in names)


def _may_be_units(line: Line, row: Line) -> bool:
    cells = line.cut(row.delimiter)
    if line.is_units:
        return True
    if len(cells) < 2 or any(map(_FAILURE.fullmatch, cells)):
        return False
    # Unlike a damaged row, a row of units has no label and no number of its own.
    return not line.has_values and (row.only_values or not cells[0])


def _may_be_part_of_table(line: Line, row: Line) -> bool:
    """Whether `line`, just above `row` but not its header, is a row or a header of another width."""
    if row.delimiter != SPACES:
        return line.delimiter == row.delimiter and line.has_values and is_value(line.cells[0])
    if len(row.cells) == 1:
        return line.delimiter != SPACES and line.number == row.number - 1
    return line.has_values and is_value(line.cells[0]) and any(map(is_value, line.cells[1:]))
