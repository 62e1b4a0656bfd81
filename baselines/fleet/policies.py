"""What a fleet's policy is, and the index policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.protocol import Predictor
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.fleet.observations import FleetObserver
from limited_repair.envs.fleet.states import FleetState, joined_groups
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .knapsack import Knapsack
from .remembered import Appraisal, Remembered

_OnePolicy = Predictor | Callable[[Observations], ArrayLike]
AnyFleetPolicy = _OnePolicy | Sequence[_OnePolicy] | Mapping[str, _OnePolicy]
"""A function gets one observation of the fleet, and returns an action or a row of probabilities for each unit.

A list or a dictionary has a policy for each unit, which gets a batch of that unit's rows.
"""


class FleetPolicy(ABC):
    """A fleet's policy of ours: `decide` in terms of beliefs, and stable-baselines3's `predict` on top of it.

    Attributes:
        fleet: the fleet that the policy was made for.
    """

    fleet: Fleet

    @abstractmethod
    def decide(self, state: FleetState) -> Ints:
        """Return the action that each unit asks for in this state, as an array of shape (copies, units)."""

    def for_fleet(self, fleet: FleetLike) -> "FleetPolicy":
        """Return the policy for a fleet with the same units, and refuse any other.

        That fleet's capacity may differ, and the policy then keeps to the capacity that it was made for.
        """
        check_same_units(self.fleet, load_fleet(fleet))
        return self

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, Any]:
        """Choose the units' actions, as stable-baselines3's ``predict`` does. Only the observation is used.

        Returns:
            The actions, and None for the state. They have the shape (units,) for one observation of the fleet, and
            (n, units) for a batch.
        """
        actions = self.decide(self._observer.state_in(observation))
        return one_action_per_row(observation, actions), None

    @cached_property
    def _observer(self) -> FleetObserver:
        return FleetObserver(self.fleet)


class PlannedPolicy(FleetPolicy):
    """A policy that can also say what each action is worth, as a work list does. It never exceeds the capacity."""

    @abstractmethod
    def gains_and_work(self, state: FleetState) -> tuple[Floats, Floats]:
        """Return each action's gain over waiting, and its work, both as (copies, units, actions).

        What cannot be done gains 0: a repair where none is left, and any action on a unit that is out of service.
        """


class GainPolicy(PlannedPolicy):
    """Gives the crew to the actions that gain most in all.

    Args:
        fleet: the fleet.
        values: for each group, what gives the value of each action in a belief state. Less is better.
        rebate: what is added to an action's gain over waiting, for each unit of its work.
    """

    def __init__(self, fleet: Fleet, values: Sequence[Appraisal], rebate: float) -> None:
        self.fleet = fleet
        self._rebate = rebate
        self._knapsack = Knapsack(fleet)
        self._appraisals = values
        self._values = [Remembered(group_values) for group_values in values]

    def for_groups(self, fleet: Fleet, numbers: Sequence[int]) -> "GainPolicy":
        """Return the policy for a fleet that has the groups with these numbers, in any counts."""
        return GainPolicy(fleet, [self._appraisals[number] for number in numbers], self._rebate)

    def decide(self, state: FleetState) -> Ints:
        gains, work = self.gains_and_work(state)
        return self._knapsack(gains, work)

    def gains_and_work(self, state: FleetState) -> tuple[Floats, Floats]:
        gains_by_group = []
        work_by_group = []
        for group, group_state, values_of in zip(self.fleet.groups, state.groups, self._values, strict=True):
            values = values_of(group_state)
            work = group.work_table.take(group_state.repairs, axis=0)
            gains = values[:, [WAIT]] - values + self._rebate * work

            used_up = group.unit.table.used_up.take(group_state.repairs, axis=0)
            gains[used_up] = 0.0
            gains[group_state.outages > 0] = 0.0

            gains_by_group.append(_padded_with_zeros(gains, self.fleet.action_count))
            work_by_group.append(_padded_with_zeros(work, self.fleet.action_count))
        return joined_groups(gains_by_group, state.copies), joined_groups(work_by_group, state.copies)


class IndexPolicy(GainPolicy):
    """Looks one period ahead, and values what follows as the relaxed problem does (Adelman and Mersereau, 2008).

    The relaxed problem charges for all work. But this period's crew is there whether it works or not, so the charge
    for this period's work is handed back, and the true limit takes its place.

    Args:
        fleet: the fleet.
        solutions: each group's solution of the relaxed problem.
        price: the price of a unit of work that those solutions have in their costs.
    """

    def __init__(self, fleet: Fleet, solutions: Sequence[Solution], price: float) -> None:
        values = [solution.policy.action_values for solution in solutions]
        super().__init__(fleet, values, rebate=price)

    def __str__(self) -> str:
        return "serve the greatest gains over waiting that fit the crew"


def one_action_per_row(observation: Any, actions: Ints) -> Ints:
    """Shape (copies, units) actions as the observation's rows are: without the first axis, unless it was a batch."""
    return actions.reshape(np.shape(observation)[:-1])


def check_same_units(made_for: Fleet, other: Fleet) -> None:
    """Refuse a fleet whose units are not those that a policy was made for."""
    if _units_of(other) != _units_of(made_for):
        raise InputError(f"This policy was made for {made_for!r}, whose units are not those of {other!r}.")


def _units_of(fleet: Fleet) -> list[tuple[UnitModel, int]]:
    return [(group.unit, group.count) for group in fleet.groups]


def _padded_with_zeros(rows: Floats, columns: int) -> Floats:
    """Add columns of zeros to a group that has fewer actions than the fleet's other groups."""
    missing = columns - rows.shape[1]
    if missing == 0:
        return rows
    return np.pad(rows, ((0, 0), (0, missing)))
