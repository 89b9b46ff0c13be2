"""Divides a number of runs among scenarios."""

import numpy as np
from numpy.typing import ArrayLike

# More than any study can run, and exact as a double.
PLENTY = 2**50


def shares(total: int, held: ArrayLike, weights: ArrayLike, most: ArrayLike) -> list[int]:
    """How many of `total` to add to what each has `held`, and no more than its `most`.

    Each next one goes to whichever holds the least for its weight, and at a tie to the first.
    """
    held, weights, most = np.broadcast_arrays(*(np.asarray(each, dtype=np.float64) for each in (held, weights, most)))
    total, most = min(total, PLENTY), np.clip(np.floor(most), 0, PLENTY)
    weights = weights / weights.max()

    def up_to(level: float) -> "np.ndarray":
        added: np.ndarray = np.clip(np.floor(level * weights - held), 0, most)
        return added

    if most.sum() <= total:
        return [int(each) for each in most]
    low, high = 0.0, float(((held + most + 1) / weights).max())
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if up_to(middle).sum() <= total else (low, middle)
    added = up_to(low)
    added[np.flatnonzero(up_to(high) > added)[: total - int(added.sum())]] += 1
    return [int(each) for each in added]
