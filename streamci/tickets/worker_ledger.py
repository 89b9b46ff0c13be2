"""The ledger of a scenario whose requests streamci hands to workers itself.

Picture one worker that never fails. It takes request 0, the run counts the reply, the run's new state fixes the size of
request 1 (schedule.py), and so on. The seed of each request follows from its id. That sequence defines the result.

Many unreliable workers get the same result. Requests are handed out ahead of the one that the run waits for, sized as
if the run kept its pace. A request whose worker died is *lost*, and handed out again unchanged. If a reply changes the
pace, the open requests that no longer fit are *withdrawn*; that depends on earlier samples only, never on their own.

A stop may well depend on the requests that are out, as they may be slow or may crash. So after a resume those keep
their sizes, even if the schedule would now choose others.
"""

from typing import Any, NamedTuple

import numpy as np

from streamci.errors import SampleError, StreamCIError, StreamCIWarning
from streamci.machine.job import Job
from streamci.machine.snapshot import Json
from streamci.samples.rows import Floats
from streamci.tickets import failures, schedule
from streamci.tickets.failures import FailureStreak
from streamci.tickets.ledger import CountedRuns, Ledger, WaitingReply
from streamci.tickets.repeated_replies import Stream
from streamci.tickets.requests import Reply, Request

# Under the auto rule, work may be this many runs ahead of any need for it, or as many as are counted if that is more.
_AHEAD = 256
# The most values that wait as samples, not as summaries.
_WAITING_VALUES = 1 << 20
_NOT_REPEATABLE = StreamCIWarning(
    "samples_replaced",
    "The run was stopped while its program was at work, and with no {seed} in the command those runs could only be "
    "drawn afresh. That favours quick runs, which biases the answer if their values differ. Put {seed} in the command, "
    "and start a new run.",
)
_RESIZED = StreamCIWarning(
    "samples_replaced",
    "A request that was out when the run stopped does not fit the new settings, and was asked for with another size. "
    "If it was out because it was slow or failed, that biases the answer. To be safe, start a new run.",
)


class RequestSettings(NamedTuple):
    """What the sampler and the user demand of requests."""

    batch_size: int | None = None
    # The sampler pays a start-up for each request.
    starts_are_slow: bool = False
    # The sampler cannot make more than one run a request.
    is_one_run_each: bool = False
    # Replies must hold the samples themselves.
    keeps_values: bool = False


class WorkerLedger(Ledger):
    """Sizes requests by the schedule, and applies `on_failure` to those that fail as a whole."""

    def __init__(self, job: Job[Any], scenario: int, settings: RequestSettings) -> None:
        self._settings = settings
        super().__init__(job, scenario, keeps_values=settings.keeps_values)
        # How far work may run ahead of a straggler. It bounds memory and the state file, not the result.
        self.window = max(32, 1024 // self.rules.outputs)
        # Why requests failed: those that count as failed runs, and those that stop the run when their turn comes.
        self._errors: dict[int, StreamCIError] = {}
        self._fatal: dict[int, StreamCIError] = {}
        self._seed_was_used = False
        was_resized = settings.batch_size not in (None, self.batch_size)
        self.batch_size = settings.batch_size or self.batch_size
        self._schedule, self._allowance = self._current_schedule(), job.allowance(scenario)
        is_timed = settings.starts_are_slow and not self.batch_size and self._schedule.is_open_ended
        self.start_up = schedule.StartUp() if is_timed and self._allowance is None and not job.needs_values else None
        self._reopen(was_resized)

    def _restore(self, record: Json) -> None:
        # Requests with a lower id were out at a stop, and keep their sizes.
        self._kept_below = int(record.get("kept_below", 0))
        self._were_out_unknown = record["open"] is None
        self._streak = FailureStreak(self.run, self._next_id, int(record.get("failures_in_a_row", 0)))
        self._unreported = [
            CountedRuns(self._request(count, request_id), first, self._all_failed(count))
            for request_id, count, first in record.get("unreported", ())
        ]

    def _record(self) -> Json:
        # A request that was cut at an earlier allowance would keep that size after a resume.
        self._follow_allowance()
        # So would work ahead after a refining, though how much of it there is depends on the workers.
        if self.job.has_ended(self.scenario):
            self._withdraw_from(self._open.get(self._next_id))
        unreported = [[each.request.id, each.request.count, each.first] for each in self._unreported]
        extras = {"failures_in_a_row": self._streak.length, "unreported": unreported}
        extras["kept_below"] = self._kept_below if self._kept_below > self._next_id else 0
        return super()._record() | {name: value for name, value in extras.items() if value}

    def _reopen(self, was_resized: bool) -> None:
        """Have the requests that were out at the last stop asked again, unchanged."""
        if self._keeps_values:
            # A reply that was saved without its values is drawn again, from the same seed.
            self._waiting = {key: reply for key, reply in self._waiting.items() if reply.values is not None}
        if self.run.seed is None and (self.unanswered() or self._were_out_unknown):
            self.run.warn(_NOT_REPEATABLE)
        if was_resized or self._first_misfit():
            self._kept_below = self._next_id + len(self._open)
        if (misfit := self._first_misfit()) and misfit.count > 1 and self.job.wants(self.scenario):
            self.run.warn(_RESIZED)
        self._lost = {request.id for request in self.unanswered()}
        self._withdraw_from(misfit)

    @property
    def may_be_one_stream(self) -> bool:
        """Whether a sampler that takes no seed may have started over for each reply, with too little to prove it."""
        return bool(self._repeats.is_one_stream) and not self._seed_was_used

    @property
    def must_save_requests(self) -> bool:
        """Whether a request must be saved before work on it starts, as a resume could not tell that it was out."""
        return self.start_up is not None or self.run.seed is None

    @property
    def stopped_by(self) -> StreamCIError | None:
        """The error of the request that the run cannot pass, if it has come to one."""
        return self._fatal.get(self._next_id)

    def take(self) -> Request | None:
        self._follow_allowance()
        if self._lost:
            request = self._open[min(self._lost)]
            self._lost.remove(request.id)
            return request
        while count := self._next_count():
            # A reply to a withdrawn request serves if the very same request is made after all.
            earlier = self._waiting.get(self._next_id + len(self._open))
            if earlier and self.start_up and not self._passes_boundary(earlier.runs, self.asked):
                count = earlier.runs
            request = self._issue(count)
            if earlier is None or earlier.runs != count:
                self._waiting.pop(request.id, None)
                return request
        return None

    def awaits(self, request: Request) -> bool:
        is_settled = request.id in self._waiting or request.id in self._fatal
        own = self._open.get(request.id)
        # Without a seed, the quicker of two equal requests must not stand in for the other.
        return (own is request if self.run.seed is None else own == request) and not is_settled

    def lose(self, request: Request) -> None:
        self._lost.add(request.id)

    def complete(self, request: Request, reply: Reply, process: Stream | None) -> None:
        if repeat := self._repeats.check(request.id, reply, process):
            self._refuse(request, repeat)
        if self._keeps_values and reply.values is None:
            raise SampleError(
                f"The reply to {request} is a summary, but choosing the best scenario and saving samples need the "
                "samples themselves. Have the sampler give those."
            )
        self._seed_was_used |= self.run.seed is not None and not reply.seed_was_unused
        if reply.warning:
            self.run.warn(reply.warning)
        self._lost.discard(request.id)
        self._waiting[request.id] = WaitingReply(reply.kept(request), reply.values)

    def fail(self, request: Request, error: StreamCIError, *, every_run: bool) -> None:
        outcome = failures.outcome_of(request, error, self.run.state.plan, every_run=every_run)
        if isinstance(outcome, StreamCIError):
            self.stop_at(request, outcome)
            return
        self._lost.discard(request.id)
        self._errors[request.id] = error
        self._waiting[request.id] = WaitingReply(
            outcome, self._all_failed(request.count) if self._keeps_values else None
        )

    def stop_at(self, request: Request, error: StreamCIError) -> None:
        if request.id < self._kept_below and request.count > (self.batch_size or request.count):
            error.add_note(failures.KEEPS_ITS_SIZE)
        # A job that is sure to reach this request has nothing to wait for.
        if len(self.job.runs) == 1 and not self.run.state.procedure.stops_at_any_count:
            raise error
        self._lost.discard(request.id)
        self._fatal[request.id] = error

    def release_next(self) -> tuple[bool, Floats | None]:
        """An error waits its turn like any reply, as one worker would never meet it if the run ended sooner."""
        self._follow_allowance()
        if self._next_id in self._fatal:
            raise self._fatal[self._next_id]
        return super().release_next()

    def report_failures(self) -> None:
        """Tell `on_counted` of the latest failed runs, which were held back in case they had to be taken back."""
        for counted in self._unreported:
            super()._after_release(counted)
        self._unreported = []

    def _count(self, request: Request, reply: WaitingReply) -> None:
        assert reply.summary is not None
        self._streak.follow(request.id, reply.summary, self._errors.pop(request.id, None))
        self.run.push(reply.summary)
        if error := self._streak.take_back_if_hopeless():
            self._unreported = [each for each in self._unreported if each.request.id < self._streak.first_id]
            self._next_id, self._open_runs, self._kept_below = self._streak.first_id, 0, 0
            for held in (self._open, self._waiting, self._lost, self._fatal):
                held.clear()
            raise error

    def _after_release(self, counted: CountedRuns | None) -> None:
        self._unreported += [counted] if counted and self.on_counted else []
        if not self._streak.length or self.run.done:
            self.report_failures()
        if (changed := self._current_schedule()) != self._schedule:
            self._schedule = changed
            self._withdraw_from(self._first_misfit())

    def _follow_allowance(self) -> None:
        """A request that was cut at the old allowance goes, as one worker would not have made it yet."""
        if (allowance := self.job.allowance(self.scenario)) != self._allowance:
            self._allowance = allowance
            self._withdraw_from(self._first_misfit())

    def _all_failed(self, count: int) -> Floats:
        return np.full((count, self.rules.outputs), np.nan)

    def _current_schedule(self) -> schedule.Schedule:
        return schedule.schedule_of(self.run.state, self.batch_size, starts_are_slow=self._settings.starts_are_slow)

    def _scheduled_count(self, asked: int) -> int:
        count, allowance = self._schedule.count(asked), self._allowance
        return count if allowance is None else max(0, min(count, allowance - asked))

    def _next_count(self) -> int:
        """The size of the next request; 0 if there is none, or if it had better wait for the open ones."""
        plan, counted, asked = self._schedule, self.run.state.runs, self.asked
        count = self._scheduled_count(asked)
        if self.start_up and not plan.failed_batches:
            count = max(count, min(self.start_up.worthwhile, plan.most, plan.boundary - asked))
        if not self._open:
            return count
        # Work ahead is wasted if the run stops early or changes its pace, so a straggler must not let it pile up.
        unsure = sum(each.runs for each in self._waiting.values()) if plan.planned is None else 0
        if plan.is_scouting:
            unsure = self._open_runs
        # Each skipped failure moves the boundary, and with it any request that is cut there.
        would_move = self.rules.on_failure == "skip" and self._schedule.count(asked) < plan.size(asked)
        has_values = self.rules.rows_for or self._keeps_values
        is_bulky = has_values and self._open_runs * self.rules.outputs > _WAITING_VALUES and self._waiting
        if self._fatal or len(self._open) >= self.window or unsure > max(_AHEAD, counted) or would_move or is_bulky:
            return 0
        return count

    def _passes_boundary(self, count: int, asked: int) -> bool:
        return asked + count > (self._schedule.boundary if asked < self._schedule.boundary else self._schedule.horizon)

    def _first_misfit(self) -> Request | None:
        """The first open request that the run would not make now."""
        asked = self.run.state.runs
        for request in self._open.values():
            if self.start_up or request.id < self._kept_below:
                is_too_large = self._settings.is_one_run_each and request.count > 1
                if is_too_large or self._passes_boundary(request.count, asked):
                    return request
            elif request.count != self._scheduled_count(asked):
                return request
            asked += request.count
        return None

    def _withdraw_from(self, first: Request | None) -> None:
        if first is None:
            return
        self._kept_below = min(self._kept_below, first.id)
        for request_id in range(first.id, self._next_id + len(self._open)):
            self._open_runs -= self._open.pop(request_id).count
            self._lost.discard(request_id)
            self._fatal.pop(request_id, None)
            if self.run.seed is None:
                # Keeping the replies that are in, while the slower ones are drawn afresh, would favour quick runs.
                self._waiting.pop(request_id, None)
