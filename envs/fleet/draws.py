"""Random numbers for the copies of a fleet: from one generator for all, or from one for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints


class CopyGenerators:
    """Stands in for a generator in a `FleetProcess`, and draws each copy's numbers from that copy's own.

    A copy then follows the trajectory of a single environment. It is slower than one generator, since each draw loops
    over the copies. Every array is copy after copy along its first axis.
    """

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._generators = generators

    def integers(self, high: int, size: int, dtype: Any) -> Any:
        each = size // len(self._generators)
        return np.concatenate([generator.integers(high, size=each, dtype=dtype) for generator in self._generators])

    def random(self, size: int) -> Floats:
        each = size // len(self._generators)
        return np.concatenate([generator.random(each) for generator in self._generators])

    def permuted(self, rows: Ints, axis: int) -> Ints:
        """Shuffle each copy's row."""
        assert axis == 1
        shuffled = rows.copy()
        for row, generator in zip(shuffled, self._generators, strict=True):
            generator.shuffle(row)
        return shuffled


Draws = np.random.Generator | CopyGenerators
