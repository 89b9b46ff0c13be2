"""`estimate`: a Python function as the sampler."""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci import stages
from streamci.drivers.dispatch import Dispatcher, Worker
from streamci.drivers.monitor import Monitor
from streamci.drivers.session import Session, with_source
from streamci.drivers.stop import Stop
from streamci.errors import PlanError, ProtocolError, StreamCIError, StreamCIWarning
from streamci.moments import Moments, extremes
from streamci.plan import Plan, n_outputs, whole
from streamci.protocol.messages import Collector, Reply, Request, Shape
from streamci.result import Result
from streamci.samples import as_rows

# Quoted, so that importing streamci does not load numpy.random.
Sampler = Callable[[int, "np.random.Generator"], ArrayLike | Moments]

_RNG_UNUSED = StreamCIWarning(
    "seed_unused",
    "The sampler draws nothing from rng. If its own generator starts from a fixed seed, then each worker and each "
    "resume repeats the same samples, and the interval is too narrow. Draw from rng.",
)


class Described:
    """A sampler that can say what it samples, so that a checkpoint notices a change. A plain function cannot."""

    def description(self) -> object:
        raise NotImplementedError


def estimate(
    sampler: Sampler,
    plan: Plan,
    *,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    batch_size: int | None = None,
    refine: bool = False,
) -> Result:
    """Call `sampler(n, rng)` for n samples at a time until the plan is met.

    The sampler takes all its randomness from `rng`. Then a seed gives the same result to the bit, with any
    `workers` (processes) or `executor`, and however often the run is resumed from its `checkpoint` file.
    With `refine`, a saved run goes on to this plan's smaller tolerance or larger budget.
    """
    if not callable(sampler) or not isinstance(plan, Plan):
        raise PlanError("estimate takes a function sampler(n, rng) and then a Plan, such as Plan(abs_tol=0.01).")
    workers = None if workers is None else whole("workers", workers, least=1)
    batch_size = None if batch_size is None else whole("batch_size", batch_size, least=1)
    source = sampler.description() if isinstance(sampler, Described) else None

    def driver(session: Session) -> None:
        run = session.current()
        parallel = executor is not None or (workers or 1) > 1
        call = Call(sampler, plan, may_repeat=parallel or stages.used(run.state) > 0)
        if source:
            session.set(with_source(run, source))
        dispatcher = Dispatcher(session, batch_size)
        if executor is not None:
            from streamci.drivers.executors import run_on

            run_on(executor, call, dispatcher, workers)
        elif workers and workers > 1:
            from streamci.drivers.pool import processes

            dispatcher.run(processes(call, workers, dispatcher.ended))
        else:
            dispatcher.run_here(call)

    arguments = attrs.asdict(plan, recurse=False)
    if refine and plan.rule == "bounded":
        # This rule derives its pilot from the tolerance, and the saved one is already drawn.
        del arguments["pilot_size"], arguments["min_mean_size"]
    monitor = Monitor(bar=progress, notes=progress, warn=_warn)
    with (
        Stop() as stop,
        contextlib.closing(Session(arguments, checkpoint, monitor, stop, refine=refine)) as session,
    ):
        session.use_seed(seed)
        result = session.drive(driver, source)
    if stop.signal is not None:
        # The run is saved, so the signal may now do what it would have done.
        signal.raise_signal(stop.signal)
    monitor.announce(result.warnings)
    return result


class Call(Worker):
    """Answers a request by calling the sampler, in whichever process it finds itself."""

    def __init__(self, sampler: Sampler, plan: Plan, *, may_repeat: bool) -> None:
        self._sampler, self._plan, self._may_repeat = sampler, plan, may_repeat

    def ask(self, request: Request) -> Reply:
        rng = np.random.default_rng(request.seed)
        if not self._may_repeat:
            return self._draw(request, rng)
        fresh = _position(rng)
        reply = self._draw(request, rng)
        if _position(rng) == fresh and np.ptp(extremes(reply.summary), axis=0).any():
            return attrs.evolve(reply, warning=_RNG_UNUSED)
        return reply

    __call__ = ask

    def _draw(self, request: Request, rng: "np.random.Generator") -> Reply:
        plan = self._plan
        try:
            batch = self._sampler(request.count, rng)
        except StreamCIError:
            raise
        except Exception as error:
            raise ProtocolError(f"The sampler raised {type(error).__name__}: {error}") from error
        if isinstance(batch, Moments):
            stages.check_summary(plan, batch)
            _check_count(batch.count, request)
            return Reply(batch)
        rows = as_rows(batch, n_outputs(plan), plan.outputs)
        _check_count(len(rows), request)
        collector = Collector(request, Shape(n_outputs(plan), plan.bounds))
        collector.add(rows)
        return collector.reply()


def _position(rng: "np.random.Generator") -> object:
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)


def _check_count(count: int, request: Request) -> None:
    if count != request.count:
        raise ProtocolError(
            f"The sampler was called with n={request.count:,} and returned {count:,}; it must return n."
        )


def _warn(warning: StreamCIWarning) -> None:
    """Attribute the warning to the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "streamci",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
