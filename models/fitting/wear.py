"""From a fitted chain to the arrays of a model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.models.continuous_time import mean_lives, one_period
from limited_repair.models.validation import checked_effect
from limited_repair.models.wording import stage_name

from .likelihoods.chain import LevelMove, generator_of
from .likelihoods.maximum import Maximum

_NEARLY_ALL = 0.99  # If this share of the new units start in the first state, they need no level of their own.
_MOST_SLOWDOWN = 0.99  # See `Wear.never_stopping`.
_LEAST_READING_CHANCE = 1e-6  # No reading is ruled out, or one surprise would leave a plan without an answer.


class Wear(NamedTuple):
    """What a model needs of a fitted chain.

    The model has a level for each state of the chain, and so one for each stage of the records' levels. If new units
    differ, it also starts with a level "new", which lasts for one period and behaves as their mixture.
    """

    level_names: tuple[str, ...]
    """The records' levels, from the best to the failed one."""
    stages: int
    rates: Mapping[LevelMove, float]
    speed_up: float
    new_unit_states: Floats | None
    """The chance of each working state for a new unit. None if it is always the first."""

    def never_stopping(self, max_repairs: int) -> "Wear":
        """This wear, with a negative speed-up limited so that a little wear is left after the last repair."""
        least_speed_up = -_MOST_SLOWDOWN / max(max_repairs, 1)
        return self._replace(speed_up=max(self.speed_up, least_speed_up))

    def first_stages(self) -> Ints:
        """(m,): the model's level at which each of the records' working levels begins."""
        leading_levels = 0 if self.new_unit_states is None else 1
        return leading_levels + self.stages * np.arange(len(self.level_names) - 1)

    def levels_of_states(self) -> Ints:
        """The records' working level for each of the model's. The level "new" counts as the best."""
        levels = np.repeat(np.arange(len(self.level_names) - 1), self.stages)
        if self.new_unit_states is None:
            return levels
        return np.append(0, levels)

    def generator(self) -> Floats:
        """(states, states): the chain's rates before any repair."""
        return generator_of(self.rates, len(self.level_names), self.stages)

    def mean_life(self) -> float:
        """The mean periods until a new unit fails, if it is left alone."""
        life_by_state = mean_lives(self.generator())
        if self.new_unit_states is None or np.isinf(life_by_state[0]):
            return float(life_by_state[0])
        return float(self.new_unit_states @ life_by_state)

    def state_names(self) -> tuple[str, ...]:
        """The names of the model's levels, from the first to the failed one."""
        names = []
        if self.new_unit_states is not None:
            new_is_taken = any(name.casefold() == "new" for name in self.level_names)
            names.append("just installed" if new_is_taken else "new")

        *working_names, failed_name = self.level_names
        for name in working_names:
            if self.stages == 1:
                names.append(name)
            else:
                names += [stage_name(name, stage) for stage in range(1, self.stages + 1)]
        return (*names, failed_name)

    def transition(self, repairs: int) -> Floats:
        """One period's matrix between the model's levels, after so many repairs."""
        matrix = one_period(self.generator() * (1 + self.speed_up * repairs))
        if self.new_unit_states is None:
            return matrix

        # The level "new" comes first, and nothing leads back to it.
        with_new = np.zeros((len(matrix) + 1, len(matrix) + 1))
        with_new[0, 1:] = self.new_unit_states @ matrix[:-1]
        with_new[1:, 1:] = matrix
        return with_new

    def transitions(self, max_repairs: int) -> Floats:
        """The stack of `transition` matrices, for each repair count from 0 to ``max_repairs``."""
        return np.array([self.transition(repairs) for repairs in range(max_repairs + 1)])

    def repair_effect(self, by_level: ArrayLike) -> Floats:
        """Turn a repair effect between the records' working levels into one between the model's.

        A repair leaves a unit at the first stage of a level, and a new unit new.
        """
        effect = checked_effect("repair_effect", by_level, len(self.level_names) - 1)
        to_first_stage = np.zeros((self.stages, self.stages))
        to_first_stage[:, 0] = 1.0
        matrix = np.kron(effect, to_first_stage)
        if self.new_unit_states is not None:
            matrix = np.pad(matrix, (1, 0))
            matrix[0, 0] = 1.0
        return np.asarray(matrix, dtype=float)

    def by_state(self, by_level: ArrayLike) -> Floats:
        """Turn a row for each of the records' working levels into a row for each of the model's.

        The rows are operating costs, or the chances of readings.
        """
        rows = np.repeat(np.array(by_level, dtype=float), self.stages, axis=0)
        if self.new_unit_states is None:
            return rows
        new_unit_row = self.new_unit_states @ rows
        return np.concatenate([[new_unit_row], rows])


def differing_new_units(from_new: bool, first_states: Floats) -> Floats | None:
    """`Wear.new_unit_states`, from the chances of the states at an asset's first visit."""
    if from_new and first_states[0] < _NEARLY_ALL:
        return first_states
    return None


def wear_of(maximum: Maximum, level_names: tuple[str, ...]) -> Wear:
    """The wear at a maximum of the likelihood, without any unlogged repairs."""
    return Wear(
        level_names=level_names,
        stages=maximum.structure.stages,
        rates=maximum.parameters.rates(maximum.point),
        speed_up=maximum.chain.speed_up,
        new_unit_states=differing_new_units(maximum.structure.from_new, maximum.first_states()),
    )


def reading_chances(maximum: Maximum) -> Floats:
    """(m, m): the chance of each reading, given the true working level."""
    working_emission = maximum.chain.emission[:-1, :-1]
    readings = working_emission[:: maximum.structure.stages]  # All stages of a level are read alike.
    if maximum.structure.misread:
        readings = np.maximum(readings, _LEAST_READING_CHANCE)
        readings /= readings.sum(axis=1, keepdims=True)
    return readings
