"""How a run moves on under the auto rule. running.py decides; this file keeps the stage in step with it."""

import math

import attrs

from streamci.errors import PlanError
from streamci.machine.rounds import Round
from streamci.machine.running import Running
from streamci.machine.stages import (
    TRACE_OUTPUTS,
    Done,
    History,
    MeanStage,
    Planning,
    State,
    VarianceStage,
    contents,
    history_of,
    running_of,
)
from streamci.plan import Plan, n_outputs
from streamci.questions.base import Seen
from streamci.samples.moments import Moments, empty
from streamci.samples.rows import Floats

# Numbers in the trace for each estimate.
MARK_LENGTH = 5
_TRACE_GROWTH = 1.15


def absorb(state: State, batch: Moments, rows: Floats | None, history: History) -> State:
    """Add samples that do not pass the boundary, and look if a look is due."""
    plan, (running, early, late) = state.plan, _parts(state)
    if running.is_planning:
        early += batch
    else:
        late += batch
    running, samples = running.after(batch, rows), early + late
    if samples.count >= running.next_look:
        running = running.at_look(plan, samples)
    if not history.trace or samples.count >= _TRACE_GROWTH * history.trace[-1][0]:
        mark = running.question.mark(Seen(samples, running.series), running.level(plan))
        known = tuple(x if math.isfinite(x) else None for x in mark[: MARK_LENGTH * TRACE_OUTPUTS])
        history = attrs.evolve(history, trace=(*history.trace, (samples.count, known)))
    return _stage(plan, running, early, late, history)


def refine(state: State, plan: Plan) -> State:
    """The run under a new tolerance, budget or kurtosis bound, with every sample kept."""
    old = state.plan
    if (plan.kurtosis_max or 0) < (old.kurtosis_max or 0) or (plan.kurtosis_max and not old.kurtosis_max):
        raise PlanError(
            "Refining can raise kurtosis_max, but not assume more than the run began with. Start a new run."
        )
    if isinstance(state, Planning):
        return attrs.evolve(state, plan=plan)
    running, early, late = _parts(state)
    samples = early + late
    running = running.refined(old, plan, samples.count)
    if running.is_planning:
        early, late = samples, empty(n_outputs(plan))
    refined = _stage(plan, running.at_look(plan, samples), early, late, history_of(state))
    return (
        attrs.evolve(refined, unused=state.unused) if isinstance(state, Done) and isinstance(refined, Done) else refined
    )


def _parts(state: State) -> tuple[Running, Moments, Moments]:
    """The running record, and the samples of the variance stage and of the mean stage."""
    running, (early, drawn) = running_of(state), contents(state)
    assert running is not None
    return running, early, drawn[0].samples if drawn else empty(n_outputs(state.plan))


def _stage(plan: Plan, running: Running, early: Moments, late: Moments, history: History) -> State:
    """The mean stage shows as one round that reaches to the next look, with no half-width fixed in advance."""
    needed, unknown = running.next_look - early.count - late.count, (math.inf,) * n_outputs(plan)
    if needed <= 0:
        finished = (Round(late.count, 1, unknown, late),) if late.count else ()
        return Done(plan, early, finished, 0, history, running=running)
    if running.is_planning:
        return VarianceStage(plan, early, history, running=running)
    return MeanStage(plan, early, (), Round(late.count + needed, 1, unknown, late), history, running=running)
