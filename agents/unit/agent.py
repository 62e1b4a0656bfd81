"""A trained agent: a small network that runs on numpy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.agents.network import Layer, forward, lstm_step
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.envs.aids.features import Features
from limited_repair.envs.aids.observations import Observer
from limited_repair.models import InputError, UnitModel
from limited_repair.models.beliefs import active_actions, observe, read_observations
from limited_repair.models.validation import as_numbers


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
        if isinstance(settings, Mapping) and settings.get("cycle") is False:
            return "once"
        return "renewal"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and the memory to pass back, if it has one."""
        outputs, state = self._outputs(observation, state, episode_start)
        if not deterministic and not self.greedy:
            # The largest logit plus Gumbel noise is a draw from the logits' softmax.
            outputs += self._generator.gumbel(size=outputs.shape)
        return shaped_like(observation, outputs.argmax(axis=1)), state

    def action_probabilities(self, observation: Any) -> Floats | None:
        """(n, actions): what ``predict(..., deterministic=False)`` samples from; None for an agent with memory."""
        if self.lstm:
            return None
        outputs, _ = self._outputs(observation)
        if self.greedy:
            return np.asarray(np.eye(self.model.action_count)[outputs.argmax(axis=1)])
        odds = np.exp(outputs - outputs.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def _outputs(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Floats, Any]:
        """(n, actions): the network's outputs, which are -inf for actions that are ruled out; and its next memory."""
        rows = np.atleast_2d(as_numbers("The observation", observation))
        inputs, allowed = self._read(rows)
        memory = None
        if self.lstm:
            memory = lstm_step(self.lstm, inputs, state, episode_start)
            inputs, _ = memory
        outputs = forward(self.layers, self.activation, inputs)
        if allowed is not None:
            outputs = np.where(allowed, outputs, -np.inf)
        return outputs, memory

    def _read(self, rows: Floats) -> tuple[Floats, Bools | None]:
        """The network's inputs, and the actions that it may take, which is None if it may take any."""
        if self.observation != "belief":
            self._check_shape(rows)
            return rows, None

        if self.inputs == "features" and rows.shape[1:] == self._shape:
            rows = self._features.default_observations(rows)
        beliefs, repairs, spent = read_observations(self.model, rows)
        inputs = observe(self.model, beliefs, repairs, spent)
        if self.inputs == "features":
            inputs = self._features.unscaled(inputs)
        allowed = None
        if self.masked:
            allowed = active_actions(self.model, beliefs, repairs, spent)
        return inputs.astype(float), allowed

    def _check_shape(self, rows: Floats) -> None:
        if rows.shape[1:] != self._shape or not np.isfinite(rows).all():
            raise InputError(
                f"This agent takes {self._shape[0]} finite numbers, from an environment of {self.model.name!r} "
                f"with observation={self.inputs!r}, but it was given the shape {rows.shape}."
            )

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return Observer(self.model, self.inputs).space().shape

    @cached_property
    def _features(self) -> Features:
        return Features(self.model)

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self.training.get("seed"))
