"""`estimate`: a Python function as the sampler."""

import contextlib
import functools
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypedDict, cast

from streamci.checks import real, require, whole
from streamci.errors import PlanError, StreamCIWarning
from streamci.plan import Plan
from streamci.report.result import Result
from streamci.run.monitor import Monitor
from streamci.run.sample_log import OwnSeeds
from streamci.run.session import JobSession, OutcomeT, Session
from streamci.run.signals import Stop
from streamci.tickets.worker_ledger import RequestSettings
from streamci.workers.function import Sampler, run_function
from streamci.workers.seeded import PerSeed


class Described:
    """A sampler that can say what it samples, so that a checkpoint notices a change. A plain function cannot."""

    def description(self) -> object:
        raise NotImplementedError

    def own_seeds(self) -> OwnSeeds:
        return {}

    def prepare(self, session: Session, workers: int | None, executor: Any) -> Sampler | None:
        """The function to call for this run's samples; None if the run was stopped before that was known."""
        return cast(Sampler, self)


class RunOptions(TypedDict, total=False):
    """The options of `estimate`, for the functions that pass them on."""

    seed: int | None
    workers: int | None
    executor: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool | Callable[[Any], object]
    batch_size: int | None
    refine: bool
    max_time: float | None
    save_samples: str | os.PathLike[str] | None


def estimate(
    sampler: Sampler | Described,
    plan: Plan,
    *,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Any], object] = False,
    batch_size: int | None = None,
    refine: bool = False,
    max_time: float | None = None,
    save_samples: str | os.PathLike[str] | None = None,
) -> Result:
    """Run a sampler until the plan is met.

    Args:
        sampler: `sampler(n, rng)` returns n samples, and takes all its randomness from `rng`, a NumPy Generator.
            `per_seed` makes one of a function that takes a seed.
        plan: The question and when to stop.
        seed: Fixes the result to the bit, whatever the workers and resumes. Left out, one is drawn and reported.
        workers: The number of worker processes or, with `executor`, of requests in flight.
        executor: A `concurrent.futures` executor or a Dask client to run the sampler on.
        checkpoint: A file to save the run in. If it exists, the run goes on from it.
        progress: True for a bar and notes on standard error, or a function that gets the result about once a second.
        batch_size: A fixed n, in place of one that grows.
        refine: Whether the saved run may go on to this plan's smaller tolerance or larger budget.
        max_time: Seconds after which no more is asked for, and the result is what the samples so far support.
        save_samples: A new CSV file, which gets a row for each run that counts: its number, its seed and its outputs.

    >>> import streamci
    >>> plan = streamci.Plan(rel_tol=0.05, rule="auto")
    >>> result = streamci.estimate(lambda n, rng: rng.exponential(2, n), plan, seed=1)
    >>> result.status, result.low < 2 < result.high
    ('converged', True)
    """
    if not (callable(sampler) or isinstance(sampler, Described)) or not isinstance(plan, Plan):
        raise PlanError("estimate takes a function sampler(n, rng) and then a Plan, such as Plan(abs_tol=0.01).")
    options = RunOptions(
        seed=seed,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        batch_size=batch_size,
        refine=refine,
        max_time=max_time,
        save_samples=save_samples,
    )
    return run_sampler(functools.partial(Session, plan), sampler, options)


def run_sampler(
    open_session: Callable[..., JobSession[Any, OutcomeT]],
    sampler: Sampler | Described,
    options: RunOptions,
    *,
    is_paired: bool = False,
) -> OutcomeT:
    """Drive any job with a Python sampler, under the options of `estimate`.

    The job is that of `open_session(path, monitor, stop, refine=...)`. Scenarios that are paired share their seeds, so
    each request is then for one run.
    """
    if unknown := options.keys() - RunOptions.__annotations__.keys():
        raise TypeError(
            f"There is no option {min(unknown)!r}. The options are {', '.join(RunOptions.__annotations__)}."
        )
    workers, executor, batch_size = options.get("workers"), options.get("executor"), options.get("batch_size")
    workers = None if workers is None else whole("workers", workers, least=1)
    batch_size = None if batch_size is None else whole("batch_size", batch_size, least=1)
    max_time, progress = options.get("max_time"), options.get("progress", False)
    require(max_time is None or real("max_time", max_time) > 0, "max_time is a positive number of seconds.")
    source = sampler.description() if isinstance(sampler, Described) else None

    def driver(session: Any) -> None:
        ready = sampler.prepare(session, workers, executor) if isinstance(sampler, Described) else sampler
        if ready is None:
            return
        settings = RequestSettings(batch_size)
        if is_paired or isinstance(ready, PerSeed):
            require(batch_size in (None, 1), "Each seed makes one run here, so leave batch_size out.")
            settings = RequestSettings(1, is_one_run_each=True)
        run_function(session, ready, settings, workers=workers, executor=executor)

    monitor = Monitor.for_caller(progress, warn_caller)
    with Stop(max_time) as stop:
        session = open_session(options.get("checkpoint"), monitor, stop, refine=options.get("refine", False))
        with contextlib.closing(session):
            session.use_seed(options.get("seed"))
            if (path := options.get("save_samples")) is not None:
                session.save_samples(path, sampler.own_seeds() if isinstance(sampler, Described) else None)
            result = session.drive(driver, source)
    if stop.signal is not None:
        # The run is saved, so the signal may now do what it would have done.
        signal.raise_signal(stop.signal)
    monitor.announce(result.warnings)
    return result


def warn_caller(warning: StreamCIWarning) -> None:
    """Attribute the warning to the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "streamci",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
