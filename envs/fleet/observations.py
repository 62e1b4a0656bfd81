"""A fleet's observations. Each has a row for each unit, with these columns:

    the unit's own observation | outage | works on | a one-hot of its group

- The unit's own observation is padded with zeros to the widest of any group. That of "belief" has the padding between
  the belief and k / K, and nothing after k / K.
- *Outage* is the periods for which the unit is still busy or out of service, as a share of the longest for its kind.
- *Works on* says that the unit works through those periods. Only a fleet in which that can happen has this column.
- The group is shown only on request.
"""

from collections.abc import Sequence

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Observations
from limited_repair._utils.errors import InputError
from limited_repair.envs.aids.observations import Observer, checked_observation
from limited_repair.envs.aids.sightings import Sightings
from limited_repair.models.beliefs import checked_states
from limited_repair.models.fleet import Fleet, rules_of
from limited_repair.models.validation import as_numbers, flag

from .states import FleetState, GroupState

_ROWS_PER_COLUMN = 100  # With more, a copy is quicker column by column.


class FleetObserver:
    """Makes one kind of observation of a fleet.

    Args:
        fleet: the fleet.
        name: one of a single unit's `OBSERVATIONS`.
        show_group: whether each row ends in a one-hot of the unit's group.
    """

    def __init__(self, fleet: Fleet, name: str = "belief", show_group: bool = False) -> None:
        self.fleet = fleet
        self.name = checked_observation(name)
        self.show_group = flag("show_group", show_group)
        self._observers = [Observer(group.unit, name) for group in fleet.groups]
        self.needs_sightings = self._observers[0].needs_sightings

        self._own_widths = [observer.space().shape[0] for observer in self._observers]
        if name == "belief":
            self._outage_column = fleet.levels + 1
        else:
            self._outage_column = max(self._own_widths)

        self._shows_working_on = _can_work_on(fleet)
        self._working_on_column = self._outage_column + 1
        self._first_group_column = self._working_on_column + int(self._shows_working_on)
        self.width = self._first_group_column + (len(fleet.groups) if show_group else 0)
        """The entries in one unit's row."""

    def write(
        self,
        rows: Observations,
        number: int,
        default: Observations,
        sightings: Sightings | None,
        outages: np.ndarray,
        stopped: np.ndarray,
    ) -> None:
        """Fill in the (copies, its units, width) ``rows`` of the group with this number. They start as zeros.

        The other arrays have an entry for each of its units, copy after copy. ``default`` has a single unit's "belief"
        observations.
        """
        group = self.fleet.groups[number]
        by_copy = rows.shape[:2]
        own = self._observers[number](default, sightings).reshape(*by_copy, -1)
        levels = group.model.levels
        if self.name != "belief":
            copy_columns(own, rows)
        else:
            copy_columns(own[..., :levels], rows)
            rows[..., self.fleet.levels] = own[..., levels]

        if group.longest_outage:
            rows[..., self._outage_column] = outages.reshape(by_copy) / group.longest_outage
        if self._shows_working_on:
            rows[..., self._working_on_column] = ((outages > 0) & ~stopped).reshape(by_copy)
        if self.show_group:
            rows[..., self._first_group_column + number] = 1.0

    def space(self, units: Sequence[int] = ()) -> gym.spaces.Box:
        """The space of one row, or of an array of rows whose shape starts with ``units``."""
        low = np.zeros(self.width, dtype=np.float32)
        high = np.ones(self.width, dtype=np.float32)
        if self.name != "belief":
            for observer, width in zip(self._observers, self._own_widths, strict=True):
                low[:width] = np.minimum(low[:width], observer.space().low)
                high[:width] = np.maximum(high[:width], observer.space().high)

        space = gym.spaces.Box(np.tile(low, (*units, 1)), np.tile(high, (*units, 1)), dtype=np.float32)
        # Learners save their space, so their files tell what they saw.
        vars(space).update(observation=self.name, show_group=self.show_group)
        return space

    def distance(self, rows: Observations) -> float:
        """How far the worst of some rows is from being a real one of any group. Normalised rows are far."""
        rows = rows.reshape(-1, self.width)
        space = self.space()
        out_of_range = max((space.low - rows).max(), (rows - space.high).max())
        if self.name == "belief":
            belief_sums = rows[:, : self.fleet.levels].sum(axis=1)
            return float(max(out_of_range, np.abs(belief_sums - 1).max()))

        worst = float(out_of_range)
        observers = list(zip(self._observers, self._own_widths, strict=True))
        for row in np.unique(rows, axis=0):
            distance = min(observer.distance(row[None, :width]) for observer, width in observers)
            worst = max(worst, distance)
        return worst

    def state_in(self, observation: ArrayLike) -> FleetState:
        """The state in one "belief" observation, or in a batch of them, each of which counts as a copy of the fleet.

        The observation may show the groups or not.
        """
        fleet = self.fleet
        given = as_numbers("The observation", observation)
        shape = (fleet.size, self._first_group_column)
        shape_with_groups = (fleet.size, self._first_group_column + len(fleet.groups))
        if given.ndim not in (2, 3) or given.shape[-2:] not in (shape, shape_with_groups):
            raise InputError(
                f"The observation has shape {given.shape}, but those of {fleet.name!r} have shape {shape}."
            )
        by_copy = given.reshape(-1, *given.shape[-2:])

        groups = []
        for group, units in zip(fleet.groups, fleet.slices, strict=True):
            model = group.unit
            rows = by_copy[:, units].reshape(-1, given.shape[-1])
            rounded_repairs = np.rint(rows[:, fleet.levels] * model.max_repairs)
            beliefs, repairs = checked_states(model, rows[:, : model.levels], rounded_repairs)
            outages = np.rint(rows[:, self._outage_column] * group.longest_outage).astype(np.int64)
            works_on = rows[:, self._working_on_column] > 0 if self._shows_working_on else None
            groups.append(GroupState(beliefs, repairs, outages, works_on=works_on))
        return FleetState(groups, copies=len(by_copy))


def copy_columns(source: np.ndarray, target: np.ndarray) -> None:
    """Copy into the first columns of ``target``. NumPy copies many short rows slowly, so those go column by column."""
    columns = source.shape[-1]
    if source.size < _ROWS_PER_COLUMN * columns**2:
        target[..., :columns] = source
        return
    for column in range(columns):
        target[..., column] = source[..., column]


def _can_work_on(fleet: Fleet) -> bool:
    """Whether any unit works through an action that takes more than one period."""
    if not any(group.works_during for group in fleet.groups):
        return False
    for rules in rules_of(fleet):
        table = rules.unit.table
        if ((table.duration > 1) & ~table.used_up & ~rules.stops).any():
            return True
    return False
