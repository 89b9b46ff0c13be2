"""How a run under the auto rule goes from phase to phase. spec/reference/states.md draws this.

    a tolerance for a mean:     Scouting → Pilot → PlannedRound
    only a number of samples:   Counting
    any other plan:             Watching

The run is done at the first look, in any phase, at which its goal is met or its budget is spent.
"""

from streamci.plan import Plan, given, has_tolerance, question_of
from streamci.procedures.auto.phases import AutoPhase, Counting, Pilot, PlannedRound, Planner, Scouting, Watching
from streamci.procedures.verdict import has_goal


def first_phase(plan: Plan) -> AutoPhase:
    if _can_plan_end(plan):
        return Scouting()
    return Counting(plan.max_samples) if not has_goal(plan) and "max_samples" in given(plan) else Watching()


def after_look(phase: AutoPhase, planner: Planner) -> AutoPhase:
    match phase:
        case Scouting() if sizes := phase.sizes(planner):
            if sizes.pilot is None:
                return PlannedRound.to_budget(planner, sizes.total)
            return after_look(Pilot.begun(sizes.total, sizes.pilot, planner), planner)
        case Pilot() if not phase.left():
            # A pilot that missed all the variation would give an interval of no width. Dropping an interval is safe.
            if phase.missed_variation(planner):
                return Watching()
            return PlannedRound.begun(phase.total, phase.samples, planner.series).sized(planner)
        case PlannedRound() if not phase.is_complete:
            return phase.looked_at(planner)
        case Counting(size) if planner.count == size:
            return Counting(size, planner.fixed_spans())
    return phase


def after_refining(phase: AutoPhase, old: Plan, plan: Plan, planner: Planner) -> tuple[AutoPhase, bool]:
    """The phase under a new plan, and whether that moved an end which had samples. See spec/guarantee.md."""
    if plan.kurtosis_max != old.kurtosis_max and not isinstance(phase, Scouting):
        return Watching(), False
    # An end that only the budget sized is planned afresh under a far larger one, at the price of its samples so far.
    spare = plan.max_samples - 3 * old.max_samples if _can_plan_end(plan) else -1
    match phase:
        case PlannedRound(pilot=None) if spare >= phase.total:
            return Scouting(), phase.samples.count > 0
        case Counting(size) if spare >= size:
            return Scouting(), True
        case Counting(size) if plan.max_samples > size:
            return Counting(plan.max_samples), True
        case PlannedRound() if planner.room:
            moved = phase.refined(planner)
            return moved, phase.samples.count > 0 and moved.sizings != phase.sizings
    return phase, False


def _can_plan_end(plan: Plan) -> bool:
    return has_tolerance(plan) and plan.threshold is None and question_of(plan).is_mean_of_series
