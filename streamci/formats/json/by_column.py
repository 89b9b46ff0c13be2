"""A table stored column by column in one JSON object.

A column is a list, as in {"wait": [7.5, 3]}, or an object keyed by row number, as pandas writes by default:
{"wait": {"0": 7.5, "1": 3}}. Columns are held until the object ends. If they outgrow the limit, those that no flag
names are dropped, and the last one that is needed is read as it arrives.
"""

import collections
import copy
import functools
import re
import zlib

from streamci.formats.json.cursor import MAX_RECORD_CHARACTERS, Cursor, Incomplete, Members
from streamci.formats.json.records import cell_text
from streamci.formats.notes import Choices, Refusal, listed, shown
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events
from streamci.formats.table.block import RowCounter
from streamci.formats.table.columns import Columns, choose_columns, fold, is_position
from streamci.formats.table.page import Heading

MAX_HELD_VALUES = 4_000_000
# Past so many values, the columns that no flag names are no longer worth their memory.
_MOST_HELD_WITH_OTHERS = 1_000_000
_PIECE_ROWS = 4096
_ROW_KEY = re.compile(r"-?[0-9]{1,18}")


def holds_columns(cursor: Cursor, options: ReadOptions) -> bool:
    """Whether the object at the cursor is a table by columns, rather than one record. The cursor does not move."""
    names, probe = options.columns or options.outputs, copy.copy(cursor)
    if options.flatten or not names or any(map(is_position, names)):
        return False
    try:
        more = probe.take("{") == "{"
        while more and probe.at - cursor.at <= MAX_RECORD_CHARACTERS:
            key, char = probe.key(), probe.peek()
            if fold(key) in map(fold, names):
                probe.at += 1
                return char == "[" or (char == "{" and bool(_ROW_KEY.fullmatch(probe.key())))
            probe.value()
            more = probe.take(",}") == ","
        return probe.at - cursor.at > MAX_RECORD_CHARACTERS
    except (Incomplete, Refusal) as stop:
        # What is too large for a record can only be read in this way.
        is_large = len(cursor.text) - cursor.at > MAX_RECORD_CHARACTERS
        if isinstance(stop, Incomplete) and not is_large:
            raise
        return is_large


class _HeldColumn:
    """The cells that have not been passed on, joined in pieces so that they take little memory."""

    def __init__(self, name: str, *, is_needed: bool) -> None:
        self.name, self.is_needed = name, is_needed
        self.pieces: collections.deque[str] = collections.deque()
        self.cells: list[str] = []
        # The count of all its rows, and a checksum of their keys if they have any.
        self.rows = self.row_keys = 0

    def pack(self, *, fewest: int = _PIECE_ROWS) -> None:
        while len(self.cells) >= fewest:
            self.pieces.append("\0".join(self.cells[:_PIECE_ROWS]))
            del self.cells[:_PIECE_ROWS]


class ColumnObject:
    """Reads the object from its opening brace."""

    def __init__(self, cursor: Cursor, options: ReadOptions, choices: Choices) -> None:
        self._cursor, self._options, self._choices = cursor, options, choices
        self._samples = options.columns or options.outputs
        self._needed = {
            fold(name): name for names in (self._samples, *options.key_columns().values()) for name in names
        }
        self._held: list[_HeldColumn] = []
        self._keys: list[str] = []
        self._holds_others, self._rows = True, RowCounter()
        self._columns: Columns | None = None

    def events(self) -> Events:
        cursor = self._cursor
        closer = yield from cursor.enter()
        while closer:
            key, char = (yield from cursor.run(cursor.key)), (yield from cursor.run(cursor.peek))
            is_needed = fold(key) in self._needed
            if is_needed and char not in "[{":
                raise Refusal(f"{shown(key)} is one value, where a column of them is expected", cursor.line)
            if is_needed and self._columns:
                raise Refusal(f"several columns are called {shown(key)}. Rename one", cursor.line)
            self._keys += [key] * (char in "[{" and len(self._keys) < 100)
            if is_needed or (char in "[{" and self._holds_others and len(self._held) < 100):
                yield from self._read_column(_HeldColumn(key, is_needed=is_needed))
            else:
                yield from cursor.skip()
            closer = yield from cursor.after_member(closer)
        if absent := self._absent():
            raise Refusal(f"the column '{absent}' is not there. The columns are {listed(map(shown, self._keys))}")
        first, *needed = (column for column in self._held if column.is_needed)
        for column in needed:
            if column.rows != first.rows:
                longer = max(first, column, key=lambda each: each.rows).name
                raise Refusal(f"the column {shown(longer)} is longer than another. Read them one at a time")
        if len({column.row_keys for column in (first, *needed)} - {0}) > 1:
            raise Refusal("the columns do not have the same rows in the same order. Write one record a line")
        self._held = [
            each for each in self._held if each.is_needed or (each.rows, each.row_keys) == (first.rows, first.row_keys)
        ]
        yield from self._pass_on()

    def _absent(self) -> str | None:
        found = {fold(column.name) for column in self._held}
        return next((name for folded, name in self._needed.items() if folded not in found), None)

    def _read_column(self, column: _HeldColumn) -> Events:
        cursor = self._cursor
        self._held.append(column)
        closer = yield from cursor.enter()
        while closer:
            if column not in self._held:
                yield from cursor.skip_member(closer)
            else:
                cells = cursor.plain_numbers().replace(",", " ").split() if closer == "]" else []
                cells.append((yield from cursor.run(functools.partial(self._cell, column, has_key=closer == "}"))))
                column.cells += cells
                column.rows += len(cells)
                if len(column.cells) >= _PIECE_ROWS:
                    column.pack()
                    yield from self._make_room()
            closer = yield from cursor.after_member(closer)
        column.pack(fewest=1)

    def _cell(self, column: _HeldColumn, *, has_key: bool) -> str:
        cursor = self._cursor
        key, cell = cursor.key() if has_key else "", cursor.value()
        # An object with one member, or a list of one, stands for its value.
        while isinstance(cell, list | Members) and len(cell) == 1:
            cell = cell[0][1] if isinstance(cell, Members) else cell[0]
        if column.is_needed and has_key and not _ROW_KEY.fullmatch(key):
            raise Refusal(f"the key {shown(key)} in {shown(column.name)} is not a row number", cursor.line)
        if column.is_needed and isinstance(cell, list | Members):
            advice = f"To choose among them, use --dataset {shown(column.name)} and --column"
            raise Refusal(f"{shown(column.name)} holds more than one number a row. {advice}", cursor.line)
        if has_key:
            column.row_keys = zlib.crc32(f"{key},".encode(errors="replace"), column.row_keys)
        if not column.is_needed and (cell is None or isinstance(cell, list | Members)):
            return "" if cell is None else "[...]"
        return cell_text(cell).replace("\0", "\1")[: None if column.is_needed else 200]

    def _make_room(self) -> Events:
        if self._holds_others and sum(column.rows for column in self._held) > _MOST_HELD_WITH_OTHERS:
            self._holds_others, self._held = False, [column for column in self._held if column.is_needed]
        # Rows with keys can be paired only once all the keys are known to agree.
        is_keyed = sum(bool(column.row_keys) for column in self._held) > 1
        if not (self._holds_others or self._absent() or is_keyed):
            yield from self._pass_on()
        if sum(column.rows - self._rows.count for column in self._held[:-1]) > MAX_HELD_VALUES:
            raise Refusal(
                f"over {MAX_HELD_VALUES:,} values would have to be held to pair these columns. Write one record a "
                "line, as pandas does with orient='records', lines=True"
            )

    def _pass_on(self) -> Events:
        """The rows that every column has reached."""
        if self._columns is None:
            self._choices.unit = "row"
            self._columns = choose_columns([column.name for column in self._held], self._options)
            yield Heading(self._columns)
        while all(column.pieces for column in self._held):
            cells = [column.pieces.popleft().split("\0") for column in self._held]
            if len(set(map(len, cells))) > 1:
                raise Refusal("one column is longer than another. Read them one at a time")
            yield self._rows.block(len(cells[0]), cells.__getitem__)
