"""What an owner knows of a fleet, and the observation that shows it.

The observation has a row for each unit: its belief, padded with zeros to the most levels of any group; then k / K;
and last the periods for which it is still out of service, as a share of the longest that its kind can be.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.envs.checks import bad_action
from limited_repair.models.beliefs import checked_states
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.fleet import Fleet
from limited_repair.models.validation import as_numbers

# The observation's two columns after the belief.
REPAIRS = -2
OUTAGE = -1


class GroupState(NamedTuple):
    """The belief states of one group's units. With several copies of the fleet, they follow copy after copy."""

    beliefs: Floats
    repairs: Ints
    outages: Ints
    """The periods for which each unit is still out of service."""
    nodes: Ints | None = None
    """Where belief states can be counted, each one's number. Results can then be remembered by it."""


class FleetState(NamedTuple):
    """The belief states of all the units, in one or more independent copies of a fleet."""

    groups: Sequence[GroupState]
    copies: int = 1
    period: int = 0


def observation_width(fleet: Fleet) -> int:
    """The entries in one unit's row of the observation: the longest belief, and then `REPAIRS` and `OUTAGE`."""
    return fleet.levels + 2


def joined_groups(parts: Sequence[np.ndarray], copies: int) -> np.ndarray:
    """Join an array of shape (copies * its units, ...) for each group into one of shape (copies, units, ...)."""
    by_copy = [part.reshape(copies, -1, *part.shape[1:]) for part in parts]
    if len(by_copy) == 1:
        return by_copy[0]
    return np.concatenate(by_copy, axis=1)


def read_observation(fleet: Fleet, observation: ArrayLike) -> FleetState:
    """The state in one observation, or in a batch of them, each of which counts as a copy of the fleet."""
    given = as_numbers("The observation", observation)
    width = observation_width(fleet)
    shape = (fleet.size, width)
    if given.ndim not in (2, 3) or given.shape[-2:] != shape:
        raise InputError(f"The observation has shape {given.shape}, but those of {fleet.name!r} have shape {shape}.")
    by_copy = given.reshape(-1, *shape)

    groups = []
    for group, units in zip(fleet.groups, fleet.slices, strict=True):
        model = group.unit
        rows = by_copy[:, units].reshape(-1, width)
        rounded_repairs = np.rint(rows[:, REPAIRS] * model.max_repairs)
        beliefs, repairs = checked_states(model, rows[:, : model.levels], rounded_repairs)
        outages = np.rint(rows[:, OUTAGE] * group.longest_outage).astype(np.int64)
        groups.append(GroupState(beliefs, repairs, outages))
    return FleetState(groups, copies=len(by_copy))


def checked_actions(fleet: Fleet, actions: object) -> Ints:
    """A user's actions, one for each unit, as int64. An `InputError` names the first unit whose action is invalid."""
    given = np.asarray(actions)
    if given.dtype.kind not in "iu" or given.shape != (fleet.size,):
        raise InputError(
            f"Expected {fleet.size} integer actions, one for each unit, but got {given.dtype} values "
            f"in shape {given.shape}."
        )

    numbers = given.astype(np.int64, copy=False)
    # Read as unsigned, a negative number is huge. So one comparison checks both ends of the range.
    invalid = numbers.view(np.uint64) >= fleet.action_counts.view(np.uint64)
    if np.count_nonzero(invalid):
        unit = int(invalid.argmax())
        groups_before = sum(units.stop <= unit for units in fleet.slices)
        group = fleet.groups[groups_before]
        raise InputError(f"Unit {unit} ({group.name}): {bad_action(group.model, int(given[unit]))}")
    return numbers


def unit_risks(fleet: Fleet, state: FleetState) -> Floats:
    """(units,): for one copy of a fleet, each unit's risk in the next period if it waits, as `risks_by_level` has it.

    A unit that is out of service has none.
    """
    risks_by_group = []
    for group, group_state in zip(fleet.groups, state.groups, strict=True):
        level_risks = risks_by_level(group.unit)[group_state.repairs]
        risks = np.einsum("nl,nl->n", group_state.beliefs, level_risks)
        risks[group_state.outages != 0] = 0.0
        risks_by_group.append(risks)
    return np.concatenate(risks_by_group)
