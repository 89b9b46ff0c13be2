"""The pure functions that lead from one stage to the next. stages.py has the theory of operation."""

from typing import Any

import attrs
import numpy as np

from streamci.errors import PlanError, SampleError
from streamci.machine import auto, two_stage
from streamci.machine.stages import Done, History, State, history_of, needed, summary_room, used
from streamci.plan import Plan, has_running_interval, revised, sample_rules_of
from streamci.samples.moments import Moments, summarise
from streamci.samples.rows import BadSampleError, Floats, as_rows, blocks, check_values
from streamci.samples.summary import Failures, Summary
from streamci.watches.sorting import looks_grouped, looks_sorted

SORTED = (
    "The samples are sorted or in groups, and a run that stops as soon as it can would see an unfair part of them. "
    "For samples that you have, use `streamci interval` (streamci.interval), where order plays no part."
)


class SortedError(SampleError):
    """The order of the samples depends on their values."""


def push(state: State, batch: object, *, any_order: bool = False) -> State:
    """The state after a batch, which is split in order wherever the run must look at what it has.

    `any_order` is for samples that were accepted one at a time, and can no longer be refused as a batch.
    """
    if isinstance(batch, Moments):
        sample_rules_of(state.plan).check(batch)
        batch = Summary.of(batch)
    if not isinstance(batch, Summary):
        return _push_rows(state, batch, any_order)
    return _push_summary(state, batch) if batch.rows is None else _push_rows(state, batch.rows, any_order)


def refinable(plan: Plan) -> set[str]:
    under_auto = {"kurtosis_max", "threshold"} if has_running_interval(plan) else set()
    return {"abs_tol", "rel_tol", "max_samples"} | under_auto


def refine(state: State, **changes: Any) -> State:
    """The run under a revised plan, with every sample kept."""
    old = state.plan
    if fixed := [
        name for name in changes.keys() - refinable(old) - {"on_failure"} if changes[name] != getattr(old, name)
    ]:
        raise PlanError(f"A run under the {old.rule} rule cannot change its {fixed[0]}. Start a new run.")
    plan = revised(old, **changes)
    if plan.on_failure != old.on_failure:
        # Until a run has failed, every policy has counted the same samples.
        if history_of(state).failures.runs:
            raise PlanError(
                f"This run has already counted failures under on_failure={old.on_failure!r}. Start a new one."
            )
        state = attrs.evolve(state, plan=revised(old, on_failure=plan.on_failure))
    if plan == state.plan:
        return state
    return auto.refine(state, plan) if has_running_interval(plan) else two_stage.refine(state, plan)


def _push_rows(state: State, batch: object, any_order: bool) -> State:
    plan, shape = state.plan, sample_rules_of(state.plan)
    rows = as_rows(batch, shape.outputs, plan.outputs, keep_missing=shape.keeps_missing)
    order_matters = has_running_interval(plan) and not any_order
    if order_matters and looks_sorted(rows):
        raise SortedError(SORTED)
    position = 0
    while position < len(rows) and not isinstance(state, Done):
        _, block = next(blocks(rows[position : position + needed(state)]))
        state = _push_block(state, block, position)
        position += len(block)
    if isinstance(state, Done) and position < len(rows):
        for start, block in blocks(rows[position:]):
            check_values(shape.screened(block, position + start)[0], plan.bounds, position + start)
        # The rows that the run did not need can show that those it took were no fair part.
        if order_matters and 0 < position < 0.9 * len(rows) and looks_grouped(rows):
            raise SortedError(SORTED)
        state = attrs.evolve(state, unused=state.unused + len(rows) - position)
    return state


def _push_block(state: State, block: Floats, offset: int) -> State:
    samples, failed = sample_rules_of(state.plan).screened(block, offset)
    history = _with_failures(history_of(state), Failures(len(failed)))
    if not len(samples):
        return attrs.evolve(state, history=history)
    summary = summarise(samples, state.plan.bounds, offset)
    try:
        guard = history.guard.after(samples, 0)
    except BadSampleError as error:
        index = np.delete(np.arange(len(block)), failed)[error.index] if len(samples) < len(block) else error.index
        raise BadSampleError(offset + int(index), error.fault) from None
    # The guard holds a lone output's opening however small the batches are.
    is_opening = history.guard.learning and samples.shape[1] == 1 and has_running_interval(state.plan)
    if is_opening and looks_sorted(np.array(guard.opening)[:, None]):
        raise SortedError(SORTED)
    stretches = history.stretches.after(samples, used(state))
    return _absorb(state, summary, samples, attrs.evolve(history, guard=guard, stretches=stretches))


def _push_summary(state: State, summary: Summary) -> State:
    count = summary.moments.count
    if isinstance(state, Done):
        return attrs.evolve(state, unused=state.unused + count)
    if count > summary_room(state):
        raise SampleError(
            f"The summary holds {count:,} samples, but this stage needs only {summary_room(state):,} more, "
            "and a summary cannot be split. Summarise at most `needed` samples at a time."
        )
    history = _with_failures(history_of(state), summary.failures)
    if summary.symbols:
        history = attrs.evolve(history, stretches=history.stretches.after_symbols(summary.symbols, used(state)))
    return _absorb(state, summary.moments, None, history) if count else attrs.evolve(state, history=history)


def _absorb(state: State, summary: Moments, rows: Floats | None, history: History) -> State:
    assert not isinstance(state, Done)
    if has_running_interval(state.plan):
        return auto.absorb(state, summary, rows, history)
    return two_stage.absorb(state, summary, history)


def _with_failures(history: History, more: Failures) -> History:
    return attrs.evolve(history, failures=history.failures + more) if more.runs else history
