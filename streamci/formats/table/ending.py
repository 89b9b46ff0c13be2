"""The rows below the last sample of a table: summary rows, closing remarks, or another table."""

import collections
from typing import NamedTuple

from streamci.formats.notes import Choices, Doubt, Refusal, shown
from streamci.formats.table.block import Row
from streamci.formats.table.columns import Columns, fold
from streamci.formats.table.labels import FAILURE_WORDS, RowKind, is_summary, is_sure_summary
from streamci.formats.table.notation import PADDING, Unreadable, is_comment, is_ruler, is_value
from streamci.formats.table.page import Page

# A label that so many of the last rows share may be a scenario's.
_ROWS_OF_A_SCENARIO = 3


class HeldRow(NamedTuple):
    """A row that may be a summary, kept until it is known whether a sample follows it. `marks` are its odd labels."""

    row: Row
    values: list[float]
    is_likely: bool
    marks: dict[int, str]


def may_open_footer(row: Row, kind: RowKind | None, page: Page | None, *, is_set_off: bool) -> bool:
    """Whether a row that is no sample may end the table. One that may stand for a failed run does not."""
    if row.failed or isinstance(row.text, Unreadable):
        return False
    if is_summary(row.cells[0]) and (page or kind is not RowKind.SAMPLE):
        return True
    if FAILURE_WORDS.search(row.text):
        return False
    if kind in (RowKind.SUMMARY, RowKind.LIKELY_SUMMARY):
        return True
    if not page or is_value(row.cells[0]):
        return False
    if is_comment(row.text) or (is_ruler(row.text) and page.fewest_cells > 1) or row.text.strip(PADDING) in page.titles:
        return True
    return is_set_off and kind in (None, RowKind.NOT_A_ROW)


class Footer:
    """Begins at a row that is no sample, and holds that row's refusal in case a sample follows after all."""

    def __init__(self, refusal: Refusal, row: Row, columns: Columns, page: Page | None) -> None:
        self._refusal, self.row, self._titles = refusal, row, page.titles if page else ()
        self._names = list(map(fold, columns.names)) if page and page.by_name else []
        self._wanted = {fold(columns.names[position]) for position in columns.chosen}
        self._other_width = 0
        self.other_table: int | None = None
        # Whether it holds more than the titles that also stand above the table.
        self.has_news = False

    def read(self, row: Row, *, reads_as_sample: bool) -> None:
        self.has_news |= row.text.strip(PADDING) not in self._titles
        if not reads_as_sample:
            if not any(map(is_value, row.cells)):
                self._other_width = len(row.cells) if self._names_another_table(row.cells) else 0
        elif row.cells and len(row.cells) == self._other_width:
            self.other_table = self.other_table or row.place
        else:
            raise self._refusal

    def _names_another_table(self, cells: list[str]) -> bool:
        names = set(map(fold, cells))
        # A remark of as many words as the table has columns must not pass for a header.
        is_header = len(cells) != len(self._names) or bool(names & set(self._names))
        return bool(self._names) and len(cells) > 1 and is_header and not names & self._wanted


class Ending:
    """The rows since the last sample that will be left out if the table ends here."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self.held: list[HeldRow] = []
        self.footer: Footer | None = None
        self._between_tables: Doubt | None = None
        choices.late_checks.append(lambda: self._between_tables)

    @property
    def is_pending(self) -> bool:
        return bool(self.held or self.footer)

    @property
    def holds_sure_summary(self) -> bool:
        return any(is_sure_summary(mark) for each in self.held for mark in each.marks.values())

    @property
    def holds_samples(self) -> bool:
        """At the end of a table, "Max" is a sample if it is alone or recurs; above one "Min" or a footer, it is not."""
        marks = [tuple(each.marks.values()) for each in self.held if each.marks]
        is_category = len(self.held) == 1 or len(set(marks)) < len(marks)
        return is_category and not self.footer and not any(each.is_likely for each in self.held)

    def close(self, *, is_last: bool) -> None:
        """Leave the rows out and say so, at the end of the input or where the header comes again."""
        held, footer, choices = self.held, self.footer, self._choices
        self.held, self.footer = [], None
        row = held[0].row if held else footer.row if footer and (is_last or footer.has_news) else None
        if row is None:
            return
        marks = collections.Counter(mark for each in held for mark in each.marks.values())
        for mark in (mark for mark, count in marks.items() if count >= _ROWS_OF_A_SCENARIO):
            problem = f"{marks[mark]} rows labelled {shown(mark)} were taken for summaries, and not read"
            advice = "If they are a scenario, name their column with --by or --where; if not, use --accept summary_row"
            choices.doubt("summary_row", f"{problem}. {advice}", row.place)
        problem = f"{shown(row.text)} and any remarks or summaries below it were not read"
        if is_last:
            other = (
                f", nor the other table at {choices.unit} {footer.other_table}" if footer and footer.other_table else ""
            )
            choices["table_ended_at_line"] = row.place
            choices.doubt(
                "table_ended", f"the table ends above {shown(row.text)}, and the rest was not read{other}", row.place
            )
        else:
            problem += ". The header then comes again, and the rows under it were read together with those above"
            self._between_tables = self._between_tables or Doubt("table_ended", problem, row.place)
