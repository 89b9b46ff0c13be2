"""From a cell to its value: quotes, decimal and thousands marks, missing values, and why a cell is not a sample."""

import contextlib
import math
import re
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamci.formats.notes import MISSING_ADVICE, Choices, Refusal, shown
from streamci.formats.numbers import decode_line, parse_loosely, parse_number
from streamci.formats.options import ReadOptions
from streamci.formats.table.amounts import PERCENT, bare_number, in_units, split_amount, split_suffix

# Includes the byte-order mark of a concatenated file, and the DOS end-of-file mark.
PADDING = " \t\v\f\xa0\u3000\ufeff\x1a"
BINARY_ADVICE = (
    "this looks like binary data, not text. For raw little-endian floats use --format float64 or "
    "--format float32; for text in another encoding use --encoding; otherwise export it as CSV or .npy"
)
CONTROL_CHARACTER = re.compile(r"[\x00-\x06\x0e-\x19\x1c-\x1f]")
COMMENT = re.compile(r"\s*(?:#+|%+|//+|!+)")

_RULE = re.compile(r"[-=_~+|:`\s]{3,}|```\w+")
_WRAPPING = re.compile(rb"[\"' \t\v\f\x1a]")
_LARGEST_SINGLE = 3.4028235e38
_OTHER_MARK = {".": ",", ",": "."}
_DECIMAL_COMMA = re.compile(r"[+−-]?[0-9]*,[0-9]+(?:[eEdD][+−-]?[0-9]+)?")
_EITHER_MARK = re.compile(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[+−-]?[1-9][0-9]{0,2}(?P<group>[,.'’ \xa0\u202f\u2009])[0-9]{3}(?:(?P=group)[0-9]{3})*"
    r"(?:(?!(?P=group))(?P<decimal>[.,])[0-9]+)?"
)
_OVERFLOW_STARS = re.compile(r"\*{2,}")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-ZÀ-Ü/0]+[!?]|N/?[AVD])|Err:[0-9]+")
_MISSING_MARKS = ("-", "--", "–", "—", ".", "?")
_DATE_OR_TIME = re.compile(r"[0-9]+([-/.])[0-9]+\1[0-9]{2}|[0-9]{4}-[0-9]{2}$|[0-9]+:[0-9]{2}")
# Starts like a number and has no word in it, as "1.2.3", "5%", "$4" and a number in terminal colours do.
_DAMAGED_NUMBER = re.compile(r"(?:\x1b\[[0-9;]*[A-Za-z]|[^\w\s#%/!\[{\"])*+\d(?!.*[^\W\d]{3})")
_PLAIN = re.compile(r" *[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})? *")
_TRUTH = {
    spell(word): float(word == b"true") for word in (b"true", b"false") for spell in (bytes, bytes.upper, bytes.title)
}
_NUMPY_REPR = re.compile(rb"(?m)^np\.float64\((\S+)\)$")


class Unreadable(str):
    """A cell that has no value, such as a formula that was never calculated. An empty one is a missing value."""

    problem: str

    def __new__(cls, text: str, problem: str) -> Self:
        cell = super().__new__(cls, text)
        cell.problem = problem
        return cell


def cleaned(cells: list[Any]) -> list[str]:
    """Cells as text. Those that are bytes come as they were written, and lose their quotes and padding."""
    if not cells or isinstance(cells[0], str):
        return cells
    joined = b"\n".join(cells)
    if joined.isascii() and not _WRAPPING.search(joined):
        return joined.decode().split("\n")
    return [unquote(decode_line(cell)) for cell in cells]


def is_comment(text: str) -> bool:
    return bool(COMMENT.match(text))


def is_ruler(text: str) -> bool:
    """Whether a line only draws a border, as "----" does."""
    return bool(_RULE.fullmatch(text)) and not is_value(text.strip())


def unquote(cell: str) -> str:
    cell = cell.strip(PADDING)
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        return cell[1:-1].replace('""', '"').strip(PADDING)
    return cell


def comma_may_be_in_number(text: str) -> bool:
    """Whether `text` could be one number, with a decimal comma or thousands separators."""
    return "," in text and _has_marks(bare_number(text))


def _has_marks(text: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(text) or _GROUPED.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether `text` spells a number, NaN or infinity, with either decimal mark, or an amount such as "$5"."""
    text = bare_number(text)
    try:
        parse_number(text)
    except ValueError:
        return _has_marks(text)
    return True


def is_missing(text: str) -> bool:
    """Whether `text` is how some program writes a missing value. A dash is not, as accountants write it for 0."""
    try:
        return math.isnan(parse_number(text))
    except ValueError:
        return text in ("", ".", "?") or bool(_SPREADSHEET_ERROR.fullmatch(text))


def is_value(text: str) -> bool:
    """Whether `text` stands where a sample should: a number, or a failed attempt at one, but not a name."""
    if is_number(text) or text in _MISSING_MARKS or isinstance(text, Unreadable):
        return True
    if _OVERFLOW_STARS.fullmatch(text) or _SPREADSHEET_ERROR.fullmatch(text):
        return True
    return bool(_DAMAGED_NUMBER.match(text)) and not _DATE_OR_TIME.match(text)


def mark_proved_by(text: str) -> str | None:
    """The decimal mark that `text` can only have."""
    text = bare_number(text)
    if _EITHER_MARK.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped["decimal"] or _OTHER_MARK.get(grouped["group"])
    if _DECIMAL_COMMA.fullmatch(text):
        return ","
    return "." if "." in text and is_number(text) else None


def not_a_sample(text: str, line: int) -> Refusal:
    """Why `text` cannot be used, and what to do about it."""
    if CONTROL_CHARACTER.search(text):
        return Refusal(BINARY_ADVICE, line)
    if is_missing(text):
        is_error = _SPREADSHEET_ERROR.fullmatch(text) and text != "#N/A"
        kind = "a spreadsheet error" if is_error else "a missing or undefined value"
        return Refusal(f"{shown(text) if text else 'an empty cell'} is {kind}. {MISSING_ADVICE}", line)
    if _OVERFLOW_STARS.fullmatch(text):
        problem = "is what Fortran prints when its field is too narrow. Write it with a wider format, such as ES24.16E3"
    elif math.isinf(_number_or_nan(text)):
        problem = "is infinite, or too large for a double. Dropping it would bias the mean, so correct its simulation"
    elif split_suffix(text, "spice")[1] != 1:
        problem = "is not a number. Declare a scale suffix with --suffixes spice (M is milli) or --suffixes si (mega)"
    else:
        problem = "is not a number, and text among the samples is never skipped. Correct or remove it, or declare it a "
        advice = ". If the samples start below, use --skip-lines; if they are inside other text, --extract"
        return Refusal(f"{shown(text)} {problem}failed run with --missing or --failed", line, advice)
    return Refusal(f"{shown(text)} {problem}", line)


def _number_or_nan(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError:
        return math.nan


def _parse_respelled(tokens: list[bytes]) -> NDArray[np.float64]:
    """The quick way for the other spellings that fill whole files."""
    if tokens[0] in _TRUTH:
        return np.array([_TRUTH.get(token, math.nan) for token in tokens])
    joined = b"\n".join(tokens)
    if joined.startswith(b"np.") and len(wrapped := _NUMPY_REPR.findall(joined)) == len(tokens):
        return parse_loosely(wrapped)
    return parse_loosely(joined.replace(b"D", b"E").replace("−".encode(), b"-").split(b"\n"))


def _numbers_among(marks: tuple[str, ...]) -> list[float]:
    """The numbers that --missing declares, each also as a file in single precision holds it."""
    numbers = list(map(_number_or_nan, marks))
    # A whole number that single precision would round is far more likely stored exactly.
    single = [each for each in numbers if 1e-38 < abs(each) <= _LARGEST_SINGLE and not 2**24 < abs(each) < 1e9]
    return numbers + [float(np.float32(each)) for each in single]


class Notation:
    """How one file writes its numbers, and the reading of a cell accordingly.

    The decimal mark is declared by the user, or else fixed by the first number that shows it. Likewise the first
    samples of each output fix its currency and whether it is in percent.
    """

    def __init__(
        self, options: ReadOptions, choices: Choices, *, assumed: str | None = None, semicolons: bool = False
    ) -> None:
        self.decimal = options.decimal or assumed
        self._options, self.choices = options, choices
        # Semicolons are the habit of the countries where 1.234 and 1 234 are whole numbers.
        self._semicolons = semicolons
        self._currencies: dict[int, str] = {}
        self._in_percent: dict[int, bool] = {}
        self._codes = _numbers_among(options.missing)

    def parse(self, cell: str, line: int, output: int = 0) -> float:
        """The value of a cell in the column of that output. NaN if it is missing and the options keep such."""
        plain = self.decimal == "." and self._in_percent.get(output) is False and _PLAIN.fullmatch(cell)
        if plain and math.isfinite(value := float(cell)) and value not in self._codes:
            return value
        text, value = unquote(cell), math.nan
        if text not in self._options.missing:
            with contextlib.suppress(ValueError):
                value = self._value(text, line, output)
        is_declared = value in self._codes or text in self._options.missing
        if math.isfinite(value) and not is_declared:
            return value
        if self._options.keep_missing and (is_declared or is_missing(text)):
            return self.missing(line)
        if is_declared:
            raise Refusal(f"{shown(text)} is a failed run, by --missing. {MISSING_ADVICE}", line)
        raise Refusal(cell.problem, line) if isinstance(cell, Unreadable) else not_a_sample(text, line)

    def missing(self, line: int) -> float:
        """NaN, for a missing value on that line. The place of the first is noted."""
        self.choices.setdefault("first_missing_line", line)
        return math.nan

    def parse_all(
        self, cells: NDArray[Any] | list[Any], output: int = 0, *, may_be_empty: bool = False
    ) -> NDArray[np.float64] | None:
        """What `parse` would give for each cell, or None if one needs a closer look."""
        if self._in_percent.get(output) or not len(cells):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            values = cells.astype(np.float64, copy=False) if isinstance(cells, np.ndarray) else self._parse_all(cells)
        if values is None:
            return None
        is_odd = ~np.isfinite(values)
        if isinstance(cells, list) and is_odd.any():
            odd = cleaned(list({cells[at] for at in np.flatnonzero(is_odd).tolist()}))
            if not all((is_missing(cell) or cell in self._options.missing) and (cell or may_be_empty) for cell in odd):
                return None
        for code in self._codes:
            is_odd |= values == code
        if is_odd.any():
            is_unit_open = output not in self._in_percent and is_odd[0]
            if is_unit_open or not self._options.keep_missing or np.isinf(values).any():
                return None
            # NaN has many bit patterns, and an input is known by a digest of its bits.
            values = np.where(is_odd, np.nan, values)
        self._in_percent[output] = False
        return values

    def _value(self, text: str, line: int, output: int) -> float:
        amount = split_amount(text)
        digits, scale = split_suffix(amount.digits, self._options.suffixes)
        # Where a dollar, pound or yen sign comes first, "1,234" is a whole number unless the file says otherwise.
        is_in_front = amount.unit in ("$", "£", "¥") and text.rstrip(") ")[-1].isdigit()
        if is_in_front and self.decimal != "," and not self._semicolons and _EITHER_MARK.fullmatch(digits):
            digits = digits.replace(",", "")
        digits = self._with_point(digits, line)
        value = in_units(digits, scale / 100 if amount.unit == PERCENT else scale)
        if math.isfinite(value):
            self._check_unit(text, amount.unit, value, line, output)
        if amount.in_parentheses and output not in self._currencies:
            problem = f"{shown(text)} is read as negative, as accountants write it. If it is not, use --extract"
            self.choices.doubt("sign_in_doubt", problem, line)
        return -value if amount.is_negative else value

    def _check_unit(self, text: str, unit: str, value: float, line: int, output: int) -> None:
        is_percent = unit == PERCENT
        if self._in_percent.setdefault(output, is_percent) != is_percent and value != 0:
            problem = "is a percentage among plain numbers" if is_percent else "is among percentages"
            raise Refusal(f"{shown(text)} {problem}, so its scale is in doubt. Write the column in one way", line)
        if unit and not is_percent and (first := self._currencies.setdefault(output, unit)) != unit:
            problem = f"{shown(text)} is in another currency than the {first} above it"
            raise Refusal(f"{problem}. Convert them to one, or choose the rows of one with --where", line)
        if unit:
            self.choices["unit"] = "%, read as hundredths" if is_percent else unit

    def _parse_all(self, cells: list[Any]) -> NDArray[np.float64] | None:
        """With NaN for each cell that is not plainly a number."""
        tokens = cells if isinstance(cells[0], bytes) else "\n".join(cells).encode(errors="replace").split(b"\n")
        if len(tokens) != len(cells):
            return None
        if self.decimal != ".":
            joined = b"\n".join(tokens)
            if b"." in joined or (self.decimal is None and b"," in joined):
                return None
            if b"," in joined:
                return parse_loosely(joined.replace(b",", b".").split(b"\n"))
        values = parse_loosely(tokens)
        return _parse_respelled(tokens) if np.isnan(values).any() else values

    def _with_point(self, text: str, line: int) -> str:
        either = _EITHER_MARK.fullmatch(text)
        if self.decimal is None:
            self.decimal = "." if either and "." in text and not self._semicolons else mark_proved_by(text)
        if either and not self._options.decimal and text[-4] != self.decimal:
            problem = f"{shown(text)} may have a decimal mark or a thousands separator"
            raise Refusal(f"{problem}. Say which is the decimal mark with --decimal , or --decimal .", line)
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["group"] != self.decimal and (self._semicolons or grouped["group"] != " "):
            if grouped["decimal"] in (None, self.decimal):
                return text.replace(grouped["group"], "").replace(",", ".")
        elif self.decimal == "," and "." not in text:
            return text.replace(",", ".")
        if self.decimal and _OTHER_MARK[self.decimal] in text and is_number(text):
            problem = f"{shown(text)} does not have the decimal mark '{self.decimal}' that this file is read with"
            raise Refusal(f"{problem}. Use --decimal {_OTHER_MARK[self.decimal]} if all the samples have that", line)
        return text
