"""Which rows of a table are samples, and their values.

`_read_row` defines what a table means. A block of ordinary rows takes a shortcut, which gives the same or declines.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from streamci.formats.notes import MISSING_ADVICE, Choices, Refusal, shown
from streamci.formats.options import ReadOptions
from streamci.formats.table import labels
from streamci.formats.table.block import Block, Row, RowBlock
from streamci.formats.table.ending import Ending, HeldRow
from streamci.formats.table.labels import FAILURE_WORDS, LabelColumn, NeedMoreLines, RowKind
from streamci.formats.table.notation import PADDING, Notation, Unreadable, is_missing, is_value, not_a_sample
from streamci.formats.table.page import BlankLines, Heading
from streamci.formats.table.selection import Selection
from streamci.samples.rows import Floats

# A block with an odd row in it is cut into parts, down to so many rows, which are read one by one.
_FEW_ROWS, _PARTS = 32, 8
_LOOK_AHEAD_ROWS = 20
_MOST_HELD_ROWS = 20
_MOST_UNLABELLED_ROWS = 4
_MOST_TABLES = 2000


class Kept(NamedTuple):
    """Rows that are samples, with a column of `values` for each chosen column."""

    block: Block
    values: Floats


class RowChooser:
    """Applies --where, and sets summary rows, footers and repeated headers apart from the samples."""

    def __init__(self, heading: Heading, options: ReadOptions, choices: Choices) -> None:
        self._columns, self._page, self._options, self._choices = heading.columns, heading.page, options, choices
        self._notation = heading.notation or Notation(attrs.evolve(options, decimal=None), choices, assumed=".")
        self._width = len(self._columns.names)
        self.selection = Selection(options.where, self._columns.where, choices)
        self._blanks = self._page and BlankLines(self._page, self._width, choices)
        # The first rows wait here until they show which columns hold labels.
        self._opening: list[Row] | None = [] if self._columns.others or self._columns.keys else None
        self._labels: list[LabelColumn] = []
        self._ending = Ending(heading, choices)
        # The latest rows, if their first cell is empty and that of every row before them is not.
        self._unlabelled: list[Row] = []
        self._taken: list[tuple[Row, list[float]]] = []
        # The lines on which the header stands, first and again.
        self.header_lines = [self._page.header_line] if self._page and self._page.header_line else []

    def read(self, block: Block, watched: list[int]) -> Iterator[Kept]:
        """The samples of a block, up to any fault. Their rows keep the `watched` columns too."""
        columns, parts = self._columns, [block]
        while parts:
            block = parts.pop()
            if block.is_regular and (kept := self._read_quickly(block)):
                yield kept
            elif block.is_regular and len(block) > _FEW_ROWS:
                step = max(_FEW_ROWS, len(block) // _PARTS + 1)
                parts += [block.take(slice(at, at + step)) for at in reversed(range(0, len(block), step))]
            else:
                rows = block.rows(self._width, {*labels.may_label(columns), *columns.keys, *watched}, columns.chosen)
                yield from self._one_by_one(rows)

    def pause(self) -> Iterator[Kept]:
        """No further row is coming for now, so judge the first rows by those that there are."""
        return self._one_by_one((), has_ended=True)

    def finish(self) -> Iterator[Kept]:
        self._end_table(is_last=True)
        if self._unlabelled:
            self._choices.doubt(*labels.counted_anyway(self._unlabelled))
        yield from self._flush()

    def _read_quickly(self, block: Block) -> Kept | None:
        columns, page = self._columns, self._page
        if self._opening is not None or self._ending.held or self._ending.footer or self._unlabelled:
            return None
        for position in columns.where:
            # On a page, an empty cell or a name may belong to an empty row or to a header.
            odd = ("", columns.names[position]) if page else ()
            if any(isinstance(cell, Unreadable) or cell in odd for cell in block.labels(position).words):
                return None
        if page and any(any(block.labels(at).words) for at in page.padding):
            return None
        kept = self.selection.kept_of(block)
        values = np.empty((0, len(columns.chosen)))
        if len(kept):
            if not all(each.all_mark_samples(kept) for each in self._labels):
                return None
            # With no label beside it, an empty cell may be part of an empty row.
            may_be_empty = not page or bool(columns.where or (self._labels and self._labels[0].expects_label))
            outputs = []
            for output, position in enumerate(columns.chosen):
                cells = kept.column(position)
                assert isinstance(cells, np.ndarray | list)
                if (parsed := self._notation.parse_all(cells, output, may_be_empty=may_be_empty)) is None:
                    return None
                outputs.append(parsed)
            values = np.column_stack(outputs) if len(outputs) > 1 else outputs[0][:, None]
            if self._options.keep_missing and "first_missing_line" not in self._choices and np.isnan(values).any():
                self._choices["first_missing_line"] = int(kept.places[np.isnan(values).any(axis=1).argmax()])
        if self._blanks:
            self._blanks.note_block(block)
        return Kept(kept, values)

    def _one_by_one(self, rows: Iterable[Row], *, has_ended: bool = False) -> Iterator[Kept]:
        try:
            for row in rows:
                is_whole = len(row.cells) == self._width and (any(row.cells) or not self._page) and not row.failed
                if self._opening or (self._opening is not None and is_whole):
                    self._opening.append(row)
                    self._open(self._opening, has_ended=len(self._opening) > 10 * _LOOK_AHEAD_ROWS)
                else:
                    self._read_row(row)
            if has_ended and self._opening:
                self._open(self._opening, has_ended=True)
        except Refusal:
            yield from self._flush()
            raise
        yield from self._flush()

    def _flush(self) -> Iterator[Kept]:
        taken, self._taken = self._taken, []
        if taken:
            yield Kept(RowBlock([row for row, _ in taken]), np.array([values for _, values in taken]))

    def _open(self, opening: list[Row], *, has_ended: bool) -> None:
        """Leave out summaries above the samples, find the columns of labels, and read the rows that have waited."""
        filled = [row for row in opening if any(row.cells) and not row.failed] or opening

        def rows(start: int = 0) -> Iterator[list[str]]:
            yield from (row.cells for row in filled[start : start + _LOOK_AHEAD_ROWS])
            if len(filled) < start + _LOOK_AHEAD_ROWS and not has_ended:
                raise NeedMoreLines

        try:
            count, doubt = labels.leading_summaries(filled[0], rows, self._columns)
            if len((first := filled[count]).cells) != self._width:
                raise self._wrong_count(first)
            positions = labels.label_positions(self._columns, functools.partial(rows, count))
        except NeedMoreLines:
            return
        if doubt:
            self._choices.doubt(*doubt)
        self._labels = [LabelColumn(at, self._columns, first, on_page=bool(self._page)) for at in positions]
        self._opening = None
        for row in opening:
            if not any(row is summary for summary in filled[:count]):
                self._read_row(row)

    def _read_row(self, row: Row) -> None:
        cells, ending = row.cells, self._ending
        if self._blanks and not (any(cells) or row.failed) and (len(cells) > 1 or not row.text.strip(PADDING)):
            self._blanks.note_blank(row.place, len(cells))
            return
        if self._repeats_header(row):
            self._end_table(is_last=False)
            self.header_lines += [row.place] * (len(self.header_lines) < _MOST_TABLES)
            return
        if not ending.footer:
            try:
                self._take(row)
                if self._blanks and not ending.held:
                    self._blanks.note_row()
                return
            except Refusal as refusal:
                kind = self._kind(cells) if self._fits(cells) else None
                if not ending.may_open_footer(row, kind, is_set_off=bool(self._blanks and self._blanks.since_row)):
                    raise
                ending.footer = row, refusal
        if self._blanks:
            self._blanks.note_other_text()
        is_bare_numbers = not self._fits(cells) and all(map(is_value, filter(None, cells)))
        ending.read_in_footer(row, reads_as_sample=row.failed or is_bare_numbers or self._reads_as_sample(cells))

    def _take(self, row: Row) -> None:
        """Take the row, hold it back, pass over it or refuse it."""
        (line, cells, text, _), columns = row, self._columns
        if isinstance(text, Unreadable):
            raise Refusal(text.problem, line)
        if columns.where and self._fits(cells):
            for cell in (cells[at] for at in columns.where if at < len(cells)):
                if cell and isinstance(cell, Unreadable):
                    raise Refusal(cell.problem, line)
            if not self.selection.keeps(cells):
                if self._page and any(cells[at : at + 1] == [columns.names[at]] != [""] for at in columns.where):
                    raise Refusal(f"{shown(text)} is a header unlike the first. Keep each table in its own file", line)
                return
        if row.failed:
            if not self._options.keep_missing:
                raise Refusal(f"{shown(text)} is a failed run, by --failed. {MISSING_ADVICE}", line)
            self._release_held()
            missing = [self._notation.missing(line)] * len(columns.chosen)
            # Under --flatten, the one column has a row for each output.
            row = row if self._fits(cells) else row._replace(cells=[])
            self._taken += [(row, missing)] * max(1, self._options.width // len(missing))
            return
        if not self._fits(cells):
            raise self._wrong_count(row)
        for at in self._page.padding if self._page else ():
            if at < len(cells) and cells[at]:
                problem = f"column {at + 1} holds {shown(cells[at])} but is empty in the first row"
                raise Refusal(f"{problem}. Choose the samples with --column and their position", line)
        if (kind := self._kind(cells)) >= RowKind.SUMMARY:
            problem = f"{shown(text)} looks like a summary row, a comment or a note, not a sample. Remove it"
            raise Refusal(problem, line, ", or pick out the samples with --extract")
        values = [self._notation.parse(cells[at], line, output) for output, at in enumerate(columns.chosen)]
        if kind is RowKind.UNLABELLED or self._unlabelled:
            self._unlabelled.append(row)
            is_second_row = line == self._labels[0].first_place + 1
            if kind is not RowKind.UNLABELLED or is_second_row or len(self._unlabelled) > _MOST_UNLABELLED_ROWS:
                self._unlabelled, self._labels[0].expects_label = [], False
        held = self._ending.held
        if kind < RowKind.POSSIBLE_SUMMARY:
            self._release_held()
            self._taken.append((row, values))
            return
        marks = {at: cells[at] for at, each in self._kinds(cells).items() if each >= RowKind.POSSIBLE_SUMMARY}
        held.append(HeldRow(row, values, kind is RowKind.LIKELY_SUMMARY, marks))
        # A value of --by or --per that comes again is what the user says it is.
        is_key = marks.keys() <= {*columns.keys} and any(marks == other.marks for other in held[:-1])
        if (marks and is_key) or len(held) > _MOST_HELD_ROWS or FAILURE_WORDS.search(text):
            self._release_held(is_doubted=not (marks and is_key))

    def _release_held(self, *, is_doubted: bool = True) -> None:
        """The rows that were held back lie among the samples, and so are counted."""
        held, self._ending.held = self._ending.held, []
        if held:
            self._taken += [(each.row, each.values) for each in held]
            for each in self._labels:
                each.guesses &= not is_doubted and each.position not in held[-1].marks
                each.counted.update(one.marks[each.position] for one in held if each.position in one.marks)
            if is_doubted and not all(each.marks and each.marks.keys() <= {*self._columns.by} for each in held):
                self._choices.doubt(*labels.counted_anyway([each.row for each in held]))

    def _end_table(self, *, is_last: bool) -> None:
        if self._ending.holds_samples:
            self._release_held()
            if self._blanks:
                self._blanks.note_row()
        self._ending.close(is_last=is_last)

    def _fits(self, cells: list[str]) -> bool:
        return len(cells) >= (self._page.fewest_cells if self._page else self._width) and not any(cells[self._width :])

    def _kinds(self, cells: list[str]) -> dict[int, RowKind]:
        return {each.position: each.judge(cells[each.position]) for each in self._labels if each.position < len(cells)}

    def _kind(self, cells: list[str]) -> RowKind:
        if self._labels and not self._page and all(is_missing(cells[at]) for at in self._columns.chosen):
            # A failed run may have lost its labels too.
            cells = cells if any(map(labels.is_summary, cells)) else []
        kinds = self._kinds(cells).values()
        kind = RowKind.SUMMARY if RowKind.SUMMARY in kinds else max(kinds, default=RowKind.SAMPLE)
        # A row that lacks the first cell, which all others have, may have its label in any column.
        return RowKind.POSSIBLE_SUMMARY if kind is RowKind.UNLABELLED and any(map(labels.is_summary, cells)) else kind

    def _reads_as_sample(self, cells: list[str]) -> bool:
        has_values = self._fits(cells) and all(is_value(cells[position]) for position in self._columns.chosen)
        return has_values and self._kind(cells) <= RowKind.UNLABELLED and self.selection.keeps(cells)

    def _repeats_header(self, row: Row) -> bool:
        """Whether this is the header or its units again, as where files were joined."""
        page = self._page
        if not page or row.text.strip(PADDING) not in page.header_texts or self._reads_as_sample(row.cells):
            return False
        if self._width == 1 and not page.by_name:
            if FAILURE_WORDS.search(row.text):
                return False
            advice = "If it stands for a failed run, say so with --failed; --column confirms it as a name"
            self._choices.doubt("failed_runs", f"{shown(row.text)} was taken for the header again. {advice}", row.place)
        assert self._blanks
        self._blanks.note_other_text()
        self._choices.count("repeated_header_lines", 1)
        return True

    def _wrong_count(self, row: Row) -> Refusal:
        if not any(map(is_value, row.cells)):
            return not_a_sample(row.text.strip(PADDING), row.place)
        advice = "; --flatten reads rows of any length, --extract numbers within text, and --decimal , decimal commas"
        problem = f"{shown(row.text)} has {len(row.cells)} cell(s), but the first row has {self._width}"
        return Refusal(f"{problem}. Correct the row, or use --skip-lines if the table starts here", row.place, advice)
