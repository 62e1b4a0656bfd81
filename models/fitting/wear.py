"""From a fitted chain to the arrays of a model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats
from limited_repair.models.continuous_time import mean_lives, one_period
from limited_repair.models.validation import checked_effect

from .likelihoods.chain import Move, generator_of


class Wear(NamedTuple):
    """What a model needs of a fitted chain.

    The model has a level for each stage. If new units differ, it also starts with a level "new", which lasts for one
    period and behaves as their mixture.
    """

    level_names: tuple[str, ...]
    stages: int
    rates: Mapping[Move, float]
    speed_up: float
    new: Floats | None
    """The chance of each working state for a new unit. None if it is always the first."""

    def generator(self) -> Floats:
        return generator_of(self.rates, len(self.level_names), self.stages)

    def mean_life(self) -> float:
        lives = mean_lives(self.generator())
        return float(lives[0] if self.new is None or np.isinf(lives[0]) else self.new @ lives)

    def names(self) -> tuple[str, ...]:
        *working, failed = self.level_names
        if self.stages > 1:
            working = [f"{name}, stage {stage + 1}" for name in working for stage in range(self.stages)]
        first = "new" if "new" not in map(str.casefold, self.level_names) else "just installed"
        return (*[first] * (self.new is not None), *working, failed)

    def transition(self, repairs: int) -> Floats:
        matrix = one_period(self.generator() * (1 + self.speed_up * repairs))
        return matrix if self.new is None else np.pad(np.vstack([self.new @ matrix[:-1], matrix]), ((0, 0), (1, 0)))

    def repair_effect(self, by_level: ArrayLike) -> Floats:
        """A repair leaves a unit at the first stage of a level."""
        first_stage = np.eye(self.stages)[[0] * self.stages]
        matrix = np.kron(checked_effect("repair_effect", by_level, len(self.level_names) - 1), first_stage)
        if self.new is not None:
            matrix = np.pad(matrix, (1, 0))
            matrix[0, 0] = 1.0
        return np.asarray(matrix, dtype=float)

    def by_state(self, by_level: ArrayLike) -> Floats:
        """Operating costs or the chances of readings, from a row for each working level to one for each state."""
        rows = np.repeat(np.array(by_level, dtype=float), self.stages, axis=0)
        return rows if self.new is None else np.concatenate([[self.new @ rows], rows])
