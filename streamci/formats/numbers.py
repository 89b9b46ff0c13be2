"""The ways in which programs spell one number with a decimal point, and bytes as text."""

import math
import re

import fastnumbers
import numpy as np
from numpy.typing import NDArray

LEGACY_ENCODING = "cp1252"
_DECIMAL = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[edq]([+-]?[0-9]+))?")
# Fortran drops the letter only from a three-digit exponent, and then has at most one digit before the point.
_LETTERLESS_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][1-9][0-9][0-9])")
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f]+(?:\.[0-9a-f]*)?p[+-]?[0-9]+")
_NUMPY_REPR = re.compile(r"(?:np|numpy)\.(?:float|u?int)[0-9]+\(([^()]+)\)")
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞|1\.#inf0*)")
_NOT_A_NUMBER = re.compile(
    r"[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*)|na|n/a|#n/a|<na>|null|none|missing"
)
_TRUTH = {
    **dict.fromkeys(("true", ".true.", "np.true_"), 1.0),
    **dict.fromkeys(("false", ".false.", "np.false_"), 0.0),
}


def decode_line(line: bytes) -> str:
    """Digits are the same in every legacy code page, so a wrong one can garble only names."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode(LEGACY_ENCODING, "replace")


def parse_number(token: str) -> float:
    """The correctly rounded value of `token`, which may be NaN or infinite; ValueError if it is no number."""
    text = token.strip().lower().replace("−", "-")
    if wrapped := _NUMPY_REPR.fullmatch(text):
        text = wrapped[1]
    if parts := _DECIMAL.fullmatch(text) or _LETTERLESS_EXPONENT.fullmatch(text):
        return float(f"{parts[1]}e{parts[2] or 0}")
    if text in _TRUTH:
        return _TRUTH[text]
    if _NOT_A_NUMBER.fullmatch(text):
        return math.nan
    if infinity := _INFINITY.fullmatch(text):
        return float(f"{infinity[1]}inf")
    if _HEXADECIMAL.fullmatch(text):
        try:
            return float.fromhex(text)
        except OverflowError:
            return -math.inf if text.startswith("-") else math.inf
    raise ValueError(f"{token!r} is not a number")


def parse_loosely(tokens: list[bytes]) -> NDArray[np.float64]:
    """All the values at once, with NaN for each token that is no ordinary number."""
    values = np.empty(len(tokens))
    # Bytes only: given str, fastnumbers also takes "½" and the digits of other scripts.
    fastnumbers.try_array(tokens, values, on_fail=math.nan)
    return values


def parse_plain(tokens: list[bytes]) -> NDArray[np.float64] | None:
    """All the values at once, or None unless every token is an ordinary finite number."""
    values = parse_loosely(tokens)
    return values if np.isfinite(values).all() else None
