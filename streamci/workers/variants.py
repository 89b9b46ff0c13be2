"""Several variants of one program as a single sampler, with a column for each."""

import functools

import attrs
import numpy as np

from streamci.errors import ProtocolError, SampleError, StreamCIError
from streamci.run.sample_log import OwnSeeds
from streamci.run.session import Outcome
from streamci.tickets.requests import Collector, Reply, Request
from streamci.tickets.schedule import request_seed
from streamci.workers.faults import VariantsFailedError
from streamci.workers.program import Program
from streamci.workers.worker import Patience, Worker


@attrs.frozen
class Variants(Program):
    """A command that has {variant}, and the names to put there. `root` is the run's seed."""

    names: tuple[str, ...]
    root: int

    def worker(self, patience: Patience) -> Worker:
        one = attrs.evolve(self.command, shape=attrs.evolve(self.command.shape, outputs=1))
        return _InTurn(self, [Program(one).worker(patience) for _ in self.names])

    def own_seeds(self) -> OwnSeeds:
        def seed_of(index: int, request: Request) -> int:
            return self.request_for(request, index).seed

        names = self.names if self.command.uses("n") else ()
        return {name: functools.partial(seed_of, index) for index, name in enumerate(names)}

    def request_for(self, request: Request, index: int) -> Request:
        """Variants share a seed only where it gives one sample, as within a batch they would fall out of step."""
        seed = request_seed(self.root, request.id * len(self.names) + index) if self.command.uses("n") else request.seed
        return attrs.evolve(request, seed=seed, parameters={**request.parameters, "variant": self.names[index]})


class _InTurn:
    """Asks each variant for the request's runs, and sets their answers side by side."""

    def __init__(self, variants: Variants, workers: list[Worker]) -> None:
        self._variants, self._workers = variants, workers

    def ask(self, request: Request) -> Reply:
        columns, causes = [], list[StreamCIError]()
        for index, worker in enumerate(self._workers):
            try:
                rows = worker.ask(self._variants.request_for(request, index)).rows
            except (SampleError, ProtocolError) as error:
                # If a failed run counts as a number, it must do so for its own variant alone.
                if isinstance(self._variants.command.shape.on_failure, str) or request.count > 1:
                    raise
                rows = np.full((1, 1), np.nan)
                causes.append(error)
            assert rows is not None
            columns.append(rows)
        collector = Collector(request, self._variants.command.shape)
        collector.add(np.hstack(columns))
        if causes:
            raise VariantsFailedError(causes, collector.reply())
        return collector.reply()

    def close(self, result: Outcome | None) -> None:
        for worker in self._workers:
            worker.close(result)
