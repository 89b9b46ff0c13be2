"""The auto rule's entry in the table of rules."""

import attrs

from streamci.checks import require
from streamci.rules.auto.assumption import Assumption
from streamci.rules.auto.bounds import PairedPassFail, UnderBounds
from streamci.rules.auto.kurtosis import UnderKurtosis
from streamci.rules.auto.pass_fail import PassFail
from streamci.rules.base import DEFAULT_KURTOSIS, Rule, Terms
from streamci.spans import Span


class Auto(Rule):
    """An interval at every moment, and a planned end where that is cheaper. It picks its own sizes as it goes."""

    name = "auto"
    can_rest_on_bounds = True

    @classmethod
    def settle(cls, terms: Terms) -> Terms:
        cls.refuse(inflation=terms.inflation, pilot_size=terms.pilot_size or None)
        cls.refuse(min_mean_size=None if terms.min_mean_size == 1 else terms.min_mean_size)
        kurtosis = terms.kurtosis_max
        if terms.rests_on == "nothing":
            require(kurtosis is None, "A quantile needs no assumption on the distribution; leave kurtosis_max out.")
            require(not terms.pass_fail, "A quantile of pass/fail samples is 0 or 1; ask for their mean instead.")
        elif terms.rests_on == "kurtosis":
            require(
                not terms.pass_fail and (kurtosis or not terms.bounds),
                "No interval for a ratio, or with controls, is proved from bounds or pass_fail alone. "
                "Give kurtosis_max, and no pass_fail; or estimate each mean by itself.",
            )
            kurtosis = kurtosis or DEFAULT_KURTOSIS
        elif terms.pass_fail:
            require(kurtosis is None, "pass_fail assumes no kurtosis; leave kurtosis_max out.")
        elif not terms.bounds:
            kurtosis = kurtosis or DEFAULT_KURTOSIS
        return attrs.evolve(terms, kurtosis_max=kurtosis, pilot_size=0, min_mean_size=1)


def assumption_for(kurtosis: float | None, bets_kurtosis: float | None, limits: Span, pass_fail: bool) -> Assumption:
    """For samples within `limits`. A run's bets stay those of the kurtosis bound that it started with."""
    if kurtosis is not None:
        return UnderKurtosis(kurtosis, bets_kurtosis or kurtosis)
    if pass_fail and limits == (-1, 1):
        return PairedPassFail()
    return PassFail() if pass_fail and limits == (0, 1) else UnderBounds(*limits)
