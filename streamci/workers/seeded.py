"""`per_seed`: a simulator that takes a seed and makes one run, as a sampler."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from streamci.checks import require
from streamci.tickets.schedule import MAX_SEED


@attrs.frozen
class PerSeed:
    """streamci asks for one run at a time, and calls `simulate` with the request's own seed."""

    simulate: Callable[..., Any]

    def __call__(self, n: int, rng: "np.random.Generator", /, **parameters: Any) -> list[Any]:
        """Inside another sampler there is no request, so the seeds come from `rng`."""
        return [self.simulate(int(seed) + 1, **parameters) for seed in rng.choice(MAX_SEED, n, replace=False)]


def per_seed(simulate: Callable[..., Any]) -> PerSeed:
    """Make a sampler of a function that takes a seed and makes one run.

    No seed is used twice. They are the seeds that `save_samples` logs, and the ones that tickets, or a program with
    {seed}, get from the same root seed.

    Args:
        simulate: `simulate(seed, **parameters)` returns the run's number, or one for each output. The seed is an int
            from 1 to 2**31 - 2, and the parameters are those of a scenario, if there is one.

    >>> import random, streamci
    >>> sampler = streamci.per_seed(lambda seed: random.Random(seed).gauss(5, 1))
    >>> result = streamci.estimate(sampler, streamci.Plan(abs_tol=0.5, rule="auto"), seed=1)
    >>> result.low < 5 < result.high
    True
    """
    require(callable(simulate), f"per_seed takes a function of a seed that makes one run, not {simulate!r:.60}.")
    return simulate if isinstance(simulate, PerSeed) else PerSeed(simulate)
