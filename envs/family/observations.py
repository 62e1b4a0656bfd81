"""A family's observation, which has these columns:

    "last-seen" | a one-hot of the last action | whether the unit failed | the context, if it is asked for

"last-seen" is a one-hot of the level last seen, log(1 + the periods of wear since), and k / K. With exact readings,
those three tell all that is known of a unit. We call them its *sighting*.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Ints, Observations
from limited_repair._utils.errors import InputError
from limited_repair.envs.aids.observations import Observer
from limited_repair.models import Family, UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.family.numbers import ModelNumbers
from limited_repair.models.table import EXACT, RENEWED, standing
from limited_repair.models.validation import as_numbers

NO_ACTION = -1
"""In place of the last action, at the start of an episode."""

_LARGEST_COST = float(np.finfo(np.float32).max)  # A bound that tells nothing of the models.


class Seen(NamedTuple):
    """What a batch of observations says, with an entry for each row."""

    levels: Ints
    """The level last seen, as an index."""
    ages: Ints
    """The periods of wear since."""
    repairs: Ints
    actions: Ints
    """The last action, or `NO_ACTION`."""
    failed: Bools

    def chosen(self, rows: Any) -> "Seen":
        """The entries of some rows."""
        return Seen._make(field[rows] for field in self)


class Steps(NamedTuple):
    """What an owner can tell of a batch of steps, from the observations before and after them."""

    actions: Ints
    """The action that took effect, which is WAIT for one that was idle."""
    showed: Bools
    """Whether the step showed a level or a failure."""
    renewed: Bools
    """Whether it brought a new unit."""


def steps_between(model: UnitModel, before: Seen, after: Seen) -> Steps:
    """What the steps between two batches of observations did. Only the model's shape is read."""
    table = model.table
    entries = (before.repairs, after.actions)
    if table.monitor == EXACT:  # The level is always known, so the table alone says what is idle.
        standings = standing(np.eye(model.levels)[before.levels], before.repairs, spent=False)
        were_idle = table.idle[before.repairs, standings, after.actions]
    else:  # An action that takes no time was idle if a period ran all the same.
        period_ran = after.failed | (after.ages > 0)
        were_idle = table.used_up[entries] | (table.instant[entries] & period_ran)

    actions = np.where(were_idle | (after.actions == NO_ACTION), WAIT, after.actions)
    return Steps(
        actions=actions,
        showed=after.failed | (actions != WAIT) | (table.monitor == EXACT),
        renewed=after.failed | (table.effect[before.repairs, actions] == RENEWED),
    )


class FamilyObserver:
    """Lays out and reads a family's observations. It uses only the shape of the family's models.

    Attributes:
        last_seen: the observer of the first columns.
        context: whether the model's numbers are appended.
        size: the length of one observation.
        chance_count: how many entries at the start of a context are chances. The rest are costs.
    """

    def __init__(self, family: Family, context: bool) -> None:
        self._template: UnitModel = family.template
        self._numbers = ModelNumbers.of([self._template])  # Only their shapes are read.
        self.last_seen = Observer(self._template, "last-seen")
        self.context = context
        self.chance_count = self._numbers.chance_count

        (self._first_action_column,) = self.last_seen.space().shape
        self._failed_column = self._first_action_column + self._template.action_count
        self._first_context_column = self._failed_column + 1
        self._size_with_context = self._first_context_column + self._numbers.as_contexts().shape[1]
        self.size: int = self._size_with_context if context else self._first_context_column

    def space(self) -> gym.spaces.Box:
        """The space of one observation."""
        low = np.zeros(self.size, dtype=np.float32)
        high = np.ones(self.size, dtype=np.float32)
        high[: self._first_action_column] = self.last_seen.space().high
        first_cost_column = self._first_context_column + self.chance_count
        low[first_cost_column:] = -_LARGEST_COST
        high[first_cost_column:] = _LARGEST_COST
        return gym.spaces.Box(low, high, dtype=np.float32)

    def distance(self, rows: Observations) -> float:
        """The most by which any of ``rows`` breaks a rule that all observations keep, as in `Observer.distance`."""
        return self.last_seen.distance(self.last_seen_columns(rows))

    def checked(self, observation: Any) -> Observations:
        """One observation or a batch from a user, as rows. Without ``context``, any context is cut off."""
        rows = np.atleast_2d(as_numbers("The observation", observation))
        if rows.ndim != 2 or rows.shape[1] not in (self.size, self._size_with_context) or not np.isfinite(rows).all():
            raise InputError(
                f"This policy takes {self.size} finite numbers, from LimitedRepairFamily-v0 with "
                f"context={self.context}, but it was given the shape {np.shape(observation)}."
            )
        return rows[:, : self.size].astype(np.float32)

    def last_seen_columns(self, rows: Observations) -> Observations:
        """The "last-seen" observations with which the rows start."""
        return rows[:, : self._first_action_column]

    def read(self, rows: Observations) -> Seen:
        """What a batch of observations says."""
        one_hots = rows[:, self._first_action_column : self._failed_column]
        levels, ages, repairs = read_last_seen(self._template.levels, self._template.max_repairs, rows)
        return Seen(
            levels=levels,
            ages=ages,
            repairs=repairs,
            actions=np.where(one_hots.any(axis=1), one_hots.argmax(axis=1), NO_ACTION),
            failed=rows[:, self._failed_column] > 0,
        )

    def contexts(self, rows: Observations) -> Observations:
        """The contexts with which the rows end."""
        return rows[:, self._first_context_column :]

    def numbers(self, rows: Observations) -> ModelNumbers:
        """The chances and prices in each row's context."""
        return self._numbers.from_contexts(self.contexts(rows))


def read_last_seen(level_count: int, max_repairs: int, rows: Observations) -> tuple[Ints, Ints, Ints]:
    """The level, the age and the repair count in rows that start with "last-seen", where readings are exact."""
    levels = rows[:, :level_count].argmax(axis=1)
    ages = np.rint(np.expm1(rows[:, level_count], dtype=float)).astype(np.int64)
    repairs = np.rint(rows[:, level_count + 1] * max_repairs).astype(np.int64)
    return levels, ages, repairs
