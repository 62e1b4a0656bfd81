"""What an owner knows of a fleet, and the check of the actions that are asked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.envs.checks import bad_action
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.fleet import Fleet


class GroupState(NamedTuple):
    """The belief states of one group's units. With several copies of the fleet, they follow copy after copy."""

    beliefs: Floats
    repairs: Ints
    outages: Ints
    """The periods for which each unit is still busy with an action, or out of service after a failure."""
    nodes: Ints | None = None
    """Where belief states can be counted, each one's number. Results can then be remembered by it."""
    works_on: Bools | None = None
    """Whether each unit works through its outage. None says that none does."""

    @property
    def stopped(self) -> Bools:
        """Whether an earlier action or a failure keeps each unit from working in this period."""
        if self.works_on is None:
            return self.outages > 0
        return (self.outages > 0) & ~self.works_on

    def chosen(self, rows: Ints) -> "GroupState":
        """The states of some of the units."""
        return GroupState._make(None if part is None else part[rows] for part in self)


class FleetState(NamedTuple):
    """The belief states of all the units, in one or more independent copies of a fleet."""

    groups: Sequence[GroupState]
    copies: int = 1
    period: int = 0

    def chosen(self, copies: Ints) -> "FleetState":
        """The state of some of the copies."""
        groups = []
        for states in self.groups:
            rows_by_copy = np.arange(len(states.repairs)).reshape(self.copies, -1)
            groups.append(states.chosen(rows_by_copy[copies].ravel()))
        return FleetState(groups, len(copies), self.period)


def agent_names(fleet: Fleet) -> list[str]:
    """What the PettingZoo environment calls the units."""
    return [f"unit_{number}" for number in range(fleet.size)]


def joined_states(states: Sequence[GroupState]) -> GroupState:
    """Join some batches of one group's states into one, in order."""
    if len(states) == 1:
        return states[0]
    nodes = [state.nodes for state in states if state.nodes is not None]
    outages = np.concatenate([state.outages for state in states])
    stopped = np.concatenate([state.stopped for state in states])
    return GroupState(
        beliefs=np.concatenate([state.beliefs for state in states]),
        repairs=np.concatenate([state.repairs for state in states]),
        outages=outages,
        nodes=np.concatenate(nodes) if len(nodes) == len(states) else None,
        works_on=(outages > 0) & ~stopped,
    )


def joined_groups(parts: Sequence[np.ndarray], copies: int) -> np.ndarray:
    """Join an array of shape (copies * its units, ...) for each group into one of shape (copies, units, ...)."""
    by_copy = [part.reshape(copies, -1, *part.shape[1:]) for part in parts]
    if len(by_copy) == 1:
        return by_copy[0]
    if by_copy[0].ndim == 2:  # Stored unit by unit, which makes sums over a few units in many copies far quicker.
        return np.concatenate([part.T for part in by_copy]).T
    return np.concatenate(by_copy, axis=1)


def checked_actions(fleet: Fleet, actions: object, copies: int | None = None) -> Ints:
    """A user's actions, one for each unit, as int64. An `InputError` names the first unit whose action is invalid.

    With a number of ``copies``, there is a row of actions for each.
    """
    given = np.asarray(actions)
    shape = (fleet.size,) if copies is None else (copies, fleet.size)
    if given.dtype.kind not in "iu" or given.shape != shape:
        rows = "" if copies is None else f"{copies} rows of "
        raise InputError(
            f"Expected {rows}{fleet.size} integer actions, one for each unit, but got {given.dtype} values "
            f"in shape {given.shape}."
        )

    numbers = given.astype(np.int64, copy=False)
    # Read as unsigned, a negative number is huge. So one comparison checks both ends of the range.
    invalid = numbers.view(np.uint64) >= fleet.action_counts.view(np.uint64)
    if np.count_nonzero(invalid):
        place = int(invalid.argmax())
        unit = place % fleet.size
        groups_before = sum(units.stop <= unit for units in fleet.slices)
        group = fleet.groups[groups_before]
        raise InputError(f"Unit {unit} ({group.name}): {bad_action(group.model, int(given.flat[place]))}")
    return numbers


def unit_risks(fleet: Fleet, state: FleetState) -> Floats:
    """(copies, units): each unit's risk in the next period if it waits, as `risks_by_level` has it.

    A unit that is out of service has none.
    """
    risks_by_group = []
    for group, group_state in zip(fleet.groups, state.groups, strict=True):
        level_risks = risks_by_level(group.unit)[group_state.repairs]
        risks = np.einsum("nl,nl->n", group_state.beliefs, level_risks)
        risks[group_state.outages != 0] = 0.0
        risks_by_group.append(risks)
    return joined_groups(risks_by_group, state.copies)
