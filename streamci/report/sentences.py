"""A result in plain words, for a terminal or a notebook. Takes a `Result`'s fields by name."""

import decimal
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from html import escape

from streamci.errors import StreamCIWarning
from streamci.report import advice, digits, doubts
from streamci.report.digits import Precision
from streamci.report.digits import rough as rough
from streamci.report.wording import EstimateFields, Fields, Wording, rows_of

# Control characters, marks that reverse the text's direction or break its line, and what XML cannot hold.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

WHY_RUNNING = (
    "These samples were saved by a run, which chose their number by their values. So this is the running interval, "
    "which holds at every count, and is wider than one for a number that was fixed beforehand."
)


def describe(result: Fields, wording: Wording) -> list[str]:
    estimates = _estimates(result, wording)
    return [f"{name} = {value}{', ' + ends if ends else ''}" for name, value, ends in estimates] + _notes(
        result, wording
    )


def brief(result: Fields, wording: Wording) -> str:
    for name, value, span in _estimates(result, wording):
        return f"{name} {span.partition('  ')[0]}" if span else f"{name} {value.partition('  ')[0]}"
    return "measuring the spread" if result["n_total"] else "starting"


def warning_line(warning: StreamCIWarning) -> str:
    return printable(f"WARNING: {warning}")


def html(result: Fields, wording: Wording) -> str:
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(value)}</td><td>{escape(ends.removeprefix('from '))}</td></tr>"
        for name, value, ends in _estimates(result, wording)
    )
    table = f"<table><tr><th></th><th>estimate</th><th>interval</th></tr>{rows}</table>" if rows else ""
    text = "".join(f"<p>{escape(line)}</p>" for line in _notes(result, wording))
    alerts = "".join(f"<p><strong>{escape(warning_line(warning))}</strong></p>" for warning in result["warnings"])
    return f"<div>{table}{text}{alerts}</div>"


def confidence(alpha: float) -> str:
    with decimal.localcontext(prec=200):
        return f"{(100 * (1 - Decimal(repr(alpha)))).normalize():f}%"


def count(number: int, noun: str = "sample") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """The text with its control characters spelt out, as a name in a file could otherwise command a terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def _estimates(result: Fields, wording: Wording) -> Iterator[tuple[str, str, str]]:
    """(name, estimate, interval) for each estimate that there is. A doubt is marked after two spaces."""
    for row in rows_of(result, wording):
        name, doubt = printable(row.heading) + _given_success(result), "  (IN DOUBT: see below)" * row.in_doubt
        if row.estimate is None:
            continue
        if row.half_width is None or row.low is None or row.high is None:
            yield name, f"{row.estimate:.6g} so far{doubt}", ""
            continue
        side, precision = _side(row, wording), _precision(row, wording)
        value = precision.estimate(row.estimate)
        # A lopsided interval is better told by its ends alone.
        if not wording.has_running_interval or (side == "both" and row.high - row.low >= 1.8 * row.half_width):
            value += f" ± {digits.half_width(row.half_width)}"
        yield name, value, precision.ends(row.low, row.high, side) + doubt


def _side(row: EstimateFields, wording: Wording) -> str:
    return "upper" if row.low == -math.inf else "lower" if row.high == math.inf else wording.side


def _precision(row: EstimateFields, wording: Wording) -> Precision:
    assert row.estimate is not None
    assert row.low is not None
    assert row.high is not None
    if not wording.has_running_interval and row.half_width:
        return Precision(row.half_width, row.half_width)
    return Precision.of(row.estimate, row.low, row.high, _side(row, wording), wording.threshold)


def _own_estimate(row: EstimateFields, wording: Wording) -> str | None:
    """The samples' own estimate as printed, if that differs from the estimate as printed."""
    if row.estimate is None or row.sample_estimate is None or row.low is None or row.sample_estimate == row.estimate:
        return None
    precision = _precision(row, wording)
    own = precision.estimate(row.sample_estimate)
    return own if own != precision.estimate(row.estimate) else None


def _about_moves(wording: Wording, rows: list[EstimateFields]) -> Iterator[str]:
    if moved := [(row, own) for row in rows if (own := _own_estimate(row, wording))]:
        values = "; ".join(own + f" for {row.heading}" * (len(rows) > 1) for row, own in moved)
        is_at_an_end = all(row.estimate in (row.low, row.high) for row, _ in moved)
        goal = "inside the interval" if is_at_an_end else "within the tolerance of the whole interval"
        yield f"The samples' own {wording.subject} is {values}. The estimate is the nearest value {goal}."


def _given_success(result: Fields) -> str:
    return " given success" if result["on_failure"] == "skip" and result["n_failed"] else ""


def _notes(result: Fields, wording: Wording) -> list[str]:
    rows = rows_of(result, wording)
    lines = [*_about_moves(wording, rows), *_decisions(result, wording, rows)]
    if any(row.low is not None for row in rows):
        lines.append(_claim(result, wording, rows))
    elif (reasons := doubts.reasons(result["warnings"])) and any(row.estimate is not None for row in rows):
        lines.append(f"The warnings put that in doubt: {'; '.join(reasons)}.")
    lines.append(_outcome(result, wording, rows))
    if not wording.has_running_interval and rows[0].low is None:
        sooner = " With --rule auto (rule='auto'), a new run has an interval sooner, and keeps it if stopped."
        lines.append("There is no guarantee yet." + sooner * (result["rule"] == "published" and result["n_total"] > 0))
    lines += [*_about_kurtosis(result, rows), *_about_failures(result, rows), *_usual(wording, rows)]
    if wording.net_size and not isinstance(result["on_failure"], str):
        lines.append(f"Any point that failed counts as {result['on_failure']:g}; how many did is not recorded.")
    return list(map(printable, lines))


def _decisions(result: Fields, wording: Wording, rows: list[EstimateFields]) -> Iterator[str]:
    if wording.threshold is None:
        return
    for row in rows:
        name = f"The {wording.subject}" if row.heading == wording.subject else row.heading
        claims = {side: f"{name} is {side} {wording.threshold:.15g}" for side in ("above", "below")}
        if wording.baseline and wording.threshold == 0:
            other = row.heading.removesuffix(f" − {wording.baseline}")
            words = {"above": "larger", "below": "smaller"}
            claims = {side: f"{other} has a {word} mean than {wording.baseline}" for side, word in words.items()}
        if row.decision:
            yield f"{'In doubt' if row.in_doubt else 'Decided'}: {claims[row.decision]}{_given_success(result)}."
        elif row.low == row.high == wording.threshold:
            yield f"No gap: the interval for {row.heading} is {wording.threshold:.15g} alone."
        elif wording.side != "both" and row.low is not None:
            sought = "below" if wording.side == "upper" else "above"
            yield f"Not decided: one side can only show that {row.heading} is {sought} {wording.threshold:.15g}."
        elif result["status"] == "converged":
            yield (
                f"Too close to call: {row.heading} is known to within the tolerance, and may lie on either side of "
                f"{wording.threshold:.15g}."
            )
        elif row.low is not None:
            yield f"Not decided: {row.heading} may lie on either side of {wording.threshold:.15g}."


def _claim(result: Fields, wording: Wording, rows: list[EstimateFields]) -> str:
    holds = f"these intervals all hold their true {wording.subject}s"
    holds = holds if len(rows) > 1 else f"this interval holds the true {wording.subject}"
    claim = f"probability at least {confidence(result['alpha'])} {holds}, provided {conditions(result, wording)}."
    if result["status"] == "incomplete" and not wording.has_running_interval:
        claim = f"If the input's length did not depend on its values, then with {claim}"
    else:
        claim = f"With {claim}"
    if reasons := doubts.reasons(result["warnings"]):
        where = "" if all(row.in_doubt for row in rows) else " for the marked lines"
        claim += f" The warnings put that in doubt{where}, as an assumption looks false: {'; '.join(reasons)}."
    if wording.is_in_hand and doubts.only_correlation(result["warnings"]):
        claim += " If independent runs were only sorted afterwards, the interval stands."
    return claim + f" {WHY_RUNNING}" * wording.were_saved


def conditions(result: Fields, wording: Wording) -> str:
    """What the guarantee rests on."""
    assumed = "the samples are independent draws from one distribution"
    if result["bounds"] and not wording.pass_fail:
        assumed += " and lie in [{:.15g}, {:.15g}]".format(*result["bounds"])
    if wording.needs_assumption and result["kurtosis_max"] is not None:
        bound = f"at most {result['kurtosis_max']:.6g}"
        whose = wording.assumed_of
        assumed += f" and the kurtosis of {whose} is {bound}" if whose else f" and have kurtosis {bound}"
    provisos = [
        wording.proviso,
        "the number of samples did not depend on their values" * (wording.is_in_hand and not wording.were_saved),
        "the order of the samples did not depend on their values" * wording.order_is_callers,
        "the choice to refine did not depend on the earlier samples" * result["end_was_moved"],
    ]
    return assumed + "".join(f", and {each}" for each in provisos if each)


def _outcome(result: Fields, wording: Wording, rows: list[EstimateFields]) -> str:
    spent, status, needed = _spent(result, wording, rows), result["status"], result["needed"]
    if wording.is_in_race:
        return f"From {spent}. Choosing the best gives no interval for a scenario's own mean; a sweep does."
    if status == "converged" and any(row.in_doubt for row in rows):
        which = "this interval" if len(rows) == 1 else "the marked intervals"
        return f"Ended after {spent}, but do not rely on {which}.{advice.after_decision(wording)}"
    if wording.is_in_hand and status == "converged":
        return (
            f"From {spent}.{advice.after_decision(wording) or ' The tolerance is met.' * (wording.threshold is None)}"
        )
    if wording.is_in_hand:
        return f"From {spent}.{advice.shortage(result, wording, rows) * (status != 'complete')}"
    if status == "converged":
        return f"Converged after {spent}.{advice.after_decision(wording)}"
    if status == "complete":
        return f"Complete after {spent}.{advice.at_end_of_input(result, wording, rows)}"
    if status == "budget" and wording.threshold is None and all(row.half_width for row in rows):
        return f"The budget ran out after {spent}, so the interval is wider than asked for."
    if status == "budget":
        return f"The budget ran out after {spent}.{advice.shortage(result, wording, rows)}"
    if wording.net_size == 0:
        return f"Incomplete after {count(result['n_evaluations'], 'evaluation')}, while choosing the size of the nets."
    if wording.has_running_interval:
        rest = advice.shortage(result, wording, rows) + advice.at_end_of_input(result, wording, rows)
        return f"Incomplete after {spent}.{rest}"
    part = "this round" if result["stage"] == "mean" else "the pilot, the samples that measure the spread"
    return f"Incomplete after {spent}: {needed:,} more to finish {part}."


def _spent(result: Fields, wording: Wording, rows: list[EstimateFields]) -> str:
    total, used = result["n_total"], min(result["n_mean"] if row.n_estimate is None else row.n_estimate for row in rows)
    details = []
    if not wording.has_running_interval:
        others = result["n_mean"] - used
        parts = [f"{result['n_pilot']:,} pilot", *[f"{others:,} in other rounds"] * (others > 0)]
        details.append(" + ".join([*parts, f"{used:,} for the mean"]))
    elif used < total:
        details.append(f"{total - used:,} to fit the controls + {used:,} for the mean")
    if not wording.is_in_hand:
        details.append(f"{result['rule']} rule")
    if result["n_unused"]:
        details.append(f"{result['n_unused']:,} more went unused")
    if result["seed"] is not None:
        details.append(f"seed {result['seed']}")
    if wording.net_size:
        details.insert(0, f"{count(result['n_evaluations'], 'evaluation')} in all")
        return f"{count(total, 'net')} of {count(wording.net_size, 'point')} ({'; '.join(details)})"
    noun = "sample" if not wording.baseline else "pair" if len(rows) == 1 else "set"
    return count(total, noun) + (f" ({'; '.join(details)})" if details else "")


def _about_kurtosis(result: Fields, rows: list[EstimateFields]) -> Iterator[str]:
    worst = max(rows, key=lambda row: row.sample_kurtosis or 0)
    if (worst.sample_kurtosis or 0) > (result["kurtosis_max"] or math.inf):
        whose = f" of {worst.heading}" * (len(rows) > 1)
        yield (
            f"The samples' own kurtosis{whose} is {worst.sample_kurtosis:.3g}, above the assumed "
            f"{result['kurtosis_max']:.6g}: a larger --kurtosis-max is safer."
        )


def _about_failures(result: Fields, rows: list[EstimateFields]) -> Iterator[str]:
    if not (failed := result["n_failed"]):
        return
    skipped = result["on_failure"] == "skip"
    runs = count(result["n_total"] + failed * skipped, "run")
    fate = "left out, so this is the answer given success" if skipped else f"counted as {result['on_failure']:g}"
    if not result["failure_rate"]:
        yield (
            f"{failed:,} of {runs} failed, or were in a batch that did, and were {fate}. The failure rate is unknown, "
            "as batches failed whole; --batch-size 1 would show it."
        )
        return
    low, high = (100 * end for end in result["failure_rate"])
    rate = Precision(5 * (high - low), 5 * (high - low)).ends(low, high).replace(" to ", "% to ")
    yield (
        f"{failed:,} of {runs} failed and were {fate}. The failure rate is {rate}% "
        f"({confidence(result['alpha'])} confidence)."
    )
    for row in rows:
        if row.worst_case:
            sure = confidence(min(1, 2 * result["alpha"]))
            span = Precision.of(row.estimate or 0, *row.worst_case, "both").ends(*row.worst_case)
            yield f"Whatever the failed runs would have given, {row.heading} is {span} ({sure} confidence)."


def _usual(wording: Wording, rows: list[EstimateFields]) -> Iterator[str]:
    spans = []
    for row in rows:
        if row.approximate and row.sample_estimate is not None:
            precision = Precision.of(row.sample_estimate, *row.approximate, wording.side)
            spans.append(f"{row.heading} " * (len(rows) > 1) + precision.ends(*row.approximate, wording.side))
    if spans:
        yield f"The usual {wording.usual_method}, with no guarantee: {'; '.join(spans)}."
