"""JSON Lines and JSON arrays, taken apart as they arrive so that an array of any size needs little memory."""

import copy
import functools

import numpy as np

from streamci.formats.bulk import BULK_BYTES, Attempts
from streamci.formats.json.bulk_lines import read_json_lines
from streamci.formats.json.by_column import ColumnObject, holds_columns
from streamci.formats.json.cursor import Cursor, Incomplete
from streamci.formats.json.records import Records
from streamci.formats.notes import Choices, Refusal, listed, shown
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events, Source, Step
from streamci.formats.table.block import Block


class JsonDecoder:
    """Steps into the arrays that hold the samples, and hands each value in them, or at the top, to `Records`."""

    def __init__(self, source: Source, options: ReadOptions, choices: Choices, line: int) -> None:
        self._options, self._choices = options, choices
        self._records, self._attempts = Records(options), Attempts(source)
        self._cursor = Cursor(source, line, self._records.flush)
        # Whether a list of several samples has been read, after which no more may come.
        self._has_list = False
        # The paths of the lists that were passed on the way to --dataset.
        self._lists: list[str] = []

    def events(self) -> Events:
        try:
            yield from self._read_all()
        except Refusal:
            yield from self._records.flush()
            raise
        yield from self._records.finish()

    def _read_all(self) -> Events:
        cursor, wanted, is_first = self._cursor, self._options.dataset, True
        while True:
            if char := cursor.next_character():
                if char == "{" and not (is_first or wanted or self._has_list):
                    yield from cursor.run(self._read_record)
                    cursor.next_character()
                    for record in cursor.plain_objects():
                        self._records.add(*record, 0)
                elif not wanted:
                    yield from self._read_samples(is_first=is_first)
                elif (yield from self._find(wanted.strip("./").replace("/", "."), "", is_first=is_first)):
                    self._choices["dataset"] = wanted
                else:
                    choices = f". --dataset can be {listed(map(shown, self._lists))}" if self._lists else ""
                    raise Refusal(f"there is no list {shown(wanted)} in the JSON{choices}", cursor.line)
                is_first = False
            elif (block := (yield from self._in_bulk())) is not None:
                cursor.line += len(block)
                yield block
            elif not (yield from cursor.fill()):
                return

    def _in_bulk(self) -> Step[Block | None]:
        """The next lines of JSON Lines, if there are many and pyarrow can read them."""
        cursor, records, options = self._cursor, self._records, self._options
        if not (cursor.text.endswith("\n") and records.first) or self._has_list or options.failed or options.dataset:
            return None
        yield from records.flush()
        yield from cursor.source.wait_for(1)
        return self._attempts.make(functools.partial(read_json_lines, records, cursor.line), lambda: BULK_BYTES)

    def _find(self, wanted: str, path: str, *, is_first: bool) -> Step[bool]:
        """Read the samples at the wanted path, if that lies within the value at the cursor, and pass the rest."""
        cursor = self._cursor
        char = yield from cursor.run(cursor.peek)
        if path == wanted:
            yield from self._read_samples(is_first=is_first)
            return True
        if char == "[" and path and len(self._lists) < 100:
            self._lists.append(path)
        if char not in "[{" or (char == "[" and path and not wanted.startswith(path + ".")):
            yield from cursor.skip()
            return False
        is_found, index, closer = False, 0, (yield from cursor.enter())
        while closer:
            key = (yield from cursor.run(cursor.key)) if closer == "}" else str(index)
            is_found |= yield from self._find(wanted, f"{path}.{key}" if path else key, is_first=is_first)
            index, closer = index + 1, (yield from cursor.after_member(closer))
        return is_found

    def _read_samples(self, *, is_first: bool) -> Events:
        """The value at the cursor: a table stored by columns, a list of samples, or one sample."""
        cursor, options = self._cursor, self._options
        if self._has_list and not options.flatten:
            advice = "Use --flatten if every number is a sample, or --column if each line is a row"
            raise Refusal(f"more follows the list of samples. {advice}", cursor.line)
        char = cursor.peek()
        if char == "{" and is_first and (yield from cursor.run(lambda: holds_columns(cursor, options))):
            if options.failed is not None:
                raise Refusal("--failed marks lines or records, and this table is stored by columns", cursor.line)
            yield from ColumnObject(cursor, options, self._choices).events()
            self._has_list = True
        elif char == "[" and (yield from cursor.run(self._holds_samples)):
            self._has_list = (yield from self._read_list()) > 1
        else:
            yield from cursor.run(self._read_record)

    def _holds_samples(self) -> bool:
        """Whether the array at the cursor is a list of samples, and not one row."""
        if self._options.flatten or not (self._options.columns or self._options.width > 1):
            return True
        inside = copy.copy(self._cursor)
        inside.at += 1
        return inside.peek() in "[{]"

    def _read_list(self) -> Step[int]:
        """Returns the number of its elements."""
        cursor, records, count = self._cursor, self._records, 0
        closer = yield from cursor.enter()
        while closer:
            if records.columns and records.columns.names == [""] and self._options.failed is None:
                line, numbers = cursor.line, cursor.plain_numbers()
                if cells := numbers.encode().split(b",")[:-1]:
                    lines = (
                        np.cumsum([cell.count(b"\n") for cell in cells])
                        if "\n" in numbers
                        else np.zeros(len(cells), int)
                    )
                    yield from records.flush()
                    yield Block(line + lines, [numbers.replace(",", " ").encode().split()].__getitem__)
                    count += len(cells)
            cursor.next_character()
            for record in cursor.plain_objects():
                records.add(*record, cursor.depth)
                count += 1
            if self._options.flatten and (yield from cursor.run(cursor.peek)) == "[":
                yield from self._read_list()
            else:
                yield from cursor.run(self._read_record)
            count, closer = count + 1, (yield from cursor.after_member(closer))
        return count

    def _read_record(self) -> None:
        cursor, char = self._cursor, self._cursor.peek()
        start, line = cursor.at, cursor.line
        if self._options.failed is not None and not cursor.depth and char != "{":
            # A failed run may have printed any text in place of its record.
            if (end := cursor.text.find("\n", start)) < 0:
                raise Incomplete
            if self._records.has_failed(text := cursor.text[start:end]):
                cursor.move_to(end)
                self._records.add(text, line, text, 0)
                return
        record = cursor.value()
        self._records.add(record, line, cursor.text[start : cursor.at], cursor.depth)
