"""Decoded JSON values, such as numbers, lists and objects, as the rows of a table."""

import json
import operator
import re
from collections.abc import Iterator

from streamci.formats.json.cursor import MAX_NESTING, Members, too_deep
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
_KEY, _VALUE = operator.itemgetter(0), operator.itemgetter(1)
_ALL_TEXT = {str}
_CONSTANTS = {None: "null", True: "true", False: "false"}

Fields = list[tuple[str, object]]


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return _CONSTANTS[value] if value is None or isinstance(value, bool) else json.dumps(value)


class Records:
    """Chooses the columns from the first record, and holds the later records to them."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._failed = None if options.failed is None else re.compile(options.failed).search
        self.columns: Columns | None = lone_column() if options.flatten else None
        self.first: Fields = []
        self._has_heading = False
        self._rows: list[Row] = []
        # Records that came before any had the named keys, which are failed runs if one with those keys follows.
        self._early: list[tuple[object, int, str]] = []
        self._first_refusal: Refusal | None = None

    def has_failed(self, text: str) -> bool:
        return bool(self._failed and self._failed(text))

    def add(self, record: object, line: int, text: str, depth: int) -> None:
        """A record that lies within `depth` arrays, and was written as `text`."""
        if self._options.flatten and not self.has_failed(text):
            self._rows += [Row(line, [cell], cell) for cell in self._every_cell(record, line, depth)]
        elif self.columns:
            self._rows.append(self.row(record, line, text))
        else:
            self._early.append((record, line, text))
            if self._begin(record, line, has_failed=self.has_failed(text)):
                self._rows.extend(self.row(*each) for each in self._early)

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
        columns, has_failed = self.columns, self._failed is not None and self.has_failed(text)
        assert columns
        if record and type(record) is Members:
            keys, cells = map(list, zip(*record, strict=True))
            if keys == columns.names and _ALL_TEXT.issuperset(map(type, cells)):
                return Row(line, cells, text, has_failed)
        fields = _fields(record)
        names, needed = list(map(_KEY, fields)), (*columns.chosen, *columns.keys)
        if has_failed and (self._options.flatten or any(columns.names[at] not in names for at in columns.keys)):
            return Row(line, [], text, True)
        if names != columns.names and not has_failed:
            self._check_names(names, [columns.names[at] for at in needed], line)
        by_name = dict(fields)
        values = (
            list(map(_VALUE, fields)) if names == columns.names else [by_name.get(name, ...) for name in columns.names]
        )
        cells = [
            value if isinstance(value, str) else self._cell(value, at, at in needed) for at, value in enumerate(values)
        ]
        return Row(line, cells, text, has_failed)

    def _cell(self, value: object, position: int, is_needed: bool) -> str:
        """`value` is ... for a key that the record lacks."""
        assert self.columns
        name = self.columns.names[position]
        if position in self.columns.chosen and value is ...:
            return Unreadable("", f"the key {shown(name)} is missing. {MISSING_ADVICE}")
        if position in self.columns.chosen and isinstance(value, list):
            advice = f"--dataset {shown(name)} reads such a list, if the file is one object; " * bool(name)
            return Unreadable("[...]", f"there is a list in place of a number. {advice}--flatten reads every number")
        if value is ... or (value is None and position not in (*self.columns.where, *self.columns.chosen)):
            return ""
        return cell_text(value) if is_needed or not isinstance(value, list | Members) else "[...]"

    def _check_names(self, names: list[str], needed: list[str], line: int) -> None:
        for name in needed:
            if not name:
                problem = f"this record is not like the first, which has {len(self.first)} unnamed value(s)"
                raise Refusal(f"{problem}. Correct it, or use --flatten if every number is a sample", line)
            if names.count(name) > 1:
                raise Refusal(f"the key {shown(name)} is repeated. Correct it or the simulation that wrote it", line)

    def _begin(self, record: object, line: int, *, has_failed: bool) -> bool:
        options, fields = self._options, _fields(record)
        if has_failed and len(self._early) < _MOST_EARLY_FAILURES:
            return False
        names = list(map(_KEY, fields))
        try:
            self.columns, self.first = choose_columns(names, options, line), fields
        except Refusal as refusal:
            stems = dict.fromkeys(part and part[1] for part in map(_NAME_AND_ROW.fullmatch, names))
            if stems and None not in stems:
                problem = (
                    f"this is a table stored by columns. --column can be {listed(shown(str(stem)) for stem in stems)}"
                )
                raise Refusal(problem, line) from None
            if lists := [shown(name) for name, value in fields if name and isinstance(value, list)]:
                refusal.problem += f". If the samples are in a list, --dataset can be {listed(lists)}"
            self._first_refusal = self._first_refusal or refusal
            by_name = options.columns and not any(map(is_position, options.columns))
            if not (options.keep_missing and by_name) or len(self._early) > _MOST_EARLY_RECORDS:
                raise self._first_refusal from None
        return self.columns is not None

    def _every_cell(self, record: object, line: int, depth: int) -> Iterator[str]:
        if not isinstance(record, list | Members):
            yield cell_text(record)
            return
        if depth >= MAX_NESTING:
            raise too_deep(line)
        if record and isinstance(record, Members):
            choose_columns(list(map(_KEY, record)), self._options, line)
        for value in map(_VALUE, record) if isinstance(record, Members) else record:
            yield from self._every_cell(value, line, depth + 1)


def _fields(record: object, prefix: str = "") -> Fields:
    """The values of a record with their names; a nested object's are named as in "stats.wait"."""
    if not isinstance(record, Members):
        return [("", value) for value in (record if isinstance(record, list) else [record])]
    fields: Fields = []
    for key, value in record:
        if isinstance(value, Members):
            fields += _fields(value, f"{prefix}{key}."[-_MAX_PREFIX:])
        else:
            fields.append((prefix + key, value))
    return fields
