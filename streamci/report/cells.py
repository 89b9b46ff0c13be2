"""Cells of a CSV file that a spreadsheet may open."""

import csv
import io
import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def as_text(value: object) -> str:
    """An apostrophe goes before anything that a spreadsheet would take for a formula.

    >>> as_text("=1+1"), as_text("-0.5")
    ("'=1+1", '-0.5')
    """
    text = str(value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text) else text


def csv_cells(values: Iterable[object]) -> str:
    """The values as a row with no line end, quoted where they need it."""
    row = io.StringIO()
    csv.writer(row).writerow(map(as_text, values))
    return row.getvalue().removesuffix("\r\n")
