"""One small network, shared by all the units of a fleet. It runs on numpy."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair._utils.errors import InputError
from limited_repair.baselines.fleet.policies import GainPolicy
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.envs.aids.features import Features
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .agent import Layer


class SharedInputs:
    """What the network sees of a unit: its `Features` in its own group's block, and a 1 that marks that block."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._features = [Features(group.unit) for group in groups]
        self._starts = np.cumsum([0, *(features.size + 1 for features in self._features)]).tolist()
        self.size: int = self._starts[-1]

    def __call__(self, group: int, observations: Observations) -> Observations:
        start, end = self._starts[group : group + 2]
        inputs = np.zeros((len(observations), self.size), dtype=np.float32)
        inputs[:, start], inputs[:, start + 1 : end] = 1.0, self._features[group](observations)
        return inputs


class FleetAgent(GainPolicy):
    """A policy from `train_fleet` or `load_fleet_agent`. It never asks for more than the capacity.

    The network values each unit's actions, and the crew goes to those that gain most in all.

    Attributes:
        fleet: the fleet that it acts on.
        trained_on: the fleet that it learned from.
        layers: the network, with tanh between them. Its outputs are the actions' values, up to a constant.
        price: the price of work that it found for itself.
        training: how it was made: seed, settings, versions and command.
    """

    def __init__(
        self,
        trained_on: Fleet,
        layers: Sequence[Layer],
        price: float,
        training: Mapping[str, Any],
        fleet: Fleet | None = None,
    ) -> None:
        self.trained_on, self.layers, self.price, self.training = trained_on, layers, price, training
        self._inputs, fleet = SharedInputs(trained_on.groups), fleet or trained_on
        super().__init__(fleet, [partial(self._action_values, self._kind_of(group)) for group in fleet.groups], price)

    def for_fleet(self, fleet: FleetLike) -> "FleetAgent":
        """The same network on a fleet with other counts or another capacity. It must know every kind of unit."""
        return FleetAgent(self.trained_on, self.layers, self.price, self.training, load_fleet(fleet))

    def _kind_of(self, group: Group) -> int:
        for number, known in enumerate(self.trained_on.groups):
            if known.unit == group.unit and np.array_equal(known.work_table, group.work_table):
                return number
        raise InputError(
            f"The agent learned on {self.trained_on.name!r}, which has no group with the model and the work of "
            f"{group.name!r}. Only the counts and the capacity may differ."
        )

    def _action_values(self, kind: int, states: BeliefStates) -> Floats:
        model = self.trained_on.groups[kind].unit
        # In float64, so that the batch's size and the machine's arithmetic cannot tip a decision.
        values = self._inputs(kind, states.observations(model)).astype(float)
        for depth, (weights, offsets) in enumerate(self.layers):
            values = (np.tanh(values) if depth else values) @ weights + offsets
        return values[:, : model.action_count]

    def __str__(self) -> str:
        return f"one network for all units, trained on {self.trained_on.name}"
