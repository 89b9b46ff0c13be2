"""What a request that failed as a whole counts as, and when a sampler that keeps failing is taken to be broken."""

import numpy as np

from streamci.errors import ProtocolError, SampleError, StreamCIError, StreamCIWarning
from streamci.machine.run import Run
from streamci.plan import Plan, sample_rules_of
from streamci.samples import moments
from streamci.samples.rows import WAYS_PAST_FAILURE
from streamci.samples.summary import Failures, Summary
from streamci.tickets.requests import Collector, Request

KEEPS_ITS_SIZE = (
    "This request was out when the run stopped, so it keeps its size: a smaller one could leave out the very run that "
    "failed. To use the new batch size for it, start a new run."
)
# Failures in a row that show a sampler to be broken, and how many more for each that a success has cost so far.
_HOPELESS, _HOPELESS_PER_ODDS = 50, 25
_ONE_RUN_A_REQUEST = "--batch-size 1 (batch_size=1), or have the sampler give NaN for just the runs that fail"


def outcome_of(request: Request, error: StreamCIError, plan: Plan, *, every_run: bool) -> Summary | StreamCIError:
    """The failed runs to count, or the error that stops the run. With `every_run`, each run failed by itself."""
    rules = sample_rules_of(plan)
    if rules.on_failure == "stop":
        return _with_advice(error, WAYS_PAST_FAILURE)
    if plan.baseline and rules.on_failure != "skip":
        unknown = "It is unknown which variant failed, so it"
    elif request.count == 1 or every_run:
        collector = Collector(request, rules)
        collector.add(np.broadcast_to(np.nan, (request.count, rules.outputs)))
        return collector.reply().kept(request)
    elif rules.on_failure == "skip":
        return Summary(request.count, moments.empty(rules.outputs), Failures(request.count, 1))
    else:
        unknown = f"Which of these {request.count:,} runs failed is unknown, so they"
    advice = f"{unknown} cannot be counted as {rules.on_failure:g}. Start a new run with {_ONE_RUN_A_REQUEST}."
    return _with_advice(error, advice)


class FailureStreak:
    """Follows the requests in a row that had no successful run. `length` counts their failures."""

    def __init__(self, run: Run, first_id: int, length: int) -> None:
        self._run, self.first_id, self.length = run, first_id, length
        # The run as it was before the streak, but for the failures from before a resume, which cannot be taken back.
        self._before, self._saved = run.savepoint(), length
        self._error: StreamCIError | None = None

    def follow(self, request_id: int, summary: Summary, error: StreamCIError | None) -> None:
        """Take note of a reply that is about to be counted."""
        # Where a number stands in for one variant's failure, the other's success counts.
        is_skipping = self._run.state.plan.on_failure == "skip"
        has_a_value = summary.rows is not None and not is_skipping and not np.isnan(summary.rows).all()
        if summary.failures.runs < summary.runs or has_a_value:
            self.length = self._saved = 0
            return
        if not self.length:
            self._before, self.first_id, self._error = self._run.savepoint(), request_id, None
        self._error = error or self._error
        self.length += summary.failures.batches or summary.runs

    def take_back_if_hopeless(self) -> StreamCIError | None:
        """The error for a sampler that only fails. Those failures are taken back, as the seeds are hardly to blame."""
        if not (self.length and self._is_hopeless()):
            return None
        length, self.length = self.length, self._saved
        self._run.roll_back(self._before)
        if self._saved >= _HOPELESS // 5:
            stay = f"{self._saved:,} failures in a row stay counted from before a resume, when the sampler seems to"
            self._run.warn(StreamCIWarning("failed_runs", f"{stay} have been broken. If it was, start a new run."))
        way_out = "give the number itself in place of failing"
        if self._run.state.plan.on_failure == "skip":
            way_out = "give NaN for them, with a --batch-size that holds a success"
        return _with_advice(
            self._error or SampleError("The sampler gave NaN or a missing value."),
            f"The sampler failed {length:,} times in a row, so it seems to be broken; "
            f"{'the latest' if self._saved else 'those'} runs were not counted. Mend it, and go on. If failures are "
            f"that common, have it {way_out}.",
        )

    def _is_hopeless(self) -> bool:
        before = self._before.state
        successes = before.runs - before.failures.runs
        odds = (before.failures.runs - self._saved) / max(1, successes)
        is_too_long = self.length >= _HOPELESS + _HOPELESS_PER_ODDS * odds
        if successes:
            return is_too_long
        # NaN that stands for a number may be the usual outcome, and such a run ends by itself, with a warning.
        is_declared = self._error is None and before.plan.on_failure != "skip"
        return not is_declared and (is_too_long or self._run.done)


def _with_advice(error: StreamCIError, advice: str) -> StreamCIError:
    advised = (SampleError if isinstance(error, SampleError) else ProtocolError)(f"{error}\n{advice}")
    advised.__cause__ = error.__cause__
    for note in getattr(error, "__notes__", ()):
        advised.add_note(note)
    return advised
