"""How one group's units enter what ties a fleet together: its crew, its set-up cost and its need for working units.

The process, the solvers and the policies all read these rules from `GroupRules`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, frozen

from .actions import WAIT
from .base import UnitModel
from .variation import with_failure_cost


class GroupRules(NamedTuple):
    """One group's part in a fleet. Each table is (K+1, A), as the model's action table is."""

    unit: UnitModel
    """The model of one unit, with all the costs of a period valued at that period's start."""
    work: Floats
    """How much of the crew each action takes."""
    pays_setup: Bools
    """Whether the start of each action calls for the set-up cost."""
    stops: Bools
    """Whether the unit does not work in the periods that each action takes."""
    is_up: Bools
    """(m,): whether a unit can work at each level."""

    def service(self, beliefs: Floats, repairs: np.ndarray, stopped: Bools, actions: Ints) -> "UnitService":
        """What some units' actions mean for the shared costs of one period, given their states at its start.

        ``stopped`` marks those that an earlier action or a failure still keeps from working.
        """
        entries = repairs * self.stops.shape[1] + actions  # In a flat table, which is quicker to look up.
        is_running = ~(stopped | self.stops.take(entries))
        chances_of_up_levels = beliefs @ self.is_up.astype(float)
        return UnitService(self.pays_setup.take(entries), is_running, chances_of_up_levels * is_running)


class UnitService(NamedTuple):
    """Some units' parts in the shared costs of one period."""

    pays_setup: Bools
    is_running: Bools
    """Whether the unit is in service, or works through its action. It then works unless it is at a down level."""
    working_chances: Floats


def group_rules(
    unit: UnitModel,
    work: Floats,
    *,
    discount: float | None,
    setup_actions: Sequence[str] | None,
    down_levels: Sequence[int],
    works_during: Sequence[str],
) -> GroupRules:
    """Lay out a group's rules as arrays. ``down_levels`` count from 1, and ``setup_actions`` of None are all."""
    table = unit.table
    names = np.array(table.names)

    pays_setup = np.ones(names.shape, dtype=bool)
    if setup_actions is not None:
        pays_setup = np.isin(names, setup_actions)
    pays_setup[:, WAIT] = False

    takes_time = (table.duration > 0) & ~table.used_up  # An action that is used up acts as waiting does.
    stops = takes_time & ~np.isin(names, works_during)
    is_up = ~np.isin(np.arange(1, unit.levels + 1), down_levels)

    if discount is not None and table.failure is not None:
        # A failure comes at the end of its period, and so counts one period's discount less, as for a single unit.
        unit = with_failure_cost(unit, discount * table.failure_cost)
    return GroupRules(unit, work, frozen(pays_setup), frozen(stops), frozen(is_up))
