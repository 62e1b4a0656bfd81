"""What a policy is, and the base of our own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.envs.aids.sightings import Sightings
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import active_actions, observe, read_observations

NEVER = -1
"""In place of a wait: never act."""


class Predictor(Protocol):
    """stable-baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


Policy = Predictor | Callable[[Observations], ArrayLike]
"""A function gets a batch of observations, and returns an action or a row of probabilities for each."""


class BeliefStates(NamedTuple):
    """A batch of belief states at which a policy decides."""

    beliefs: Floats
    repairs: Ints
    spent: Bools
    """Whether this period's inspection is used up, in a noisy model."""
    clocks: Ints
    """The periods since the last action's step ended, or since the unit was known to be new."""
    sightings: Sightings | None = None
    """What has been seen of each unit. It is kept only for a policy whose observation needs it."""

    def observations(self, model: UnitModel) -> Observations:
        return observe(model, self.beliefs, self.repairs, self.spent)

    def active(self, model: UnitModel) -> Bools:
        return active_actions(model, self.beliefs, self.repairs, self.spent)

    def chosen(self, rows: Any) -> "BeliefStates":
        sightings = None if self.sightings is None else self.sightings[rows]
        return BeliefStates(self.beliefs[rows], self.repairs[rows], self.spent[rows], self.clocks[rows], sightings)


def states_at(beliefs: Floats, repairs: Ints, spent: Bools | bool = False) -> BeliefStates:
    size = len(beliefs)
    return BeliefStates(beliefs, repairs, np.zeros(size, dtype=bool) | spent, np.zeros(size, dtype=np.int64))


def known_states(model: UnitModel, spent: bool = False) -> BeliefStates:
    """Every known level at every repair count, in the order of a (K+1, m) array."""
    layers = model.max_repairs + 1
    return states_at(np.tile(np.eye(model.levels), (layers, 1)), np.repeat(np.arange(layers), model.levels), spent)


class BeliefPolicy(ABC):
    """A policy of ours: `decide` in terms of beliefs, and stable-baselines3's `predict` on top of it."""

    model: UnitModel

    @abstractmethod
    def decide(self, states: BeliefStates) -> Ints:
        """The action to take now in each belief state."""

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        """The periods that the policy is sure to wait if the unit survives, or NEVER, and its action then.

        An action of WAIT after a wait means that it must be asked again. Callers use this to skip over long waits.
        """
        actions = self.decide(states)
        return np.zeros_like(actions), actions

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch; and None, for the state."""
        actions = self.decide(states_at(*read_observations(self.model, observation)))
        return shaped_like(observation, actions), None


def sample_actions(chances: Floats, generator: np.random.Generator) -> Ints:
    edges = np.cumsum(chances, axis=1)
    actions: Ints = (edges <= generator.random((len(chances), 1)) * edges[:, -1:]).sum(axis=1)
    return actions


def shaped_like(observation: Any, actions: Ints) -> Ints:
    return actions.reshape(()) if np.ndim(observation) == 1 else actions
