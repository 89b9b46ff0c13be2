"""Notices a comma or a point that plainly may be part of a larger number than was read, from a table's first rows."""

import re
from collections.abc import Sequence

from streamci.formats.notes import Choices, Doubt, shown
from streamci.formats.options import ReadOptions
from streamci.formats.table.labels import is_summary
from streamci.formats.table.notation import comma_may_be_in_number, is_missing, mark_proved_by
from streamci.formats.text.layout import Layout

_ROWS = 100
# So many small whole numbers at the top are counts, and are not worth a longer look.
_SMALL_ROWS = 5
_GROUPED_BY_COMMAS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?")
_LEADING_ZERO = re.compile(r",0[0-9]")
_GROUPED_BY_A_POINT = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}")
_HUNDREDS = re.compile(r"[+-]?[1-9][0-9]{2}")
_UNDER_A_HUNDRED = re.compile(r"[+-]?[0-9]{1,2}")


class MarkWatch:
    """Keeps each of the two other readings until a row speaks against it."""

    def __init__(self, layout: Layout, options: ReadOptions, choices: Choices) -> None:
        self._rows = 0
        has_commas = layout.first_row.delimiter == ","
        # Whoever asks for a later column knows that there are several.
        is_open = has_commas and not (options.delimiter or layout.header) and list(layout.columns.chosen) == [0]
        self._may_be_one_number, self._all_grouped, self._has_leading_zero = is_open, True, False
        self._first_line = layout.first_row
        # For each column whose points may separate thousands, an example with a point and one without.
        self._examples = {} if has_commas or options.decimal else {at: ["", ""] for at in layout.columns.chosen}
        choices.late_checks += [self._doubt_comma, self._doubt_point]

    @property
    def is_looking(self) -> bool:
        return self._rows < _ROWS and (self._may_be_one_number or bool(self._examples))

    def add(self, text: str, cells: Sequence[str]) -> None:
        self._rows += 1
        if len(cells) != len(self._first_line.cells) or is_summary(cells[0]):
            return
        if self._may_be_one_number:
            self._may_be_one_number = comma_may_be_in_number(text.strip())
            self._all_grouped &= bool(_GROUPED_BY_COMMAS.fullmatch(text.strip()))
            self._has_leading_zero |= bool(_LEADING_ZERO.search(text))
        if any("." in cell and mark_proved_by(cell) == "." for cell in cells):
            self._examples = {}
        is_late = self._rows >= _SMALL_ROWS
        for position, examples in list(self._examples.items()):
            cell = cells[position]
            if _GROUPED_BY_A_POINT.fullmatch(cell):
                examples[0] = examples[0] or cell
            elif _HUNDREDS.fullmatch(cell):
                examples[1] = examples[1] or cell
            elif not (_UNDER_A_HUNDRED.fullmatch(cell) or is_missing(cell)) or (is_late and not any(examples)):
                del self._examples[position]

    def _doubt_comma(self) -> Doubt | None:
        if not (self._rows and self._may_be_one_number and (self._all_grouped or self._has_leading_zero)):
            return None
        return Doubt(
            "column_in_doubt",
            f"{shown(self._first_line.text)} and the lines below were cut at the comma, but each may be one number. "
            "Use --decimal . --delimiter space if the comma separates thousands, --decimal , if it is the decimal "
            "mark, or --delimiter , if it divides cells",
            self._first_line.number,
        )

    def _doubt_point(self) -> Doubt | None:
        for with_point, whole in filter(all, self._examples.values()):
            return Doubt(
                "column_in_doubt",
                f"{shown(with_point)} was read with a decimal point, but among numbers such as {shown(whole)} it may "
                f"be {with_point.replace('.', '')}. Use --decimal , if the point separates thousands, or --decimal . "
                "if it does not",
            )
        return None
