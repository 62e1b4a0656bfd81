"""A trained agent: a small network that runs on numpy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.envs.aids.features import Features
from limited_repair.envs.aids.observations import Observer
from limited_repair.models import InputError, UnitModel
from limited_repair.models.beliefs import active_actions, observe, read_observations
from limited_repair.models.validation import as_numbers

Layer = tuple[Observations, Observations]
"""(inputs, outputs) weights, and offsets."""
ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "Tanh": np.tanh,
    "ReLU": lambda values: np.maximum(values, 0.0),
    "ELU": lambda values: np.where(values > 0, values, np.expm1(np.minimum(values, 0.0))),
    "LeakyReLU": lambda values: np.maximum(values, 0.01 * values),
    "SiLU": lambda values: values * (1 + np.tanh(values / 2)) / 2,
}


@dataclass(frozen=True, eq=False)
class Agent:
    """A policy from `train` or `load_agent`. Give it the observations that its `observation` names.

    Attributes:
        model: the model that it was trained on.
        training: how it was made: its track, algorithm, seed, settings, versions and command.
        layers: the network's dense layers.
        activation: the function between them.
        masked: whether idle actions are ruled out.
        greedy: whether the outputs are action values, which are never sampled from.
        inputs: the observation that its network was trained on.
        lstm: an LSTM that comes before the layers, or None. Its rows take the inputs and then its own last output.
    """

    model: UnitModel
    training: Mapping[str, Any] = field(repr=False)
    layers: tuple[Layer, ...] = field(repr=False)
    activation: str = field(repr=False)
    masked: bool = field(repr=False)
    greedy: bool = field(repr=False)
    inputs: str = "features"
    lstm: Layer | None = field(default=None, repr=False)

    @property
    def observation(self) -> str:
        """The environments' ``observation`` for this agent. It works out features and masks from "belief" itself."""
        return "belief" if self.inputs == "features" else self.inputs

    @property
    def episode_start(self) -> str:
        """When its memory was cleared in training, and so must be in use: at each "renewal", or only "once"."""
        settings = self.training.get("settings")
        return "once" if isinstance(settings, Mapping) and settings.get("cycle") is False else "renewal"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and the memory to pass back, if it has one."""
        outputs, state = self._outputs(observation, state, episode_start)
        if not deterministic and not self.greedy:
            outputs += self._generator.gumbel(size=outputs.shape)
        return shaped_like(observation, outputs.argmax(axis=1)), state

    def action_probabilities(self, observation: Any) -> Floats | None:
        """(n, actions): what ``predict(..., deterministic=False)`` samples from; None for an agent with memory."""
        if self.lstm:
            return None
        outputs = self._outputs(observation)[0]
        if self.greedy:
            return np.asarray(np.eye(self.model.action_count)[outputs.argmax(axis=1)])
        odds = np.exp(outputs - outputs.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def _outputs(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Floats, Any]:
        # In float64, so that the batch's size and the machine's arithmetic cannot tip a decision.
        values, active = self._read(np.atleast_2d(as_numbers("The observation", observation)))
        if self.lstm:
            state = _lstm_step(self.lstm, values, state, episode_start)
            values = state[0]
        for depth, (weights, offsets) in enumerate(self.layers):
            values = (ACTIVATIONS[self.activation](values) if depth else values) @ weights + offsets
        return np.where(active, values, -np.inf), state if self.lstm else None

    def _read(self, rows: Floats) -> tuple[Floats, Any]:
        """The network's inputs, and the actions that it may take."""
        if self.observation != "belief":
            if rows.shape[1:] != self._shape or not np.isfinite(rows).all():
                raise InputError(
                    f"This agent takes {self._shape[0]} finite numbers, from an environment of {self.model.name!r} "
                    f"with observation={self.inputs!r}, but it was given the shape {rows.shape}."
                )
            return rows, True
        if self.inputs == "features" and rows.shape[1:] == self._shape:
            rows = self._features.default_observations(rows)
        states = read_observations(self.model, rows)
        seen = observe(self.model, *states)
        inputs = self._features.unscaled(seen) if self.inputs == "features" else seen
        return inputs.astype(float), not self.masked or active_actions(self.model, *states)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return Observer(self.model, self.inputs).space().shape

    @cached_property
    def _features(self) -> Features:
        return Features(self.model)

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self.training.get("seed"))


def _lstm_step(lstm: Layer, inputs: Floats, state: Any, episode_start: Any) -> tuple[Floats, Floats]:
    """The output and the cell of an LSTM (Hochreiter and Schmidhuber, 1997), with the gates in PyTorch's order."""
    weights, offsets = lstm
    output, cell = np.zeros((2, len(inputs), len(offsets) // 4)) if state is None else state
    kept = 1.0 if episode_start is None else ~np.asarray(episode_start, dtype=bool).reshape(-1, 1)
    sums = np.split(np.hstack([inputs, output * kept]) @ weights + offsets, 4, axis=1)
    admit, forget, emit = ((1 + np.tanh(sums[gate] / 2)) / 2 for gate in (0, 1, 3))
    cell = forget * cell * kept + admit * np.tanh(sums[2])
    return emit * np.tanh(cell), cell
