"""Tells a run that fails because of its seed from a machine that died.

A sampler that says itself that a run failed is believed. A crash or a timeout may be either, so the request is asked
again with the same seed: an accident does not come back, and what does come back is the seed's. A reply that breaks the
protocol is neither, and is never passed off as a failed run.
"""

import math
from typing import NamedTuple

from streamci.errors import ProtocolError, SampleError, StreamCIError
from streamci.protocol.messages import LostRequestError, Request
from streamci.samples.rows import BadSampleError

ATTEMPTS = 3
# A kill mostly comes from outside. It is put down to the seed, as by running out of memory, only after this many.
_KILLS = 6
_CRASH_CODES = ("failed", "timeout", "truncated")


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


class Handling(NamedTuple):
    """How often a request is asked while it meets a fault, and whether it is then a failed run or stops the run."""

    attempts: float
    is_failed_run: bool = False


def handling(error: StreamCIError, *, stops: bool, is_seeded: bool, is_guest: bool) -> Handling:
    """`stops` is whether a failed run stops the run, as then there is nothing to lose by asking again.

    A guest is a worker that streamci did not start, and which may leave, or be broken, while others are sound.
    """
    if isinstance(error, RaisedError | NoValueError):
        return Handling(ATTEMPTS if isinstance(error, SystemRaisedError) and not stops else 1, True)
    if not isinstance(error, LostRequestError):
        return Handling(ATTEMPTS if is_guest else 1)
    if error.code == "sampler_error":
        return Handling(ATTEMPTS if stops else 1, True)
    if is_guest and (stops or error.code != "timeout"):
        return Handling(math.inf)
    if isinstance(error, ExecutorError) or error.code not in _CRASH_CODES:
        return Handling(ATTEMPTS)
    if stops:
        return Handling(ATTEMPTS, True)
    if isinstance(error, KilledError):
        return Handling(_KILLS, True)
    # Without a seed, asking again would draw another run in place of the one that failed.
    return Handling(ATTEMPTS if is_seeded else 1, True)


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
