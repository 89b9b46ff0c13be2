"""Every question but the plain mean. `Plan`, `interval` and the commands take their arguments and flags from here."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict, get_args

from streamci.checks import require
from streamci.questions.base import Question
from streamci.questions.controls import Controlled
from streamci.questions.difference import Difference
from streamci.questions.quantile import Quantiles
from streamci.questions.ratio import Ratio


class QuestionKeywords(TypedDict, total=False):
    """The table: the keyword that asks each question, its type, and the class that answers it."""

    quantile: Annotated[float | Sequence[float] | None, Quantiles]
    ratio: Annotated[tuple[str, str] | None, Ratio]
    controls: Annotated[Mapping[str, float] | None, Controlled]
    baseline: Annotated[str | None, Difference]


QUESTIONS: dict[str, type[Question]] = {
    keyword: get_args(entry)[1] for keyword, entry in QuestionKeywords.__annotations__.items()
}


def check_keywords(function: str, keywords: Mapping[str, object]) -> None:
    """Refuse, as Python would, a keyword that names no question."""
    if unknown := [keyword for keyword in keywords if keyword not in QUESTIONS]:
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}")


def question_for(settings: Mapping[str, Any]) -> Question:
    asked = [name for name in QUESTIONS if settings.get(name) is not None]
    require(
        len(asked) < 2,
        f"No interval is proved for {' with '.join(asked).replace('baseline', 'a comparison')}. Ask one question at a "
        "time: have the sampler return the very number whose mean or quantile you want.",
    )
    require(
        asked != ["controls"] or settings.get("on_failure") in (None, "stop"),
        "No interval is proved for controls with on_failure: the runs that succeed need not have the controls' stated "
        "means. Leave the controls out, or have a failed run return its true controls and a value of your choice.",
    )
    outputs = settings.get("outputs")
    return QUESTIONS[asked[0]].asked(settings[asked[0]], outputs) if asked else Question(outputs)
