"""--extract: picking the samples out of any text with a regular expression.

A pattern is written with the usual line in mind, so most of this module looks for what it cuts off or passes over.
"""

import collections
import functools
import math
import re
import shlex
from collections.abc import Iterable, Iterator

from streamci.formats.notes import MISSING_ADVICE, Choices, Doubt, NothingFound, Refusal, shown
from streamci.formats.options import ReadOptions
from streamci.formats.table.amounts import CURRENCY, split_amount
from streamci.formats.table.block import Block
from streamci.formats.table.columns import Columns
from streamci.formats.table.labels import FAILURE_WORDS
from streamci.formats.table.notation import Notation, comma_may_be_in_number
from streamci.formats.table.page import Heading
from streamci.formats.text.flat import NumberLines
from streamci.formats.text.match_context import Context, doubts_of_contexts, words_before

# What a pattern written with digits in mind tends to miss: a sign, or a failed value.
_SIGN = re.compile(rf"[-−+](?<![\w.].)(?=(?:{CURRENCY} ?)?\.?[0-9])")
_AMOUNT_IN_PARENTHESES = re.compile(rf"\(({CURRENCY} ?[0-9.,]+)\)|(?<=[$£€¥])\(([0-9.,]+)\)")
_FAILED_VALUE = re.compile(r"[-+]?\b(?:(?i:nan|inf|infinity)|NA)\b|(?<![^\s=:])\*{3,}(?!\S)")
_COMMA_AFTER = re.compile(r"(?:,[0-9]+)+(?:\.[0-9]+)?")
_COMMA_BEFORE = re.compile(r"(?<![\w.])[0-9]+,\Z")
_MAY_BE_SIGN = re.compile(r"[-−–(]")
_MINUS_BEFORE = re.compile(rf"(?<![\w-])[-−–](?:{CURRENCY} ?)?\Z")
_POSSIBLE_MINUS_BEFORE = re.compile(rf"(?:[=:,;]\s*[-−–] +(?:{CURRENCY} ?)?|\({CURRENCY} ?|{CURRENCY} ?\(|[=:]\s*\()\Z")
_MINUS_AFTER = re.compile(r"[-−](?![^\s,;])")
_BASE_UNIT = r"(?:sec|s|V|A|W|Hz|F|H|[Oo]hms?|Ω|m|g|B|J)"
_SCALE = r"(?:(?i:meg)|[fpnuµμmkKMGT])"
_UNIT_AFTER = re.compile(
    rf"(?:(?P<bare>{_SCALE}|[PNU%])| ?(?P<plain>{_BASE_UNIT})| ?{_SCALE}{_BASE_UNIT}|[PNUF][A-Z]|M[SVA]"
    r"| ?(?:min|h|k|M|thousand|[mb]illion))(?![\w=])"
)
# Uses of the words of failure that report none, or name a quantity: "0 errors", "failed: 0", "error = 0.03".
_NO_FAILURE = re.compile(
    r"(?:\b0|\bno|\bwithout)\s+(?:err|fail)\w*"
    r"|\b(?:err|fail|timeout)\w*(?: [a-z]+)?(?:\s*[=:]\s*|\s+(?=\S*(?:\.\d|\de-\d)))[-+]?\.?\d\S*",
    re.IGNORECASE,
)
_MAY_TELL_OF_FAILURE = re.compile(r"err|fa[it]|time|crash|verge|kill|abort|fault|except|traceb")
_MAY_HIDE_SAMPLE = re.compile(r"[-−+(*]|na\b|nan|inf")
_WORD = re.compile(r"[^\W\d]")
_MOST_CONTEXTS = 2000
_ADVICE = r"Widen the pattern; (\S+) takes a whole word"


class Extract(NumberLines):
    """Gives the groups of every match, and ignores other text unless it hints at a lost sample."""

    def __init__(self, pattern: str, options: ReadOptions, choices: Choices, line: int) -> None:
        super().__init__(options, Notation(options, choices, assumed="."), line)
        self._choices = choices
        self._pattern = re.compile(pattern)
        self._groups = range(1, self._pattern.groups + 1) or range(1)
        mark = re.escape(options.decimal or ".")
        self._number_goes_on = re.compile(rf"(?<=[0-9.])(?:{mark}?[0-9]|{mark}?[eEdD][-+]?[0-9]|[-+][1-3][0-9][0-9]\b)")
        self._number_began = re.compile(rf"(?:[0-9]|(?<![^\W\d]|\.){mark}|(?<![\w-])[-−]|[0-9][eE][-+]?)\Z")
        # For each group, the unit after its first value and whether that has a scale.
        self._units: dict[int, tuple[str, bool]] = {}
        # The text that leads up to the first value in the first match, if it is like "td =". None before any match.
        self._label: str | None = None
        # How many unmatched lines had each sign of failure, and the first such line.
        self._suspects: collections.Counter[str] = collections.Counter()
        self._first_suspects: dict[str, tuple[str, int]] = {}
        self._contexts: list[Context] = []
        self._has_ended = False
        names = {number: name for name, number in self._pattern.groupindex.items()}
        self.heading = Heading(Columns([names.get(group, "") for group in self._groups], range(len(self._groups))))
        choices["extract"] = pattern
        judge = functools.lru_cache(maxsize=1)(lambda _count: list(doubts_of_contexts(self._contexts)))
        choices.late_checks += [lambda: judge(len(self._contexts)), self._doubts_of_failures]

    def read_line(self, text: str) -> Iterator[str]:
        matches, lower = list(self._pattern.finditer(text)) if text.strip() else [], text.lower()
        for match in matches:
            if self._label is None:
                label = text[match.start() : max(match.start(self._groups[0]), 0)].strip()
                self._label = label if label.endswith(("=", ":")) and _WORD.search(label) else ""
            sample = [self._value(match, group) for group in self._groups]
            if len(self._contexts) < _MOST_CONTEXTS:
                words = words_before(match) if match is matches[0] else None
                self._contexts.append(Context(sample[0], self.failures, self.line, shown(text), words))
            yield from map(repr, sample)
        for tame in _tamed(text) if _MAY_HIDE_SAMPLE.search(lower) else ():
            if tame != text and sum(1 for _ in self._pattern.finditer(tame)) > len(matches):
                raise Refusal(
                    f"--extract misses a signed or non-finite value in {shown(text)}, and dropping it would "
                    f"bias the mean. {_ADVICE}, and --failed declares the lines of failed runs",
                    self.line,
                )
        if not matches:
            word = _MAY_TELL_OF_FAILURE.search(lower) and FAILURE_WORDS.search(_NO_FAILURE.sub("", text))
            if word or (self._label and self._has_label(text)):
                self._suspects[sign := word[0].lower() if word else ""] += 1
                self._first_suspects.setdefault(sign, (text, self.line))

    def finish(self) -> Iterable[Block]:
        self._has_ended = True
        if self._label is None and not self.failures:
            raise NothingFound(f"--extract '{self.options.extract}' matches no line")
        return ()

    def _has_label(self, text: str) -> bool:
        """Whether the line starts a measurement as the matching lines do, as "td = ---" would."""
        at = text.find(self._label or "")
        # If the rest would match, the pattern left the line out for the words before the label.
        return at >= 0 and not text[at - 1 : at].isalnum() and not self._pattern.match(text[at:])

    def _doubts_of_failures(self) -> Iterator[Doubt]:
        # One failure may print several lines, so the commonest sign counts the runs. On a tie "failed" is the surer.
        sign = max(self._suspects, key=lambda sign: (self._suspects[sign], sign.startswith("fail")), default="")
        # The line that --failed declares may be about to arrive.
        if (runs := self._suspects[sign] - self.failures) > (self.options.failed is not None and not self._has_ended):
            text, line = self._first_suspects[sign]
            word = FAILURE_WORDS.search(_NO_FAILURE.sub("", text))
            yield Doubt(
                "failed_runs",
                f"{runs:,} run(s){'' if self._has_ended else ' or more'} seem to have failed, as in {shown(text)}. "
                "--extract passed over them, which can bias the answer. Declare the one line that each prints in place "
                f"of its value with --failed{f' {shlex.quote(word[0])}' if word else ''}, and give --on-failure",
                line,
            )

    def _value(self, match: re.Match[str], group: int) -> float:
        text, (start, end), cell = match.string, match.span(group), match[group]
        if not cell:
            if self.options.keep_missing:
                return self.notation.missing(self.line)
            raise Refusal(f"--extract matches {shown(text)} but captures no value there. {MISSING_ADVICE}", self.line)
        if cell[0] == "(" and not split_amount(cell).unit:
            raise Refusal(f"--extract takes {shown(cell)}, which is not a number. Narrow the pattern", self.line)
        cut_before = cell[0].isdigit() and self._number_began.search(text, max(0, start - 3), start)
        may_be_signed = _MAY_BE_SIGN.search(text, max(0, start - 8), start)
        cut_sign = may_be_signed and _MINUS_BEFORE.search(text, max(0, start - 6), start)
        if cut_before or cut_sign or self._number_goes_on.match(text, end) or _cut_at_comma(match, group):
            raise self._only_part(match, group)
        value = self.notation.parse(cell, self.line, group)
        if math.isnan(value):
            return value
        self._check_unit(match, group)
        before = may_be_signed and _POSSIBLE_MINUS_BEFORE.search(text, max(0, start - 8), start)
        # A parenthesis counts only if it closes right behind the value, and the pattern does not speak of it.
        if before and "(" in before[0] and (text[end : end + 1] != ")" or "(" in text[match.start() : start]):
            before = None
        if before or (end == match.end() and _MINUS_AFTER.match(text, end)):
            problem = f"{shown(cell)} is read as positive in {_around(match, group)}, which may mean a negative amount"
            self._choices.doubt("sign_in_doubt", f"{problem}. If it does, let --extract take the sign", self.line)
        return value

    def _check_unit(self, match: re.Match[str], group: int) -> None:
        """Refuse values whose scale suffix or unit is left out and is not the same throughout."""
        end = match.end(group)
        after = _UNIT_AFTER.match(match.string, end)
        unit, has_scale = (after[0].strip(), not after["plain"]) if after else ("", False)
        first_unit, first_has_scale = self._units.setdefault(group, (unit, has_scale))
        advice = ", and --suffixes spice or --suffixes si says what the letters mean"
        if unit != first_unit and (has_scale or first_has_scale):
            raise self._only_part(match, group, f", where the first had the unit {first_unit!r}", advice)
        if after and after["bare"] and unit != "%" and end == match.end():
            if self.options.suffixes:
                raise self._only_part(match, group)
            problem = f"--extract leaves out the {unit!r} in {_around(match, group)}. If that is a scale suffix"
            self._choices.doubt("suffix_left_out", rf"{problem}, take it too, as (\S+) does{advice}", self.line)

    def _only_part(self, match: re.Match[str], group: int, cause: str = "", advice: str = "") -> Refusal:
        problem = f"--extract takes {shown(match[group])}, only part of a number in {_around(match, group)}{cause}"
        return Refusal(f"{problem}. {_ADVICE}{advice}", self.line)


def _around(match: re.Match[str], group: int) -> str:
    return shown(match.string[max(0, match.start(group) - 20) : match.end(group) + 20])


def _tamed(text: str) -> Iterable[str]:
    """`text` without its signs, and with ordinary numbers in place of its failed values."""
    yield _SIGN.sub("", text)
    if "(" in text:
        yield _AMOUNT_IN_PARENTHESES.sub(r"\1\2", text)
    lower = text.lower()
    if "na" in lower or "inf" in lower or "***" in lower:
        yield from (_FAILED_VALUE.sub(ordinary, text) for ordinary in ("1.0", "1"))


def _cut_at_comma(match: re.Match[str], group: int) -> bool:
    """Whether a comma that the pattern does not mention may join the value to more digits."""
    text, (start, end) = match.string, match.span(group)
    if "," not in text:
        return False
    after = _COMMA_AFTER.match(text, end) if end == match.end() else None
    before = _COMMA_BEFORE.search(text, max(0, start - 20), start) if start == match.start() else None
    return bool(
        (after and comma_may_be_in_number(match[group] + after[0]))
        or (before and comma_may_be_in_number(before[0] + match[group]))
    )
