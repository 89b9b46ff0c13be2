"""A guess at what the samples will be like, from which a run's cost is foreseen. No guarantee rests on it."""

from collections.abc import Sequence
from typing import NamedTuple

from streamci.plan import Plan, n_outputs, question_of, tolerances
from streamci.rules.base import clt_size
from streamci.samples.moments import Moments, columns

# Budgets for comparing costs: one that refuses nothing, and one beyond which sizes are only rough.
NO_BUDGET = 10**300
VAST = 10**18


class Guess(NamedTuple):
    """The standard deviation and the mean of each output. Only a relative tolerance or bounds need the means."""

    sigmas: tuple[float, ...]
    means: tuple[float, ...]


def guess_from(plan: Plan, samples: Moments) -> Guess | None:
    """None if these samples cannot tell what the plan will cost."""
    if question_of(plan).needs_rows:
        return None
    outputs = columns(samples)
    each = zip(outputs, tolerances(plan), strict=True)
    if not all(output.std >= 0 and tolerance.at(output.mean) > 0 for output, tolerance in each):
        return None
    return Guess(tuple(output.std for output in outputs), tuple(output.mean for output in outputs))


def clt_cost(plan: Plan, guess: Guess) -> int:
    each = zip(guess.sigmas, guess.means, tolerances(plan), strict=True)
    return max(clt_size(sigma, tolerance.at(mean), plan.alpha / n_outputs(plan)) for sigma, mean, tolerance in each)


def as_given(plan: Plan, values: Sequence[float]) -> float | tuple[float, ...]:
    """One value for each output, in the form that the plan's arguments take."""
    return tuple(values) if plan.outputs else values[0]
