"""Gathers the runs that the user already has, and answers from all of them."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, get_args

from streamci.checks import require
from streamci.errors import SampleError, StreamCIWarning
from streamci.plan import Plan, has_tolerance, question_of, quiet_plan, sample_rules_of
from streamci.report.reporting import report_in_hand
from streamci.report.result import Result
from streamci.rules.auto.by_value import are_few
from streamci.rules.auto.one_bound import allowing_one_bound, require_bound_for
from streamci.samples import moments
from streamci.samples.moments import Moments
from streamci.samples.rows import as_rows, blocks
from streamci.samples.spool import Spool
from streamci.samples.summary import Failures
from streamci.spans import Side
from streamci.watches.stretches import StretchWatch


class InHand:
    """Takes in samples a batch at a time, in flat memory, and then answers from all of them."""

    def __init__(self, asked: Plan | Mapping[str, Any], side: Side, spool: Spool | None = None) -> None:
        """`asked` is a plan's arguments, or the plan of another `InHand`. Many may share one `spool`."""
        if not isinstance(asked, Plan):
            asked = quiet_plan(**{**asked, "rule": "auto", "bounds": allowing_one_bound(asked.get("bounds"))})
        self.plan: Plan = asked
        require(side in get_args(Side), f"side is {side!r:.60}; give 'both', 'lower' or 'upper'.")
        require(
            side == "both" or not has_tolerance(self.plan),
            "An interval with one side has no width, so it cannot meet a tolerance. Leave one of them out.",
        )
        question = question_of(self.plan)
        self._rests_on_bounds = question.rests_on == "kurtosis or bounds" and self.plan.kurtosis_max is None
        if self._rests_on_bounds:
            require_bound_for(side, question.limits(self.plan.bounds))
        self._side, self._rules = side, sample_rules_of(self.plan)
        self._samples, self.failures = moments.empty(self._rules.outputs), Failures()
        self._stretches = StretchWatch()
        self._spool = spool or Spool()

    @property
    def count(self) -> int:
        return self._samples.count

    def close(self) -> None:
        self._spool.close()

    def add(self, batch: object) -> None:
        rules = self._rules
        if isinstance(batch, Moments):
            rules.check(batch)
            self._samples += batch
            return
        for start, block in blocks(as_rows(batch, rules.outputs, self.plan.outputs, keep_missing=rules.keeps_missing)):
            samples, failed = rules.screened(block, start)
            self.failures += Failures(len(failed))
            if len(samples):
                before = self._samples.count
                self._samples += moments.summarise(samples, rules.bounds, start)
                self._stretches = self._stretches.after(samples, before)
                if rules.rows_for or (self._rests_on_bounds and are_few(self.count, rules.outputs)):
                    self._spool.write(self, samples)

    def result(self, warnings: Iterable[StreamCIWarning] = (), *, were_saved: bool = False) -> Result:
        """If the samples `were_saved` by a run, it chose their number, and only the running interval holds."""
        if not self._samples.count:
            failed = self.failures.runs
            raise SampleError(
                f"All {failed:,} runs failed, so there is no sample." if failed else "There is no sample."
            )
        return self.report(self.plan, warnings, were_saved=were_saved)

    def report(
        self, plan: Plan, warnings: Iterable[StreamCIWarning] = (), *, were_saved: bool, by_value: bool = True
    ) -> Result:
        """The result under a plan that differs only in its alpha or its goal, even if there is no sample."""
        require(
            not (were_saved and self.plan.controls),
            "Saved samples cannot be given controls afterwards, as the run chose their number. Leave the controls out, "
            "or take the run's own result.",
        )
        warnings = tuple(warnings)
        # The caller's word on repeats is the better one, as it can name the inputs.
        if all(each.code != "repeated_samples" for each in warnings):
            warnings += self._stretches.warnings
        passes = functools.partial(self._spool.read, self)
        return report_in_hand(
            plan, self._samples, passes, self._side, self.failures, warnings, fixed=not were_saved, by_value=by_value
        )
