"""A Python function as the sampler."""

import concurrent.futures
import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from streamci.errors import ProtocolError, StreamCIError, StreamCIWarning
from streamci.plan import Plan, sample_rules_of
from streamci.run.session import JobSession, Outcome
from streamci.samples.moments import Moments, extremes
from streamci.samples.rows import Floats, as_rows
from streamci.tickets.requests import Collector, Reply, Request
from streamci.tickets.worker_ledger import RequestSettings
from streamci.workers.dispatch import Dispatcher
from streamci.workers.executors import run_on
from streamci.workers.faults import EveryRunRaisedError, RaisedError, SystemRaisedError
from streamci.workers.pool import processes
from streamci.workers.probe import probing
from streamci.workers.seeded import PerSeed

# Quoted, so that importing streamci does not load numpy.random.
Sampler = Callable[[int, "np.random.Generator"], ArrayLike | Moments] | PerSeed

# Exceptions that may be the machine's and not the seed's.
SYSTEM_ERRORS = (OSError, MemoryError)
_RNG_UNUSED = StreamCIWarning(
    "seed_unused",
    "The sampler draws nothing from rng. If its own generator starts from a fixed seed, then each worker and each "
    "resume repeats the same samples, and the interval is too narrow. Draw from rng.",
)


def run_function(
    session: JobSession[Any, Any], sampler: Sampler, settings: RequestSettings, *, workers: int | None, executor: Any
) -> None:
    """Feed the run from the sampler: on an executor, in worker processes, or else right here."""
    check_arguments(sampler, session.job.parameters(0))
    in_processes = executor is None and (workers or 1) > 1
    is_resumed = session.job.count > 0
    call = Call(sampler, session.job.runs[0].state.plan, may_repeat=is_resumed or in_processes or executor is not None)
    dispatcher = Dispatcher(session, settings)
    is_elsewhere = in_processes or not isinstance(executor, concurrent.futures.ThreadPoolExecutor | None)
    needs_probe = is_elsewhere or is_resumed
    with probing(call, dispatcher, is_elsewhere=is_elsewhere) if needs_probe else contextlib.nullcontext():
        if executor is not None:
            run_on(executor, call, dispatcher, workers)
        elif in_processes:
            dispatcher.run(processes(call, workers or 1, attrs.evolve(dispatcher.patience(), note=None)))
        else:
            dispatcher.run_here(call)


class Call:
    """Answers a request by calling the sampler, in whichever process it finds itself.

    `may_repeat` is whether a generator of the sampler's own might start over, in another worker or after a resume.
    """

    def __init__(self, sampler: Sampler, plan: Plan, *, may_repeat: bool) -> None:
        self._sampler, self._may_repeat = sampler, may_repeat
        self._shape, self._outputs = sample_rules_of(plan), plan.outputs

    def ask(self, request: Request) -> Reply:
        if isinstance(self._sampler, PerSeed):
            return self._draw(request, self._sampler.simulate, request.seed)
        rng = np.random.default_rng(request.seed)
        fresh = _position(rng)
        reply = self._draw(request, self._sampler, request.count, rng)
        if _position(rng) != fresh:
            return reply
        may_repeat = self._may_repeat and reply.summary.count and np.ptp(extremes(reply.summary), axis=0).any()
        return attrs.evolve(reply, seed_was_unused=True, warning=_RNG_UNUSED if may_repeat else None)

    def close(self, result: Outcome | None) -> None:
        pass

    def _draw(self, request: Request, function: Callable[..., Any], *arguments: object) -> Reply:
        shape = self._shape
        try:
            batch = function(*arguments, **request.parameters)
        except StreamCIError:
            raise
        except Exception as error:
            raise (SystemRaisedError if isinstance(error, SYSTEM_ERRORS) else RaisedError)(_raised(error)) from error
        if isinstance(batch, Moments):
            shape.check(batch)
            self._check_count(batch.count, request)
            return Reply(batch)
        rows = as_rows(batch, shape.outputs, self._outputs, keep_missing=shape.keeps_missing)
        self._check_count(len(rows), request)
        collector = Collector(request, shape)
        collector.add(rows)
        return collector.reply()

    def _check_count(self, count: int, request: Request) -> None:
        if count == request.count:
            return
        if isinstance(self._sampler, PerSeed):
            raise ProtocolError(
                f"The function given to per_seed returned {count:,} samples for one seed. Return one number for the "
                "run, such as their average, or name several outputs with Plan(outputs=...)."
            )
        raise ProtocolError(
            f"The sampler was called with n={request.count:,} and returned {count:,}; it must return n."
            + " If it makes one run, wrap it: lambda n, rng: [one_run(rng) for _ in range(n)]" * (count == 1)
        )


def one_by_one(runs: Iterable[Callable[[], Floats]], width: int) -> Floats:
    """Make runs that each give one row, so that one that raises fails alone: its row is NaN."""
    rows: list[Floats] = []
    latest, failed = None, 0
    for run in runs:
        try:
            rows.append(np.array(run(), dtype=np.float64))
        except (StreamCIError, *SYSTEM_ERRORS):
            raise
        except Exception as error:
            latest, failed = error, failed + 1
            rows.append(np.full((1, width), np.nan))
    if latest is not None and failed == len(rows):
        raise EveryRunRaisedError(_raised(latest)) from latest
    return np.vstack(rows)


def check_arguments(sampler: Sampler, parameters: Mapping[str, Any]) -> None:
    """A call that cannot be made would otherwise pass for a failed run."""
    function, arguments = (sampler.simulate, ["seed"]) if isinstance(sampler, PerSeed) else (sampler, ["n", "rng"])
    if inspect.iscoroutinefunction(function):
        raise ProtocolError(
            "The sampler is an async function, and streamci runs no event loop. Use tickets in your own: await a run "
            "for each ticket from Estimator.ask(), and hand its result to Estimator.tell(ticket.id, value)."
        )
    if inspect.isfunction(function):
        signature = inspect.signature(function, follow_wrapped=False)
        try:
            signature.bind(*arguments, **parameters)
        except TypeError as error:
            call = ", ".join([*arguments, *(f"{name}=..." for name in parameters)])
            advice = "for n samples. For a simulator that takes a seed and makes one run, give streamci.per_seed(f)."
            raise ProtocolError(
                f"The sampler takes {signature}, but is called as sampler({call}) "
                + ("for one run." if isinstance(sampler, PerSeed) else advice)
            ) from error


def _raised(error: Exception) -> str:
    return f"The sampler raised {type(error).__name__}: {error}"


def _position(rng: "np.random.Generator") -> object:
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
