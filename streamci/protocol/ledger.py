"""Hands out requests and merges their replies in request order, however they arrive.

Theory of operation
-------------------
Picture one worker that never fails. It takes request 0, the run merges the reply, the run's new state fixes the size
of request 1 (schedule.py), and so on. The seed of each request follows from its id. That sequence defines the result.

The ledger gives many unreliable workers the same result. It hands out requests ahead of the one that the run waits
for, sized as if the run kept its pace. A reply that comes early *waits*, and is saved with the run. Only the oldest
open request is ever merged, so quick runs are never favoured over slow ones, and the run is always a prefix of the
one worker's. A request whose worker died is *lost*, and handed out again unchanged. If a merge changes the pace, the
open requests that no longer fit are *withdrawn*; that depends on earlier samples only, never on their own.

A request that fails because of its seed is no accident but an outcome. It waits and merges like any other reply.
If it is to stop the run, and the run may yet end before it, then the error waits too: one worker would never meet it.
"""

from typing import NoReturn

import attrs
import numpy as np

from streamci.errors import ProtocolError, SampleError, StateError, StreamCIError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.machine.snapshot import Json, Snapshot
from streamci.plan import sample_rules_of
from streamci.protocol import schedule
from streamci.protocol.messages import Collector, Reply, Request
from streamci.protocol.repeated_replies import Repeat, RepeatWatch, Stream
from streamci.samples import moments
from streamci.samples.rows import WAYS_PAST_FAILURE
from streamci.samples.summary import Failures, Summary
from streamci.watches import stretches

_RECORD = "requests"
# Under the auto rule, work may be this many runs ahead of any need for it, or as many as are merged if that is more.
_AHEAD = 256
# The most values that wait as samples, not as summaries.
_WAITING_VALUES = 1 << 20
# Failures in a row that show a sampler to be broken, and how many more for each that a success has cost so far.
_HOPELESS, _HOPELESS_PER_ODDS = 50, 25
_ONE_RUN_A_REQUEST = "--batch-size 1 (batch_size=1), or have the sampler give NaN for just the runs that fail"


@attrs.define
class _Streak:
    """Requests in a row with no successful run, and the run as it was before them."""

    before: Snapshot
    first_id: int
    failures: int = 0
    # How many of those came before the run was resumed, and so cannot be taken back.
    saved: int = 0
    error: StreamCIError | None = None


class Ledger:
    """Not thread-safe. `starts_are_slow` is for a sampler that pays a start-up for each request."""

    def __init__(self, run: Run, batch_size: int | None = None, *, starts_are_slow: bool = False) -> None:
        # A run has no seed if its program takes none.
        self.run, self._root = run, run.seed or 0
        self.shape = sample_rules_of(run.state.plan)
        self._starts_are_slow = starts_are_slow
        # How far work may run ahead of a straggler. It bounds memory and the state file, not the result.
        self.window = max(32, 1024 // self.shape.outputs)
        record = run.record(_RECORD) or {"next_id": 0, "batch_size": None, "waiting": {}, "seen": {}}
        try:
            self._next_id: int = record["next_id"]
            self._batch_size: int | None = batch_size or record["batch_size"]
            self._waiting: dict[int, Summary] = {
                int(key): Summary.restored(fields, self.shape.outputs) for key, fields in record["waiting"].items()
            }
            self._repeats = RepeatWatch(dict(record["seen"]))
            in_a_row = int(record.get("failures_in_a_row", 0))
        except snapshot.MALFORMED as error:
            raise StateError(f"The saved run's record of requests is damaged ({error!r}).") from None
        # Handed out and not yet merged, with consecutive ids from _next_id.
        self._open: dict[int, Request] = {}
        self._open_runs = 0
        self._lost: set[int] = set()
        # Why requests failed: those that count as failed runs, and those that stop the run when their turn comes.
        self._errors: dict[int, StreamCIError] = {}
        self._fatal: dict[int, StreamCIError] = {}
        self._streak = _Streak(run.savepoint(), self._next_id, in_a_row, in_a_row) if in_a_row else None
        self._seed_was_used = False
        self._pace = self._current_pace()
        is_timed = starts_are_slow and not self._batch_size and self._pace.is_open_ended
        self.start_up = schedule.StartUp() if is_timed else None
        run.keep_record(_RECORD, self._record)

    @property
    def done(self) -> bool:
        return self.run.done

    @property
    def may_be_one_stream(self) -> bool:
        """Whether a sampler that takes no seed may have started over for each reply, with too little to prove it."""
        return bool(self._repeats.is_one_stream) and not self._seed_was_used

    def take(self) -> Request | None:
        """The next request to work on; None until more replies are in, or when the run is done."""
        if self._lost:
            request = self._open[min(self._lost)]
            self._lost.remove(request.id)
            return request
        while count := self._next_count():
            request_id = self._next_id + len(self._open)
            # A reply saved before a restart stands, unless refining has since changed the request.
            saved = self._waiting.get(request_id)
            if saved and self.start_up and self._fits(saved.runs, self.run.state.runs + self._open_runs):
                count = saved.runs
            watched = max(0, stretches.REACH - self.run.state.runs - self._open_runs)
            request = Request(count, schedule.request_seed(self._root, request_id), request_id, watched)
            self._open[request_id] = request
            self._open_runs += count
            if saved is None or saved.runs != count:
                self._waiting.pop(request_id, None)
                return request
            self._merge()
        return None

    def awaits(self, request: Request) -> bool:
        is_settled = request.id in self._waiting or request.id in self._fatal
        return self._open.get(request.id) == request and not is_settled

    def lose(self, request: Request) -> None:
        """Have the request asked again, with the same seed."""
        if self.awaits(request):
            self._lost.add(request.id)

    def complete(self, request: Request, reply: Reply, process: Stream | None = None) -> None:
        """Count a reply, once. `process` is how the process that sent it began."""
        if not self.awaits(request):
            return
        if repeat := self._repeats.check(request.id, reply, process):
            self._refuse(request, repeat)
        self._seed_was_used |= self.run.seed is not None and not reply.seed_was_unused
        if reply.warning:
            self.warn(reply.warning)
        self._accept(request, reply.kept(request))

    def fail(self, request: Request, error: StreamCIError, *, every_run: bool = False) -> None:
        """The request failed because of its seed: as a whole, or in `every_run` by itself. The policy decides."""
        if not self.awaits(request):
            return
        if self.shape.on_failure == "stop":
            self.stop_at(request, _with_advice(error, WAYS_PAST_FAILURE))
        elif self.run.state.plan.baseline and self.shape.on_failure != "skip":
            advice = (
                f"It is unknown which variant failed, so it cannot be counted as {self.shape.on_failure:g}. Start a "
                f"new run with {_ONE_RUN_A_REQUEST}."
            )
            self.stop_at(request, _with_advice(error, advice))
        elif request.count == 1 or every_run:
            collector = Collector(request, self.shape)
            collector.add(np.broadcast_to(np.nan, (request.count, self.shape.outputs)))
            self._errors[request.id] = error
            self._accept(request, collector.reply().kept(request))
        elif self.shape.on_failure == "skip":
            self._errors[request.id] = error
            self._accept(request, Summary(request.count, moments.empty(self.shape.outputs), Failures(request.count, 1)))
        else:
            advice = (
                f"Which of these {request.count:,} runs failed is unknown, so they cannot be counted as "
                f"{self.shape.on_failure:g}. Start a new run with {_ONE_RUN_A_REQUEST}."
            )
            self.stop_at(request, _with_advice(error, advice))

    def stop_at(self, request: Request, error: StreamCIError) -> None:
        """The run cannot pass this request. The error is raised now, or by a later call if the run gets that far."""
        if not self.run.state.procedure.stops_at_any_count:
            raise error
        self._lost.discard(request.id)
        self._fatal[request.id] = error
        self._merge()

    def warn(self, warning: StreamCIWarning) -> None:
        self.run.warn(warning)

    def _record(self) -> Json:
        return {
            "next_id": self._next_id,
            "batch_size": self._batch_size,
            "waiting": {str(key): value.saved() for key, value in self._waiting.items()},
            "seen": dict(self._repeats.seen),
            **({"failures_in_a_row": self._streak.failures} if self._streak and self._streak.failures else {}),
        }

    def _current_pace(self) -> schedule.Schedule:
        return schedule.schedule_of(self.run.state, self._batch_size, starts_are_slow=self._starts_are_slow)

    def _next_count(self) -> int:
        """The size of the next request; 0 if there is none, or if it had better wait for the open ones."""
        pace, merged = self._pace, self.run.state.runs
        count = pace.count(merged + self._open_runs)
        if self.start_up and not pace.failed_batches:
            count = max(count, min(self.start_up.worthwhile, pace.most, pace.boundary - merged - self._open_runs))
        if not self._open:
            return count
        # Work ahead is wasted if the run stops early or changes its pace, so a straggler must not let it pile up.
        unsure = sum(each.runs for each in self._waiting.values()) if pace.planned is None else 0
        if pace.is_scouting:
            unsure = self._open_runs
        # Each skipped failure moves the boundary, and with it any request that is cut there.
        would_move = self.shape.on_failure == "skip" and count < pace.size(merged + self._open_runs)
        is_bulky = self.shape.rows_for and self._open_runs * self.shape.outputs > _WAITING_VALUES and self._waiting
        if self._fatal or len(self._open) >= self.window or unsure > max(_AHEAD, merged) or would_move or is_bulky:
            return 0
        return count

    def _accept(self, request: Request, summary: Summary) -> None:
        self._lost.discard(request.id)
        self._waiting[request.id] = summary
        self._merge()

    def _merge(self) -> None:
        while self._next_id in self._open and self._next_id in self._waiting:
            summary = self._waiting.pop(self._next_id)
            self._follow_streak(summary, self._errors.pop(self._next_id, None))
            self.run.push(summary)
            if self._streak:
                self._end_if_hopeless(self._streak)
            self._open_runs -= self._open.pop(self._next_id).count
            self._next_id += 1
            if (pace := self._current_pace()) != self._pace:
                self._pace = pace
                self._withdraw_misfits()
        if self._next_id in self._fatal and not self.done:
            raise self._fatal[self._next_id]

    def _fits(self, count: int, asked: int) -> bool:
        """Whether a request of this count may come after that many runs."""
        return asked + count <= self._pace.boundary if self.start_up else count == self._pace.count(asked)

    def _withdraw_misfits(self) -> None:
        asked, fits = self.run.state.runs, True
        for request in list(self._open.values()):
            fits = fits and self._fits(request.count, asked)
            asked += request.count
            if not fits:
                # A reply that is in stays, as it will serve if the very same request is made after all.
                del self._open[request.id]
                self._open_runs -= request.count
                self._lost.discard(request.id)
                self._fatal.pop(request.id, None)

    def _follow_streak(self, summary: Summary, error: StreamCIError | None) -> None:
        # Where a number stands in for one variant's failure, the other's success counts.
        has_a_value = summary.rows is not None and self.shape.on_failure != "skip" and not np.isnan(summary.rows).all()
        if summary.failures.runs < summary.runs or has_a_value:
            self._streak = None
            return
        streak = self._streak = self._streak or _Streak(self.run.savepoint(), self._next_id)
        streak.error = error or streak.error
        streak.failures += summary.failures.batches or summary.runs

    def _end_if_hopeless(self, streak: _Streak) -> None:
        """Stop a run whose sampler only fails. Those failures are taken back, as their cause is hardly the seeds."""
        failures = streak.before.state.failures
        successes = streak.before.state.runs - failures.runs
        odds = (failures.runs - streak.saved) / max(1, successes)
        is_too_long = streak.failures >= _HOPELESS + _HOPELESS_PER_ODDS * odds
        # NaN that stands for a number may be the usual outcome, and such a run ends by itself, with a warning.
        is_declared = streak.error is None and self.shape.on_failure != "skip"
        is_hopeless = is_too_long
        if not successes:
            is_hopeless = not is_declared and (is_too_long or self.done)
        if not is_hopeless:
            return
        self.run.roll_back(streak.before)
        self._next_id, self._open_runs = streak.first_id, 0
        self._streak = _Streak(streak.before, streak.first_id, streak.saved, streak.saved)
        for held in (self._open, self._waiting, self._lost, self._fatal):
            held.clear()
        if streak.saved >= _HOPELESS // 5:
            stay = f"{streak.saved:,} failures in a row stay counted from before a resume, when the sampler seems to"
            self.warn(StreamCIWarning("failed_runs", f"{stay} have been broken. If it was, start a new run."))
        way_out = "give the number itself in place of failing"
        if self.shape.on_failure == "skip":
            way_out = "give NaN for them, with a --batch-size that holds a success"
        raise _with_advice(
            streak.error or SampleError("The sampler gave NaN or a missing value."),
            f"The sampler failed {streak.failures:,} times in a row, so it seems to be broken; "
            f"{'the latest' if streak.saved else 'those'} runs were not counted. Mend it, and go on. If failures are "
            f"that common, have it {way_out}.",
        )

    def _refuse(self, request: Request, repeat: Repeat) -> NoReturn:
        diagnosis = (
            f"The sampler ignores its seed: for {request} it repeated what it sent from request "
            f"{repeat.earlier_id} on. Seed a program's generator afresh from each request (`streamci check` tests "
            "that); in a Python function, draw from rng alone."
        )
        if repeat.already_counted:
            diagnosis += " Repeated samples are already in this run, so it has no guarantee: start a new one."
            self.warn(StreamCIWarning("repeated_samples", diagnosis))
        raise ProtocolError(diagnosis)


def _with_advice(error: StreamCIError, advice: str) -> StreamCIError:
    advised = (SampleError if isinstance(error, SampleError) else ProtocolError)(f"{error}\n{advice}")
    advised.__cause__ = error.__cause__
    for note in getattr(error, "__notes__", ()):
        advised.add_note(note)
    return advised
