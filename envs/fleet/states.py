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
from limited_repair.envs.base import bad_action
from limited_repair.models.beliefs import checked_states
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.fleet import Fleet
from limited_repair.models.validation import as_numbers

REPAIRS, OUTAGE = -2, -1
"""The last two columns of the observation."""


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


def joined_groups(parts: Sequence[np.ndarray], copies: int) -> np.ndarray:
    """Each group's entries for its units, joined into one array of shape (copies, units, ...)."""
    shaped = [part.reshape(copies, -1, *part.shape[1:]) for part in parts]
    return shaped[0] if len(shaped) == 1 else np.concatenate(shaped, axis=1)


def read_observation(fleet: Fleet, observation: ArrayLike) -> FleetState:
    """The state in one observation, or in a batch of them."""
    rows, shape = as_numbers("The observation", observation), (fleet.size, fleet.levels + 2)
    if rows.ndim not in (2, 3) or rows.shape[-2:] != shape:
        raise InputError(f"The observation has shape {rows.shape}, but those of {fleet.name!r} have shape {shape}.")
    rows, groups = rows.reshape(-1, *shape), []
    for group, units in zip(fleet.groups, fleet.slices, strict=True):
        own, model = rows[:, units].reshape(-1, shape[1]), group.unit
        beliefs, repairs = checked_states(model, own[:, : model.levels], np.rint(own[:, REPAIRS] * model.max_repairs))
        groups.append(GroupState(beliefs, repairs, np.rint(own[:, OUTAGE] * group.longest_outage).astype(np.int64)))
    return FleetState(groups, len(rows))


def checked_actions(fleet: Fleet, actions: object) -> Ints:
    """A user's actions, one for each unit."""
    given = np.asarray(actions)
    if given.dtype.kind not in "iu" or given.shape != (fleet.size,):
        raise InputError(
            f"Expected {fleet.size} integer actions, one for each unit, but got {given.dtype} values "
            f"in shape {given.shape}."
        )
    numbers = given.astype(np.int64, copy=False)
    wrong = numbers.view(np.uint64) >= fleet.action_counts.view(np.uint64)  # A negative number wraps round.
    if np.count_nonzero(wrong):
        unit = int(wrong.argmax())
        group = next(group for group, units in zip(fleet.groups, fleet.slices, strict=True) if unit < units.stop)
        raise InputError(f"Unit {unit} ({group.name}): {bad_action(group.model, int(given[unit]))}")
    return numbers


def unit_risks(fleet: Fleet, state: FleetState) -> Floats:
    """For one copy of a fleet: each unit's risk in the next period if it waits, as `risks_by_level` has it."""
    risks = [
        np.einsum("nl,nl->n", own.beliefs, risks_by_level(group.unit)[own.repairs]) * (own.outages == 0)
        for group, own in zip(fleet.groups, state.groups, strict=True)
    ]
    return np.concatenate(risks)
