"""The normal distribution, without the cost of importing SciPy."""

import math
from statistics import NormalDist

import numpy as np

from streamci.samples.rows import Floats


def normal_tail(x: float) -> float:
    """Φ(−x), accurate far into the tail."""
    return math.erfc(x / math.sqrt(2)) / 2


def normal_score(tail: float) -> float:
    """The x at which `normal_tail` is this."""
    return -NormalDist().inv_cdf(tail)


def normal_tails(x: Floats) -> Floats:
    """`normal_tail` of each value, to the bit."""
    return np.fromiter(map(math.erfc, (x / math.sqrt(2)).tolist()), np.float64) / 2
