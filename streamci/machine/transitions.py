"""The pure functions that lead from one state of a run to the next: samples are checked, watched and absorbed."""

from typing import Any

import attrs
import numpy as np

from streamci.errors import PlanError, SampleError
from streamci.machine.state import RunState
from streamci.plan import revised, sample_rules_of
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


def push(state: RunState, batch: object, *, any_order: bool = False) -> RunState:
    """The state after a batch, which is split in order wherever the run must look at what it has.

    `any_order` is for samples that were accepted one at a time, and can no longer be refused as a batch.
    """
    if isinstance(batch, Moments):
        sample_rules_of(state.plan).check(batch)
        batch = Summary.of(batch)
    if not isinstance(batch, Summary):
        return _push_rows(state, batch, any_order)
    return _push_summary(state, batch) if batch.rows is None else _push_rows(state, batch.rows, any_order)


def refine(state: RunState, **changes: Any) -> RunState:
    """The run under a revised plan, with every sample kept."""
    old = state.plan
    if fixed := [
        name
        for name in changes.keys() - state.procedure.refinable - {"on_failure"}
        if changes[name] != getattr(old, name)
    ]:
        raise PlanError(f"A run under the {old.rule} rule cannot change its {fixed[0]}. Start a new run.")
    plan = revised(old, **changes)
    if plan.on_failure != old.on_failure:
        # Until a run has failed, every policy has counted the same samples.
        if state.failures.runs:
            raise PlanError(
                f"This run has already counted failures under on_failure={old.on_failure!r}. Start a new one."
            )
        state = attrs.evolve(
            state, procedure=attrs.evolve(state.procedure, plan=revised(old, on_failure=plan.on_failure))
        )
    if plan == state.plan:
        return state
    procedure = state.procedure.refine(plan)
    return attrs.evolve(state, procedure=procedure, unused=state.unused if procedure.is_done else 0)


def _push_rows(state: RunState, batch: object, any_order: bool) -> RunState:
    plan, shape = state.plan, sample_rules_of(state.plan)
    rows = as_rows(batch, shape.outputs, plan.outputs, keep_missing=shape.keeps_missing)
    order_matters = state.procedure.stops_at_any_count and not any_order
    if order_matters and looks_sorted(rows):
        raise SortedError(SORTED)
    position = 0
    while position < len(rows) and not state.procedure.is_done:
        _, block = next(blocks(rows[position : position + state.procedure.needed]))
        state = _push_block(state, block, position)
        position += len(block)
    if state.procedure.is_done and position < len(rows):
        for start, block in blocks(rows[position:]):
            check_values(shape.screened(block, position + start)[0], plan.bounds, position + start)
        # The rows that the run did not need can show that those it took were no fair part.
        if order_matters and 0 < position < 0.9 * len(rows) and looks_grouped(rows):
            raise SortedError(SORTED)
        state = attrs.evolve(state, unused=state.unused + len(rows) - position)
    return state


def _push_block(state: RunState, block: Floats, offset: int) -> RunState:
    samples, failed = sample_rules_of(state.plan).screened(block, offset)
    procedure, failures = state.procedure, state.failures + Failures(len(failed))
    if not len(samples):
        return attrs.evolve(state, failures=failures)
    summary = summarise(samples, state.plan.bounds, offset)
    try:
        guard = state.guard.after(samples, 0)
    except BadSampleError as error:
        index = np.delete(np.arange(len(block)), failed)[error.index] if len(samples) < len(block) else error.index
        raise BadSampleError(offset + int(index), error.fault) from None
    # The guard holds a lone output's opening however small the batches are.
    is_opening = state.guard.learning and samples.shape[1] == 1 and procedure.stops_at_any_count
    if is_opening and looks_sorted(np.array(guard.opening)[:, None]):
        raise SortedError(SORTED)
    stretches = state.stretches.after(samples, procedure.count)
    return RunState(procedure.absorb(summary, samples), failures, guard, stretches)


def _push_summary(state: RunState, summary: Summary) -> RunState:
    procedure, count = state.procedure, summary.moments.count
    if state.procedure.is_done:
        return attrs.evolve(state, unused=state.unused + count)
    if count > procedure.room:
        raise SampleError(
            f"The summary holds {count:,} samples, but this stage needs only {procedure.room:,} more, "
            "and a summary cannot be split. Summarise at most `needed` samples at a time."
        )
    stretches = state.stretches.after_symbols(summary.symbols, procedure.count) if summary.symbols else state.stretches
    procedure = procedure.absorb(summary.moments, None) if count else procedure
    return RunState(procedure, state.failures + summary.failures, state.guard, stretches)
