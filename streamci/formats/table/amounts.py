"""What may stand around the digits of a number: a currency or percent sign, parentheses, or a scale suffix."""

import re
from decimal import Context, Decimal
from typing import NamedTuple

from streamci.formats.numbers import parse_number

PERCENT = "%"
CURRENCY = (
    r"(?:(?:US|AU?|CA?|NZ|HK|MX|NT|R|S)?\$|[¢£¥€₹₩₪₫₴₺₽₱₦฿￥]|zł|Kč|kr\.?"
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|SGD|HKD|KRW)"
)
# The unit may come before or after the digits, and outside or inside the sign or parentheses.
_AMOUNT = re.compile(
    rf"({CURRENCY})?\s*+(?:(?P<open>\()|(?P<sign>[-−+]))?\s*+({CURRENCY})?\s*+"
    r"(?P<digits>[0-9.,](?:[0-9.,'’ \xa0\u202f\u2009]*[0-9])?(?:[eE][-+]?[0-9]+)?|-)"
    rf"\s*+({CURRENCY}|%)?\s*+(?(open)\))\s*+({CURRENCY}|%)?"
)
_SUFFIXED = re.compile(r"([-−+]?[0-9.,]*[0-9][.,]?(?:[eE][-+]?[0-9]+)?) ?([A-Za-zµμΩΩ]+)")
_ONE = Decimal(1)
_SMALL = {"f": "1e-15", "p": "1e-12", "n": "1e-9", "u": "1e-6", "µ": "1e-6", "μ": "1e-6", "m": "1e-3"}
# SPICE ignores letter case, so its M is milli. Longer suffixes come first, as the first that fits is taken.
_SPICE = {"meg": "1e6", "mil": "25.4e-6", **_SMALL, "k": "1e3", "g": "1e9", "t": "1e12"}
_SI = {**_SMALL, "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9", "T": "1e12"}
_UNITS = ("", "s", "sec", "v", "a", "w", "hz", "f", "h", "ohm", "ohms", "ω", "j")
_EXACT = Context(prec=1000, traps=[])


class Amount(NamedTuple):
    """A cell taken apart. A cell that is no amount is all `digits`."""

    digits: str
    unit: str = ""
    is_negative: bool = False
    in_parentheses: bool = False


def split_amount(text: str) -> Amount:
    parts = _AMOUNT.fullmatch(text)
    if not parts:
        return Amount(text)
    units = [unit for unit in parts.group(1, 4, 6, 7) if unit]
    is_dash = parts["digits"] == "-"
    if len(units) > 1 or not (units or parts["open"]) or (is_dash and units in ([], [PERCENT])):
        return Amount(text)
    # A spreadsheet's accounting format writes zero as "$ -".
    digits = "0" if is_dash else parts["digits"]
    return Amount(digits, "".join(units), bool(parts["open"]) or parts["sign"] in ("-", "−"), bool(parts["open"]))


def bare_number(text: str) -> str:
    return split_amount(text).digits


def split_suffix(text: str, convention: str | None) -> tuple[str, Decimal]:
    """The digits and the scale of a number such as "972p" or "1.2ns"; `text` and 1 if it is not one."""
    if convention and (parts := _SUFFIXED.fullmatch(text)):
        letters, scales = (parts[2].lower(), _SPICE) if convention == "spice" else (parts[2], _SI)
        for suffix, scale in (*scales.items(), ("", "1")):
            if letters.startswith(suffix) and letters[len(suffix) :].lower() in _UNITS:
                return parts[1], Decimal(scale)
    return text, _ONE


def in_units(digits: str, scale: Decimal) -> float:
    """The number times the scale, rounded once."""
    value = parse_number(digits)
    if scale == 1:
        return value
    return float(_EXACT.multiply(_EXACT.create_decimal(digits.replace("−", "-")), scale))
