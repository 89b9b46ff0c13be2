"""What the user asks for and assumes, checked once and then frozen."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Unpack

import attrs

from streamci import checks
from streamci.checks import require
from streamci.errors import PlanError, StreamCIWarning
from streamci.questions.base import Question
from streamci.questions.table import QUESTIONS, QuestionKeywords, check_keywords, question_for
from streamci.rules.base import Evidence, Terms, TwoStageRule, largest_size
from streamci.rules.table import RULES, rule_for
from streamci.samples.summary import FailurePolicy, SampleRules
from streamci.spans import Tolerance

# Scouting rounds never take more of alpha than this, all together.
SCOUTING_SHARE = 1 / 8
DEFAULT_BUDGET = 10**9
# What a rule may work out for itself. A run keeps these as they were when it started.
DERIVED = ("rule", "kurtosis_max", "inflation", "pilot_size", "min_mean_size")

PerOutput = float | Sequence[float] | Mapping[str, float]
RuleName = Literal["auto", "published", "tight", "bounded"]


class _LeftOut:
    """Stands for an argument that was not passed, as None may be passed on purpose."""

    def __repr__(self) -> str:
        return "<default>"


_DEFAULT: Any = _LeftOut()


def _with_questions(_cls: type, fields: list["attrs.Attribute[Any]"]) -> list["attrs.Attribute[Any]"]:
    """Give each question in the table a field. Declaring one in `Plan` only tells type checkers its type."""
    declared = {field.name: field for field in fields}
    return [
        *fields,
        *(declared["controls"].evolve(name=name, alias=name) for name in QUESTIONS if name not in declared),
    ]


@attrs.frozen(init=False, kw_only=True, repr=False, field_transformer=_with_questions)
class Plan:
    """The question, the assumption and when to stop.

    A run ends with an error of at most max(abs_tol, rel_tol·|truth|), with probability at least 1 − alpha. Arguments
    that were left out can be read back once derived, and `attrs.evolve` derives them afresh.

    Args:
        abs_tol, rel_tol: The largest error allowed: one number, or one for each output. 5% is rel_tol=0.05.
        threshold: Stop once the answer is proved to be above or below this.
        max_samples: The budget, by default 10⁹. With no tolerance or threshold, the number of samples to take.
        alpha: The chance of a miss, for all intervals together. The default is 0.01.
        kurtosis_max: Events that matter come at least once in about this many runs. It is 10 unless there are bounds.
        bounds: (low, high) that every sample lies in.
        pass_fail: Whether every sample is 0 or 1.
        outputs: Names, if a sample has several numbers.
        question: At most one of the next four, to ask for something other than the mean.
        quantile: A level such as 0.95, or several, to estimate in place of the mean.
        ratio: Two outputs, to estimate the first one's mean over the second's.
        controls: Outputs whose means are known, such as {"stock": 100.0}, to sharpen the other's.
        baseline: The output whose mean is subtracted from each other's.
        on_failure: "stop" at a failed run, "skip" it, or count it as this number.
        rule: "auto" takes the fewest samples. A plain mean to a tolerance gets "published" unless you name another,
            or "bounded" if it has bounds.
        pilot_size, min_mean_size, inflation: The sizes and the safety factor of the rules other than auto.

    >>> import streamci
    >>> plan = streamci.Plan(rel_tol=0.05, rule="auto")
    >>> plan.alpha, plan.kurtosis_max
    (0.01, 10.0)
    """

    # The arguments that the user gave. The other fields hold the values in force, given or not.
    _given: dict[str, Any] = attrs.field(alias="_given", eq=False)
    abs_tol: float | tuple[float, ...] = attrs.field(init=False)
    rel_tol: float | tuple[float, ...] = attrs.field(init=False)
    alpha: float = attrs.field(init=False)
    kurtosis_max: float | None = attrs.field(init=False)
    inflation: float | None = attrs.field(init=False)
    pilot_size: int = attrs.field(init=False)
    min_mean_size: int = attrs.field(init=False)
    max_samples: int = attrs.field(init=False)
    rule: RuleName = attrs.field(init=False)
    bounds: tuple[float, float] | None = attrs.field(init=False)
    outputs: tuple[str, ...] | None = attrs.field(init=False)
    pass_fail: bool = attrs.field(init=False)
    threshold: float | None = attrs.field(init=False)
    quantile: float | tuple[float, ...] | None = attrs.field(init=False)
    ratio: tuple[str, str] | None = attrs.field(init=False)
    controls: dict[str, float] | None = attrs.field(init=False, hash=False)
    baseline: str | None = attrs.field(init=False)
    on_failure: FailurePolicy = attrs.field(init=False)

    def __init__(
        self,
        *,
        abs_tol: PerOutput = _DEFAULT,
        rel_tol: PerOutput = _DEFAULT,
        alpha: float = _DEFAULT,
        kurtosis_max: float | None = _DEFAULT,
        inflation: float | None = _DEFAULT,
        pilot_size: int | None = _DEFAULT,
        min_mean_size: int | None = _DEFAULT,
        max_samples: int = _DEFAULT,
        rule: RuleName | None = _DEFAULT,
        bounds: tuple[float, float] | None = _DEFAULT,
        outputs: Sequence[str] | None = _DEFAULT,
        pass_fail: bool = _DEFAULT,
        threshold: float | None = _DEFAULT,
        on_failure: Literal["stop", "skip"] | float = _DEFAULT,
        _given: Mapping[str, Any] | None = None,
        **question: Unpack[QuestionKeywords],
    ) -> None:
        check_keywords("Plan", question)
        passed = {name: value for name, value in locals().items() if name in ARGUMENTS and value is not _DEFAULT}
        arguments = {
            name: value for name, value in {**(_given or {}), **passed, **question}.items() if value is not None
        }
        settings = _settings(arguments)
        self.__attrs_init__(_given={name: settings[name] for name in ARGUMENTS if name in arguments})
        for name in ARGUMENTS:
            object.__setattr__(self, name, settings[name])
        for warning in plan_warnings(self):
            warnings.warn(warning, stacklevel=2)

    def __repr__(self) -> str:
        shown = {name: value for name, value in settings_of(self).items() if name in self._given or name in DERIVED}
        return f"Plan({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def mean_size(self, s: PerOutput) -> int:
        """The mean stage's size for a pilot standard deviation s and `abs_tol`, before the budget."""
        return self._size(each_estimate(self, "s", s), share=1)

    def cost_bound(self, sigma: PerOutput, beta: float = 0.01) -> int:
        """Total samples, before the budget, that suffice with probability 1 − beta if σ ≤ sigma."""
        beta = checks.chance("beta", beta)
        sigmas = each_estimate(self, "sigma", sigma)
        stds = [rule_of(self).std_bound(value, beta / len(sigmas)) for value in sigmas]
        if is_relative(self):
            # Scouting never costs more than the last round would without it.
            return self.pilot_size + 2 * self._size(stds, share=1 - SCOUTING_SHARE)
        return self.pilot_size + self._size(stds, share=1)

    def _size(self, stds: Iterable[float], share: float) -> int:
        rule, widths = rule_of(self), [each.absolute for each in tolerances(self)]
        require(all(widths), "With only rel_tol the cost depends on the unknown mean; give abs_tol too.")
        return max(self.min_mean_size, largest_size(rule, zip(map(Evidence, stds), widths, strict=True), share))

    @cached_property
    def _question(self) -> Question:
        return question_for(settings_of(self))

    @cached_property
    def _terms(self) -> Terms:
        return _terms(settings_of(self), self._question)


ARGUMENTS = tuple(field.name for field in attrs.fields(Plan) if not field.init)
_DEFAULTS: dict[str, Any] = {"abs_tol": 0.0, "rel_tol": 0.0, "alpha": 0.01, "max_samples": DEFAULT_BUDGET}
_DEFAULTS |= {"pass_fail": False, "on_failure": "stop"}


def given(plan: Plan) -> dict[str, Any]:
    return dict(plan._given)


def settings_of(plan: Plan) -> dict[str, Any]:
    """The value in force of each argument that has one."""
    return {name: value for name in ARGUMENTS if (value := getattr(plan, name)) is not None}


def question_of(plan: Plan) -> Question:
    """The plan's question, with no sample yet."""
    return plan._question


def sample_rules_of(plan: Plan) -> SampleRules:
    question = plan._question
    rows_for = question.kind if question.needs_rows else None
    return SampleRules(n_outputs(plan), plan.bounds, plan.pass_fail, plan.on_failure, rows_for)


def n_outputs(plan: Plan) -> int:
    """How many numbers make one sample."""
    return len(plan.outputs) if plan.outputs else 1


def tolerances(plan: Plan) -> tuple[Tolerance, ...]:
    """One for each estimate: for a plain mean, one for each output."""
    return plan._terms.tolerances


def is_relative(plan: Plan) -> bool:
    return any(each.relative for each in tolerances(plan))


def has_tolerance(plan: Plan) -> bool:
    return any(tolerances(plan)[0])


def rule_of(plan: Plan) -> TwoStageRule:
    """The rule that sizes rounds for any one of the plan's outputs."""
    rule = RULES[plan.rule]
    if not issubclass(rule, TwoStageRule):
        raise PlanError(f"The {plan.rule} rule chooses its sizes as it goes; `streamci plan` shows its likely cost.")
    return rule.of(plan._terms)


def plan_warnings(plan: Plan) -> list[StreamCIWarning]:
    if plan.alpha <= 0.5:
        return []
    message = (
        f"alpha is the chance of a miss, not a confidence level: alpha={plan.alpha:g} asks for only "
        f"{100 * (1 - plan.alpha):g}% confidence. Did you mean alpha={1 - plan.alpha:g}?"
    )
    return [StreamCIWarning("alpha_large", message)]


def quiet_plan(**arguments: Any) -> Plan:
    """For plans that the user did not just write; their warnings still travel in the result."""
    with warnings.catch_warnings(action="ignore", category=StreamCIWarning):
        return Plan(**arguments)


def restored(settings: Mapping[str, Any], given_names: Iterable[str]) -> Plan:
    """The plan with these very values in force, even if they would now be derived otherwise."""
    plan, names = quiet_plan(**settings), set(given_names)
    object.__setattr__(plan, "_given", {name: value for name, value in plan._given.items() if name in names})
    return plan


def revised(plan: Plan, **changes: Any) -> Plan:
    """The plan with some arguments replaced, and every derived size kept."""
    return restored(settings_of(plan) | changes, [*plan._given, *changes])


def each_estimate(plan: Plan, name: str, value: Any) -> tuple[float, ...]:
    """An argument that may be given for all estimates or for each, as one number for each."""
    return checks.one_each(checks.per_name(name, value, plan._question.names), plan._question.count)


def _settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Check each argument, and have the question and the rule fill in the rest."""
    settings: dict[str, Any] = dict.fromkeys(ARGUMENTS) | _DEFAULTS | dict(arguments)
    for name, check in checks.PLAN_ARGUMENTS.items():
        if settings[name] is not None:
            settings[name] = check(settings[name])
    if settings["pass_fail"]:
        require(settings["bounds"] in (None, (0, 1)), "pass_fail samples are 0 or 1; leave bounds out.")
        settings["bounds"] = 0.0, 1.0
    question = question_for(settings)
    settings |= question.settings
    for name in ("abs_tol", "rel_tol"):
        settings[name] = checks.per_name(name, settings[name], question.names)
    terms = _terms(settings, question)
    _check_tolerances(terms.tolerances, question.names)
    _check_failure_value(settings)

    auto_only_arguments = [name for name in ("threshold", *QUESTIONS) if settings[name] is not None]
    auto_only_arguments += ["pass_fail"] * settings["pass_fail"]
    require(
        any(terms.tolerances[0])
        or settings["rule"]
        or auto_only_arguments
        or not arguments.keys() & {"abs_tol", "rel_tol"},
        "Give a positive tolerance: abs_tol, rel_tol or both. Or leave both out, for a run that ends some other way.",
    )
    rule = rule_for(settings["rule"], terms, auto_only_arguments)
    terms = rule.settle(terms)
    return settings | {name: getattr(terms, name) for name in DERIVED if name != "rule"} | {"rule": rule.name}


def _terms(settings: Mapping[str, Any], question: Question) -> Terms:
    absolute, relative = (checks.one_each(settings[name], question.count) for name in ("abs_tol", "rel_tol"))
    shared: dict[str, Any] = {name: settings.get(name) for name in ("bounds", "pass_fail", "max_samples", *DERIVED[1:])}
    return Terms(
        alpha=settings["alpha"] / question.count,
        tolerances=tuple(map(Tolerance, absolute, relative)),
        rests_on=question.rests_on,
        **shared,
    )


def _check_tolerances(each: tuple[Tolerance, ...], names: tuple[str, ...] | None) -> None:
    has_any = any(map(any, each))
    for index, (absolute, relative) in enumerate(each):
        which = f" for {names[index]!r}" if names else ""
        require(absolute or relative or not has_any, f"Give a positive tolerance{which}: abs_tol, rel_tol or both.")
        require(relative < 1, f"rel_tol is {relative:g}{which}; it is a fraction below 1, so 1% is 0.01.")


def _check_failure_value(settings: Mapping[str, Any]) -> None:
    value, bounds = settings["on_failure"], settings["bounds"]
    if bounds and not isinstance(value, str):
        require(
            value in bounds if settings["pass_fail"] else bounds[0] <= value <= bounds[1],
            f"on_failure is {value:g}, which no sample can be. Give a value that the bounds or pass_fail allow.",
        )
