"""A place in JSON text that is still arriving, and the reading of one value from there."""

import codecs
import json
import re
from collections.abc import Callable
from typing import TypeVar

from streamci.formats.notes import Refusal, shown
from streamci.formats.source import CHUNK_BYTES, Events, LastLine, Source, Step

MAX_RECORD_CHARACTERS = 1 << 20
MAX_NESTING = 100
TOO_DEEP = f"the JSON is nested too deeply: the limit is {MAX_NESTING} levels. Write flatter records"
_TOO_LARGE = (
    f"a JSON record is invalid or longer than {MAX_RECORD_CHARACTERS >> 20} MiB. If it holds the samples as a list, "
    "name that with --dataset; otherwise write one record a line"
)
_BLANK = re.compile(r"[ \t\n]+")
_BARE_VALUE = re.compile(r'[^ \t\n,\[\]{}"]+')
_PLAIN_VALUES = re.compile(r'(?:[ \t\n]*+(?:-?+[0-9][-+0-9.eE]*+|"[-+.:0-9A-Za-z_]++"),)++')
_Read = TypeVar("_Read")


class Members(tuple[tuple[str, object], ...]):
    """A JSON object as its pairs, since a dict would hide a repeated key."""


# Numbers stay as text, so that they are read, and quoted in messages, like those of any other file.
DECODER = json.JSONDecoder(object_pairs_hook=Members, parse_float=str, parse_int=str, parse_constant=str)


class Incomplete(Exception):
    """What is to be read next has not all arrived."""


class Cursor:
    """Holds the text from `at` on. `line` is the line number of that place, which lies within `depth` brackets.

    The plain methods raise `Incomplete` where the text ends; `run` waits for more and tries again.
    """

    def __init__(self, source: Source, line: int, before_waiting: Callable[[], Events]) -> None:
        self.text, self.at, self.line, self.depth = "", 0, line, 0
        self.source, self._before_waiting = source, before_waiting
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")

    def run(self, read: Callable[[], _Read]) -> Step[_Read]:
        while True:
            self.next_character()
            at, line = self.at, self.line
            try:
                return read()
            except RecursionError:
                raise Refusal(TOO_DEEP, line) from None
            except Incomplete:
                self.at, self.line = at, line
            if len(self.text) - at > MAX_RECORD_CHARACTERS:
                raise Refusal(_TOO_LARGE, line)
            if not (yield from self.fill()):
                rest = self.text[at:].strip()
                if self.depth or "\n" in self.text[at:]:
                    problem = f"the JSON breaks off{f' at {shown(rest)}' if rest else ''} before its closing bracket"
                    raise Refusal(f"{problem}. Let its writer finish, or write it again", line)
                yield LastLine(rest)
                self.text += "\n"

    def fill(self) -> Step[bool]:
        """Add some text, in whole lines if it has any. False if the input has ended."""
        yield from self._before_waiting()
        if not (yield from self.source.wait_for(1)):
            return False
        # Finishing a line that was begun lets the next lines be read in bulk.
        find = bytes.rfind if self.text.endswith("\n") else bytes.find
        data = self.source.take(find(self.source.peek(CHUNK_BYTES), b"\n") + 1 or CHUNK_BYTES)
        self.text, self.at = self.text[self.at :] + self._decoder.decode(data), 0
        return True

    def passing(self, pattern: re.Pattern[str]) -> str:
        """Pass the text that the pattern matches here, if any, and return it."""
        if not (found := pattern.match(self.text, self.at)):
            return ""
        self.at, self.line = found.end(), self.line + found[0].count("\n")
        return found[0]

    def next_character(self) -> str:
        """The next character that is not blank, to which the cursor moves; "" if none has arrived."""
        if (char := self.text[self.at : self.at + 1]) in " \t\n" and self.passing(_BLANK):
            return self.text[self.at : self.at + 1]
        return char

    def peek(self) -> str:
        if char := self.next_character():
            return char
        raise Incomplete

    def take(self, expected: str, what: str = "a comma") -> str:
        """Pass the next character, which must be one of `expected`."""
        if (char := self.peek()) not in expected:
            raise self._invalid(f"{what} is expected", self.at)
        self.at += 1
        return char

    def key(self) -> str:
        """The key of an object's member, with its colon."""
        if self.peek() != '"':
            raise self._invalid("a key is expected", self.at)
        key = str(self.value())
        self.take(":", "a colon")
        return key

    def value(self) -> object:
        char, start = self.peek(), self.at
        value: object
        if char in '[{"':
            try:
                value, self.at = DECODER.raw_decode(self.text, start)
            except json.JSONDecodeError as error:
                # No token spans lines, so only a fault on the last line can be cured by more text.
                if self.text.find("\n", error.pos) < 0:
                    raise Incomplete from None
                raise self._invalid(error.msg.removesuffix(" at").lower(), error.pos) from None
        elif not (value := self.passing(_BARE_VALUE)):
            raise self._invalid("a value is expected", start)
        elif self.at == len(self.text):
            raise Incomplete
        if self.at - start > MAX_RECORD_CHARACTERS:
            raise Refusal(_TOO_LARGE, self.line)
        self.line += self.text.count("\n", start, self.at)
        return value

    def each_member(self, read: Callable[[str | int], Events]) -> Step[int]:
        """Go through the array or object at the cursor. `read` is given each index or key, and must pass the value.

        Returns how often it was called.
        """
        if self.depth == MAX_NESTING:
            raise Refusal(TOO_DEEP, self.line)
        closer, count = "]" if self.take("[{") == "[" else "}", 0
        self.depth += 1
        mark = self.take(closer) if (yield from self.run(self.peek)) == closer else ","
        while mark == ",":
            yield from read(count if closer == "]" else (yield from self.run(self.key)))
            count += 1
            if self.text.startswith(",", self.at):
                self.at += 1
            else:
                mark = yield from self.run(lambda: self.take("," + closer))
        self.depth -= 1
        return count

    def skip(self, key: str | int = "") -> Events:
        """Pass a value of any size, and any plain values before it if `key` is an index."""
        if isinstance(key, int):
            self.plain_values()
        is_nested = (yield from self.run(self.peek)) in "[{"
        yield from self.each_member(self.skip) if is_nested else self.run(self.value)

    def plain_values(self) -> str:
        """A shortcut within an array: the numbers and unquoted single words that come next, each with its comma."""
        return self.passing(_PLAIN_VALUES).replace('"', "")

    def _invalid(self, problem: str, position: int) -> Refusal:
        return Refusal(
            f"this is not valid JSON at {self.text[position]!r}: {problem}. "
            "If it is not meant to be JSON, use --format text or --extract",
            self.line + self.text.count("\n", self.at, position),
        )
