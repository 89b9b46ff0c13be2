"""Scrambled nets: each point is uniform, each scramble is a net, and the scramble is the nested one."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from streamci.api.integration import sobol
from streamci.api.integration.sobol import SobolNet


@pytest.fixture(params=["whole", "in blocks"])
def scrambles(request, monkeypatch):
    """Gives an array of shape (count, points, dimension). A net too large for one block is made another way."""

    def make(dimension, depth, count):
        if request.param == "in blocks":
            monkeypatch.setattr(sobol, "_BLOCK_COORDINATES", dimension << max(0, depth - 3))
        groups = SobolNet.of(dimension, depth).scrambles(count, np.random.default_rng(1))
        return np.concatenate([np.concatenate(list(blocks), axis=1) for blocks in groups])

    return make


def cells(points, depth):
    return (points * 2**depth).astype(int)


def box_counts(points, depths):
    boxes = np.ravel_multi_index([cells(x, k) for x, k in zip(points.T, depths, strict=True)], [2**k for k in depths])
    return np.sort(np.bincount(boxes, minlength=2 ** sum(depths)))


@pytest.mark.parametrize(("dimension", "depth"), [(1, 0), (1, 5), (2, 10), (4, 6), (5, 1)])
def test_each_scramble_fills_the_boxes_just_as_scipys_plain_points_do(scrambles, dimension, depth):
    plain = qmc.Sobol(dimension, scramble=False).random_base2(depth)
    shapes = [each for each in itertools.product(range(depth + 1), repeat=dimension) if sum(each) <= depth]
    for net in scrambles(dimension, depth, 3):
        assert net.shape == plain.shape
        for depths in shapes:
            assert np.array_equal(box_counts(net, depths), box_counts(plain, depths))
            # The first two coordinates are a perfect net.
            assert dimension > 2 or np.ptp(box_counts(net, depths)) == 0


@pytest.mark.parametrize(("dimension", "depth"), [(1, 20), (2, 17), (sobol.MAX_DIMENSION, 4)])
def test_the_largest_nets_are_nets(dimension, depth):
    [blocks] = SobolNet.of(dimension, depth).scrambles(1, np.random.default_rng(1))
    [net] = np.concatenate(list(blocks), axis=1)
    assert (np.arange(2**depth) == np.sort(cells(net, depth), axis=0).T).all()
    if dimension > 1:
        assert all((box_counts(net[:, :2], (k, depth - k)) == 1).all() for k in range(depth))


@pytest.mark.slow
def test_each_point_is_uniform_on_the_cube(scrambles):
    nets = scrambles(3, 4, 800)
    chances = []
    for point in nets.transpose(1, 0, 2):
        chances.append(stats.chisquare(box_counts(point, (2, 2, 2))).pvalue)
        # The leading digits, those within the point's cell, and the last ones.
        chances += [stats.kstest(x * 2**skipped % 1, "uniform").pvalue for x in point.T for skipped in (0, 4, 32)]
    assert min(chances) > 0.001 / len(chances)


@pytest.mark.slow
def test_every_nested_scramble_of_eight_cells_is_equally_likely(scrambles):
    # Seven flips make 128 of them; a linear scramble with a shift reaches only 64.
    orders = cells(scrambles(2, 3, 1300), 3).transpose(0, 2, 1)
    for coordinate in range(2):
        counts = np.unique(orders[:, coordinate], axis=0, return_counts=True)[1]
        assert len(counts) == 128
        assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.slow
def test_the_flips_of_a_larger_net_are_independent(scrambles):
    last_digits = cells(scrambles(1, 10, 400)[..., 0], 10) % 2
    correlations = np.abs(np.corrcoef(last_digits.T))
    # Only the two points that share a cell of depth 9 have digits that are tied together.
    assert ((correlations > 0.99).sum(axis=1) == 2).all()
    assert correlations[correlations < 0.99].max() < 6 / np.sqrt(400)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [4, 7, 10])
def test_the_kurtosis_for_exp_stays_near_3(scrambles, depth):
    averages = np.exp(scrambles(1, depth, 1000)).mean(axis=(1, 2))
    assert stats.kurtosis(averages, fisher=False) == pytest.approx(3, abs=0.5)
    # One uniform point in each cell gives a variance of ∫f′²/(12n³).
    assert averages.var() == pytest.approx((np.e**2 - 1) / 2 / 12 / 8**depth, rel=0.15)
    assert averages.mean() == pytest.approx(np.e - 1, abs=4 * stats.sem(averages))


@pytest.mark.slow
def test_scipys_own_scramble_has_a_far_larger_kurtosis():
    averages = [np.exp(qmc.Sobol(1, seed=seed).random_base2(10)).mean() for seed in range(1000)]
    assert stats.kurtosis(averages, fisher=False) > 50


@pytest.mark.parametrize("bits", [0, 2**64 - 1])
def test_no_coordinate_is_0_or_1_whatever_the_random_bits(bits):
    class Stuck:
        bit_generator = property(lambda self: self)

        def random_raw(self, count):
            return np.full(count, bits, np.uint64)

        def integers(self, end, size):
            return np.full(size, bits % end)

    [[points]] = SobolNet.of(2, 3).scrambles(1, Stuck())
    assert 0 < points.min() <= points.max() < 1
    assert min(points.min(), 1 - points.max()) == 2**-53


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "depth"), [(1, 20), (16, 18), (5000, 9)])
def test_memory_is_flat(dimension, depth):
    net = SobolNet.of(dimension, depth)
    tracemalloc.start()
    try:
        made = sum(block.size for blocks in net.scrambles(2, np.random.default_rng(1)) for block in blocks)
        assert (made, tracemalloc.get_traced_memory()[1] < 8e6) == (2 * dimension << depth, True)
    finally:
        tracemalloc.stop()
