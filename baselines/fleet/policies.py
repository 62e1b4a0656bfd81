"""What a fleet's policy is, and the index policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.protocol import Predictor
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.fleet.states import FleetState, joined_groups, read_observation
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .knapsack import Knapsack
from .remembered import Appraisal, Remembered

AnyFleetPolicy = Predictor | Callable[[Observations], ArrayLike]
"""A function gets one observation of the fleet, and returns an action or a row of probabilities for each unit."""


class FleetPolicy(ABC):
    """A fleet's policy of ours: `decide` in terms of beliefs, and stable-baselines3's `predict` on top of it."""

    fleet: Fleet

    @abstractmethod
    def decide(self, state: FleetState) -> Ints:
        """(copies, units): the action that each unit asks for."""

    def for_fleet(self, fleet: FleetLike) -> "FleetPolicy":
        """The policy for a fleet with the same units. The capacity may differ, and the policy then keeps to its own."""
        other = load_fleet(fleet)
        theirs, ours = ([(group.unit, group.count) for group in each.groups] for each in (other, self.fleet))
        if theirs != ours:
            raise InputError(f"This policy was made for {self.fleet!r}, whose units are not those of {other!r}.")
        return self

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, Any]:
        """The units' actions for one observation of the fleet, or for a batch; and None, for the state."""
        return self.decide(read_observation(self.fleet, observation)).reshape(np.shape(observation)[:-1]), None


class GainPolicy(FleetPolicy):
    """Gives the crew to the actions that gain most in all. It never asks for more than the capacity.

    Args:
        fleet: the fleet.
        values: for each group, what gives the value of each action in a belief state. Less is better.
        rebate: what is added to an action's gain over waiting, for each unit of its work.
    """

    def __init__(self, fleet: Fleet, values: Sequence[Appraisal], rebate: float) -> None:
        self.fleet, self._rebate, self._knapsack = fleet, rebate, Knapsack(fleet)
        self._values = [Remembered(each) for each in values]

    def decide(self, state: FleetState) -> Ints:
        return self._knapsack(*self.gains_and_work(state))

    def gains_and_work(self, state: FleetState) -> tuple[Floats, Floats]:
        """(copies, units, actions): each action's gain over waiting, and its work. What cannot be done gains 0."""
        gains, work = [], []
        for group, own, values_of in zip(self.fleet.groups, state.groups, self._values, strict=True):
            values, needed = values_of(own), group.work_table.take(own.repairs, axis=0)
            gain = values[:, [WAIT]] - values + self._rebate * needed
            gain[group.unit.table.used_up.take(own.repairs, axis=0)] = gain[own.outages > 0] = 0.0
            spare = self.fleet.action_count - group.unit.action_count
            gains.append(np.pad(gain, ((0, 0), (0, spare))) if spare else gain)
            work.append(np.pad(needed, ((0, 0), (0, spare))) if spare else needed)
        return joined_groups(gains, state.copies), joined_groups(work, state.copies)


class IndexPolicy(GainPolicy):
    """Looks one period ahead, and values what follows as the relaxed problem does (Adelman and Mersereau, 2008).

    The relaxed problem charges for all work. But this period's crew is there whether it works or not, so the charge
    for this period's work is handed back, and the true limit takes its place.
    """

    def __init__(self, fleet: Fleet, solutions: Sequence[Solution], price: float) -> None:
        super().__init__(fleet, [solution.policy.action_values for solution in solutions], price)

    def __str__(self) -> str:
        return "serve the greatest gains over waiting that fit the crew"
