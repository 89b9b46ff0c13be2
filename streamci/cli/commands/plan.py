"""`streamci plan`."""

from typing import Any

import click

from streamci.cli import options, output
from streamci.cli.flags import Flags, refuse_flags
from streamci.cli.help import Sectioned, examples
from streamci.plan import (
    DEFAULT_BUDGET,
    Plan,
    each_estimate,
    has_tolerance,
    is_relative,
    plan_warnings,
    question_of,
    quiet_plan,
    revised,
    tolerances,
)
from streamci.procedures.auto.procedure import AutoProcedure
from streamci.procedures.guess import NO_BUDGET, Guess, as_given, clt_cost
from streamci.procedures.table import procedure_for
from streamci.procedures.verdict import level_for
from streamci.questions.base import Seen
from streamci.questions.table import QUESTIONS
from streamci.report import costs
from streamci.report.sentences import confidence, count
from streamci.rules.base import DEFAULT_KURTOSIS
from streamci.rules.table import RULES
from streamci.samples import moments
from streamci.spans import Side

_RATIOS = (1, 10, 100, 1000)
_CHANCES = (0.5, 0.1, 0.01, 0.001)
_CLT = "CLT, no guarantee"


@click.command(
    cls=Sectioned,
    epilog=examples(
        "plan --abs-tol 0.1 --sigma 2",
        "plan --pass-fail --rel-tol 10% --mean 0.002",
        "plan --quantile 0.95 --side upper --confidence 95",
    ),
)
@options.plan_options
@options.side_option
@options.per_output_option("--sigma", "Their standard deviation.")
@options.per_output_option("--mean", "Their mean, for --rel-tol, --bounds or --pass-fail.")
@options.json_option
@options.plot_option
def plan(**flags: Any) -> None:
    """Show how many samples a run will take."""
    output.check_plot(flags["plot"])
    asked, budget = _asked(flags)
    for warning in plan_warnings(asked):
        output.warn(warning)
    fields: Flags = {"alpha": asked.alpha, "first_interval": _first_interval(asked, flags["side"] or "both")}
    lines = []
    if question_of(asked).needs_rows or asked.threshold is not None or not has_tolerance(asked):
        refuse_flags(flags, ("sigma", "mean", "plot"), "is for the cost of a mean to a tolerance.")
    elif asked.pass_fail and flags["mean"] is None:
        refuse_flags(flags, ("sigma", "plot"), "needs --mean here, as the chance of a 1 decides what pass/fail costs.")
        lines = _cost_by_chance(asked, fields)
    else:
        lines = _cost_of_mean(asked, flags, budget, fields)
    if flags["as_json"]:
        return output.print_json(fields)
    first = fields["first_interval"]
    sure = "" if lines else f" at {confidence(asked.alpha)} confidence"
    if first["running"] > 1 or not lines:
        lines.append(
            f"The first interval{sure} takes {count(first['in_hand'])} with `streamci interval`, "
            f"and {first['running']:,} in a run under the auto rule."
        )
    click.echo("\n".join(lines))


def _asked(flags: Flags) -> tuple[Plan, int]:
    """The plan, and apart from it its budget, which is no reason to refuse to say what it costs."""
    arguments = options.plan_arguments(flags)
    if flags["sigma"] is not None and not arguments.keys() & {"abs_tol", "rel_tol"}:
        raise click.UsageError("The cost for --sigma depends on the tolerance: give --abs-tol, --rel-tol or both.")
    questions = {*QUESTIONS, "threshold", "pass_fail"}
    if not arguments.keys() & {"abs_tol", "rel_tol", "bounds", *questions}:
        arguments["abs_tol"] = 1
    budget = arguments.get("max_samples", DEFAULT_BUDGET)
    if "bounds" not in arguments and arguments.keys() & {"abs_tol", "rel_tol"}:
        arguments["max_samples"] = NO_BUDGET
    return quiet_plan(**arguments), budget


def _first_interval(asked: Plan, side: Side) -> Flags:
    auto = costs.under_rule(asked, "auto")
    question, running = question_of(auto), AutoProcedure.start(auto)
    nothing = Seen(moments.empty(len(auto.outputs or [None])), running.series)
    levels = {"in_hand": level_for(auto, 1, fixed=True, side=side), "running": running.running_spec()}
    return {name: question.too_few_by(nothing, level) for name, level in levels.items()}


def _cost_by_chance(asked: Plan, fields: Flags) -> list[str]:
    """Adds to `fields`, and returns the same in words."""
    guesses = [_coins((chance,) * len(tolerances(asked))) for chance in _CHANCES]
    totals = [costs.typical_cost(asked, guess) for guess in guesses]
    fields["total_by_chance"] = dict(zip(_CHANCES, totals, strict=True))
    rows = [["chance of a 1", *map(str, _CHANCES)], [asked.rule, *map(_size, totals)]]
    rows.append([_CLT, *(_size(clt_cost(asked, guess)) for guess in guesses)])
    heading = f"Pass/fail samples needed for {confidence(asked.alpha)} confidence:"
    return [heading, "", output.table(rows), "", "Guess the chance with --mean for more."]


def _coins(chances: tuple[float, ...]) -> Guess:
    return Guess(tuple((p * (1 - p)) ** 0.5 for p in chances), chances)


def _cost_of_mean(asked: Plan, flags: Flags, budget: int, fields: Flags) -> list[str]:
    """Adds to `fields`, and returns the same in words."""
    guess, assumed, kurtosis = _guess(asked, flags), asked.kurtosis_max or DEFAULT_KURTOSIS, None
    if guess and asked.bounds and flags["mean"] is not None:
        least = max(costs.least_kurtosis(*each, asked.bounds) for each in zip(*guess, strict=True))
        kurtosis = float(f"{1.005 * least:.3g}") if least > assumed else None
    # With no guess, costs are shown by the ratio of σ to the tolerance, whichever kind that is.
    priced = asked if guess else _as_absolute(asked, _means(asked, flags["mean"], 1.0))
    plans = {
        name: costs.under_rule(priced, name, None if asked.bounds and rule.can_rest_on_bounds else kurtosis)
        for name, rule in RULES.items()
        if asked.bounds or not rule.needs_bounds
    }
    cheapest = guess and costs.cheapest_pilot(_as_absolute(plans["published"], guess.means), guess.sigmas)
    if guess and cheapest and is_relative(asked):
        cheapest = revised(cheapest, abs_tol=asked.abs_tol, rel_tol=asked.rel_tol)
    fields["rules"] = {name: _cost(each, guess) for name, each in plans.items()}
    fields["clt"] = guess and clt_cost(asked, guess)
    fields["cheapest_published"] = cheapest and _cost(cheapest, guess)
    if flags["plot"]:
        from streamci.cli import cost_plot

        cost_plot.draw(list(plans.values()), guess, flags["plot"])

    assumption = f"if the kurtosis is at most {kurtosis or assumed:.6g}"
    if asked.bounds:
        who = "rule assumes" if plans["auto"].kurtosis_max else "and auto rules assume"
        assumption += f" (the bounded {who} only the bounds)"
    lines = [f"Samples needed for {confidence(asked.alpha)} confidence, {assumption}:", ""]
    lines += _for_guess(fields, budget) if guess else _for_ratios(list(plans.values()), is_relative(asked))
    if kurtosis:
        lines.append(f"No samples with these bounds, mean and σ have a kurtosis as low as {assumed:.6g}.")
    return lines


def _guess(asked: Plan, flags: Flags) -> Guess | None:
    sigma, mean, bounds = flags["sigma"], flags["mean"], asked.bounds
    if sigma is None and not asked.pass_fail:
        return None
    if mean is None and not all(absolute for absolute, _ in tolerances(asked)):
        raise click.UsageError("The cost of --rel-tol depends on the size of the mean: guess it with --mean.")
    means = _means(asked, mean, sum(bounds) / 2 if bounds and not is_relative(asked) else 0.0)
    if bounds and mean is not None and not all(bounds[0] <= each <= bounds[1] for each in means):
        raise click.UsageError("--mean lies outside the range that the samples can have.")
    if sigma is None:
        return _coins(means)
    return Guess(each_estimate(asked, "--sigma", sigma), means)


def _means(asked: Plan, mean: Any, default: float) -> tuple[float, ...]:
    mean = default if mean is None else mean
    means = (mean,) * len(tolerances(asked)) if isinstance(mean, float) else each_estimate(asked, "--mean", mean)
    if not all(tolerance.at(each) for tolerance, each in zip(tolerances(asked), means, strict=True)):
        raise click.UsageError("No number of samples meets --rel-tol alone if the mean is 0: give --abs-tol too.")
    return means


def _as_absolute(asked: Plan, means: tuple[float, ...]) -> Plan:
    widths = [tolerance.at(mean) for tolerance, mean in zip(tolerances(asked), means, strict=True)]
    return revised(asked, abs_tol=as_given(asked, widths), rel_tol=0) if is_relative(asked) else asked


def _cost(plan: Plan, guess: Guess | None) -> Flags:
    fields: Flags = {name: getattr(plan, name) for name in ("kurtosis_max", "inflation", "pilot_size")}
    fields |= dict.fromkeys(("mean_size", "total", "cost_bound"))
    if guess:
        fields["total"] = costs.typical_cost(plan, guess)
    if procedure_for(plan).stops_at_any_count:
        fields["pilot_size"] = None
    if guess and (bound := procedure_for(plan).unlucky_total(plan, guess)) is not None:
        fields |= {"mean_size": fields["total"] - plan.pilot_size, "cost_bound": bound}
    return fields


def _for_guess(fields: Flags, budget: int) -> list[str]:
    rows = [["rule", "pilot", "mean stage", "total", "at worst*"]]
    names = ("pilot_size", "mean_size", "total", "cost_bound")
    rows += [[rule, *(_size(cost[name]) for name in names)] for rule, cost in fields["rules"].items()]
    lines = [output.table([*rows, [_CLT, "", "", _size(fields["clt"]), ""]]), ""]
    lines.append("* 99 runs in 100 take no more, if your guess is right. The pilot is the samples that measure σ.")
    best = fields["cheapest_published"]
    lines.append(
        f"The published rule's cheapest pilot is --kurtosis-max {best['kurtosis_max']:.6g} --pilot-size "
        f"{best['pilot_size']} (inflation {best['inflation']:.4g}): {_size(best['total'])} in total, "
        f"{_size(best['cost_bound'])} at worst."
    )
    if over := [rule for rule, cost in fields["rules"].items() if cost["total"] > budget]:
        lines.append(f"Over the budget of --max-samples {budget:,}: {', '.join(over)}.")
    return lines


def _for_ratios(plans: list[Plan], was_relative: bool) -> list[str]:
    widths, bounds = [absolute for absolute, _ in tolerances(plans[0])], plans[0].bounds
    means = (sum(bounds) / 2 if bounds else 0.0,) * len(widths)
    cases = {ratio: Guess(tuple(ratio * width for width in widths), means) for ratio in _RATIOS}
    if bounds:
        cases = {ratio: guess for ratio, guess in cases.items() if 2 * max(guess.sigmas) <= bounds[1] - bounds[0]}
    rows = [["rule", "pilot", *(f"σ/tol = {ratio}" for ratio in cases)]]
    for each in plans:
        totals = [costs.typical_cost(each, guess) for guess in cases.values()]
        rows.append([each.rule, *map(_size, [_cost(each, None)["pilot_size"], *totals])])
    rows.append([_CLT, "", *(_size(clt_cost(plans[0], guess)) for guess in cases.values())])
    lines = [output.table(rows), "", "Totals include the pilot. Guess the standard deviation σ with --sigma for more."]
    return lines + ["With --rel-tol, finding the mean's size adds to this: guess it with --mean."] * was_relative


def _size(samples: int | None) -> str:
    if samples is None:
        return ""
    return f"{samples:,}" if samples < 10**19 else f"{samples:.3g}" if samples < 10**300 else "endless"
