"""The ways in which a worker can fail to answer. retries.py decides what becomes of each."""

from streamci.errors import ProtocolError, SampleError, StreamCIError
from streamci.samples.rows import BadSampleError
from streamci.tickets.requests import LostRequestError, Reply, Request


class RaisedError(ProtocolError):
    """A Python sampler raised an exception."""


class SystemRaisedError(RaisedError):
    """The exception came from the system, as when a connection breaks or memory runs out, and so may pass."""


class EveryRunRaisedError(RaisedError):
    """The request's runs were made one by one, and each of them raised."""


class NoValueError(SampleError):
    """A program that was started for one run ended well, but printed no sample."""


class KilledError(LostRequestError):
    """The sampler's process was ended by a signal from outside."""


class ExecutorError(LostRequestError):
    """An executor or cluster failed. It holds many requests at once, so none of them can be blamed."""


class VariantsFailedError(ProtocolError):
    """Some variants of one run failed, for these `causes`. The `partial` reply has NaN for just those."""

    def __init__(self, causes: list[StreamCIError], partial: Reply) -> None:
        super().__init__(causes, partial)
        self.causes, self.partial = causes, partial

    def __str__(self) -> str:
        return str(self.causes[0])


def located(error: StreamCIError, request: Request, attempts: int = 1) -> StreamCIError:
    """The error with the seed that reproduces it."""
    text = f"Sample {error.index + 1} of the reply {error.fault}" if isinstance(error, BadSampleError) else error
    times = f" {attempts} times" if attempts > 1 else ""
    place = f"This happened{times} on {request}; none of its samples were counted. "
    kind = SampleError if isinstance(error, SampleError) else ProtocolError
    code = "bad_value" if isinstance(error, SampleError) else getattr(error, "code", "failed")
    replacement = kind(f"{text} [{code}]" if isinstance(error, ExecutorError) else f"{text}\n{place}[{code}]")
    replacement.__cause__ = error.__cause__
    for note in getattr(error, "__notes__", ()):
        replacement.add_note(note)
    return replacement
