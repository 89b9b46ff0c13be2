"""A table of scenarios from a data frame."""

import contextlib
from collections.abc import Mapping
from typing import Any

import attrs

from streamci.api.tables.comparisons import comparison_table
from streamci.api.tables.intervals import IntervalTable
from streamci.files.in_hand import read_frame
from streamci.formats.options import ReadOptions
from streamci.spans import Side
from streamci.studies.result import StudyResult


def table_from_frame(
    frame: object, arguments: Mapping[str, Any], side: Side, reading: ReadOptions, each: bool, compare: bool
) -> StudyResult:
    """The plan's outputs, if it has any, take the place of the columns that `reading` names."""
    if compare:
        table = comparison_table(arguments, reading.by, reading.pair, each=each)
    else:
        table = IntervalTable(arguments, side, reading.by, each=each)
    with contextlib.closing(table):
        if outputs := table.plan.outputs:
            reading = attrs.evolve(reading, columns=outputs, width=len(outputs))
        return table.result(read_frame(frame, reading, table.take))
