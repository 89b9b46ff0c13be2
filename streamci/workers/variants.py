"""Several variants of one program as a single sampler, with a column for each."""

import attrs
import numpy as np

from streamci.errors import ProtocolError, SampleError, StreamCIError
from streamci.run.session import Outcome
from streamci.tickets.requests import Collector, Reply, Request
from streamci.tickets.schedule import request_seed
from streamci.workers.faults import VariantsFailedError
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
        columns, causes = [], list[StreamCIError]()
        for index, worker in enumerate(self._workers):
            try:
                rows = worker.ask(self._own(request, index)).rows
            except (SampleError, ProtocolError) as error:
                # If a failed run counts as a number, it must do so for its own variant alone.
                if isinstance(self._variants.shape.on_failure, str) or request.count > 1:
                    raise
                rows = np.full((1, 1), np.nan)
                causes.append(error)
            assert rows is not None
            columns.append(rows)
        collector = Collector(request, self._variants.shape)
        collector.add(np.hstack(columns))
        if causes:
            raise VariantsFailedError(causes, collector.reply())
        return collector.reply()

    def close(self, result: Outcome | None) -> None:
        for worker in self._workers:
            worker.close(result)

    def _own(self, request: Request, index: int) -> Request:
        """Variants share a seed only where it gives one sample, as within a batch they would fall out of step."""
        if not self._variants.has("{n}"):
            return request
        return attrs.evolve(request, seed=request_seed(self._variants.root, request.id * len(self._workers) + index))
