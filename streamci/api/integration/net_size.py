"""Which size of net is likely to be cheapest, judging by trial nets that are then discarded.

The guarantee does not rest on this file. But it assumes a bound on the kurtosis at the size that is chosen, so sizes
whose trials hint at a rare large error are avoided.
"""

import functools
import math
from collections.abc import Sequence

from streamci.api.integration.sobol import MAX_DEPTH
from streamci.plan import Plan, tolerances
from streamci.procedures.guess import Guess, as_given
from streamci.report.costs import cost_at
from streamci.samples.moments import Column

# For each depth from 0 on, the averages of the trial nets of 2^depth points, output by output.
Trials = Sequence[Sequence[Column]]

TRIAL_NETS = 16
# The depth that is used if nothing speaks for another: when there is no goal, or no trial varies.
PLAIN_DEPTH = 7
# Doubling a net divides its deviation by this much if the integrand is smooth, and seldom by more.
_BEST_GAIN = 2**1.5
# Chance alone seldom makes the deviations of two trials differ by this factor.
_CHANCE = 2
# The trial of a normal variable has a kurtosis above this about twice in a hundred.
_ORDINARY_KURTOSIS = 5.5
# A depth in doubt is chosen only if it looks this many times cheaper than any other.
_DOUBT_COST = 4
# A threshold is passed at about the cost of a tolerance this many times smaller than the gap to it.
_GAP_PER_TOLERANCE = 2
# No run of the largest nets gets this close, as a share of the integrand's own deviation.
_FINEST = 1e-15


def wants_larger(plan: Plan, trials: Trials) -> bool:
    """Whether the next depth is worth a trial."""
    if not 0 < len(trials) <= MAX_DEPTH:
        return not trials
    if plan.kurtosis_max and not _varies(trials):
        return len(trials) <= PLAIN_DEPTH
    hoped = [column.std / _BEST_GAIN / _CHANCE for column in trials[-1]]
    return (TRIAL_NETS + _nets(plan, trials, len(trials) - 1, hoped)) << len(trials) < min(_costs(plan, trials))


def best_depth(plan: Plan, trials: Trials) -> int:
    if plan.kurtosis_max and not _varies(trials):
        return len(trials) - 1
    costs = _costs(plan, trials)
    return min(reversed(range(len(trials))), key=costs.__getitem__)


def _varies(trials: Trials) -> bool:
    return any(column.std for trial in trials for column in trial)


def _costs(plan: Plan, trials: Trials) -> list[float]:
    """The likely evaluations of a run at each depth, raised where the trial is in doubt."""
    outputs = list(zip(*trials, strict=True))
    return [
        2**depth
        * _nets(plan, trials, depth, [_likely_std(output, depth) for output in outputs])
        * max(_doubt(plan, output, depth) for output in outputs)
        for depth in range(len(trials))
    ]


def _likely_std(output: Sequence[Column], depth: int) -> float:
    """The trial's own, unless a neighbour shows that to be too small. A larger net never truly varies more."""
    smaller = output[depth - 1].std / _BEST_GAIN if depth else 0
    return max(smaller, *(column.std for column in output[depth:]))


def _doubt(plan: Plan, output: Sequence[Column], depth: int) -> float:
    own = output[depth]
    if not plan.kurtosis_max or not any(column.std for column in output):
        return 1
    if not own.std:
        return math.inf
    has_outlier = own.kurtosis > max(_ORDINARY_KURTOSIS, plan.kurtosis_max / 2)
    return _DOUBT_COST if has_outlier or _CHANCE * own.std < _likely_std(output, depth) else 1


def _nets(plan: Plan, trials: Trials, depth: int, stds: Sequence[float]) -> int:
    """How many nets meet the goal, if their averages have these deviations."""
    goals = []
    for tolerance, output in zip(tolerances(plan), zip(*trials, strict=True), strict=True):
        gap = 0 if plan.threshold is None else abs(output[-1].mean - plan.threshold)
        # With no goal, the best size is the one for a tolerance that is out of reach.
        finest = _FINEST * max(column.std for column in output)
        goal = max(tolerance.at(output[-1].mean), gap / _GAP_PER_TOLERANCE, finest) or 1
        # Rounded, so that the cache serves from one trial to the next.
        goals.append(float(f"{goal:.1e}"))
    return _typical_nets(plan, tuple(goals), Guess(tuple(stds), tuple(column.mean for column in trials[depth])))


@functools.lru_cache(maxsize=4 * MAX_DEPTH)
def _typical_nets(plan: Plan, goals: tuple[float, ...], guess: Guess) -> int:
    return cost_at(plan, as_given(plan, goals), guess)
