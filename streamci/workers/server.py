"""Samplers that streamci did not start: its parent process, or workers that come and go on a socket."""

import contextlib
import functools
import hmac
import os
import socket
import stat
import threading
from collections import Counter
from collections.abc import Iterator

from streamci import posix
from streamci.errors import PlanError, ProtocolError
from streamci.run.session import TICK_SECONDS
from streamci.samples.rows import WAYS_PAST_FAILURE
from streamci.tickets.requests import LostRequestError, Request
from streamci.workers import codec
from streamci.workers.connection import Connection, WireWorker
from streamci.workers.dispatch import Dispatcher
from streamci.workers.faults import located
from streamci.workers.worker import Patience

MAX_WORKERS = 256
MAX_STRANGERS = 64
MAX_TOKEN = 256
_AUTH_SECONDS = 5.0
# So many workers lost on one request are worth a word about its seed.
_SUSPECT_LOSSES = 10


def serve_parent(dispatcher: Dispatcher, timeout: float | None) -> None:
    """There is no other sampler to ask, so a fault ends the run; the parent's leaving only stops it."""
    parent = WireWorker(Connection(0, 1), dispatcher.book.rules, dispatcher.patience(timeout))

    def employ() -> None:
        if fault := dispatcher.employ(parent, is_external=True):
            code, error = getattr(fault.error, "code", ""), located(fault.error, fault.request)
            if code == "sampler_error":
                error.add_note(WAYS_PAST_FAILURE)
            if not dispatcher.ended.is_set():
                dispatcher.end(None if code == "truncated" else error)
                parent.close(dispatcher.result)

    with dispatcher.supervising():
        dispatcher.spawn(employ)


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

    def __init__(self, dispatcher: Dispatcher, token: bytes | None, timeout: float | None) -> None:
        self._dispatcher, self._token = dispatcher, token
        self._note = dispatcher.session.monitor.note
        self._patience = dispatcher.patience(timeout)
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
            if not refusal:
                try:
                    refusal = self._employ(connection)
                finally:
                    self._seats.release()
            if refusal:
                with contextlib.suppress(OSError):
                    peer.send(f"error {refusal}\n".encode())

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

    def _employ(self, connection: Connection) -> str | None:
        """Give the worker requests until the run ends; if it fails first, say why."""
        worker = WireWorker(connection, self._dispatcher.book.rules, self._patience)
        if not (fault := self._dispatcher.employ(worker, is_external=True)):
            return None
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
