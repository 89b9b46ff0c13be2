"""`compare`: two Python functions, one against the other."""

import functools
from collections.abc import Callable
from typing import Any, Unpack

import attrs
import numpy as np

from streamci.api.estimation import Described, RunOptions, estimate
from streamci.checks import require
from streamci.errors import ProtocolError, SampleError
from streamci.plan import Plan, given, quiet_plan
from streamci.report.result import Result
from streamci.run.sample_log import OwnSeeds
from streamci.run.session import Session
from streamci.samples.moments import Moments
from streamci.samples.rows import Floats, as_rows
from streamci.samples.summary import FailurePolicy
from streamci.tickets.schedule import request_seed
from streamci.workers.function import SYSTEM_ERRORS, Sampler, check_arguments, one_by_one
from streamci.workers.seeded import PerSeed

_NAMES = ("a", "b")


def compare(a: Sampler, b: Sampler, plan: Plan, *, paired: bool = False, **options: Unpack[RunOptions]) -> Result:
    """Estimate the mean of `b` less the mean of `a`.

    Args:
        a, b: Samplers, as for `estimate`.
        plan: With `Plan(threshold=0)`, the result's `decision` is "above" once b's mean is proved the larger.
        paired: Whether both get the same seeds, which often takes far fewer runs. Each call is then for one sample.
        options: Those of `estimate`, such as `seed`, `workers` and `checkpoint`.

    >>> import streamci
    >>> old, new = (lambda n, rng: rng.exponential(2, n)), (lambda n, rng: rng.exponential(1.5, n))
    >>> streamci.compare(old, new, streamci.Plan(threshold=0), paired=True, seed=1).decision
    'below'
    """
    require(
        callable(a) and callable(b) and isinstance(plan, Plan),
        "compare takes two functions sampler(n, rng) and then a Plan, such as Plan(threshold=0).",
    )
    require(plan.outputs is None, "compare sets one output against another: leave outputs out, and return one number.")
    compared = quiet_plan(**given(plan) | {"outputs": _NAMES, "baseline": _NAMES[0]})
    return estimate(_Pair(a, b, paired, compared.on_failure), compared, **options)


@attrs.frozen
class _Pair(Described):
    """A sampler with one column for each function."""

    a: Sampler
    b: Sampler
    paired: bool
    on_failure: FailurePolicy

    def description(self) -> object:
        return {"paired": bool(self.paired)}

    def own_seeds(self) -> OwnSeeds:
        is_seeded = isinstance(self.a, PerSeed) or isinstance(self.b, PerSeed)
        return {"b": lambda request: _unpaired_seed(request.seed)} if is_seeded and not self.paired else {}

    def prepare(self, session: Session, workers: int | None, executor: Any) -> Sampler:
        seeded = [each for each in (self.a, self.b) if isinstance(each, PerSeed)]
        for sampler in seeded:
            check_arguments(sampler, {})
        return PerSeed(self._one_run) if seeded else self

    def _one_run(self, seed: int) -> Floats:
        seeds = seed, seed if self.paired else _unpaired_seed(seed)
        each = zip(_NAMES, (self.a, self.b), seeds, strict=True)
        return np.hstack([self._column(name, 1, _one_run_of(sampler, own)) for name, sampler, own in each])

    def __call__(self, n: int, rng: "np.random.Generator") -> Floats:
        if not self.paired:
            return self._both(n, *rng.spawn(2))
        # Within a batch two models would fall out of step, and a pair would share numbers with its neighbours.
        seeds = rng.integers(1 << 63, size=(n, 2))
        pairs = (functools.partial(self._both, 1, *map(np.random.default_rng, (seed, seed))) for seed in seeds)
        return np.vstack([pair() for pair in pairs]) if self.on_failure == "stop" else one_by_one(pairs, len(_NAMES))

    def _both(self, n: int, for_a: "np.random.Generator", for_b: "np.random.Generator") -> Floats:
        return np.hstack(
            [self._column("a", n, lambda: self.a(n, for_a)), self._column("b", n, lambda: self.b(n, for_b))]
        )

    def _column(self, name: str, n: int, draw: Callable[[], object]) -> Floats:
        try:
            batch = draw()
        except Exception as error:
            # If a failed run counts as a number, it must do so for its own function alone.
            if n > 1 or isinstance(self.on_failure, str) or isinstance(error, SYSTEM_ERRORS):
                raise
            batch = np.nan
        if isinstance(batch, Moments):
            raise SampleError(f"{name} returned a summary, but a comparison needs the samples themselves.")
        # A copy, as both functions may fill one buffer.
        column = np.array(as_rows(batch, 1, keep_missing=self.on_failure != "stop"), dtype=np.float64)
        if len(column) != n:
            raise ProtocolError(f"{name} was called with n={n:,} and returned {len(column):,}; it must return n.")
        return column


def _unpaired_seed(seed_of_a: int) -> int:
    """A fixed shuffle of all seeds, so that those of b are distinct too."""
    return request_seed(0, seed_of_a - 1)


def _one_run_of(sampler: Sampler, seed: int) -> Callable[[], object]:
    if isinstance(sampler, PerSeed):
        return functools.partial(sampler.simulate, seed)
    return functools.partial(sampler, 1, np.random.default_rng(seed))
