"""Draws the trial nets that choose a run's net size, where the run's own nets will be drawn, and saves them with it."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Iterator
from typing import Any

import attrs

from streamci.api.integration import net_size
from streamci.api.integration.net_size import TRIAL_NETS
from streamci.api.integration.samplers import Integral
from streamci.api.integration.sobol import SobolNet
from streamci.errors import StateError, StreamCIError, StreamCIWarning
from streamci.machine.snapshot import MALFORMED, Json
from streamci.plan import Plan, given, n_outputs, quiet_plan
from streamci.procedures.doubts import near_zero
from streamci.procedures.verdict import has_goal
from streamci.report.nets import RECORD
from streamci.run.monitor import Monitor
from streamci.run.session import Outcome, Session
from streamci.samples import moments
from streamci.samples.moments import Moments
from streamci.tickets.requests import Reply, Request
from streamci.tickets.worker_ledger import RequestSettings
from streamci.workers.dispatch import Dispatcher
from streamci.workers.executors import run_on
from streamci.workers.function import Call
from streamci.workers.pool import processes
from streamci.workers.worker import Patience, Worker

# Against the clock, a size is tried only if this many of its nets would fit in the time that is left.
_NETS_IN_TIME = 500
# Up to this much of a trial net's time is its request's, which the run itself shares among many nets.
_REQUEST_SECONDS = 0.002


class SizeChoice:
    """The choice of one run's net size. `deadline` is the moment at which `max_time` ends the run."""

    def __init__(self, session: Session, integral: Integral, deadline: float) -> None:
        self._session, self._integral, self._plan = session, integral, session.run.state.plan
        record = session.run.record(RECORD) or {"depth": None, "trials": []}
        try:
            self._depth: int | None = record["depth"]
            self._trials = [moments.restored(each, n_outputs(self._plan)) for each in record["trials"]]
        except MALFORMED as error:
            raise StateError(f"The saved run's record of nets is damaged ({error!r}).") from None
        self._worker = _TrialWorker(integral, self._plan)
        # The run that is adding to the last trial.
        self._under_way: _TrialSession | None = None
        # A saved run with a goal will go on later, so one turn's time limit must not shrink its nets.
        self._deadline = math.inf if session.is_resumable and has_goal(self._plan) else deadline
        session.run.keep_record(RECORD, self._record)

    def depth(self, workers: int | None, executor: Any) -> int | None:
        """Nets are to have 2^depth points. None if the run was stopped before that was settled."""
        plan = self._plan
        is_timed = self._deadline < math.inf and "max_samples" not in given(plan) and plan.kurtosis_max
        if self._depth is None and not (has_goal(plan) or is_timed):
            self._depth = net_size.PLAIN_DEPTH
        if self._depth is None:
            with self._pool(workers if executor is None else None) as pool:
                if self._try_sizes(pool, workers, executor):
                    self._depth = net_size.best_depth(plan, self._columns())
        return self._depth

    def _try_sizes(self, pool: list[Worker], workers: int | None, executor: Any) -> bool:
        """Whether the trials came to their end."""
        seconds_a_net: list[float] = []
        while not self._session.stop.requested:
            if not self._trials or self._trials[-1].count == TRIAL_NETS:
                if not net_size.wants_larger(self._plan, self._columns()) or self._is_late(seconds_a_net):
                    return True
                if net_size.may_be_zero(self._plan, self._columns()):
                    self._session.monitor.announce([StreamCIWarning(*near_zero(self._plan))])
                self._trials.append(moments.empty(n_outputs(self._plan)))
            start, missing = time.monotonic(), TRIAL_NETS - self._trials[-1].count
            self._fill_last_trial(pool, workers, executor)
            seconds_a_net.append((time.monotonic() - start) / missing)
        return False

    def _is_late(self, seconds_a_net: list[float]) -> bool:
        """Two trials must agree on it, as one may have paid for starting the workers."""
        if len(seconds_a_net) < 2:
            return False
        overhead = min(*seconds_a_net, _REQUEST_SECONDS)
        next_net = min(4 * (seconds_a_net[-2] - overhead), 2 * (seconds_a_net[-1] - overhead))
        return time.monotonic() + _NETS_IN_TIME * next_net > self._deadline

    def _fill_last_trial(self, pool: list[Worker], workers: int | None, executor: Any) -> None:
        depth, done = len(self._trials) - 1, self._trials[-1].count
        trial = self._under_way = _TrialSession(self._session, TRIAL_NETS - done)
        # Above every seed of the run's own requests, so that its nets are independent of the trials.
        first_seed = ((self._session.run.seed or 0) + 1 << 64) + depth * TRIAL_NETS + done
        net, dispatcher = SobolNet.of(self._integral.domain.dimension, depth), trial.dispatcher
        workers_lent = [_Lent(worker, net, first_seed) for worker in pool or [self._worker]]
        try:
            if executor is not None:
                run_on(executor, workers_lent[0], dispatcher, workers)
            elif pool:
                dispatcher.run(workers_lent)
            else:
                dispatcher.run_here(workers_lent[0])
        except StreamCIError as error:
            error.add_note(f"That request was for a trial net of size {2**depth:,}, made to choose the size.")
            raise
        finally:
            self._trials, self._under_way = self._drawn(), None

    @contextlib.contextmanager
    def _pool(self, count: int | None) -> Iterator[list[Worker]]:
        """Worker processes that serve all the trials, as starting them takes longer than most trials do."""
        patience = Patience(None, lambda: self._under_way is None or self._under_way.dispatcher.ended.is_set())
        pool = processes(self._worker, count, patience) if count and count > 1 else []
        try:
            yield pool
        finally:
            for worker in pool:
                worker.close(None)

    def _drawn(self) -> list[Moments]:
        if not self._under_way:
            return self._trials
        return [*self._trials[:-1], self._trials[-1] + self._under_way.current().state.procedure.samples]

    def _columns(self) -> net_size.Trials:
        return [moments.columns(trial) for trial in self._trials]

    def _record(self) -> Json:
        return {"depth": self._depth, "trials": [moments.saved(trial) for trial in self._drawn()]}


class _TrialSession(Session):
    """A short run of trial nets. It stops when the real run does, and is saved only as part of that run's record."""

    def __init__(self, owner: Session, nets: int) -> None:
        shared = {name: getattr(owner.run.state.plan, name) for name in ("outputs", "bounds", "on_failure")}
        silent = Monitor(bar=False, notes=False, warn=lambda warning: None)
        super().__init__(quiet_plan(rule="auto", max_samples=nets, **shared), None, silent, owner.stop)
        self.use_seed(owner.run.seed)
        self._owner = owner
        self.dispatcher = Dispatcher(self, RequestSettings(batch_size=1))

    def tick(self) -> None:
        self._owner.tick()


@attrs.frozen(kw_only=True)
class _TrialRequest(Request):
    net: SobolNet


@attrs.frozen
class _TrialWorker:
    """Scrambles the net that comes with each request."""

    integral: Integral
    plan: Plan

    def ask(self, request: Request) -> Reply:
        assert isinstance(request, _TrialRequest)
        return Call(functools.partial(self.integral.over_scrambles, request.net), self.plan, may_repeat=False).ask(
            request
        )

    def close(self, result: Outcome | None) -> None:
        pass


@attrs.frozen
class _Lent:
    """A worker that serves one short run of trial nets, and stays open after it."""

    worker: Worker
    net: SobolNet
    first_seed: int

    def ask(self, request: Request) -> Reply:
        seed = self.first_seed + request.id
        return self.worker.ask(_TrialRequest(count=request.count, seed=seed, id=request.id, net=self.net))

    def close(self, result: Outcome | None) -> None:
        pass
