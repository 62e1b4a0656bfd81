"""What a policy is, and the base class of the package's own policies.

In array shapes, n is the size of a batch, m the number of working levels and K the most repairs that a unit can have.
"""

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
"""Stands in place of a number of periods to wait, and means that the policy never acts."""


class Predictor(Protocol):
    """Any object with stable-baselines3's `predict`, which returns the actions and the policy's next state."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


Policy = Predictor | Callable[[Observations], ArrayLike]
"""A `Predictor`, or a function from a batch of observations to an action or a row of probabilities for each."""


class BeliefStates(NamedTuple):
    """A batch of belief states at which a policy decides. Each row is a separate unit."""

    beliefs: Floats
    """(n, m): the probability of each working level."""
    repairs: Ints
    """(n,): the number of repairs that the unit has had."""
    spent: Bools
    """(n,): whether this period's inspection is used up, in a noisy model."""
    clocks: Ints
    """(n,): the periods since the last action's step ended, or since the unit was known to be new."""
    sightings: Sightings | None = None
    """What has been seen of each unit. It is kept only for a policy whose observation needs it."""

    def observations(self, model: UnitModel) -> Observations:
        """Return the default observation that the environment would give in each state."""
        return observe(model, self.beliefs, self.repairs, self.spent)

    def active(self, model: UnitModel) -> Bools:
        """Return the (n, actions) action mask, which is False where an action would only act as waiting does."""
        return active_actions(model, self.beliefs, self.repairs, self.spent)

    def chosen(self, rows: Any) -> "BeliefStates":
        """Return the batch of the given rows. ``rows`` is a mask, a slice or an array of indices, which may repeat."""
        return BeliefStates(
            beliefs=self.beliefs[rows],
            repairs=self.repairs[rows],
            spent=self.spent[rows],
            clocks=self.clocks[rows],
            sightings=None if self.sightings is None else self.sightings[rows],
        )


def states_at(beliefs: Floats, repairs: Ints, spent: Bools | bool = False) -> BeliefStates:
    """Return a batch of belief states with every clock at zero. ``spent`` is one flag for all rows, or one for each."""
    size = len(beliefs)
    return BeliefStates(
        beliefs=beliefs,
        repairs=repairs,
        spent=np.full(size, spent),
        clocks=np.zeros(size, dtype=np.int64),
    )


def known_states(model: UnitModel, spent: bool = False) -> BeliefStates:
    """Return the states in which the level is known: every level at every repair count.

    The rows are in the order of a flattened (K+1, m) array, so row ``k * m + i`` is level index i after k repairs.
    """
    repair_counts = np.arange(model.max_repairs + 1)
    beliefs = np.tile(np.eye(model.levels), (len(repair_counts), 1))
    repairs = np.repeat(repair_counts, model.levels)
    return states_at(beliefs, repairs, spent)


def observed_states(model: UnitModel, observation: Any) -> BeliefStates:
    """Return the belief states in one default observation or a batch. Observations show no clock, so all are zero."""
    beliefs, repairs, spent = read_observations(model, observation)
    return states_at(beliefs, repairs, spent)


class BeliefPolicy(ABC):
    """The base class of the package's own policies, which decide from belief states.

    A subclass defines `decide`. It gets stable-baselines3's `predict` from this class, and may override `plan`.
    """

    model: UnitModel

    @abstractmethod
    def decide(self, states: BeliefStates) -> Ints:
        """Return the (n,) actions to take now, one for each belief state."""

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        """Say how long the policy will wait in each state and what it does then, so that callers can skip long waits.

        This default promises no wait: it returns zero periods, and the action that `decide` takes now.

        Returns:
            Two (n,) arrays. The first has the periods that the policy is sure to wait if the unit survives, or NEVER.
            The second has its action after that wait. WAIT there means that the policy must then be asked again.
        """
        actions = self.decide(states)
        waits = np.zeros_like(actions)
        return waits, actions

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose actions from observations, as a stable-baselines3 agent does.

        The policy has no memory and is never random, so every argument but ``observation`` is ignored.

        Returns:
            The action for one observation, or the actions for a batch; and None in place of a state.
        """
        states = observed_states(self.model, observation)
        actions = self.decide(states)
        return shaped_like(observation, actions), None


def sample_actions(chances: Floats, generator: np.random.Generator) -> Ints:
    """Draw one action from each row of (n, actions) probabilities, by inverse transform sampling."""
    cumulative = np.cumsum(chances, axis=1)
    totals = cumulative[:, -1:]  # Rounding may leave these a little off 1.
    draws = generator.random((len(chances), 1)) * totals

    # The action is the first whose cumulative probability exceeds the draw, so count those that do not.
    actions: Ints = (cumulative <= draws).sum(axis=1)
    return actions


def shaped_like(observation: Any, actions: Ints) -> Ints:
    """Return ``actions`` as a zero-dimensional array if ``observation`` is a single one, and unchanged for a batch."""
    if np.ndim(observation) == 1:
        return actions.reshape(())
    return actions
