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
# How far the trials go in search of a depth that is not in doubt.
_SEARCH_DEPTH = 15
# From here on, trials that may never find a size are worth a warning.
_LARGE_DEPTH = 12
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
    depth = len(trials)
    if not 0 < depth <= MAX_DEPTH:
        return not trials
    if plan.kurtosis_max and not any(map(_varies, _by_output(trials))):
        return depth <= PLAIN_DEPTH
    if (least := min(_costs(plan, trials))) == math.inf:
        return depth <= _SEARCH_DEPTH
    hoped = [column.std / _BEST_GAIN / _CHANCE for column in trials[-1]]
    return (TRIAL_NETS + _nets(plan, trials, depth - 1, hoped)) << depth < least


def best_depth(plan: Plan, trials: Trials) -> int:
    """The cheapest; or the largest, if the trials speak for none."""
    if plan.kurtosis_max and not any(map(_varies, _by_output(trials))):
        return len(trials) - 1
    return min(reversed(range(len(trials))), key=_costs(plan, trials).__getitem__)


def may_be_zero(plan: Plan, trials: Trials) -> bool:
    """Whether large nets still cannot tell from 0 an integral that has only a relative tolerance."""
    return len(trials) > _LARGE_DEPTH and any(
        tolerance.relative and not tolerance.absolute and abs(last.mean) < 3 * last.std / math.sqrt(last.n)
        for tolerance, last in zip(tolerances(plan), trials[-1], strict=True)
    )


def _by_output(trials: Trials) -> list[Sequence[Column]]:
    return list(zip(*trials, strict=True))


def _varies(output: Sequence[Column]) -> bool:
    return any(column.std for column in output)


def _costs(plan: Plan, trials: Trials) -> list[float]:
    """The likely evaluations of a run at each depth, raised where the trial is in doubt."""
    outputs = _by_output(trials)
    penalties = map(max, zip(*(_penalties(plan, output) for output in outputs), strict=True))
    return [
        penalty * 2**depth * _nets(plan, trials, depth, [_likely_std(output, depth) for output in outputs])
        for depth, penalty in enumerate(penalties)
    ]


def _likely_std(output: Sequence[Column], depth: int) -> float:
    """The trial's own, unless a neighbour shows that to be too small. A larger net never truly varies more."""
    smaller = output[depth - 1].std / _BEST_GAIN if depth else 0
    return max(smaller, *(column.std for column in output[depth:]))


def _penalties(plan: Plan, output: Sequence[Column]) -> list[float]:
    """For each depth, what its cost is multiplied by. A trial is in doubt if it has an outlier or varies too little.

    Doubts at every depth so far mean a spike that nets this small seldom hit, so none of them will do. Nor will a depth
    whose trial nets are all equal.
    """
    if not plan.kurtosis_max or not _varies(output):
        return [1] * len(output)
    penalties: list[float] = []
    for depth, own in enumerate(output):
        has_outlier = own.kurtosis > max(_ORDINARY_KURTOSIS, plan.kurtosis_max / 2)
        if not own.std:
            penalties.append(math.inf)
        elif has_outlier or _CHANCE * own.std < _likely_std(output, depth):
            penalties.append(_DOUBT_COST if 1 in penalties else math.inf)
        else:
            penalties.append(1)
    return penalties


def _nets(plan: Plan, trials: Trials, depth: int, stds: Sequence[float]) -> int:
    """How many nets meet the goal, if their averages have these deviations."""
    goals = []
    for tolerance, output in zip(tolerances(plan), _by_output(trials), strict=True):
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
