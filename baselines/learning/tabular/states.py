"""The states in which the tabular learners count, and the policy that they return.

A state is a repair count, the level last seen and its age. The model-free track shows those. On the memory track the
learners keep the level and count the age themselves, which takes two lines.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium.vector import VectorEnv

from limited_repair._utils.arrays import Ints, Observations
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.envs.family.observations import read_last_seen

_COLUMNS_AFTER_THE_LEVELS = 2  # The time, and k / K.
_MOST_COPIES = 1024  # Of the environment. More are no faster.


class LearnerEnvs(Protocol):
    """What these learners need of `agents.TrackEnvs`."""

    def vector(self, num_envs: int, aids: bool = True, **changes: Any) -> VectorEnv[Any, Any, Any]: ...

    def usual_arguments(self, aids: bool = True) -> dict[str, Any]: ...


class States(NamedTuple):
    """A state for each of a batch of units."""

    repairs: Ints
    levels: Ints
    ages: Ints


class StateReader:
    """Reads states from "last-seen" or "raw" observations. It finds K from the first repair that it sees."""

    def __init__(self, observation: str, width: int) -> None:
        self.observation = observation
        self.level_count = width - _COLUMNS_AFTER_THE_LEVELS
        self.max_repairs = 0

    def note_repairs(self, rows: Observations) -> None:
        """Learn K, if any of the rows has had a repair. Repairs come one at a time, so the first shows as 1 / K."""
        shares = rows[:, -1]
        if self.max_repairs == 0 and shares.any():
            self.max_repairs = round(1 / shares[shares > 0].min())

    def __call__(self, rows: Observations, before: States | None) -> States:
        """The states that the rows show. "raw" ones also need the states ``before`` them, unless they are the first."""
        levels, ages, repairs = read_last_seen(self.level_count, self.max_repairs, rows)
        if self.observation == "raw":
            showed_nothing = ~rows[:, : self.level_count].any(axis=1)
            earlier_levels, earlier_ages = (0, 0) if before is None else (before.levels, before.ages)
            levels = np.where(showed_nothing, earlier_levels, levels)
            ages = np.where(showed_nothing, earlier_ages + 1, 0)
        return States(repairs, levels, ages)


class TablePolicy:
    """Looks its action up in a (K+1, m, ages) table, whose last age stands for all later ones."""

    episode_start = "once"  # A new unit shows its level, so nothing needs to be forgotten.

    def __init__(self, reader: StateReader, actions: Ints) -> None:
        self.observation = reader.observation
        self._reader = reader
        self._actions = actions

    def predict(self, observation: Any, state: States | None = None) -> tuple[Any, States | None]:
        """The action for one observation, or the actions for a batch; and on the memory track, the states."""
        states = self._reader(np.atleast_2d(observation), state)
        ages = np.minimum(states.ages, self._actions.shape[-1] - 1)
        actions = self._actions[states.repairs, states.levels, ages]
        return shaped_like(observation, actions), states if self.observation == "raw" else None


def copies_for(steps: int, steps_for_each: int) -> int:
    """How many environments to run side by side, if each should take about so many steps."""
    return min(max(steps // steps_for_each, 1), _MOST_COPIES)
