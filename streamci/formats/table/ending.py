"""The rows below the last sample of a table: summary rows, closing remarks, or another table."""

import collections
from typing import NamedTuple

from streamci.formats.notes import Choices, Refusal, shown
from streamci.formats.table.block import Row
from streamci.formats.table.columns import fold
from streamci.formats.table.labels import FAILURE_WORDS, RowKind, is_summary, is_sure_summary
from streamci.formats.table.notation import PADDING, Unreadable, is_comment, is_ruler, is_value
from streamci.formats.table.page import Heading

# A label that so many of the last rows share may be a scenario's.
_ROWS_OF_A_SCENARIO = 3


class HeldRow(NamedTuple):
    """A row that may be a summary, kept until it is known whether a sample follows it. `marks` are its odd labels."""

    row: Row
    values: list[float]
    is_likely: bool
    marks: dict[int, str]


class Ending:
    """The rows since the last sample, which will be left out if the table ends here: some `held`, then a `footer`."""

    def __init__(self, heading: Heading, choices: Choices) -> None:
        self._columns, self._page, self._choices = heading.columns, heading.page, choices
        self.held: list[HeldRow] = []
        # The first row that is no sample, with its refusal in case a sample follows after all.
        self.footer: tuple[Row, Refusal] | None = None
        # The width of another table whose header stands in the footer, and the place of its first row.
        self._other_width = self._other_place = 0
        # Whether the footer holds more than the titles that also stand above the table.
        self._has_news = False

    @property
    def holds_samples(self) -> bool:
        """At the end of a table, "Max" is a sample if it is alone or recurs; above one "Min" or a footer, it is not."""
        marks = [tuple(each.marks.values()) for each in self.held if each.marks]
        is_category = len(self.held) == 1 or len(set(marks)) < len(marks)
        return is_category and not self.footer and not any(each.is_likely for each in self.held)

    def may_open_footer(self, row: Row, kind: RowKind | None, *, is_set_off: bool) -> bool:
        """Whether a row that is no sample may end the table. One that may stand for a failed run does not."""
        page = self._page
        if page and not row.failed and any(is_sure_summary(mark) for each in self.held for mark in each.marks.values()):
            return True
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
        is_border = is_ruler(row.text) and page.fewest_cells > 1
        is_remark = is_set_off and kind in (None, RowKind.NOT_A_ROW)
        return is_comment(row.text) or is_border or is_remark or row.text.strip(PADDING) in page.titles

    def read_in_footer(self, row: Row, *, reads_as_sample: bool) -> None:
        assert self.footer
        page, columns = self._page, self._columns
        self._has_news |= not page or row.text.strip(PADDING) not in page.titles
        if reads_as_sample and not 0 < len(row.cells) == self._other_width:
            raise self.footer[1]
        if reads_as_sample:
            self._other_place = self._other_place or row.place
        elif page and page.by_name and not any(map(is_value, row.cells)):
            names, own = set(map(fold, row.cells)), list(map(fold, columns.names))
            # A remark of as many words as the table has columns must not pass for a header.
            is_header = len(row.cells) > 1 and (len(row.cells) != len(own) or not names.isdisjoint(own))
            self._other_width = len(row.cells) * (is_header and names.isdisjoint(own[at] for at in columns.chosen))

    def close(self, *, is_last: bool) -> None:
        """Leave the rows out and say so, at the end of the input or where the header comes again."""
        held, footer, choices = self.held, self.footer, self._choices
        row = held[0].row if held else footer[0] if footer and (is_last or self._has_news) else None
        other = f", nor the other table at {choices.unit} {self._other_place}" * bool(self._other_place)
        self.held, self.footer, self._other_width, self._other_place, self._has_news = [], None, 0, 0, False
        if row is None:
            return
        marks = collections.Counter(mark for each in held for mark in each.marks.values())
        for mark in (mark for mark, count in marks.items() if count >= _ROWS_OF_A_SCENARIO):
            problem = f"{marks[mark]} rows labelled {shown(mark)} were taken for summaries, and not read"
            advice = "If they are a scenario, name their column with --by or --where; if not, use --accept summary_row"
            choices.doubt("summary_row", f"{problem}. {advice}", row.place)
        if is_last:
            choices["table_ended_at_line"] = row.place
            choices.found.pop("table_ended", None)
            problem = f"the table ends above {shown(row.text)}, and the rest was not read{other}"
        else:
            problem = f"{shown(row.text)} and any remarks or summaries below it were not read"
            problem += ". The header then comes again, and the rows under it were read together with those above"
        choices.doubt("table_ended", problem, row.place)
