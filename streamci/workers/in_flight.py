"""A sampler with several requests out on one stream, whose whole replies come back in any order.

One thread serves the stream. It never waits to write, and always reads, so a full pipe cannot hold either side up.
Requests go out under ids of the stream's own, which are never used twice. The ledger's would not do: it may withdraw a
request, and give its id to one of another size while the first is still out.
"""

import itertools
import time
from collections.abc import Callable

import attrs

from streamci.errors import ProtocolError, SampleError, StreamCIError
from streamci.run.session import TICK_SECONDS
from streamci.tickets.repeated_replies import Stream
from streamci.tickets.requests import LostRequestError, Request
from streamci.workers import codec
from streamci.workers.connection import FLUSH_HINT, HINT_SECONDS, Connection
from streamci.workers.dispatch import Dispatcher
from streamci.workers.worker import Fault

_WHOLE_HINT = "With --in-flight, write each reply whole, under a lock, and follow `error` with `end <id>`."


class InFlight:
    """Keeps up to `most` requests out.

    A bad value or an `error` line dismisses the sampler, unless it is a failed run. If `as_fatal` is given, there is
    no other sampler to ask: the fault then becomes that error, and ends the job only if it gets as far as its request.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        connection: Connection,
        most: int,
        timeout: float | None,
        as_fatal: Callable[[Fault], StreamCIError] | None,
    ) -> None:
        self._dispatcher, self._connection, self._most = dispatcher, connection, most
        self._timeout, self._as_fatal = timeout, as_fatal
        self._splitter = codec.ReplySplitter(dispatcher.book.rules.outputs)
        self._ids = itertools.count()
        # The requests that are out by their ids on this stream, oldest first, and when each was sent.
        self._out: dict[int, Request] = {}
        self._sent_at: dict[Request, float] = {}
        self._streams: dict[int, Stream] = {}

    def employ(self) -> Fault | None:
        """Serve the stream until the job ends. Returns the fault that made the sampler go before that, if any."""
        dispatcher, fault = self._dispatcher, None
        dispatcher.enrol(self, is_external=True)
        try:
            while not fault and self._send_requests():
                fault = self._take_reply()
        finally:
            refutation = dispatcher.dismiss(self, self._sent_at)
        return fault or refutation

    def _send_requests(self) -> bool:
        """Fill the free places, and say whether the sampler is still wanted."""
        lines = []
        while len(self._out) < self._most and (request := self._dispatcher.take(self, self._sent_at)):
            # A withdrawn request may be made again unchanged. The reply that is on its way then serves.
            if request not in self._sent_at:
                wire_id = next(self._ids)
                self._out[wire_id], self._sent_at[request] = request, time.monotonic()
                lines.append(codec.encode_need(attrs.evolve(request, id=wire_id)))
        if is_kept := self._dispatcher.keeps(self):
            self._connection.post(b"".join(lines))
        return is_kept

    def _take_reply(self) -> Fault | None:
        """Settle one reply, or else wait a moment for more bytes."""
        dispatcher = self._dispatcher
        try:
            if not (whole := self._splitter.next_reply(self._out)):
                self._read()
                return None
        except LostRequestError as error:
            request, seconds = self._take_back(next(iter(self._out)))
            dispatcher.recover(request, self, error, seconds)
            return Fault(request, error)
        wire_id, data = whole
        request, seconds = self._take_back(wire_id)
        decoder = codec.Decoder(dispatcher.book.rules)
        decoder.expect(attrs.evolve(request, id=wire_id))
        try:
            reply = decoder.feed(data) or decoder.close()
        except (SampleError, ProtocolError) as error:
            return self._after_fault(Fault(request, error), seconds)
        dispatcher.complete(request, reply, self, self._streams, seconds)
        return None

    def _after_fault(self, fault: Fault, seconds: float) -> Fault | None:
        dispatcher, (request, error) = self._dispatcher, fault
        code, is_answer = getattr(error, "code", "bad_value"), dispatcher.is_answer(error)
        self._streams.clear()
        if self._as_fatal and not is_answer and code in ("bad_value", "sampler_error"):
            dispatcher.stop_at(request, self._as_fatal(fault))
            return None
        if code in ("too_few", "too_many", "not_a_number", "wrong_width"):
            error.add_note(_WHOLE_HINT)
        dispatcher.recover(request, self, error, seconds)
        return None if is_answer else fault

    def _take_back(self, wire_id: int) -> tuple[Request, float]:
        """The request, which is no longer out, and the seconds that it was."""
        request = self._out.pop(wire_id)
        return request, time.monotonic() - self._sent_at.pop(request)

    def _read(self) -> None:
        data = self._connection.read(TICK_SECONDS)
        if data == b"":
            raise LostRequestError("truncated", f"The sampler closed its stream with {len(self._out):,} requests out.")
        self._splitter.add(data or b"")
        waited = time.monotonic() - next(iter(self._sent_at.values()))
        if self._timeout and waited > self._timeout:
            raise LostRequestError(
                "timeout",
                f"The sampler did not finish a request within {self._timeout:g} s of its being sent. If it is only "
                f"slow, raise --timeout, or lower --in-flight to the runs that it makes at once. {_WHOLE_HINT}",
            )
        if waited > HINT_SECONDS and next(iter(self._out)) == 0 and len(self._out) == max(self._out) + 1:
            self._dispatcher.session.monitor.note(
                f"no reply after {HINT_SECONDS:g} s; still waiting. {FLUSH_HINT} {_WHOLE_HINT}"
            )
