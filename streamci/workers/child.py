"""A child process that cannot outlive streamci, and whose last lines of standard error are kept."""

import contextlib
import errno
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Sequence

from streamci import posix
from streamci.errors import ProtocolError
from streamci.tickets.requests import LostRequestError
from streamci.workers.codec import printable
from streamci.workers.connection import Connection
from streamci.workers.faults import KilledError
from streamci.workers.worker import GRACE_SECONDS

KEPT_BYTES = 8192
_SHOWN_LINES = 10
_BUSY_ATTEMPTS = 100
_ADVICE = {
    errno.EMFILE: "Each worker takes a few: use fewer workers, or raise the limit with `ulimit -n`.",
    errno.ENFILE: "The machine has run out of them: use fewer workers.",
    errno.EAGAIN: "No more processes are allowed: use fewer workers, or raise the limit with `ulimit -u`.",
    errno.ENOMEM: "Use fewer workers.",
}
_PATH_ADVICE = (
    "Give an executable's path (./sim) or a name on PATH, with each argument as a word of its own; "
    "no shell is involved. A script may need its interpreter first, as in: -- python sim.py"
)


class Child(Connection):
    """A connection to a new process's standard output and, if it `listens`, its standard input.

    With `logs_output`, what it prints holds no samples, and is treated like its standard error.
    """

    def __init__(
        self,
        argv: Sequence[str],
        environment: dict[str, str],
        *,
        listens: bool,
        keeps_log: bool = True,
        logs_output: bool = False,
        sought_in_log: str | None = None,
        folder: str | None = None,
    ) -> None:
        stdin, stderr = subprocess.PIPE if listens else subprocess.DEVNULL, subprocess.PIPE if keeps_log else None
        stderr = subprocess.STDOUT if logs_output else stderr
        environment = environment | ({"PWD": folder} if folder else {})
        with contextlib.ExitStack() as on_failure:
            try:
                self._family = on_failure.enter_context(contextlib.closing(posix.Family()))
                process = self._process = _patiently(
                    lambda: self._family.start(list(argv), environment, stdin=stdin, stderr=stderr, folder=folder)
                )
            except OSError as error:
                advice = _ADVICE.get(error.errno or 0, _PATH_ADVICE)
                raise ProtocolError(f"Cannot start {argv[0]}: {error.strerror}. {advice}") from None
            on_failure.pop_all()
        assert process.stdout is not None
        super().__init__(process.stdout.fileno(), process.stdin.fileno() if process.stdin else None)
        posix.enlarge_pipe(self._reading)
        self._log, self._logs_output = b"", logs_output
        self._sought, self._found = sought_in_log, ""
        self._logging = [process.stderr.fileno()] if process.stderr else []

    def read(self, seconds: float) -> bytes | None:
        data = super().read(seconds)
        if data is None and self._process.poll() is not None:
            # A process that the child left behind may hold the pipe open for ever.
            data = super().read(0) or b""
        if data and self._logs_output:
            self._add_to_log(data)
        return data

    def end_input(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def wait(self, seconds: float) -> int | None:
        """The exit status, if the child ends in time. Whatever it prints meanwhile is not read as samples."""
        deadline, pause = time.monotonic() + seconds, 1e-4
        while self._process.poll() is None and time.monotonic() < deadline:
            if self.read(pause) == b"":
                time.sleep(pause)
            pause = min(2 * pause, 0.02)
        return self._process.poll()

    def explain(self, code: str, message: str) -> LostRequestError:
        """A fault, with how the child ended and what it last said."""
        # A child that has closed its output is about to exit.
        status = self.wait(GRACE_SECONDS if code in ("truncated", "failed") else 0)
        if status is None:
            return LostRequestError(code, f"{message}{self.last_words()}")
        ending = f"exited with status {status}"
        if status < 0:
            ending = f"was killed by signal {-status} ({signal.strsignal(-status)})"
        kind = KilledError if posix.is_outside_kill(status) else LostRequestError
        return kind(code, f"{message} It {ending}.{self.last_words()}")

    def last_words(self) -> str:
        self._drain_log()
        return last_lines(self._log, "output" if self._logs_output else "standard error")

    def found_in_log(self) -> str:
        """The first line of standard error to match the pattern `sought_in_log`; empty if there is none."""
        if self._sought is not None:
            self._drain_log()
        return self._found

    def let_finish(self) -> None:
        self.end_input()
        self.wait(GRACE_SECONDS)

    def close(self, *, gently: bool = False) -> None:
        if gently:
            self.let_finish()
        with self._process:
            self._family.close()
            # In case it has left the family.
            self._process.kill()

    def _drain_log(self) -> None:
        for _ in range(64):
            self._can_read(0)

    def _add_to_log(self, data: bytes) -> None:
        if self._sought is not None and not self._found:
            lines = (self._log.rpartition(b"\n")[2] + data).decode(errors="replace").splitlines()
            self._found = next((line for line in lines if line and re.search(self._sought, line)), "")
        self._log = (self._log + data)[-KEPT_BYTES:]

    def _can_read(self, seconds: float) -> bool:
        """Standard error is drained meanwhile, as a full pipe would block the child."""
        ready = posix.ready([self._reading, *self._logging], seconds)
        for handle in ready - {self._reading}:
            if data := os.read(handle, 1 << 16):
                self._add_to_log(data)
            else:
                self._logging = []
        return self._reading in ready


def _patiently(start: Callable[[], subprocess.Popen[bytes]]) -> subprocess.Popen[bytes]:
    """A script that was just written cannot be run while another thread's new child still has it open."""
    for _ in range(_BUSY_ATTEMPTS):
        try:
            return start()
        except OSError as error:
            if error.errno != errno.ETXTBSY:
                raise
            time.sleep(0.02)
    return start()


def last_lines(text: bytes, stream: str) -> str:
    """The end of what a program printed, to follow a message; empty if it printed nothing."""
    lines = [f"\n  | {printable(line, 300)}" for line in text.splitlines() if line.strip()][-_SHOWN_LINES:]
    return f"\nIts last lines of {stream}:{''.join(lines)}" if lines else ""
