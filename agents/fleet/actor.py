"""A fleet's agent whose network chooses the actions itself: for all the units at once, or for each unit alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair._utils.errors import InputError
from limited_repair.agents.network import Layer, forward, lstm_step
from limited_repair.baselines.fleet.policies import check_same_units
from limited_repair.envs.fleet.observations import FleetObserver
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.fleet.file import FleetLike, load_fleet
from limited_repair.models.validation import as_numbers

ACTIVATION = "ReLU"
_CENTRE = 0.3  # About the mean of an input, which is taken off it.
_SPREAD = 3.0  # What is left is multiplied by this, for a standard deviation near 1, which a network learns best from.


def network_inputs(fleet: Fleet, observations: Observations, central: bool) -> Observations:
    """(n, units, inputs): what the network sees of each unit, from (n, units, width) observations.

    That is its row, and the square roots of the row, which spread out the small chances on which most decisions turn.
    A network that the units share also gets a one-hot of the group. Saved agents depend on this function, so a change
    to it takes a new format.
    """
    parts = [observations, np.sqrt(observations)]
    if not central:
        group_of_unit = np.repeat(np.arange(len(fleet.groups)), [group.count for group in fleet.groups])
        one_hots = np.eye(len(fleet.groups), dtype=np.float32)[group_of_unit]
        parts.append(np.broadcast_to(one_hots, (len(observations), *one_hots.shape)))
    inputs = np.concatenate(parts, axis=2, dtype=np.float32)
    inputs -= _CENTRE
    inputs *= _SPREAD
    return inputs


def network_sizes(fleet: Fleet, observation: str, central: bool) -> tuple[int, int]:
    """The numbers of a network's inputs and outputs."""
    rows = np.zeros((1, fleet.size, FleetObserver(fleet, observation).width), dtype=np.float32)
    inputs = network_inputs(fleet, rows, central)
    if central:
        return inputs.size, int(fleet.action_counts.sum())
    return inputs.shape[2], fleet.action_count


class FleetActor:
    """A policy from `train` or `load_fleet_agent`, which runs on numpy. Nothing stands between it and the fleet.

    Attributes:
        trained_on: the fleet that it learned from.
        layers: the network's dense layers. Its outputs are the logits of the actions.
        central: whether the network sees all the rows and acts for all the units. If not, each unit runs the network
            on its own row alone.
        observation: the environments' ``observation`` for this agent.
        training: how it was made: its track, algorithm, seed, settings, versions and command.
        lstm: an LSTM that comes before a central network's layers, or None.
    """

    takes_batches = True
    """Scoring may show it many copies of the fleet at once."""

    def __init__(
        self,
        trained_on: Fleet,
        layers: Sequence[Layer],
        central: bool,
        observation: str,
        training: Mapping[str, Any],
        lstm: Layer | None = None,
    ) -> None:
        self.trained_on = trained_on
        self.layers = layers
        self.central = central
        self.observation = observation
        self.training = training
        self.lstm = lstm

        self.observation_space = FleetObserver(trained_on, observation).space([trained_on.size])
        self.action_space = gym.spaces.MultiDiscrete(trained_on.action_counts)
        self._has_action = np.arange(trained_on.action_count) < trained_on.action_counts[:, None]
        self._generator = np.random.default_rng(training.get("seed"))

    def for_fleet(self, fleet: FleetLike) -> "FleetActor":
        """The agent itself, if a fleet has the same units as the one that it learned from. Any other is refused."""
        check_same_units(self.trained_on, load_fleet(fleet))
        return self

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The units' actions for one observation or for a batch; and the memory to pass back, if it has one."""
        logits, state = self._logits(observation, state, episode_start)
        if not deterministic:
            # The largest logit plus Gumbel noise is a draw from the logits' softmax.
            logits += self._generator.gumbel(size=logits.shape)
        return logits.argmax(axis=2).reshape(np.shape(observation)[:-1]), state

    def action_probabilities(self, observation: Any) -> Floats | None:
        """What ``predict(..., deterministic=False)`` samples from, in a row for each unit; None if it has memory."""
        if self.lstm:
            return None
        logits, _ = self._logits(observation, None, None)
        odds = np.exp(logits - logits.max(axis=2, keepdims=True))
        chances = odds / odds.sum(axis=2, keepdims=True)
        return np.asarray(chances.reshape(*np.shape(observation)[:-1], -1))

    def _logits(self, observation: Any, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        """(n, units, the most actions): the logits, which are -inf for an action that a unit lacks; and the memory."""
        inputs = network_inputs(self.trained_on, self._checked(observation), self.central).astype(float)
        if not self.central:
            outputs = forward(self.layers, ACTIVATION, inputs)
            return np.where(self._has_action, outputs, -np.inf), None

        inputs = inputs.reshape(len(inputs), -1)
        memory = None
        if self.lstm:
            memory = lstm_step(self.lstm, inputs, state, episode_start)
            inputs, _ = memory
        logits = np.full((len(inputs), *self._has_action.shape), -np.inf)
        logits[:, self._has_action] = forward(self.layers, ACTIVATION, inputs)
        return logits, memory

    def _checked(self, observation: Any) -> Observations:
        """One observation or a batch, as a batch."""
        given = as_numbers("The observation", observation)
        shape = self.observation_space.shape
        if given.ndim not in (2, 3) or given.shape[-2:] != shape or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(
                f"This agent takes observations of {self.trained_on.name!r} with observation={self.observation!r}, "
                f"which have the shape {shape} and no entry below 0. It was given the shape {given.shape}."
            )
        return given.reshape(-1, *shape).astype(np.float32)

    def __str__(self) -> str:
        network = "one network that sees all units" if self.central else "each unit acts on its own row alone"
        return f"{network}, trained on {self.trained_on.name}"
