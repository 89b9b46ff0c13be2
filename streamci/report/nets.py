"""What a result says of a run whose samples are averages over scrambled nets."""

import attrs

from streamci.machine.snapshot import Json
from streamci.report.result import Result

# The name of such a run's record in the state file.
RECORD = "nets"


def told_in_nets(result: Result, sources: Json) -> Result:
    """Count every point, those of the trial nets too, and make the claim about nets. Other runs stay as they are."""
    if not (record := sources.get(RECORD)):
        return result
    size = 0 if record["depth"] is None else 2 ** record["depth"]
    in_trials = sum(trial["count"] << depth for depth, trial in enumerate(record["trials"]) if trial)
    return attrs.evolve(
        result,
        n_evaluations=in_trials + size * (result.n_total + result.n_unused),
        # A failed point is replaced within its net, which therefore does not count as a failed run.
        failure_rate=None,
        _wording=result._wording._replace(assumed_of="a net's average", net_size=size),
    )
