"""How a run moves on under a two-stage rule: a pilot of fixed size, then rounds."""

import attrs

from streamci.errors import PlanError
from streamci.machine import rounds
from streamci.machine.rounds import Round
from streamci.machine.stages import (
    TRACE_OUTPUTS,
    TRACE_POINTS,
    Done,
    History,
    MeanStage,
    Planning,
    State,
    VarianceStage,
    contents,
    history_of,
    progress,
    used,
)
from streamci.plan import Plan, is_relative, tolerances
from streamci.samples.moments import Moments, columns


def absorb(state: Planning | VarianceStage | MeanStage, summary: Moments, history: History) -> State:
    """Add samples that fit the pilot or round under way, and move on if they complete it."""
    plan = state.plan
    pilot, _ = contents(state)
    if isinstance(state, Planning) and not plan.pilot_size:
        first = _after_round(plan, pilot, (), history)
        assert isinstance(first, MeanStage)
        state = first
    samples = (state.current.samples if isinstance(state, MeanStage) else pilot) + summary

    have, size = progress(state)
    trace = history.trace
    if samples.count * TRACE_POINTS // size > have * TRACE_POINTS // size:
        means = tuple(column.mean for column in columns(samples)[:TRACE_OUTPUTS])
        trace = (*trace, (used(state) + summary.count, means))
    history = attrs.evolve(history, trace=trace)

    if isinstance(state, MeanStage):
        return _in_round(plan, pilot, state.finished, attrs.evolve(state.current, samples=samples), history)
    if samples.count < size:
        return VarianceStage(plan, samples, history)
    return _after_round(plan, samples, (), history)


def refine(state: State, plan: Plan) -> State:
    """The run under a new tolerance or budget, with every sample kept."""
    if isinstance(state, Planning | VarianceStage):
        return attrs.evolve(state, plan=plan)
    pilot, drawn = contents(state)
    if isinstance(state, MeanStage) and rounds.share_left(drawn) > 0:
        committed = pilot.count + sum(each.size for each in drawn)
        if plan.max_samples <= committed:
            raise PlanError(f"This run has already planned {committed:,} samples; give a larger max_samples.")
        return attrs.evolve(state, plan=plan)
    if isinstance(state, MeanStage) and not state.current.samples.count and plan.max_samples > used(state):
        # A round that has no sample yet commits the run to nothing.
        return _after_round(plan, pilot, state.finished, history_of(state))
    if is_relative(plan) or is_relative(state.plan) or drawn[0].share < 1:
        raise PlanError(
            "A run with a relative tolerance cannot be refined once it has ended or begun its last round: "
            "the rounds were sized from each other's results, so streamci's proof does not cover reusing them. "
            "Start a new run; one under the auto rule can always be refined."
        )
    looser = any(new > old for (new, _), (old, _) in zip(tolerances(plan), tolerances(state.plan), strict=True))
    if looser or plan.max_samples < state.plan.max_samples:
        raise PlanError(
            "Refining takes a smaller tolerance or a larger budget. The other way round, the run might already "
            "hold more samples than it would have drawn, and no proof covers that."
        )
    fresh = rounds.next_round(plan, pilot, ())
    assert fresh is not None
    # A size fixed earlier stands even if the rule has since been tuned to ask for less.
    current = attrs.evolve(fresh, size=max(fresh.size, drawn[0].size), samples=drawn[0].samples)
    refined = _in_round(plan, pilot, (), current, history_of(state))
    return (
        attrs.evolve(refined, unused=state.unused) if isinstance(state, Done) and isinstance(refined, Done) else refined
    )


def _in_round(
    plan: Plan, pilot: Moments, finished: tuple[Round, ...], current: Round, history: History
) -> MeanStage | Done:
    if current.samples.count < current.size:
        return MeanStage(plan, pilot, finished, current, history)
    return _after_round(plan, pilot, (*finished, rounds.closed(plan, pilot, finished, current)), history)


def _after_round(plan: Plan, pilot: Moments, finished: tuple[Round, ...], history: History) -> MeanStage | Done:
    following = rounds.next_round(plan, pilot, finished)
    if following is None:
        return Done(plan, pilot, finished, 0, history)
    return MeanStage(plan, pilot, finished, following, history)
