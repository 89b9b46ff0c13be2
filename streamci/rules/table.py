"""Every rule, by name. A new rule is its own file and one entry here."""

from streamci.checks import require
from streamci.rules.auto.rule import Auto
from streamci.rules.base import Rule, Terms, TwoStageRule
from streamci.rules.bounded import Bounded
from streamci.rules.published import Published
from streamci.rules.tight import Tight

RULES: dict[str, type[Rule]] = {rule.name: rule for rule in (Published, Tight, Bounded, Auto)}


def rule_for(name: str | None, terms: Terms, auto_only_arguments: list[str]) -> type[Rule]:
    """The rule named, or the default. `auto_only_arguments` are those given that no two-stage rule can serve."""
    has_tolerance = any(terms.tolerances[0])
    if name is None:
        return Auto if auto_only_arguments or not has_tolerance else Bounded if terms.bounds else Published
    require(isinstance(name, str) and name in RULES, f"rule is {name!r}; choose one of {', '.join(RULES)}.")
    if issubclass(RULES[name], TwoStageRule):
        named = " and ".join(auto_only_arguments)
        require(
            not auto_only_arguments,
            f"{named} needs the auto rule, not the {name} rule; leave rule out.",
        )
        require(has_tolerance, "Give a positive tolerance: abs_tol, rel_tol or both. Only the auto rule needs none.")
    return RULES[name]
