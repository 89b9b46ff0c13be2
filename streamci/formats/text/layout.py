"""Finding where the samples start in a text file or on a sheet, and how its rows are to be read.

The samples start at the first line that could be read as one under the user's options. Such a line is
never passed over, whatever follows it, so a file that grows cannot change the values it has given.
"""

import functools
import itertools
import re
from collections.abc import Sequence

import attrs

from streamci.formats.notes import Choices, Doubt, NothingFound, Refusal, shown
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events
from streamci.formats.table.block import Row, RowBlock
from streamci.formats.table.columns import Columns, choose_columns, fold, is_position, is_row_number_name, lone_column
from streamci.formats.table.labels import NeedMoreLines, is_summary, leading_summaries
from streamci.formats.table.notation import (
    PADDING,
    Notation,
    comma_may_be_in_number,
    is_number,
    is_value,
    mark_proved_by,
)
from streamci.formats.table.page import Heading, Page
from streamci.formats.text.aligned import cut_at
from streamci.formats.text.cells import R_PREFIX, SPACES, Line
from streamci.formats.text.first_lines import FirstLines
from streamci.formats.text.header import Header, check_passed_over, find_header, is_pandas_header, shifted_names

MAX_TITLE_LINES = 1000
# A table at the very top that lacks the named column is soon refused, as the name is more likely mistyped.
_MOST_ROWS_AT_TOP = 20
# Fewer blank lines than this above or below the rows are more likely spacing. Sorting puts all nulls there.
_NULLS_AT_AN_END = 3
_MATLAB_SCALE_FACTOR = re.compile(r"\s*[0-9.]+e[+-][0-9]+\s+\*\s*")
_ONE_WORD = re.compile(r"\w\S*")


@attrs.frozen
class Layout:
    """Where the samples start, and in which cells they are. With no `page`, every number on a line is one."""

    first_row: Line
    columns: Columns
    notation: Notation
    header: Header | None = None
    page: Page | None = None


class LayoutFinder:
    """Tries each line in turn as the first row, as the lines arrive."""

    def __init__(self, top: FirstLines, choices: Choices) -> None:
        self._top, self._options, self._choices = top, top.options, choices
        self._doubts: list[Doubt | None] = []
        # The index of the line past which a table without the named column is no longer taken for a preamble.
        self._preamble_limit: int | None = None
        self._below_other_table = False
        self._next = 0
        # How many lines passed over were no comments, and how many of those had both numbers and words.
        self._titles = self._mixed_lines = 0
        self._refusal: Refusal | None = None
        self._refusal_is_typical = False

    def find(self, *, has_ended: bool = False) -> Layout | None:
        """The layout, as soon as the lines so far settle it."""
        top = self._top
        top.ended = has_ended
        while self._next < len(top.lines):
            try:
                if layout := self._starting_at(self._next):
                    self._note(layout)
                    return layout
            except NeedMoreLines:
                break
            line = top.lines[self._next]
            self._titles += not line.is_comment
            self._mixed_lines += line.has_values and not line.only_values
            self._next += 1
            # A named header is looked for below any number of plain titles.
            if (self._mixed_lines if top.wanted else self._titles) > MAX_TITLE_LINES:
                raise self.why_none(f" in the first {MAX_TITLE_LINES:,} lines")
        if top.is_full:
            raise self.why_none(" near the top")
        return None

    def why_none(self, where: str = "") -> Refusal:
        """The refusal to give when no line has turned out to be the first row."""
        if self._refusal:
            return self._refusal
        if not self._top.lines:
            return NothingFound("there are no samples, only blank or skipped lines")
        last = self._top.lines[-1]
        problem = f"no samples were found{where}; {self._choices.unit} {last.number} is {shown(last.text)}"
        return NothingFound(problem, None, ". If the numbers are inside other text, pick them out with --extract")

    def _starting_at(self, start: int) -> Layout | None:
        """The layout if that line is the first row; None if it is to be passed over."""
        top, row = self._top, self._top.lines[start]
        if not self._may_be_row(start):
            return None
        if R_PREFIX.match(row.text):
            return self._r_vector(row)
        header = find_header(top, start)
        if header and 0 < len(header.edges) < len(row.cells):
            row = attrs.evolve(row, cells=cut_at(row.text, header.edges) or row.cells)
        _check_comma(top, start, header)
        if (columns := self._columns(start, row, header)) is None:
            return None
        if row is top.lines[start] and self._drop_summaries(start, columns):
            return self._starting_at(start)
        check_passed_over(top, start, header, columns.chosen, below_other_table=self._below_other_table)
        if header is None:
            top.check_first_row(start)
        if self._options.flatten and len(columns.chosen) > 1:
            top.check_no_counter(start, columns.chosen)
        notation = self._notation(start, columns)
        self._doubts.append(top.commented_row(start, columns.chosen))
        if header and top.wanted:
            self._doubts.append(shifted_names(header, row, columns.chosen))
        is_table = bool(columns.row_labels) or not self._options.flatten or row.is_from_sheet
        return Layout(row, columns, notation, header, _page(top, start, row, header, columns) if is_table else None)

    def _drop_summaries(self, start: int, columns: Columns) -> bool:
        """Leave out summary rows above the samples, as their cells and notation need not be the table's."""
        line, rows = self._top.lines[start], functools.partial(self._top.rows, start)
        if not any(is_summary(value) for _, value in self._options.where):
            columns = attrs.evolve(columns, others=[*columns.others, *columns.where], where=())
        count, doubt = leading_summaries(Row(line.number, line.cells, line.text), rows, columns)
        self._doubts += [doubt] if count else []
        del self._top.lines[start : start + count]
        return count > 0

    def _may_be_row(self, start: int) -> bool:
        top, row = self._top, self._top.lines[start]
        if _MATLAB_SCALE_FACTOR.fullmatch(row.text):
            raise Refusal(
                f"{shown(row.text)} is the common scale factor of a MATLAB or Octave display, not a title, and "
                "the numbers below have lost digits. Save them with writematrix or save -ascii -double",
                row.number,
            )
        if row.is_comment:
            is_row, doubt = top.is_marked_row(start)
            row.is_comment, row.has_values = not is_row, is_row
            self._doubts.append(doubt)
        if not (row.has_values or _lacks_only_samples(top, start)) or is_pandas_header(row):
            return False
        if self._preamble_limit is not None and row.only_values and top.lines[start - 1].only_values:
            if start > self._preamble_limit:
                raise self.why_none()
            return False
        return True

    def _columns(self, start: int, row: Line, header: Header | None) -> Columns | None:
        """The columns that the options ask for, if this line has them."""
        options, names = self._options, header.names if header else [""] * len(row.cells)
        labels = [0] if header and header.row_labels else []
        try:
            columns = choose_columns(names, options, row.number, labels, _padding(row, names, options))
        except Refusal as refusal:
            if row.delimiter == "," and not row.is_from_sheet and comma_may_be_in_number(row.text.strip()):
                refusal.problem = f"{_comma_in_doubt(row.text)}. Otherwise {refusal.problem}"
            if not row.only_values:
                self._remember(refusal, start)
            elif self._top.wanted <= set(map(fold, names)):
                raise
            else:
                self._pass_over_table(refusal, start, header)
            return None
        by_name = header is not None and not all(map(is_position, options.columns))
        if row.only_values or by_name or all(is_value(row.cells[position]) for position in columns.chosen):
            return columns
        problem = f"{shown(row.text)} is not a row of numbers. Pick out the samples with --column"
        self._remember(Refusal(problem, row.number, " or --extract"), start)
        return None

    def _pass_over_table(self, refusal: Refusal, start: int, header: Header | None) -> None:
        """Look for the named column further down, as this table may be a preamble."""
        has_header = header is not None and not header.line.has_values
        is_at_top = self._titles <= has_header
        self._below_other_table |= has_header
        self._preamble_limit = start + (_MOST_ROWS_AT_TOP if is_at_top else MAX_TITLE_LINES + start)
        self._refusal, self._refusal_is_typical = refusal, True

    def _remember(self, refusal: Refusal, start: int) -> None:
        """Keep the refusal to give if no table turns up: for a line like its neighbour, rather than a title."""
        if self._refusal_is_typical:
            return
        row, above = self._top.lines[start], self._top.lines[start - 1]
        self._refusal_is_typical = start > 0 and len(above.cells) == len(row.cells)
        if self._refusal is None or (self._refusal_is_typical and self._refusal.line != above.number):
            refusal.for_text += "" if "--extract" in refusal.for_text else ". --extract picks numbers out of other text"
            self._refusal = refusal

    def _r_vector(self, row: Line) -> Layout | None:
        if row.is_from_sheet or not is_value(row.cut(SPACES)[1]):
            return None
        if self._options.columns or self._options.key_columns():
            raise Refusal("a vector printed by R has no columns. Leave out --column, or use --extract", row.number)
        return Layout(row, lone_column(), Notation(self._options, self._choices))

    def _notation(self, start: int, columns: Columns) -> Notation:
        row = self._top.lines[start]
        semicolons = row.delimiter == ";"
        # Below a bare number, "1,25" might as well be two cells, so there the comma has to be declared.
        bare = row.delimiter == SPACES and len(row.cells) == 1 and '"' not in row.text
        notation = Notation(self._options, self._choices, assumed="." if bare else None, semicolons=semicolons)
        if notation.decimal is None and (semicolons or any("," in cell for cell in row.cells)):
            for cells in self._top.rows(start):
                samples_first = [cells[position] for position in columns.chosen if position < len(cells)] + cells
                notation.decimal = next(filter(None, map(mark_proved_by, samples_first)), None)
                if notation.decimal:
                    break
        return notation

    def _note(self, layout: Layout) -> None:
        first, header = layout.first_row.number, layout.header
        for doubt in filter(None, self._doubts):
            self._choices.doubt(*doubt)
        self._choices["row_labels"] = bool(R_PREFIX.match(layout.first_row.text) or layout.columns.row_labels)
        self._choices.update(header_line=header and header.line.number, first_data_line=first)
        self._choices["skipped_lines"] = first - 1 - bool(header)


def only_failures(top: FirstLines, finder: LayoutFinder) -> Events:
    """The failed runs of an input that has ended with no first row."""
    if not top.failures or any(line.only_values for line in top.lines) or top.options.key_columns():
        raise finder.why_none()
    yield Heading(lone_column())
    yield RowBlock(top.failures)


def _lacks_only_samples(top: FirstLines, start: int) -> bool:
    """Whether a line with no number, such as "north,", is a first row whose samples are missing."""
    row, names = top.lines[start], list(map(fold, top.lines[start - 1].cells))
    if not (start and top.wanted and top.wanted <= set(names)) or len(names) != len(row.cells):
        return False
    if row.is_comment or row.is_units or not row.cells[0] or any(row.cells[names.index(name)] for name in top.wanted):
        return False
    # Above rows that start with a number, it is more likely a row of units.
    return not any(is_value(cells[0]) for cells in itertools.islice(top.rows(start), 1, 2))


def _check_comma(top: FirstLines, start: int, header: Header | None) -> None:
    """Refuse a comma that may be either a delimiter or part of a number, unless a header or an option says."""
    row, options = top.lines[start], top.options
    # "Wait, in minutes" may be a single name.
    if options.delimiter or options.decimal or (header and ", " not in header.line.text):
        return
    if row.delimiter == SPACES:
        # "Run 1,5" may be a label and 5, or a label and 1.5.
        text = row.text.strip().rpartition(" ")[2]
        in_doubt = options.columns == ("2",) and header is None and not row.only_values
    else:
        text = row.text.strip()
        in_doubt = options.flatten or (options.columns == ("1",) and start > 0 and not top.lines[start - 1].is_comment)
    if in_doubt and comma_may_be_in_number(text):
        raise Refusal(f"{_comma_in_doubt(text)}, and --delimiter , if the comma divides cells", row.number)


def _comma_in_doubt(text: str) -> str:
    advice = "Use --decimal , if it has a decimal comma, or --decimal . --delimiter space if it separates thousands"
    return f"{shown(text)} may be one number or two. {advice}"


def _padding(row: Line, names: Sequence[str], options: ReadOptions) -> tuple[int, ...]:
    is_open = len(names) > 1 and not options.columns
    return tuple(at for at, cell in enumerate(row.cells) if is_open and not cell and not names[at])


def _page(top: FirstLines, start: int, row: Line, header: Header | None, columns: Columns) -> Page:
    above = {line.number: line.text.strip(PADDING) for line in top.lines[:start]}
    header_line, width = header.line.number if header else row.number, len(row.cells)
    titles = frozenset(text for number, text in above.items() if number < header_line)
    padding = _padding(row, columns.names, top.options)
    may_have_labels = row.cells[0] in ("0", "1") or not is_value(row.cells[0])
    if header and top.wanted and header.trailing_delimiter and may_have_labels:
        # A cell there would mean that the names belong one column further right.
        padding = (width - 1,)
    # A failed run could leave a whole row empty only if the rows have no number or label.
    has_labels = columns.row_labels or any(map(is_row_number_name, columns.names))
    may_be_null = width == 1 or (not has_labels and all(map(is_number, filter(None, row.cells))))
    # A program writes no row of empty cells for spacing. A spreadsheet does, also when it is saved as text.
    is_from_program = width > 1 and not row.is_from_sheet and header and not titles and all(columns.names)
    nulls = (1 if is_from_program else _NULLS_AT_AN_END) if may_be_null else None
    empty = [line for line in range(max(above, default=0) + 1, row.number) if top.empty_rows.get(line) == width]
    null_above = empty[0] if nulls and len(empty) >= nulls and (header or not titles) else None
    if width == 1 and header and list(above) == [1] and top.options.failed is None:
        # Polars writes nothing but line ends there. A name of several words may be a title, which they set off.
        only_line_ends = row.offset - len(header.line.text.encode()) == row.number - 1
        if only_line_ends and row.number - 2 >= (1 if _ONE_WORD.fullmatch(header.line.text) else _NULLS_AT_AN_END):
            null_above = 2
    return Page(
        header_line=header.line.number if header else None,
        fewest_cells=1 + max(0, *columns.chosen, *(at for at, cell in enumerate(row.cells) if cell)),
        padding=padding,
        by_name=bool(header and top.wanted),
        header_texts=frozenset(text for number, text in above.items() if number >= header_line),
        titles=titles,
        null_above=null_above,
        nulls_at_end=nulls,
    )
