"""Turns signals and a time limit into a request to stop, honoured only where the run is consistent."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streamci import posix

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupted(BaseException):
    """Not an Exception, so that a sampler's own `except` lets it pass."""


class Stop:
    """While it is entered, a signal only sets `requested`, and the run stops at its next safe point."""

    def __init__(self, max_time: float | None = None) -> None:
        self.signal: int | None = None
        self._deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._interruptible = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():
            _entered.append(self)
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self in _entered:
            _entered.remove(self)

    @property
    def requested(self) -> bool:
        return self.signal is not None or time.monotonic() >= self._deadline

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal cut short work that may block for long and changes nothing."""
        self._interruptible = True
        try:
            if self.signal is not None:
                raise Interrupted
            yield
        finally:
            self._interruptible = False

    def _handle(self, number: int, _frame: object) -> None:
        self.signal = number
        if self._interruptible:
            self._interruptible = False
            raise Interrupted


def _leave_all() -> None:
    """A forked process, such as a ProcessPoolExecutor's, has no run to save: a signal must end it as usual."""
    while _entered:
        _entered[-1].__exit__()


_entered: list[Stop] = []
posix.after_fork(_leave_all)
