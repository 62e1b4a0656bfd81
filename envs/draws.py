"""Random draws. Every environment and the simulator use the same streams, so a seed gives one trajectory in all.

The generator is SplitMix64 (Steele, Lea and Flood, 2014). A *stream* is one 64-bit position. For each number it
advances by `STRIDE`, and the new position is scrambled.
"""

from bisect import bisect_right
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats

STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""What a stream advances by for each draw."""

# A float64 holds 53 bits. So a uniform number is the top 53 of the 64 scrambled bits, as a binary fraction.
DROPPED_BITS = np.uint64(11)
UNIFORM_SPACING = 2.0**-53

_BLOCK = 512  # The numbers that a `Stream` works out at once. More need fewer calls of NumPy, but more go unused.

Distribution = int | list[float]
"""An outcome that is certain and takes no draw, or the upper ends of the outcomes' intervals in [0, 1]."""


def scramble(stream: np.uint64) -> np.uint64:
    """SplitMix64's output function: 64 random bits for a stream's position. It also takes an array of positions."""
    bits = (stream ^ (stream >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniforms_at(positions: Any) -> Floats:
    """The numbers in [0, 1) that streams give at an array of ``positions``."""
    top_bits = scramble(positions) >> DROPPED_BITS
    return np.asarray(top_bits * UNIFORM_SPACING)


def new_stream(generator: np.random.Generator) -> np.uint64:
    """A stream's starting position."""
    return np.uint64(generator.integers(2**64, dtype=np.uint64))


def interval_edges(chances: Floats) -> Floats:
    """(..., n + 1): distributions over n outcomes, as the edges of their outcomes' intervals in [0, 1].

    Outcome i is drawn if a uniform number is at least edge i, and less than edge i + 1.
    """
    edges = np.zeros((*chances.shape[:-1], chances.shape[-1] + 1))
    np.cumsum(chances, axis=-1, out=edges[..., 1:])

    # Rounding must not leave a sliver for an outcome of probability zero.
    totals = edges[..., -1:]
    edges[edges >= totals] = 1.0
    return edges


class Stream:
    """One unit's random numbers, worked out a block at a time."""

    def __init__(self, position: np.uint64) -> None:
        self._position = position  # That of the last number that has been worked out.
        self._upcoming: list[float] = []  # In reverse, so that the next can be popped off the end.

    def draw(self, distribution: Distribution) -> int:
        """An outcome, by the inverse of the distribution function."""
        if isinstance(distribution, int):
            return distribution
        # This is `uniform`, without the cost of a call while the block lasts.
        number = self._upcoming.pop() if self._upcoming else self.uniform()
        return bisect_right(distribution, number)

    def uniform(self) -> float:
        """The next number in [0, 1)."""
        if not self._upcoming:
            strides_ahead = np.arange(_BLOCK, 0, -1, dtype=np.uint64)
            positions = self._position + STRIDE * strides_ahead
            self._position = positions[0]
            self._upcoming = uniforms_at(positions).tolist()
        return self._upcoming.pop()


class RowDistributions(dict[int, Distribution]):
    """The rows of a stochastic matrix as distributions. Each is worked out when it is first needed.

    If the matrix is not ``random``, each row has one certain outcome, and drawing from it uses no random number.
    """

    def __init__(self, matrix: Floats, random: bool = True) -> None:
        self._matrix = matrix
        self._random = random

    def __missing__(self, row: int) -> Distribution:
        chances = self._matrix[row]
        if self._random:
            upper_edges = interval_edges(chances)[1:]
            self[row] = upper_edges.tolist()
        else:
            self[row] = int(chances.argmax())
        return self[row]
