"""How many more simulation runs do I need? A mean within your tolerance, with a proof."""

from streamci.drivers.function import estimate
from streamci.drivers.integration import integrate
from streamci.errors import (
    PlanError,
    ProtocolError,
    SampleError,
    StateError,
    StreamCIError,
    StreamCIWarning,
)
from streamci.estimator import Estimator
from streamci.moments import Moments
from streamci.plan import Plan
from streamci.result import Result
from streamci.stages import Done, MeanStage, Planning, VarianceStage

__all__ = [
    "Done",
    "Estimator",
    "MeanStage",
    "Moments",
    "Plan",
    "PlanError",
    "Planning",
    "ProtocolError",
    "Result",
    "SampleError",
    "StateError",
    "StreamCIError",
    "StreamCIWarning",
    "VarianceStage",
    "estimate",
    "integrate",
]
