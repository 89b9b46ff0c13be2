"""Placeholders such as {seed}, in a command, a template or the name of a file."""

import re
from collections.abc import Iterable, Mapping

from streamci.tickets.requests import Request


def fill(text: str, values: Mapping[str, object]) -> str:
    """Put each value in place of its {name}. Other braces stay, and so do any that a value brings with it.

    >>> fill("{print {seed}, {x}, {y}}", {"seed": 7, "x": "{seed}"})
    '{print 7, {seed}, {y}}'
    """
    if not values:
        return text
    pattern = "|".join(re.escape(f"{{{name}}}") for name in values)
    return re.sub(pattern, lambda match: str(values[match[0][1:-1]]), text)


def names_in(texts: Iterable[str], names: Iterable[str]) -> frozenset[str]:
    """Those of the names that have a placeholder in any of the texts."""
    texts = list(texts)
    return frozenset(name for name in names if any(f"{{{name}}}" in text for text in texts))


def values_for(request: Request) -> dict[str, object]:
    return {**request.parameters, "n": request.count, "seed": request.seed}
