"""The four public stages of a run.

    Planning → VarianceStage → MeanStage → Done

The variance stage learns how much the samples vary, and so how many are needed. The mean stage draws that many
*fresh* samples. Keeping the two apart is what makes the guarantee provable: the count is settled before the samples
that it counts are seen. Nothing leads back but refining.

A stage is a view of a run's procedure, which may have finer phases within it. Each refuses contents that are
impossible for it.
"""

from collections.abc import Sequence

import attrs

from streamci.plan import Plan, n_outputs
from streamci.samples.moments import Moments, width


@attrs.frozen
class Round:
    """Samples whose number, share of alpha and half-widths were all fixed before the first was drawn."""

    size: int
    share: float
    half_widths: tuple[float, ...]
    samples: Moments

    def __attrs_post_init__(self) -> None:
        if not (self.samples.count <= self.size and self.size > 0 and 0 < self.share <= 1):
            raise ValueError("a round has a share of alpha, and no more samples than its size")
        if len(self.half_widths) != width(self.samples) or not all(h >= 0 for h in self.half_widths):
            raise ValueError("a round has one half-width per output")


@attrs.frozen
class Planning:
    """The stage of a run that has no sample yet. `plan` is the run's plan.

    >>> from streamci import Estimator, Plan
    >>> isinstance(Estimator(Plan(abs_tol=0.1)).state, Planning)
    True
    """

    plan: Plan


@attrs.frozen
class VarianceStage:
    """The stage that measures how much the samples vary.

    `plan` is the run's plan, and `pilot` has the `Moments` of the samples so far, with any scouts among them.

    >>> from streamci import Estimator, Plan
    >>> est = Estimator(Plan(abs_tol=0.1, rule="auto"))
    >>> _ = est.push([1.0, 3.0])
    >>> isinstance(est.state, VarianceStage), est.state.pilot.mean
    (True, 2.0)
    """

    plan: Plan
    pilot: Moments

    def __attrs_post_init__(self) -> None:
        most = self.plan.pilot_size or self.plan.max_samples
        if not 0 < self.pilot.count < most or width(self.pilot) != n_outputs(self.plan):
            raise ValueError("the variance stage holds part of the plan's pilot")


@attrs.frozen
class MeanStage:
    """The stage that draws fresh samples for the answer.

    `plan` is the run's plan and `pilot` the whole pilot. `finished` holds the earlier rounds, and `current` the one
    under way. A round has a `size`, a `share` of alpha, `half_widths` and the `Moments` of its `samples`.

    >>> from streamci import Estimator, Plan
    >>> est = Estimator(Plan(abs_tol=0.1, bounds=(0, 1)))
    >>> _ = est.push([0.25, 0.75])
    >>> isinstance(est.state, MeanStage), est.state.current.samples.count
    (True, 2)
    """

    plan: Plan
    pilot: Moments
    finished: tuple[Round, ...]
    current: Round

    def __attrs_post_init__(self) -> None:
        _check_rounds(self.plan, self.pilot, self.finished, self.current)
        if self.current.samples.count == self.current.size:
            raise ValueError("the current round still needs samples")


@attrs.frozen
class Done:
    """The stage of a run whose goal is met, or whose budget is spent.

    `plan`, `pilot` and `finished` are as in `MeanStage`, and `unused` counts the samples pushed after the end.

    >>> from streamci import Estimator, Plan
    >>> est = Estimator(Plan(max_samples=3, bounds=(0, 1)))
    >>> _ = est.push([0.5, 0.1, 0.9, 0.3])
    >>> isinstance(est.state, Done), est.state.unused
    (True, 1)
    """

    plan: Plan
    pilot: Moments
    finished: tuple[Round, ...]
    unused: int = 0

    def __attrs_post_init__(self) -> None:
        _check_rounds(self.plan, self.pilot, self.finished)
        if (self.plan.pilot_size and not self.finished) or self.unused < 0:
            raise ValueError("a finished run has at least one round")


Stage = Planning | VarianceStage | MeanStage | Done
STAGE_NAMES = {Planning: "planning", VarianceStage: "variance", MeanStage: "mean", Done: "done"}


def share_left(rounds: Sequence[Round]) -> float:
    """Exact, as every share is a short binary fraction."""
    return 1 - sum(each.share for each in rounds)


def _check_rounds(plan: Plan, pilot: Moments, finished: tuple[Round, ...], *current: Round) -> None:
    drawn = (*finished, *current)
    if any(width(samples) != n_outputs(plan) for samples in (pilot, *(each.samples for each in drawn))):
        raise ValueError("every stage has the plan's outputs")
    if plan.pilot_size not in (0, pilot.count) or any(each.samples.count != each.size for each in finished):
        raise ValueError("the pilot and every earlier round are complete before a round begins")
    if share_left(drawn) < 0:
        raise ValueError("the rounds stay within alpha")
