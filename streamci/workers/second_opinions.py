"""Tells an external worker that is broken from a seed that fails, where failed runs are counted.

A worker that only reports errors answers far sooner than the others, and would turn most requests into failed runs.
So its report stands only once a second worker has failed on the same request. If that one succeeds, the first goes.
"""

from collections.abc import Callable

from streamci.errors import StreamCIError
from streamci.tickets.requests import Request
from streamci.workers.worker import Fault


class SecondOpinions:
    """Not thread-safe. `is_wanted` is whether a request still awaits its outcome."""

    def __init__(self, is_wanted: Callable[[Request], bool]) -> None:
        self.external_workers: set[object] = set()
        # The workers that failed on a request which another then answered.
        self.refuted: dict[object, Fault] = {}
        self._is_wanted = is_wanted
        self._reports: dict[Request, tuple[object, StreamCIError]] = {}
        self._waiting: list[Request] = []
        self._believed: set[object] = set()

    def defers(self, request: Request, worker: object, error: StreamCIError) -> bool:
        """Whether a report of an error is to wait for another worker's answer."""
        first, _ = self._reports.setdefault(request, (worker, error))
        if first is worker and len(self.external_workers) > 1:
            self._waiting.append(request)
            return True
        self._believed |= {first, worker}
        del self._reports[request]
        return False

    def take(self, worker: object) -> Request | None:
        """A request that another worker failed on, or that this one did if no other is left."""
        self._waiting = [each for each in self._waiting if self._is_wanted(each)]
        for request in self._waiting:
            if (
                request not in self._reports
                or self._reports[request][0] is not worker
                or len(self.external_workers) == 1
            ):
                self._waiting.remove(request)
                return request
        return None

    def refutes_one_believed(self, request: Request, worker: object) -> bool:
        """Note an answer, and say whether it refutes a worker whose earlier errors were counted as failed runs."""
        first, error = self._reports.pop(request, (worker, None))
        if first is worker or error is None:
            return False
        self.refuted[first] = Fault(request, error)
        # Its other reports are void, or it could come back on a new connection and confirm them.
        self._reports = {each: report for each, report in self._reports.items() if report[0] is not first}
        return first in self._believed
