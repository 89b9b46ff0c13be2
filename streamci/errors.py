"""Everything streamci raises or warns about, sorted by whose mistake it is."""


class StreamCIError(Exception):
    """The base of every streamci error. Its one argument is a message that names the cause and the way out.

    >>> import streamci
    >>> try:
    ...     streamci.interval([])
    ... except streamci.StreamCIError as error:
    ...     print(error)
    There is no sample.
    """


class PlanError(StreamCIError, ValueError):
    """The caller asked for something that cannot be done or guaranteed.

    >>> import streamci
    >>> streamci.Plan(rel_tol=5)
    Traceback (most recent call last):
    streamci.errors.PlanError: rel_tol is 5; it is a fraction below 1, so 1% is 0.01.
    """


class SampleError(StreamCIError, ValueError):
    """The data cannot be used as they are.

    >>> import streamci
    >>> try:
    ...     streamci.interval([0.5, 1.5], bounds=(0, 1))
    ... except streamci.SampleError as error:
    ...     print(error)
    The sample at index 1 of the batch is 1.5, outside the bounds [0, 1]...
    """


class ProtocolError(StreamCIError):
    """The sampler failed, or did not answer as asked. An exception that it raised in this process is the cause.

    >>> import streamci
    >>> try:
    ...     streamci.estimate(lambda n, rng: 1 / 0, streamci.Plan(max_samples=100))
    ... except streamci.ProtocolError as error:
    ...     print(repr(error.__cause__))
    ZeroDivisionError('division by zero')
    """


class StateError(StreamCIError):
    """A saved run cannot be read, written or continued.

    >>> import streamci
    >>> streamci.Estimator.from_json("{}")
    Traceback (most recent call last):
    streamci.errors.StateError: The saved run is not a streamci state...
    """


class StreamCIWarning(UserWarning):
    """A sign that the result may not be what the user takes it for.

    Args:
        code: A stable name, meant for programs. spec/reference/warnings.md lists them.
        message: What was seen, and what to do about it.
        output: The output concerned, if there are several.

    >>> import streamci
    >>> run = streamci.Estimator(streamci.Plan(max_samples=200))
    >>> run.push([0.0] * 200)
    0
    >>> [warning.code for warning in run.warnings]
    ['zero_variance']
    """

    def __init__(self, code: str, message: str, output: str | None = None) -> None:
        super().__init__(code, message, output)
        self.code = code
        self.message = message
        self.output = output

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StreamCIWarning) and self.args == other.args

    def __hash__(self) -> int:
        return hash(self.args)
