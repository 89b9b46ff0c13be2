"""A study's result as an aligned table and plain words, for a terminal or a notebook."""

import math
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Literal, NamedTuple

import attrs

from streamci.errors import StreamCIWarning
from streamci.report import digits, doubts, sentences
from streamci.report.advice import guess_at_rest
from streamci.report.digits import Precision
from streamci.report.result import Result
from streamci.report.sentences import confidence, count, printable, warning_line
from streamci.report.wording import EstimateFields, rows_of
from streamci.studies.scenarios import key_of, label, labels

if TYPE_CHECKING:
    from streamci.studies.result import StudyResult

Standing = Literal["chosen", "candidate", "dropped", "failed"] | None

_STANDINGS = {"chosen": "CHOSEN", "candidate": "may be the best", "dropped": "not the best", "failed": "FAILED"}
_RIGHT_ALIGNED = ("sample estimate", "runs", "failed")


class StudyFacts(NamedTuple):
    """What the words need to know of a study, beyond its result's fields."""

    paired: bool = False
    # The runs of each scenario that a first decision takes, and for a race whether they have been compared.
    first_count: int = 0
    has_compared: bool = False
    # A guess at the samples that would finish the study.
    needed: int | None = None
    # For a comparison of runs in hand: what its rows are set against, and how.
    about_baseline: str = ""


def describe(study: "StudyResult") -> list[str]:
    cells = _cells(study)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    on_right = [index >= len(study.scenarios[0]) and name in _RIGHT_ALIGNED for index, name in enumerate(cells[0])]
    formats = [f"{'>' if right else '<'}{width}" for right, width in zip(on_right, widths, strict=True)]
    table = ["  ".join(map(format, row, formats)).rstrip() for row in cells]
    return [*table, "", *notes(study)]


def html(study: "StudyResult") -> str:
    header, *rows = _cells(study)
    table = "<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in header) + "</tr>"
    table += "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    text = "".join(f"<p>{escape(line)}</p>" for line in notes(study))
    alerts = "".join(f"<p><strong>{escape(warning_line(warning))}</strong></p>" for warning in study.warnings)
    return f"<div><table>{table}</table>{text}{alerts}</div>"


def notes(study: "StudyResult") -> list[str]:
    """The words under the table."""
    lines = [*(_about_choice(study) if study.goal else _about_table(study)), *_about_failures(study), _outcome(study)]
    return list(map(printable, lines))


def standings_of(study: "StudyResult") -> list[Standing]:
    """How each scenario fared. In a sweep, only a failure shows."""
    best, candidates = study.best and key_of(study.best), set(map(key_of, study.candidates or ()))

    def standing(key: str, result: Result) -> Standing:
        if any(warning.code == "scenario_failed" for warning in result.warnings):
            return "failed"
        return None if not study.goal else "chosen" if key == best else "candidate" if key in candidates else "dropped"

    keys = map(key_of, study.scenarios) if study.goal else [""] * len(study.results)
    return list(map(standing, keys, study.results))


def late_warnings(study: "StudyResult") -> list[StreamCIWarning]:
    """The study's warnings that came after its scenarios' results were made, and so concern them all."""
    known = {warning.code for result in study.results for warning in result.warnings}
    return [warning for warning in study.warnings if warning.code not in known]


def _rows(result: Result) -> list[EstimateFields]:
    return rows_of(attrs.asdict(result, recurse=False), result._wording)


def _cells(study: "StudyResult") -> list[list[str]]:
    """The header and the rows. A column with nothing in it is left out."""
    names, headings = list(study.scenarios[0]), {row.heading for result in study.results for row in _rows(result)}
    is_doubted, body = bool(doubts.reasons(late_warnings(study))), []
    for scenario, result, standing in zip(study.scenarios, study.results, standings_of(study), strict=True):
        for row in _rows(result):
            remarks = [_STANDINGS[standing]] if standing else _remarks(result, row)
            remarks = ["leads so far"] if standing == "chosen" and study.regret is None else remarks
            remarks += ["IN DOUBT"] * ((row.in_doubt or is_doubted) and standing != "failed")
            own = [row.heading * (len(headings) > 1), *_figures(result, row), f"{result.n_total:,}"]
            own += [f"{result.n_failed:,}" * bool(result.n_failed), ", ".join(remarks)]
            body.append([printable(str(cell)) for cell in (*(scenario[name] for name in names), *own)])
    header = ["output", "sample estimate", f"{confidence(study.alpha)} interval", "usual interval, no guarantee"]
    header = [*map(printable, names), *header, "runs", "failed", ""]
    kept = [index for index, column in enumerate(zip(*body, strict=True)) if index < len(names) or any(column)]
    if len(headings) == 1 and (heading := headings.pop()) != "mean":
        header[len(names) + 1] = printable(heading)
    return [[row[index] for index in kept] for row in (header, *body)]


def _figures(result: Result, row: EstimateFields) -> list[str]:
    """The samples' own estimate, the guaranteed interval, and the usual one where that is all there is."""
    value, wording = row.sample_estimate, result._wording
    is_proved = row.low is not None and row.high is not None
    ends = (row.low, row.high) if is_proved else row.approximate
    if value is None or ends is None or ends[0] is None or ends[1] is None:
        return ["" if value is None else f"{value:.6g}", "", ""]
    low, high = ends[0], ends[1]
    side = "upper" if low == -math.inf else "lower" if high == math.inf else wording.side
    precision = Precision.of(value, low, high, side, wording.threshold)
    span = precision.ends(low, high, side).removeprefix("from ")
    return [precision.estimate(value), span * is_proved, span * (not is_proved)]


def _remarks(result: Result, row: EstimateFields) -> list[str]:
    threshold = result._wording.threshold
    if row.low is None:
        return ["no guaranteed interval"]
    if threshold is not None:
        undecided = "too close to call" if result.status == "converged" else "not decided"
        return [f"{row.decision} {threshold:.15g}" if row.decision else undecided]
    return ["wider than asked for"] * (result.status in ("budget", "incomplete"))


def _conditions(study: "StudyResult") -> str:
    first = max(study.results, key=lambda result: result.end_was_moved)
    wording = first._wording._replace(assumed_of="their differences from the best's") if study.goal else first._wording
    return f"provided that in each scenario {sentences.conditions(attrs.asdict(first, recurse=False), wording)}"


def _doubt(study: "StudyResult", where: str = "") -> str:
    reasons = doubts.reasons(warning for warning in study.warnings if warning.code != "scenario_failed")
    return f" The warnings put that in doubt{where}, as an assumption looks false: {'; '.join(reasons)}." * bool(
        reasons
    )


def _about_table(study: "StudyResult") -> Iterator[str]:
    rows, wording = [row for result in study.results for row in _rows(result)], study.results[0]._wording
    if study.baseline:
        yield study._facts.about_baseline
    if any(row.low is not None for row in rows):
        holds = f"each scenario's interval holds its true {wording.subject}"
        holds = holds if study.each else f"these intervals all hold their true {wording.subject}s"
        claim = f"With probability at least {confidence(study.alpha)} {holds}, {_conditions(study)}."
        claim += " That is for each by itself: among many, some are likely to miss." * (study.each and len(rows) > 1)
        yield claim + _doubt(study, " for the marked rows") + f" {sentences.WHY_RUNNING}" * wording.were_saved
    if wording.threshold is not None and any(row.low is not None for row in rows):
        above, below = (sum(row.decision == side for row in rows) for side in ("above", "below"))
        rest = f", and {len(rows) - above - below:,} not decided" * (above + below < len(rows))
        yield f"Against {wording.threshold:.15g}: {above:,} above, {below:,} below{rest}."
    pairs = zip(study.results, standings_of(study), strict=True)
    if lacking := [each for each, standing in pairs if not standing and any(row.low is None for row in _rows(each))]:
        verb, more = "has" if len(lacking) == 1 else "have", sum(each.needed for each in lacking)
        is_known = more and wording.has_running_interval and not (wording.first_interval_varies or wording.is_in_hand)
        advice = f" That takes {more:,} more runs in all." if is_known else ""
        if wording.is_in_hand and not wording.first_interval_varies:
            fewest = min(lacking, key=lambda each: each.n_total)
            advice = f" That takes {count(study._facts.first_count or fewest.n_total + fewest.needed, 'run')} of each."
            advice += fewest._wording.other_answers
        yield f"{count(len(lacking), 'scenario')} {verb} no guaranteed interval.{advice}"
    kurtoses = [max((row.sample_kurtosis or 0 for row in _rows(each)), default=0) for each in study.results]
    bound = study.results[0].kurtosis_max or math.inf
    if above_bound := [each for each, kurtosis in zip(study.scenarios, kurtoses, strict=True) if kurtosis > bound]:
        yield (
            f"The samples' own kurtosis is above the assumed {bound:.6g} for {labels(above_bound)}. It reaches "
            f"{max(kurtoses):.3g}, so a larger --kurtosis-max is safer."
        )


def _about_choice(study: "StudyResult") -> Iterator[str]:
    best, facts = study.best, study._facts
    if best is None or not facts.has_compared:
        if best:
            yield f"So far {label(best)} has the {study.goal} mean, with no guarantee."
        yield f"The first decision takes {count(facts.first_count, 'run')} of each scenario."
        return
    others = [scenario for scenario in study.candidates or () if scenario != best]
    among = " among the scenarios that ran" * ("failed" in standings_of(study))
    if not others:
        yield f"Chosen: {label(best)}. It has the {study.goal} mean{among}."
    elif study.regret is None:
        yield f"So far {label(best)} has the {study.goal} mean{among}, but may be far from the best."
    else:
        side, regret = "above" if study.goal == "smallest" else "below", digits.half_width(study.regret)
        yield f"Chosen: {label(best)}. Its mean is at most {regret} {side} the {study.goal}{among}."
    if others:
        yield f"The best is either that or {'one of: ' * (len(others) > 1)}{labels(others)}."
    yield f"This holds with probability at least {confidence(study.alpha)}, {_conditions(study)}.{_doubt(study)}"
    yield "The estimates are the samples' own means, and the chosen one is likely to look better than it is."


def _about_failures(study: "StudyResult") -> Iterator[str]:
    pairs = zip(study.scenarios, standings_of(study), strict=True)
    if failed := [scenario for scenario, standing in pairs if standing == "failed"]:
        fate = "left out of the comparison, so it may yet be the best" if study.goal else "set aside"
        yield f"Failed, and {fate}: {labels(failed)}."
    if runs := sum(result.n_failed for result in study.results):
        policy = study.results[0].on_failure
        fate = "left out, so these are answers given success" if isinstance(policy, str) else f"counted as {policy:g}"
        yield f"{count(runs, 'run')} failed and {'was' if runs == 1 else 'were'} {fate}."


def _outcome(study: "StudyResult") -> str:
    first, facts = study.results[0], study._facts
    spent = f"{count(study.n_total, 'run')} of {count(len(study.results) + bool(study.baseline), 'scenario')}"
    if first._wording.is_in_hand:
        return f"From {spent}."
    details = [f"{first.rule} rule", *["paired"] * facts.paired, *[f"seed {study.seed}"] * (study.seed is not None)]
    opening = {"budget": "The budget ran out"}.get(study.status, study.status.capitalize())
    if study.status == "converged" and doubts.reasons(study.warnings):
        opening = "Ended"
    more = guess_at_rest(facts.needed) * (study.status != "converged")
    return f"{opening} after {spent} ({'; '.join(details)}).{more}"
