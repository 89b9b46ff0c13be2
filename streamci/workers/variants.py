"""Several variants of one program as a single sampler, with a column for each."""

import itertools

import attrs
import numpy as np

from streamci.errors import ProtocolError, SampleError
from streamci.protocol.messages import Collector, Reply, Request
from streamci.protocol.schedule import request_seed
from streamci.report.result import Result
from streamci.samples.rows import Floats
from streamci.workers import faults
from streamci.workers.program import Command
from streamci.workers.worker import Patience, Worker


@attrs.frozen(kw_only=True)
class Variants(Command):
    """A command with {variant} among its arguments. `root` is the run's seed."""

    names: tuple[str, ...]
    root: int

    def worker(self, patience: Patience) -> Worker:
        shape = attrs.evolve(self.shape, outputs=1)
        each = (tuple(word.replace("{variant}", name) for word in self.argv) for name in self.names)
        return _InTurn(self, [Command(argv, self.options, shape, self.timeout).worker(patience) for argv in each])


class _InTurn:
    """Asks each variant for the request's runs, and sets their answers side by side."""

    def __init__(self, variants: Variants, workers: list[Worker]) -> None:
        self._variants, self._workers = variants, workers

    def ask(self, request: Request) -> Reply:
        collector = Collector(request, self._variants.shape)
        each = (self._runs(worker, self._own(request, index)) for index, worker in enumerate(self._workers))
        collector.add(np.hstack(list(each)))
        return collector.reply()

    def close(self, result: Result | None) -> None:
        for worker in self._workers:
            worker.close(result)

    def _own(self, request: Request, index: int) -> Request:
        """Variants share a seed only where it gives one sample, as within a batch they would fall out of step."""
        if not self._variants.has("{n}"):
            return request
        return attrs.evolve(request, seed=request_seed(self._variants.root, request.id * len(self._workers) + index))

    def _runs(self, worker: Worker, request: Request) -> Floats:
        """If a failed run counts as a number, it must do so for its own variant alone."""
        for attempt in itertools.count(1):
            try:
                rows = worker.ask(request).rows
                break
            except (SampleError, ProtocolError) as error:
                how = faults.handling(error, stops=False, is_seeded=self._variants.takes_seed, is_guest=False)
                if isinstance(self._variants.shape.on_failure, str) or request.count > 1 or not how.is_failed_run:
                    raise
                if attempt >= how.attempts:
                    return np.full((1, 1), np.nan)
        assert rows is not None
        return rows
