"""The first lines of a text file, and the checks that what is taken for its first row really is one."""

import itertools
import math
import re
from collections.abc import Collection, Iterator

from streamci.formats.notes import Doubt, Refusal, shown
from streamci.formats.options import ReadOptions
from streamci.formats.source import CHUNK_BYTES, MAX_LINE_BYTES
from streamci.formats.table.amounts import split_amount
from streamci.formats.table.block import Row
from streamci.formats.table.columns import MAX_COLUMNS, fold, is_position
from streamci.formats.table.labels import NeedMoreLines, is_summary
from streamci.formats.table.notation import BINARY_ADVICE, CONTROL_CHARACTER, is_number, is_ruler, is_value, unquote
from streamci.formats.table.values import COUNTER_ROWS
from streamci.formats.text.cells import SPACES, TOO_WIDE, Line, guess_delimiter, is_too_wide, split_cells

_MAX_LINES, _MAX_CELLS = 20_000, 4 * MAX_COLUMNS
_MOST_MARKED_ROWS = 1000
_MARKED_LABEL = re.compile(r"\s*(?:#|%|//|!)++[^\s]")
_HASH_NUMBER = re.compile(r"#[0-9]+")
_LOOK_AHEAD_LINES = 20
_LOOK_AHEAD_BYTES = 4 * CHUNK_BYTES
_EXCEL_SEPARATOR = re.compile(r'"?sep=([,;|:\t])"?\s*', re.IGNORECASE)
_WHOLE = re.compile(r"[0-9]{1,18}")
_TRAILING_ZERO = re.compile(r"[.,][0-9]*0(?![0-9])")


class FirstLines:
    """The lines that are not blank, from the top of the file until its layout is known."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.lines: list[Line] = []
        # The names that the header must have for --column to find its columns.
        self.wanted = {fold(column) for column in options.columns if not is_position(column)}
        # The lines that --failed matches, which play no part in the layout.
        self.failures: list[Row] = []
        self.is_full, self._line_count, self._cell_count = False, 0, 0
        # The lines that have delimiters and nothing else, by their numbers, with their counts of cells.
        self.empty_rows: dict[int, int] = {}
        self.ended = False
        self._delimiter = options.delimiter

    def add(self, text: str, number: int, offset: int, cells: list[str] | None = None) -> None:
        """`offset` is the count of the bytes above the line. A sheet's row comes with its cells."""
        self._line_count += 1
        self.is_full = self._line_count > _MAX_LINES or self._cell_count > _MAX_CELLS or offset > MAX_LINE_BYTES
        has_failed = self.options.has_failed(text)
        if CONTROL_CHARACTER.search(text) and not has_failed:
            raise Refusal(BINARY_ADVICE, number)
        if is_too_wide(text):
            raise Refusal(TOO_WIDE, number)
        if not self.lines and (declared := _EXCEL_SEPARATOR.fullmatch(text)):
            self._delimiter = self._delimiter or declared[1]
            return
        above = self.lines[-1].text if self.lines and not self.lines[-1].only_values else ""
        delimiter = self._delimiter or guess_delimiter(text, self.options.decimal, above)
        # "5,50 €" alone on a line is one cell, unless the user counts it as two.
        is_amount = split_amount(text.strip()).unit and not any(map(is_position, self.options.columns))
        if is_amount and not self._delimiter and "\t" not in text and not (delimiter == "," and "," in above):
            delimiter = SPACES if len(text.split()) == 1 and "," not in text else "\t"
        written = list(map(unquote, split_cells(text, delimiter))) if cells is None else cells
        # A word that --missing declares stands where a number would.
        written = ["nan" if cell in self.options.missing and not is_value(cell) else cell for cell in written]
        line = Line(text, number, offset, delimiter, written, is_from_sheet=cells is not None)
        # A header may have a column such as "failed".
        if has_failed and not (self.wanted and self.wanted <= set(map(fold, line.cells)) and delimiter != SPACES):
            self.failures += [Row(number, cells or [], text, failed=True)] * bool(text.strip() or self.lines)
        elif (any(line.cells) or line.has_values) and not is_ruler(text):
            self.lines.append(line)
            self._cell_count += len(line.cells)
        elif len(line.cells) > 1 and not any(line.cells):
            self.empty_rows[number] = len(line.cells)

    def rows(self, start: int) -> Iterator[list[str]]:
        """The cells of the first few rows. Callers stop once they know enough, so that pipes are not held up."""
        first = self.lines[start]
        for index in range(start, start + _LOOK_AHEAD_LINES):
            if index > start + 1 and self.lines[index - 1].offset - first.offset > _LOOK_AHEAD_BYTES:
                return
            if index == len(self.lines):
                if self.ended:
                    return
                raise NeedMoreLines
            yield self.lines[index].cut(first.delimiter)

    def counts_up(self, start: int, position: int, rows: int) -> int:
        """For how many rows, up to `rows`, a column goes up in ones; 0 if it stops doing so."""
        numbers: list[int] = []
        for cells in itertools.islice(self.rows(start), rows):
            if position >= len(cells) or not _WHOLE.fullmatch(cells[position]):
                return 0
            numbers.append(int(cells[position]))
            if numbers[-1] != numbers[0] + len(numbers) - 1:
                return 0
        return len(numbers)

    def check_first_row(self, start: int) -> None:
        """Refuse a first row with no header above it if it is unlike the rows below."""
        first = self.lines[start]
        if self.options.skip_lines is None and (guess := self._other_meaning(start)):
            raise Refusal(
                f"{shown(first.text)} may be {guess} and not a sample. Use --skip-lines {first.number} to "
                f"pass over it, or --skip-lines {first.number - 1} to read it",
                first.number,
            )

    def check_no_counter(self, start: int, chosen: Collection[int]) -> None:
        # Among whole numbers a short run may be chance; beside fractions it is not.
        fewest = 3 if has_fraction(self.lines[start].cells) else COUNTER_ROWS
        for position in chosen:
            if self.counts_up(start, position, COUNTER_ROWS) >= fewest:
                problem = f"column {position + 1} counts the rows, and --flatten would average it with the samples"
                raise Refusal(f"{problem}. Choose the samples with --column", self.lines[start].number)

    def is_marked_row(self, start: int) -> tuple[bool, Doubt | None]:
        """Whether a line that starts like a comment is a row with a label such as "#1"; and any doubt of that."""
        row, above = self.lines[start], self.lines[start - 1]
        below_header = start > 0 and not (above.is_comment or above.has_values) and len(above.cells) == len(row.cells)
        if not (below_header and _MARKED_LABEL.match(row.text) and any(map(is_number, row.cells[1:]))):
            return False, None
        plain = next((line for line in self.lines[start:] if not line.is_comment), None)
        if plain is None and not self.ended and len(self.lines) - start < _MOST_MARKED_ROWS:
            raise NeedMoreLines
        # Where the other rows start with a number, this one was commented out.
        if plain and (is_number(plain.cells[0]) or not plain.has_values or len(plain.cells) != len(row.cells)):
            return False, None
        if _HASH_NUMBER.fullmatch(row.cells[0]) and (plain or self.ended):
            return True, None
        problem = "starts like a comment, but has the cells of a row and was read as one. If it is a comment, remove it"
        return True, Doubt("comment_or_row", f"{shown(row.text)} {problem} or use --skip-lines", row.number)

    def commented_row(self, start: int, chosen: Collection[int]) -> Doubt | None:
        """The doubt about comments just above the first row, if they have the shape of rows."""
        row, found = self.lines[start], None
        for line in reversed(self.lines[:start]):
            cells = line.cut(row.delimiter)
            is_alike = len(cells) == len(row.cells) > 1 and (row.delimiter != SPACES or _MARKED_LABEL.match(line.text))
            if not (line.is_comment and is_alike and all(is_number(cells[at].lstrip("#%!/ ")) for at in chosen)):
                break
            found = line
        if found is None or self.options.skip_lines:
            return None
        problem = f"{shown(found.text)} has the cells of a row, but was passed over as a comment"
        advice = "If it is a sample, remove the mark; if not, use --accept comment_or_row"
        return Doubt("comment_or_row", f"{problem}. {advice}", found.number)

    def _other_meaning(self, start: int) -> str | None:
        cells = self.lines[start].cells
        below = itertools.islice(self.rows(start), 1, None)
        if not all(_WHOLE.fullmatch(cell) for cell in cells):
            if self.lines[start].only_values or any(map(is_summary, cells)):
                return None
            pairs = zip(cells, next(below, []), strict=False)
            return "a title" if any(top and not is_value(top) and is_number(under) for top, under in pairs) else None
        numbers = [int(cell) for cell in cells]
        if len(cells) > 1 and numbers == list(range(len(cells))):
            return "the column numbers that pandas writes" if has_fraction(next(below, [])) else None
        if len(cells) > 1 and not self.options.flatten:
            return None
        rows: list[list[str]] = []
        for row in below:
            if not has_fraction(row):
                return None
            if len(row) > len(cells) and not rows:
                return "a count"
            rows.append(row)
        # Samples may be whole now and then, so it takes a sign that their writer would not have written this.
        samples = [cell for row in rows for cell in row]
        keeps_zeros = any(map(_TRAILING_ZERO.search, samples))
        if numbers == [0]:
            is_repr = all(repr(_size(cell)) == cell.removeprefix("-") for cell in samples)
            from_python = is_repr and any(len(cell) > 17 for cell in samples)
            return "the column name that pandas writes" if keeps_zeros or from_python else None
        far_larger = len(rows) > 3 and max(numbers) >= 10 and all(_size(cell) < max(numbers) / 10 for cell in samples)
        return "a count or a seed" if far_larger or (keeps_zeros and len(rows) > 3) else None


def has_fraction(cells: list[str]) -> bool:
    return any(("." in cell or "," in cell or "e-" in cell) and is_number(cell) for cell in cells)


def _size(cell: str) -> float:
    try:
        return abs(float(cell.replace(",", ".")))
    except ValueError:
        return math.inf
