"""Samplers that streamci did not start: its parent process, or workers that come and go on a socket."""

import contextlib
import functools
import hmac
import os
import socket
import stat
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from streamci import posix
from streamci.errors import PlanError, ProtocolError, StreamCIError
from streamci.run.events import Event
from streamci.run.session import TICK_SECONDS, Outcome
from streamci.samples.rows import WAYS_PAST_FAILURE
from streamci.tickets.requests import LostRequestError, Request
from streamci.workers import codec
from streamci.workers.connection import Connection, WireWorker
from streamci.workers.dispatch import Dispatcher
from streamci.workers.faults import located
from streamci.workers.in_flight import InFlight
from streamci.workers.worker import CancelledError, Fault, Patience

MAX_WORKERS = 256
MAX_STRANGERS = 64
MAX_TOKEN = 256
_AUTH_SECONDS = 5.0
# So many workers lost on one request are worth a word about its seed.
_SUSPECT_LOSSES = 10


class Serving(NamedTuple):
    """How samplers are spoken to. With `in_flight`, replies may come in any order, even if it is 1."""

    timeout: float | None = None
    in_flight: int | None = None
    sends_events: bool = False


class Messenger:
    """Listens to a job's events, and tells one sampler of them: always with `done`, and if asked with `event` lines."""

    def __init__(self, connection: Connection, serving: Serving) -> None:
        self._connection, self._sends_events = connection, serving.sends_events
        self._read_at_last_progress = -1
        self._lock, self._is_closed = threading.Lock(), False

    def __call__(self, event: Event) -> None:
        with self._lock:
            if not self._is_closed:
                self._is_closed = event.kind in ("result", "error")
                self._send(event)

    def close(self) -> None:
        """Send nothing more, not even an event that another thread has in hand, as the stream is about to close."""
        with self._lock:
            self._is_closed = True

    def _send(self, event: Event) -> None:
        connection = self._connection
        if event.kind == "progress":
            # A sampler that is busy with a long run reads nothing, so progress must not pile up for it.
            if connection.bytes_read == self._read_at_last_progress or not connection.post(b""):
                return
            self._read_at_last_progress = connection.bytes_read
        if self._sends_events:
            connection.post(b"event " + event.line())
        if self._is_closed:
            connection.write_last(codec.encode_done(event.subject) if event.kind == "result" else b"")


class _ServedWorker(WireWorker):
    def close(self, result: Outcome | None) -> None:
        """Its messenger sends the last line."""


def serve_parent(dispatcher: Dispatcher, parent: Connection, serving: Serving) -> None:
    """There is no other sampler to ask, so a fault ends the run; the parent's leaving only stops it."""

    def as_fatal(fault: Fault) -> StreamCIError:
        error = located(fault.error, fault.request)
        if getattr(fault.error, "code", "") == "sampler_error":
            error.add_note(WAYS_PAST_FAILURE)
        return error

    def employ() -> None:
        if fault := _employ(dispatcher, parent, serving, as_fatal):
            dispatcher.end(None if getattr(fault.error, "code", "") == "truncated" else as_fatal(fault))

    with dispatcher.supervising():
        dispatcher.spawn(employ)


def _employ(
    dispatcher: Dispatcher,
    connection: Connection,
    serving: Serving,
    as_fatal: Callable[[Fault], StreamCIError] | None = None,
) -> Fault | None:
    if serving.in_flight:
        return InFlight(dispatcher, connection, serving.in_flight, serving.timeout, as_fatal).employ()
    worker = _ServedWorker(connection, dispatcher.book.rules, dispatcher.patience(serving.timeout))
    return dispatcher.employ(worker, is_external=True)


def parse_address(address: str) -> str | tuple[str, int]:
    """A path for a Unix socket, or (host, port). A bare port means loopback."""
    if address.startswith("unix:"):
        return address.removeprefix("unix:")
    host, colon, port = address.rpartition(":")
    if "/" in address.replace("://", "") or not (colon or port.isdecimal()):
        return address
    if not port.isdecimal() or int(port) > 65535 or "/" in host:
        raise PlanError(f"Cannot listen on {address!r}. Give a socket's path, a PORT, or HOST:PORT.")
    return host.strip("[]") or "127.0.0.1", int(port)


class Server:
    """Listens on a socket, and gives each connection that shows the token a thread and requests."""

    def __init__(self, dispatcher: Dispatcher, token: bytes | None, serving: Serving) -> None:
        self._dispatcher, self._token, self._serving = dispatcher, token, serving
        self._note = dispatcher.session.monitor.note
        self._seats = threading.Semaphore(MAX_WORKERS)
        # Connections that have yet to show the token, oldest first.
        self._strangers: dict[socket.socket, None] = {}
        self._strangers_lock = threading.Lock()
        self._losses: Counter[Request] = Counter()

    def serve(self, address: str | tuple[str, int]) -> None:
        with _listening(address) as listener, self._dispatcher.supervising():
            if isinstance(address, str):
                self._note(f"listening on {address}")
            else:
                host, port = listener.getsockname()[:2]
                self._note(f"listening on {f'[{host}]' if ':' in host else host}:{port}")
            self._dispatcher.spawn(functools.partial(self._accept, listener))

    def _accept(self, listener: socket.socket) -> None:
        while not self._dispatcher.ended.is_set():
            if not posix.ready([listener.fileno()], TICK_SECONDS):
                continue
            try:
                connection, _ = listener.accept()
            except OSError:
                self._dispatcher.ended.wait(TICK_SECONDS)
                continue
            with self._strangers_lock:
                if self._token and len(self._strangers) >= MAX_STRANGERS:
                    # Turning the newest away instead would let idle connections lock real workers out.
                    oldest = next(iter(self._strangers))
                    del self._strangers[oldest]
                    with contextlib.suppress(OSError):
                        oldest.shutdown(socket.SHUT_RDWR)
                self._strangers[connection] = None
            self._dispatcher.spawn(functools.partial(self._host, connection))

    def _host(self, peer: socket.socket) -> None:
        with peer:
            peer.setblocking(False)
            connection = Connection(peer.fileno(), peer.fileno())
            try:
                refusal = self._admit(connection)
            finally:
                with self._strangers_lock:
                    self._strangers.pop(peer, None)
            if not refusal and not self._seats.acquire(blocking=False):
                refusal = f"the run already has {MAX_WORKERS} workers"
            if refusal:
                connection.post(f"error {refusal}\n".encode())
                return
            try:
                self._attend(connection)
            finally:
                self._seats.release()
            if self._serving.in_flight:
                # Closing a socket with replies unread would reset it, and the worker might lose the last line.
                with contextlib.suppress(OSError):
                    peer.shutdown(socket.SHUT_WR)
                connection.drain()

    def _admit(self, connection: Connection) -> str | None:
        """Why the connection is refused, if it is."""
        patience = Patience(_AUTH_SECONDS, self._dispatcher.ended.is_set)
        line = b""
        with contextlib.suppress(LostRequestError):
            connection.write(codec.GREETING, patience)
            if self._token is None:
                return None
            for data in connection.chunks(patience):
                line += data
                if b"\n" in line or len(line) > MAX_TOKEN + 8:
                    break
            if line.endswith(b"\n") and hmac.compare_digest(line.rstrip(b"\r\n"), b"token " + self._token):
                return None
        self._note("refused a connection that did not send the token.")
        return "send the line: token <token>"

    def _attend(self, connection: Connection) -> None:
        """Give the worker requests until the run ends or the worker fails, and then tell it which."""
        dispatcher, messenger, fault = self._dispatcher, Messenger(connection, self._serving), None
        listeners = dispatcher.session.monitor.listeners
        listeners.append(messenger)
        try:
            fault = _employ(dispatcher, connection, self._serving)
        except CancelledError:
            pass
        except StreamCIError as error:
            dispatcher.end(error)
        finally:
            listeners.remove(messenger)
        if dispatcher.ended.is_set():
            messenger(Event("result", dispatcher.result) if dispatcher.result else Event("error", dispatcher.error))
        messenger.close()
        if fault:
            connection.write_last(f"error {self._dropped(fault)}\n".encode())

    def _dropped(self, fault: Fault) -> str:
        """Note the loss of a worker, and return the reason."""
        reason = str(fault.error).splitlines()[0]
        self._note(f"dropped a worker, and asking again for {fault.request}. {reason}")
        self._losses[fault.request] += 1
        if self._losses[fault.request] >= _SUSPECT_LOSSES:
            self._note(
                f"{_SUSPECT_LOSSES} workers have been lost on {fault.request}, and the run cannot pass it. If that "
                "seed crashes them, have them answer it with nan or error, and give --on-failure."
            )
        return reason


@contextlib.contextmanager
def _listening(address: str | tuple[str, int]) -> Iterator[socket.socket]:
    with contextlib.ExitStack() as cleanup:
        try:
            if isinstance(address, str):
                _remove_if_abandoned(address)
                listener = cleanup.enter_context(posix.unix_socket())
                listener.bind(address)
                cleanup.callback(_remove, os.path.abspath(address))
                # Nobody can connect before listen(), so the socket is never open to others.
                os.chmod(address, 0o600)
                listener.listen()
            else:
                family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
                listener = cleanup.enter_context(socket.create_server(address, family=family))
        except OSError as error:
            shown = address if isinstance(address, str) else "{}:{}".format(*address)
            raise ProtocolError(
                f"Cannot listen on {shown}: {error.strerror or error}. Choose another address."
            ) from None
        listener.setblocking(False)
        yield listener


def _remove_if_abandoned(path: str) -> None:
    """A killed server leaves its socket behind. Anything else at the path is left alone."""
    with contextlib.suppress(FileNotFoundError), posix.unix_socket() as probe:
        if stat.S_ISSOCK(os.lstat(path).st_mode):
            try:
                probe.connect(path)
            except ConnectionRefusedError:
                os.unlink(path)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
