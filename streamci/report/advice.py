"""What a result tells the user to do next. Following the advice must keep the guarantee (spec/guarantee.md)."""

from streamci.report.digits import rough
from streamci.report.wording import EstimateFields, Fields, Wording

_NO_TOP_UP = (
    " Adding runs to these and asking again would void the guarantee; `streamci run` (streamci.estimate) can add runs "
    "until it has the answer."
)


def shortage(result: Fields, wording: Wording, rows: list[EstimateFields]) -> str:
    """How many samples would give the answer, for a result that has too few."""
    codes, needed, forecast = {warning.code for warning in result["warnings"]}, result["needed"], result["forecast"]
    if any(row.low is None for row in rows):
        if "denominator_near_zero" in codes:
            return " There is no interval, because the denominator's mean may be 0."
        if wording.is_in_hand and wording.first_interval_varies:
            return f" Too few for a guaranteed interval.{_fresh_set(result, 'give one')}{_NO_TOP_UP}"
        lacks_bounds = wording.subject == "mean" and not (wording.proviso or result["bounds"])
        where = "" if wording.is_in_hand else " in a new run"
        sooner = wording.other_answers or f" Known bounds (--bounds) give one at once{where}." * lacks_bounds
        more = "1 more gives" if needed == 1 else f"{needed:,} more give"
        return f" Too few for a guaranteed interval: {more} one.{sooner}"
    if wording.is_in_hand:
        goal = "meet the tolerance" if wording.threshold is None else "settle it"
        return _fresh_set(result, goal) * bool(forecast) + _NO_TOP_UP
    goal = "use up the budget" if result["status"] == "incomplete" and "budget_exceeded" in codes else "finish"
    return guess_at_rest(forecast, goal)


def guess_at_rest(forecast: int | None, goal: str = "finish") -> str:
    return f" A guess, which can be far off early on: about {rough(forecast)} more would {goal}." if forecast else ""


def at_end_of_input(result: Fields, wording: Wording, rows: list[EstimateFields]) -> str:
    """Points to `interval` only if the run had no chance to settle its goal, as that would be a second chance."""
    has_no_interval = all(row.low is None for row in rows) and not wording.first_interval_varies
    if wording.input_ended and (result["status"] == "complete" or (has_no_interval and wording.threshold is None)):
        return " If the number of runs was fixed beforehand, `streamci interval` makes more of them."
    return ""


def after_decision(wording: Wording) -> str:
    """For a result whose threshold is decided while its tolerance is not met."""
    if not wording.tolerance_unmet:
        return ""
    if wording.is_in_hand:
        return " The tolerance is not met."
    cause = "The sign of the difference" if wording.baseline and wording.threshold == 0 else "The decision"
    return (
        f" {cause} ended the run before the tolerance was met. To go on to the tolerance, give --threshold none "
        "(threshold=None), with --refine if the run was saved."
    )


def _fresh_set(result: Fields, goal: str) -> str:
    return f" A fresh set of about {rough(result['n_total'] + result['needed'])} would {goal}."
