"""Everything streamci raises or warns about, sorted by whose mistake it is."""


class StreamCIError(Exception):
    """Base of every streamci error."""


class PlanError(StreamCIError, ValueError):
    """The caller asked for something that cannot be done or guaranteed."""


class SampleError(StreamCIError, ValueError):
    """The data cannot be used as they are."""


class ProtocolError(StreamCIError):
    """The sampler failed, or did not answer as asked."""


class StateError(StreamCIError):
    """A saved run cannot be read, written or continued."""


class StreamCIWarning(UserWarning):
    """A sign that the result may not be what the user takes it for.

    `code` is stable and meant for programs; `output` names the output concerned, if there are several.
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
