"""Notices from a table's first rows that a comma or a point plainly may be part of a larger number than was read."""

import re
from collections.abc import Iterator

from streamci.formats.notes import Doubt, shown
from streamci.formats.options import ReadOptions
from streamci.formats.table.block import Row
from streamci.formats.table.labels import is_summary
from streamci.formats.table.notation import comma_may_be_in_number, is_missing, mark_proved_by
from streamci.formats.text.layout import Layout

_GROUPED_BY_COMMAS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?").fullmatch
_HAS_LEADING_ZERO = re.compile(r",0[0-9]").search
_GROUPED_BY_A_POINT = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}").fullmatch
_HUNDREDS = re.compile(r"[+-]?[1-9][0-9]{2}").fullmatch
_SMALL = re.compile(r"[+-]?[0-9]{1,2}").fullmatch


def doubts_of_marks(rows: list[Row], layout: Layout, options: ReadOptions) -> Iterator[Doubt]:
    first, chosen = layout.first_row, list(layout.columns.chosen)
    rows = [row for row in rows if len(row.cells) == len(first.cells) and not is_summary(row.cells[0])]
    if first.delimiter == ",":
        # Whoever asks for a later column knows that there are several.
        texts = [row.text.strip() for row in rows if not (options.delimiter or layout.header) and chosen == [0]]
        is_telling = all(map(_GROUPED_BY_COMMAS, texts)) or any(map(_HAS_LEADING_ZERO, texts))
        if texts and is_telling and all(map(comma_may_be_in_number, texts)):
            yield Doubt(
                "column_in_doubt",
                f"{shown(first.text)} and the lines below were cut at the comma, but each may be one number. "
                "Use --decimal . --delimiter space if the comma separates thousands, --decimal , if it is the decimal "
                "mark, or --delimiter , if it divides cells",
                first.number,
            )
    elif not (options.decimal or any(mark_proved_by(cell) == "." for row in rows for cell in row.cells if "." in cell)):
        for position in chosen:
            cells = [row.cells[position] for row in rows if not _SMALL(row.cells[position])]
            grouped, whole = list(filter(_GROUPED_BY_A_POINT, cells)), list(filter(_HUNDREDS, cells))
            if grouped and whole and len(grouped) + len(whole) + sum(map(is_missing, cells)) == len(cells):
                yield Doubt(
                    "column_in_doubt",
                    f"{shown(grouped[0])} was read with a decimal point, but among numbers such as {shown(whole[0])} "
                    f"it may be {grouped[0].replace('.', '')}. Use --decimal , if the point separates thousands, or "
                    "--decimal . if it does not",
                )
                return
