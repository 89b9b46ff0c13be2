"""Decoded JSON values, such as numbers, lists and objects, as the rows of a table."""

import json
import re
from collections.abc import Iterator

from streamci.formats.json.cursor import MAX_NESTING, TOO_DEEP, Members
from streamci.formats.notes import MISSING_ADVICE, Refusal, listed, shown
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events
from streamci.formats.table.block import Row, RowBlock
from streamci.formats.table.columns import Columns, choose_columns, is_position, lone_column
from streamci.formats.table.notation import Unreadable
from streamci.formats.table.page import Heading

# Each nested name repeats its prefix, which could multiply the size of a record.
_MAX_PREFIX = 100
_MOST_EARLY_RECORDS, _MOST_EARLY_FAILURES = 50, 20_000
_NAME_AND_ROW = re.compile(r"(.*)\.[0-9]+")
_CONSTANTS: dict[object, str] = {None: "null", True: "true", False: "false"}


def cell_text(value: object, *, is_needed: bool = True) -> str:
    if isinstance(value, list | Members):
        return json.dumps(value) if is_needed else "[...]"
    return "" if value is None and not is_needed else _CONSTANTS.get(value) or str(value)


class Records:
    """Chooses the columns from the first record, and holds the later records to them."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.columns: Columns | None = lone_column() if options.flatten else None
        # The values of the record that gave the columns.
        self.first: list[object] = []
        self._has_heading = False
        self._rows: list[Row] = []
        # Records that came before any had the named keys, which are failed runs if one with those keys follows.
        self._early: list[tuple[object, int, str]] = []
        self._first_refusal: Refusal | None = None

    @property
    def takes_numbers(self) -> bool:
        """Whether a bare number is known to be a sample."""
        return self.columns is not None and self.columns.names == [""] and not self._options.failed

    def add(self, record: object, line: int, text: str, depth: int) -> None:
        """A record that lies within `depth` arrays, and was written as `text`."""
        if self._options.flatten and not self._options.has_failed(text):
            self._rows += [Row(line, [cell], cell) for cell in self._every_cell(record, line, depth)]
        elif self.columns:
            self._rows.append(self.row(record, line, text))
        else:
            self._early.append((record, line, text))
            if not (self._options.has_failed(text) and len(self._early) < _MOST_EARLY_FAILURES):
                self._begin(record, line)

    def flush(self) -> Events:
        if self.columns and not self._has_heading:
            self._has_heading = True
            yield Heading(self.columns)
        if self.columns and self._rows:
            rows, self._rows = self._rows, []
            yield RowBlock(rows, len(self.columns.names))

    def finish(self) -> Events:
        if self.columns is None and self._first_refusal:
            raise self._first_refusal
        if self.columns is None and self._early and not self._options.key_columns():
            self.columns, self._rows = lone_column(), [Row(line, [], text, True) for _, line, text in self._early]
        return self.flush()

    def row(self, record: object, line: int, text: str) -> Row:
        columns, has_failed = self.columns, self._options.has_failed(text)
        assert columns
        names, values = _fields(record)
        if has_failed and (columns.is_flat or any(columns.names[at] not in names for at in columns.keys)):
            return Row(line, [], text, True)
        if names != columns.names:
            for name in () if has_failed else (columns.names[at] for at in (*columns.chosen, *columns.keys)):
                if not name:
                    problem = f"this record is not like the first, which has {len(self.first)} unnamed value(s)"
                    raise Refusal(f"{problem}. Correct it, or use --flatten if every number is a sample", line)
                if names.count(name) > 1:
                    raise Refusal(f"the key {shown(name)} is repeated. Correct it or the program that wrote it", line)
            by_name = dict(zip(names, values, strict=True))
            values = [by_name.get(name, ...) for name in columns.names]
        cells = [value if type(value) is str else _cell(value, at, columns) for at, value in enumerate(values)]
        return Row(line, cells, text, has_failed)

    def _begin(self, record: object, line: int) -> None:
        options, (names, values) = self._options, _fields(record)
        try:
            self.columns, self.first = choose_columns(names, options, line), values
        except Refusal as refusal:
            stems = dict.fromkeys(part and shown(part[1]) for part in map(_NAME_AND_ROW.fullmatch, names))
            if stems and all(stems):
                problem = f"this is a table stored by columns. --column can be {listed(map(str, stems))}"
                raise Refusal(problem, line) from None
            if lists := [shown(name) for at, name in enumerate(names) if name and isinstance(values[at], list)]:
                refusal.problem += f". If the samples are in a list, --dataset can be {listed(lists)}"
            self._first_refusal = self._first_refusal or refusal
            by_name = options.columns and not any(map(is_position, options.columns))
            if not (options.keep_missing and by_name) or len(self._early) > _MOST_EARLY_RECORDS:
                raise self._first_refusal from None
        else:
            self._rows.extend(self.row(*each) for each in self._early)

    def _every_cell(self, record: object, line: int, depth: int) -> Iterator[str]:
        if not isinstance(record, list | Members):
            yield cell_text(record)
            return
        if depth >= MAX_NESTING:
            raise Refusal(TOO_DEEP, line)
        if record and isinstance(record, Members):
            choose_columns([key for key, _ in record], self._options, line)
        for member in record:
            yield from self._every_cell(member[1] if isinstance(record, Members) else member, line, depth + 1)


def _cell(value: object, position: int, columns: Columns) -> str:
    """`value` is ... for a key that the record lacks."""
    name, is_chosen = columns.names[position], position in columns.chosen
    if is_chosen and value is ...:
        return Unreadable("", f"the key {shown(name)} is missing. {MISSING_ADVICE}")
    if is_chosen and isinstance(value, list):
        advice = f"--dataset {shown(name)} reads such a list, if the file is one object; " * bool(name)
        return Unreadable("[...]", f"there is a list in place of a number. {advice}--flatten reads every number")
    if value is ... or (value is None and not is_chosen and position not in columns.where):
        return ""
    return cell_text(value, is_needed=is_chosen or position in columns.keys)


def _fields(record: object, prefix: str = "") -> tuple[list[str], list[object]]:
    """The names and the values of a record. Those of a nested object are named as in "stats.wait"."""
    if type(record) is not Members:
        return ([""] * len(record), record) if isinstance(record, list) else ([""], [record])
    names: list[str] = []
    values: list[object] = []
    for key, value in record:
        if type(value) is Members:
            inner_names, inner_values = _fields(value, f"{prefix}{key}."[-_MAX_PREFIX:])
            names += inner_names
            values += inner_values
        else:
            names.append(prefix + key)
            values.append(value)
    return names, values
