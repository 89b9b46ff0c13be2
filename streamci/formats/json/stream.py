"""JSON Lines and JSON arrays, taken apart as they arrive so that an array of any size needs little memory."""

import copy
import functools
import re

import numpy as np

from streamci.formats.bulk import Attempts
from streamci.formats.json.bulk_lines import read_json_lines
from streamci.formats.json.by_column import ColumnObject, holds_columns
from streamci.formats.json.cursor import Cursor, Incomplete
from streamci.formats.json.records import Records
from streamci.formats.notes import Choices, Refusal, listed, shown
from streamci.formats.options import ReadOptions
from streamci.formats.source import Events, Source
from streamci.formats.table.block import Block

_REST_OF_LINE = re.compile(".*")


class JsonDecoder:
    """Steps into the arrays that hold the samples, and hands each value in them, or at the top, to `Records`."""

    def __init__(self, source: Source, options: ReadOptions, choices: Choices, line: int) -> None:
        self._options, self._choices = options, choices
        self._records, self._attempts = Records(options), Attempts(source)
        self._cursor = Cursor(source, line, self._records.flush)
        self._wanted = (options.dataset or "").strip("./").replace("/", ".")
        # How many values have been read at the wanted path, and whether one was a list of several samples.
        self._found, self._has_list = 0, False
        # The paths of the other lists that were passed.
        self._lists: list[str] = []
        if options.dataset:
            choices["dataset"] = options.dataset

    def events(self) -> Events:
        cursor = self._cursor
        try:
            while (yield from cursor.fill()):
                while char := cursor.next_character():
                    is_record = char == "{" and self._found and not (self._wanted or self._has_list)
                    yield from cursor.run(self._read_record) if is_record else self._read_document()
                yield from self._read_in_bulk()
        except Refusal:
            yield from self._records.flush()
            raise
        yield from self._records.finish()

    def _read_in_bulk(self) -> Events:
        """The next lines of JSON Lines, while there are many and pyarrow can read them."""
        cursor, records, failed = self._cursor, self._records, self._options.failed
        while cursor.text.endswith("\n") and records.first and not (self._has_list or self._wanted or failed):
            yield from records.flush()
            yield from cursor.source.wait_for(1)
            read = functools.partial(read_json_lines, records, cursor.line)
            if (block := self._attempts.make(read)) is None:
                return
            cursor.line += len(block)
            yield block

    def _read_document(self) -> Events:
        before, self._lists = self._found, []
        yield from self._search("")
        if self._found == before:
            choices = f". --dataset can be {listed(map(shown, self._lists))}" if self._lists else ""
            raise Refusal(f"there is no list {shown(self._wanted)} in the JSON{choices}", self._cursor.line)

    def _search(self, path: str) -> Events:
        """Read the samples at the wanted path, if that lies within the value at the cursor, and pass the rest."""
        cursor = self._cursor
        char = yield from cursor.run(cursor.peek)
        if char == "[" and path and len(self._lists) < 100:
            self._lists.append(path)
        if path == self._wanted:
            yield from self._read_samples(char)
            self._found += 1
        elif char == "{" or (char == "[" and (not path or self._wanted.startswith(path + "."))):
            yield from cursor.each_member(lambda key: self._search(f"{path}.{key}" if path else str(key)))
        else:
            yield from cursor.skip()

    def _read_samples(self, char: str) -> Events:
        """The value that begins with `char`: a table stored by columns, a list of samples, or one sample."""
        cursor, options = self._cursor, self._options
        if self._has_list and not options.flatten:
            advice = "Use --flatten if every number is a sample, or --column if each line is a row"
            raise Refusal(f"more follows the list of samples. {advice}", cursor.line)
        if char == "{" and not self._found and (yield from cursor.run(lambda: holds_columns(cursor, options))):
            yield from ColumnObject(cursor, options, self._choices).events()
            self._has_list = True
        elif char == "[" and (yield from cursor.run(self._holds_samples)):
            self._has_list = (yield from cursor.each_member(self._read_element)) > 1 or self._has_list
        else:
            yield from cursor.run(self._read_record)

    def _holds_samples(self) -> bool:
        """Whether the array at the cursor is a list of samples, and not one row."""
        if self._options.flatten or not (self._options.columns or self._options.width > 1):
            return True
        inside = copy.copy(self._cursor)
        inside.at += 1
        return inside.peek() in "[{]"

    def _read_element(self, _index: object) -> Events:
        cursor, records, line = self._cursor, self._records, self._cursor.line
        if records.takes_numbers and (numbers := cursor.plain_values().encode()):
            marks = np.frombuffer(numbers, np.uint8)
            lines = np.searchsorted(np.flatnonzero(marks == ord("\n")), np.flatnonzero(marks == ord(",")))
            yield from records.flush()
            yield Block(line + lines, [numbers.replace(b",", b" ").split()].__getitem__)
            self._has_list = True
        is_nested = self._options.flatten and (yield from cursor.run(cursor.peek)) == "["
        yield from cursor.each_member(self._read_element) if is_nested else cursor.run(self._read_record)

    def _read_record(self) -> None:
        cursor, records = self._cursor, self._records
        start, line = cursor.at, cursor.line
        if self._options.failed and not cursor.depth and cursor.peek() != "{":
            # A failed run may have printed any text in place of its record.
            text = cursor.passing(_REST_OF_LINE)
            if cursor.at == len(cursor.text):
                raise Incomplete
            if self._options.has_failed(text):
                return records.add(text, line, text, 0)
            cursor.at = start
        records.add(cursor.value(), line, cursor.text[start : cursor.at], cursor.depth)
