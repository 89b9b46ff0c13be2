"""A table stored column by column in one JSON object.

A column is a list, as in {"wait": [7.5, 3]}, or an object keyed by row number, as pandas writes by default:
{"wait": {"0": 7.5, "1": 3}}. Columns are held until the object ends. If they grow large, those that no flag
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
from streamci.formats.table.columns import choose_columns, fold, is_position
from streamci.formats.table.page import Heading

MAX_HELD_VALUES, _MOST_HELD_WITH_OTHERS = 4_000_000, 1_000_000
_MOST_OTHERS, _PIECE_ROWS = 100, 4096
_ROW_KEY = re.compile(r"-?[0-9]{1,18}")
_UNPAIRED = "one column is longer than another, or lacks the same rows in the same order. Read them one at a time"


def holds_columns(cursor: Cursor, options: ReadOptions) -> bool:
    """Whether the object at the cursor is a table by columns, rather than one record. The cursor does not move."""
    names, probe = options.columns or options.outputs, copy.copy(cursor)
    if options.flatten or not names or any(map(is_position, names)):
        return False
    try:
        while probe.take("{,}") != "}" and probe.at - cursor.at <= MAX_RECORD_CHARACTERS:
            if fold(probe.key()) in map(fold, names):
                char = probe.peek()
                probe.at += 1
                return char == "[" or (char == "{" and bool(_ROW_KEY.fullmatch(probe.key())))
            probe.value()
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

    def pack(self, *, fewest: int) -> None:
        while len(self.cells) >= fewest:
            self.pieces.append("\0".join(self.cells[:_PIECE_ROWS]))
            del self.cells[:_PIECE_ROWS]


class ColumnObject:
    """Reads the object from its opening brace."""

    def __init__(self, cursor: Cursor, options: ReadOptions, choices: Choices) -> None:
        if options.failed is not None:
            raise Refusal("--failed marks lines or records, and this table is stored by columns", cursor.line)
        self._cursor, self._options, self._choices = cursor, options, choices
        wanted = (options.columns or options.outputs, *options.key_columns().values())
        self._needed = {fold(name): name for names in wanted for name in names}
        self._absent = dict(self._needed)
        self._held: list[_HeldColumn] = []
        self._keys: list[str] = []
        self._holds_others, self._rows = True, RowCounter()

    def events(self) -> Events:
        yield from self._cursor.each_member(lambda key: self._read_column(str(key)))
        if self._absent:
            problem = f"the column {shown(min(self._absent.values()))} is not there"
            raise Refusal(f"{problem}. The columns are {listed(map(shown, self._keys))}")
        needed = [column for column in self._held if column.is_needed]
        if len({each.rows for each in needed}) > 1 or len({each.row_keys for each in needed} - {0}) > 1:
            raise Refusal(_UNPAIRED)
        shape = needed[0].rows, needed[0].row_keys
        self._held = [each for each in self._held if each.is_needed or (each.rows, each.row_keys) == shape]
        yield from self._pass_on()

    def _read_column(self, name: str) -> Events:
        cursor, column = self._cursor, _HeldColumn(name, is_needed=fold(name) in self._needed)
        is_column = (yield from cursor.run(cursor.peek)) in "[{"
        if column.is_needed and not is_column:
            raise Refusal(f"{shown(name)} is one value, where a column of them is expected", cursor.line)
        if column.is_needed and self._rows.count:
            raise Refusal(f"several columns are called {shown(name)}. Rename one", cursor.line)
        self._keys += [name] * (is_column and len(self._keys) < _MOST_OTHERS)
        self._absent.pop(fold(name), None)
        if not (column.is_needed or (is_column and self._holds_others and len(self._held) < _MOST_OTHERS)):
            return (yield from cursor.skip())
        self._held.append(column)
        yield from cursor.each_member(functools.partial(self._read_cells, column))
        column.pack(fewest=1)

    def _read_cells(self, column: _HeldColumn, key: str | int) -> Events:
        cursor = self._cursor
        if not (column.is_needed or self._holds_others):
            return (yield from cursor.skip(key))
        cells = cursor.plain_values().replace(",", " ").split() if isinstance(key, int) else []
        cell = yield from cursor.run(cursor.value)
        # An object with one member, or a list of one, stands for its value.
        while isinstance(cell, list | Members) and len(cell) == 1:
            cell = cell[0][1] if isinstance(cell, Members) else cell[0]
        if column.is_needed and (isinstance(cell, list | Members) or not _ROW_KEY.fullmatch(str(key))):
            advice = f"To choose among its values, use --dataset {shown(column.name)} and --column"
            raise Refusal(f"{shown(column.name)} does not hold one value for each row number. {advice}", cursor.line)
        if isinstance(key, str):
            column.row_keys = zlib.crc32(f"{key},".encode(errors="replace"), column.row_keys)
        text = cell_text(cell, is_needed=column.is_needed).replace("\0", "\1")
        column.cells += [*cells, text if column.is_needed else text[:200]]
        column.rows += len(cells) + 1
        if len(column.cells) >= _PIECE_ROWS:
            column.pack(fewest=_PIECE_ROWS)
            yield from self._make_room()

    def _make_room(self) -> Events:
        if sum(column.rows for column in self._held) > _MOST_HELD_WITH_OTHERS:
            self._holds_others, self._held = False, [column for column in self._held if column.is_needed]
        # Rows with keys can be paired only once all the keys are known to agree.
        is_keyed = sum(bool(column.row_keys) for column in self._held) > 1
        if not (self._absent or self._holds_others or is_keyed):
            yield from self._pass_on()
        waiting = [column.rows - self._rows.count for column in self._held]
        if max([sum(waiting[:-1]), *waiting]) > MAX_HELD_VALUES:
            advice = "Write one record a line, as pandas does with orient='records', lines=True"
            raise Refusal(f"over {MAX_HELD_VALUES:,} values would have to be held to pair the columns. {advice}")

    def _pass_on(self) -> Events:
        """The rows that every column has reached."""
        if not self._rows.count:
            self._choices.unit = "row"
            yield Heading(choose_columns([column.name for column in self._held], self._options))
        while all(column.pieces for column in self._held):
            cells = [column.pieces.popleft().split("\0") for column in self._held]
            if len(set(map(len, cells))) > 1:
                raise Refusal(_UNPAIRED)
            yield self._rows.block(len(cells[0]), cells.__getitem__)
