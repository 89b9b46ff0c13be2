"""A place in JSON text that is still arriving, and the reading of one value from there."""

import codecs
import json
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from streamci.formats.notes import Refusal, shown
from streamci.formats.source import CHUNK_BYTES, Events, LastLine, Source, Step

MAX_RECORD_CHARACTERS = 1 << 20
MAX_NESTING = 100
_BLANK = re.compile(r"[ \t\n]*")
_COMMA_AND_BLANKS = re.compile(r",[ \t\n]*")
_BARE_VALUE = re.compile(r'[^ \t\n,\[\]{}"]*')
_PLAIN_NUMBERS = re.compile(r"(?:[ \t\n]*+-?+[0-9][-+0-9.eE]*+,)*+")
_Read = TypeVar("_Read")


class Members(tuple[tuple[str, object], ...]):
    """A JSON object as its pairs, since a dict would hide a repeated key."""


# Numbers stay as text, so that they are read, and quoted in messages, like those of any other file.
DECODER = json.JSONDecoder(object_pairs_hook=Members, parse_float=str, parse_int=str, parse_constant=str)


class Incomplete(Exception):
    """What is to be read next has not all arrived."""


def too_deep(line: int) -> Refusal:
    return Refusal(f"the JSON is nested too deeply: the limit is {MAX_NESTING} levels. Write flatter records", line)


class Cursor:
    """Holds the text from `at` on. `line` is the line number of that place.

    The plain methods raise `Incomplete` where the text ends; `run` waits for more and tries again.
    """

    def __init__(self, source: Source, line: int, before_waiting: Callable[[], Events]) -> None:
        self.text, self.at, self.line = "", 0, line
        # How many arrays and objects have been entered and not left.
        self.depth = 0
        self.source, self._before_waiting = source, before_waiting
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._has_last_line = False

    def run(self, read: Callable[[], _Read]) -> Step[_Read]:
        while True:
            self.next_character()
            at, line = self.at, self.line
            try:
                return read()
            except RecursionError:
                raise too_deep(line) from None
            except Incomplete:
                self.at, self.line = at, line
            if len(self.text) - at > MAX_RECORD_CHARACTERS:
                raise self._too_large()
            if not (yield from self.fill()):
                rest = self.text[self.at :].strip()
                if self.depth or self._has_last_line or "\n" in self.text[self.at :]:
                    problem = f"the JSON breaks off{f' at {shown(rest)}' if rest else ''} before its closing bracket"
                    raise Refusal(f"{problem}. Let its writer finish, or write it again", line)
                yield LastLine(rest)
                self.text, self._has_last_line = self.text + "\n", True

    def fill(self) -> Step[bool]:
        """Add some text, in whole lines if it has any. False if the input has ended."""
        yield from self._before_waiting()
        source = self.source
        if not (yield from source.wait_for(1)):
            return False
        # Finishing a line that was begun lets the next lines be read in bulk.
        find = bytes.rfind if self.text.endswith("\n") else bytes.find
        data = source.take(find(source.peek(CHUNK_BYTES), b"\n") + 1 or CHUNK_BYTES)
        self.text, self.at = self.text[self.at :] + self._decoder.decode(data), 0
        return True

    def move_to(self, position: int) -> None:
        self.line += self.text.count("\n", self.at, position)
        self.at = position

    def next_character(self) -> str:
        """The next character that is not blank, to which the cursor moves; "" if none has arrived."""
        if self.text[self.at : self.at + 1] in " \t\n" and (blank := _BLANK.match(self.text, self.at)):
            self.move_to(blank.end())
        return self.text[self.at : self.at + 1]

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

    def enter(self) -> Step[str]:
        """Step into the array or object at the cursor. Returns its closing bracket, or "" if it is empty."""
        if self.depth == MAX_NESTING:
            raise too_deep(self.line)
        closer = "]" if self.take("[{") == "[" else "}"
        self.depth += 1
        return (yield from self.after_member(closer)) if (yield from self.run(self.peek)) == closer else closer

    def after_member(self, closer: str) -> Step[str]:
        """Pass a comma and return `closer`, or pass that bracket and return nothing."""
        if self.text.startswith(",", self.at):
            self.at += 1
        elif (yield from self.run(lambda: self.take("," + closer))) == closer:
            self.depth -= 1
            return ""
        return closer

    def key(self) -> str:
        """The key of an object's member, with its colon."""
        if self.peek() != '"':
            raise self._invalid("a key is expected", self.at)
        key = str(self.value())
        self.take(":", "a colon")
        return key

    def value(self) -> object:
        value: object
        if self.peek() in '[{"':
            try:
                value, end = DECODER.raw_decode(self.text, self.at)
            except json.JSONDecodeError as error:
                # No token spans lines, so only a fault on the last line can be cured by more text.
                if self.text.find("\n", error.pos) < 0:
                    raise Incomplete from None
                if error.pos - self.at > MAX_RECORD_CHARACTERS:
                    raise self._too_large() from None
                raise self._invalid(error.msg.removesuffix(" at").lower(), error.pos) from None
        else:
            bare = _BARE_VALUE.match(self.text, self.at)
            assert bare
            value, end = bare[0], bare.end()
            if end == len(self.text):
                raise Incomplete
            if not value:
                raise self._invalid("a value is expected", end)
        if end - self.at > MAX_RECORD_CHARACTERS:
            raise self._too_large()
        self.move_to(end)
        return value

    def skip(self) -> Step[None]:
        """Pass a value of any size."""
        if (yield from self.run(self.peek)) not in "[{":
            yield from self.run(self.value)
            return
        closer = yield from self.enter()
        while closer:
            yield from self.skip_member(closer)
            closer = yield from self.after_member(closer)

    def skip_member(self, closer: str) -> Step[None]:
        yield from self.run(self.key if closer == "}" else self.plain_numbers)
        yield from self.skip()

    def plain_objects(self) -> Iterator[tuple[object, int, str]]:
        """A shortcut: the whole objects that come next, each with its line and text, and its comma if in a list."""
        text, after = self.text, (_COMMA_AND_BLANKS if self.depth else _BLANK).match
        while text.startswith("{", self.at):
            try:
                value, end = DECODER.raw_decode(text, self.at)
            except (json.JSONDecodeError, RecursionError):
                return
            if end - self.at > MAX_RECORD_CHARACTERS or not (gap := after(text, end)):
                return
            yield value, self.line, text[self.at : end]
            self.move_to(gap.end())

    def plain_numbers(self) -> str:
        """A shortcut within a list: the text of the plain numbers that come next, each with its comma."""
        run = _PLAIN_NUMBERS.match(self.text, self.at)
        assert run
        self.move_to(run.end())
        return run[0]

    def _invalid(self, problem: str, position: int) -> Refusal:
        return Refusal(
            f"this is not valid JSON at {self.text[position]!r}: {problem}. "
            "If it is not meant to be JSON, use --format text or --extract",
            self.line + self.text.count("\n", self.at, position),
        )

    def _too_large(self) -> Refusal:
        return Refusal(
            f"a JSON record is invalid or longer than {MAX_RECORD_CHARACTERS >> 20} MiB. If it holds the "
            "samples as a list, name that with --dataset; otherwise write one record a line",
            self.line,
        )
