"""A family's trained agent: a small network that runs on numpy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair.agents.network import Layer, forward, lstm_step
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.envs.family.observations import NO_ACTION
from limited_repair.models import Family

from .inputs import ContextInputs, EpisodeInputs, Tallies


class _Memory(NamedTuple):
    """Either part is None if the agent has no such thing."""

    tallies: Tallies | None
    lstm: Any


@dataclass(frozen=True, eq=False)
class FamilyAgent:
    """A family's policy from `train` or `load_family_agent`. It takes the observations of `LimitedRepairFamily-v0`.

    Attributes:
        family: the family on whose "train" split it learned.
        training: how it was made: its track, algorithm, seed, settings, versions and command.
        layers: the network's dense layers.
        activation: the function between them.
        lstm: an LSTM that comes before the layers, or None.
        summary: how it sums up the model's numbers, or None if it is never shown them.
    """

    family: Family
    training: Mapping[str, Any] = field(repr=False)
    layers: tuple[Layer, ...] = field(repr=False)
    activation: str = field(repr=False)
    lstm: Layer | None = field(repr=False)
    summary: Layer | None = field(repr=False)

    @property
    def context(self) -> bool:
        """The environment's ``context`` for this agent: whether it is shown the model's numbers."""
        return self.summary is not None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and the memory to pass back, if it has one.

        The memory starts afresh where ``episode_start`` is true, and where the observation is an episode's first.
        """
        rows = self._inputs.observer.checked(observation)
        starting = self._inputs.observer.read(rows).actions == NO_ACTION
        has_memory = self.lstm is not None or not self.context
        if has_memory and state is None and episode_start is None and not starting.all():
            raise InputError("This agent learns as it goes. Pass the state that predict returned back to it.")
        if episode_start is not None:
            starting |= np.asarray(episode_start, dtype=bool).ravel()

        tallies, lstm_state = state or (None, None)
        if isinstance(self._inputs, ContextInputs):
            inputs, _ = self._inputs(rows)
        else:
            inputs, tallies = self._inputs(rows, tallies, starting)

        values = inputs.astype(float)
        if self.lstm is not None:
            lstm_state = lstm_step(self.lstm, values, lstm_state, starting)
            values, _ = lstm_state
        logits = forward(self.layers, self.activation, values)
        if not deterministic:  # The largest logit plus Gumbel noise is a draw from the logits' softmax.
            logits += self._generator.gumbel(size=logits.shape)
        return shaped_like(observation, logits.argmax(axis=1)), _Memory(tallies, lstm_state) if has_memory else None

    @cached_property
    def _inputs(self) -> EpisodeInputs | ContextInputs:
        return inputs_of(self.family, self.summary)

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self.training.get("seed"))


def inputs_of(family: Family, summary: Layer | None) -> EpisodeInputs | ContextInputs:
    """What makes the inputs of an agent that has this ``summary`` of the context, or none."""
    if summary is None:
        return EpisodeInputs(family)
    return ContextInputs(family, summary)
