"""How fast scrambled nets are made, beside `scipy.stats.qmc.Sobol`."""

import time

import numpy as np
from harness import row
from scipy.stats import qmc

from streamci.api.integration.sobol import SobolNet

COORDINATES = 1 << 22


def ours(dimension, depth, nets):
    for group in SobolNet.of(dimension, depth).scrambles(nets, np.random.default_rng(0)):
        for _ in group:
            pass


def new_scrambles(dimension, depth, nets):
    for _ in range(nets):
        qmc.Sobol(dimension).random_base2(depth)


def one_scramble(dimension, depth, nets):
    """SciPy at its quickest: one long sequence, in pieces that stay in the cache."""
    sequence, piece = qmc.Sobol(dimension), 1 << ((1 << 16) // dimension).bit_length() - 1
    for _ in range((nets << depth) // piece):
        sequence.random(piece)


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


for dimension, depth in [(1, 12), (1, 20), (3, 12), (3, 18), (16, 10), (16, 18), (128, 12), (1000, 12)]:
    nets = max(1, COORDINATES // dimension >> depth)
    times = [[seconds(work, dimension, depth, nets) for work in (ours, new_scrambles, one_scramble)] for _ in range(3)]
    own, new, one = np.min(times, axis=0)
    row(
        f"nets of 2^{depth} points, d = {dimension}",
        f"{new / own:.2f}× the speed of SciPy's",
        f"{own / (nets * dimension << depth) * 1e9:.1f} ns a coordinate; {one / own:.2f}× that of one long sequence",
    )
