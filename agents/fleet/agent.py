"""One small network, shared by all the units of a fleet. It runs on numpy."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair._utils.errors import InputError
from limited_repair.agents.network import Layer, forward
from limited_repair.baselines.fleet.policies import GainPolicy
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.envs.aids.features import Features
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.io.fleet.file import FleetLike, load_fleet


class SharedInputs:
    """What the network sees of a unit: its `Features` in its own group's block, and a 1 that marks that block."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._features = [Features(group.unit) for group in groups]
        self._starts = [0]
        for features in self._features:
            self._starts.append(self._starts[-1] + 1 + features.size)
        self.size = self._starts[-1]

    def __call__(self, group: int, observations: Observations) -> Observations:
        """(n, size): the inputs for some units of one group."""
        start = self._starts[group]
        end = self._starts[group + 1]
        inputs = np.zeros((len(observations), self.size), dtype=np.float32)
        inputs[:, start] = 1.0
        inputs[:, start + 1 : end] = self._features[group](observations)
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
        self.trained_on = trained_on
        self.layers = layers
        self.price = price
        self.training = training
        self._inputs = SharedInputs(trained_on.groups)
        fleet = fleet or trained_on
        value_functions = [partial(self._action_values, self._known_group(group)) for group in fleet.groups]
        super().__init__(fleet, value_functions, price)

    def for_fleet(self, fleet: FleetLike) -> "FleetAgent":
        """The same network on a fleet with other counts or another capacity. It must know every kind of unit."""
        return FleetAgent(self.trained_on, self.layers, self.price, self.training, load_fleet(fleet))

    def _known_group(self, group: Group) -> int:
        """The number of the group in training that had the same model and work."""
        for number, known in enumerate(self.trained_on.groups):
            if known.unit == group.unit and np.array_equal(known.work_table, group.work_table):
                return number
        raise InputError(
            f"The agent learned on {self.trained_on.name!r}, which has no group with the model and the work of "
            f"{group.name!r}. Only the counts and the capacity may differ."
        )

    def _action_values(self, known_group: int, states: BeliefStates) -> Floats:
        model = self.trained_on.groups[known_group].unit
        inputs = self._inputs(known_group, states.observations(model))
        outputs = forward(self.layers, "Tanh", inputs.astype(float))
        return outputs[:, : model.action_count]

    def __str__(self) -> str:
        return f"one network for all units, trained on {self.trained_on.name}"
