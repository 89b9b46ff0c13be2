"""Sobol' nets under Owen's nested uniform scramble. spec/guarantee.md has the argument.

A coordinate is held as a 32-bit word of its leading binary digits. A *cell* of depth k is the interval of the numbers
that share their first k digits, and its *index* has digit 1 as its lowest bit, digit 2 as the next, and so on. In each
coordinate, a net of 2^m points has one point in every cell of depth m.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from streamci.samples.rows import Floats

Words = NDArray[np.uint32]

# SciPy's table of direction numbers ends here.
MAX_DIMENSION = 21_201
# A net has at most 2^MAX_DEPTH points.
MAX_DEPTH = 20
# Coordinates that are made at once, so that memory grows with neither the net nor the dimension.
_BLOCK_COORDINATES = 1 << 17
# A double holds this many digits after the word's, and then a final 1 that keeps it from being exactly 0 or 1.
_LAST_DIGITS = 20


@attrs.frozen(eq=False)
class SobolNet:
    """The first 2^depth Sobol' points.

    `directions[k, j]` is the index of the cell in which point 2^k has its coordinate j. Any other point's index is the
    exclusive or of those of its bits.
    """

    directions: Words

    @classmethod
    def of(cls, dimension: int, depth: int) -> SobolNet:
        from scipy.stats import qmc

        sequence, directions = qmc.Sobol(dimension, scramble=False), np.zeros((depth, dimension), np.uint32)
        for bit in range(depth):
            # SciPy lists the points in Gray code order, where point 2^k is the last of the first 2^(k + 1).
            sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
            [point] = sequence.random(1)
            for digit in range(bit + 1):
                directions[bit] |= (np.ldexp(point, digit + 1).astype(np.uint32) & 1) << digit
        return cls(directions)

    @property
    def size(self) -> int:
        return 1 << len(self.directions)

    def scrambles(self, count: int, rng: np.random.Generator) -> Iterator[Iterator[Floats]]:
        """`count` independent scrambles of the net, in groups.

        Each group yields blocks of shape (nets, points, dimension), which together hold all the points of its nets.
        """
        nets = max(1, _BLOCK_COORDINATES // (self.size * self.directions.shape[1]))
        for start in range(0, count, nets):
            yield self._blocks(min(nets, count - start), rng)

    @functools.cached_property
    def _first_block(self) -> NDArray[np.intp]:
        """Where each coordinate of the first block's points lies in a table of shape (dimension, cells), flattened."""
        dimension = self.directions.shape[1]
        depth = min(len(self.directions), (_BLOCK_COORDINATES // dimension).bit_length() - 1)
        places = np.arange(dimension, dtype=np.intp)[None] << depth
        for direction in self.directions[:depth]:
            places = np.vstack([places, places ^ direction])
        return places

    def __reduce__(self) -> tuple[type[SobolNet], tuple[Words]]:
        """An executor is sent the net with every request, so the cached table stays behind."""
        return SobolNet, (self.directions,)

    def _blocks(self, nets: int, rng: np.random.Generator) -> Iterator[Floats]:
        places = self._first_block
        cells, dimension = places.shape
        words = _one_in_each_cell(_random_words((nets, dimension, cells), rng))
        ends = np.ldexp(rng.integers(1 << _LAST_DIGITS, size=(nets, dimension)) + 0.5, -32 - _LAST_DIGITS)
        if cells == self.size:
            yield _points(words, places, ends)
            return
        # Every block has one point in each cell of the block's depth. Its later digits, before the scramble, are those
        # of the block's first point.
        depth, block_depth = len(self.directions), cells.bit_length() - 1
        words &= _first_digits(block_depth)
        key, first_point = rng.integers(2**64, dtype=np.uint64), np.zeros(dimension, np.uint32)
        for block in range(self.size // cells):
            if block:
                # In Gray code order, each block differs from the one before by one direction.
                first_point ^= self.directions[block_depth + (block & -block).bit_length() - 1]
            scrambled = _random_words(words.shape, rng)
            scrambled &= ~_first_digits(depth)
            scrambled |= words
            scrambled |= _middle_digits(key, first_point >> block_depth, depth - block_depth, cells) << (32 - depth)
            shifted, shifts = _long_rows(places, (first_point & cells - 1).astype(np.intp))
            yield _points(scrambled, (shifted ^ shifts).reshape(places.shape), ends)


def _random_words(shape: tuple[int, ...], rng: np.random.Generator) -> Words:
    count = math.prod(shape)
    pairs = rng.bit_generator.random_raw((count + 1) // 2)
    return pairs.astype("<u8", copy=False).view("<u4")[:count].reshape(shape)


def _first_digits(count: int) -> np.uint32:
    return np.uint32(2**32 - 2 ** (32 - count))


def _one_in_each_cell(words: Words) -> Words:
    """Turn random words into the scrambled digits of each cell, by its index along the last axis.

    Cell i + 2^k is the other half of cell i's cell of depth k. So it takes cell i's first k digits and the opposite of
    the next, and keeps its own random ones after that.
    """
    for depth in range(words.shape[-1].bit_length() - 1):
        later, shared = words[..., 1 << depth : 2 << depth], _first_digits(depth + 1)
        change = words[..., : 1 << depth] ^ later
        change &= shared
        change ^= np.uint32(1 << 31 - depth)
        later ^= change
    return words


def _middle_digits(key: np.uint64, plain: Words, count: int, cells: int) -> Words:
    """Scramble `count` digits of each coordinate, lowest bit of `plain` first, within each of its cells.

    Whether a digit is flipped depends on the digits before it, and must be the same in every block. The flips are too
    many to keep, so each has a fixed place in one random stream, and is read again from there.
    """
    dimension, width = len(plain), -(-cells // 64)
    levels = np.arange(count)[:, None]
    nodes = (np.arange(dimension) << count) + (1 << levels) + (plain & (1 << levels) - 1)
    flips = _stream(key, (nodes[..., None] * width + np.arange(width)).astype(np.uint64))
    flips[plain >> levels & 1 == 1] ^= ~np.uint64(0)
    digits = np.zeros((dimension, cells), np.min_scalar_type(2**count - 1))
    for packed in flips.astype("<u8", copy=False).view(np.uint8):
        digits += digits
        digits += np.unpackbits(packed, axis=1, count=cells)
    return digits.astype(np.uint32)


def _stream(key: np.uint64, places: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The outputs of the SplitMix64 generator at these places. NumPy's generators reach only one place at a time."""
    state: NDArray[np.uint64] = key + places * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> 27) * np.uint64(0x94D049BB133111EB)
    state ^= state >> 31
    return state


def _points(words: Words, places: NDArray[np.intp], ends: Floats) -> Floats:
    # Every place is in range, and "wrap" is quicker than the check of that.
    points = np.take(words.reshape(len(words), -1), places, axis=1, mode="wrap").astype(np.float64)
    points *= 2.0**-32
    rows, row_ends = _long_rows(points, ends)
    rows += row_ends
    return points


def _long_rows(points: NDArray[Any], row: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """A view with several points to a row, and `row` repeated to match. NumPy is slow along short rows."""
    *nets, count, dimension = points.shape
    repeats = min(count, 256) if dimension < 64 else 1
    return points.reshape(*nets, -1, repeats * dimension), np.tile(row, repeats)[..., None, :]
