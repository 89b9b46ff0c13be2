"""How many more simulation runs do I need? A mean within your tolerance, with a proof."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamci.api.comparison import compare
    from streamci.api.estimation import estimate
    from streamci.api.integration.integrate import integrate
    from streamci.api.interval import interval
    from streamci.api.studies import best, sweep
    from streamci.errors import (
        PlanError,
        ProtocolError,
        SampleError,
        StateError,
        StreamCIError,
        StreamCIWarning,
    )
    from streamci.estimator import Estimator
    from streamci.plan import Plan
    from streamci.procedures.stages import Done, MeanStage, Planning, VarianceStage
    from streamci.report.result import Result
    from streamci.samples.moments import Moments
    from streamci.studies.result import StudyResult
    from streamci.studies.study import Study
    from streamci.tickets.desk import Ticket
    from streamci.workers.seeded import per_seed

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
    "Study",
    "StudyResult",
    "Ticket",
    "VarianceStage",
    "best",
    "compare",
    "estimate",
    "integrate",
    "interval",
    "per_seed",
    "sweep",
]

# A name's module is imported when the name is first used, so that the command can set up Ctrl-C before NumPy loads.
_HOMES = {
    "errors": ("PlanError", "ProtocolError", "SampleError", "StateError", "StreamCIError", "StreamCIWarning"),
    "api.comparison": ("compare",),
    "api.estimation": ("estimate",),
    "api.interval": ("interval",),
    "api.integration.integrate": ("integrate",),
    "api.studies": ("best", "sweep"),
    "estimator": ("Estimator",),
    "procedures.stages": ("Done", "MeanStage", "Planning", "VarianceStage"),
    "tickets.desk": ("Ticket",),
    "plan": ("Plan",),
    "report.result": ("Result",),
    "samples.moments": ("Moments",),
    "workers.seeded": ("per_seed",),
    "studies.result": ("StudyResult",),
    "studies.study": ("Study",),
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
