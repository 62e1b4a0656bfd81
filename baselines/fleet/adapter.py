"""Asking anybody's policy what a fleet's units should do. It is called and prepared for as a single unit's is.

There are three kinds of policy:

- A *central* policy takes the whole observation, and answers for all the units.
- A *shared* policy has one discrete action. It takes each unit's row as an observation of its own.
- A bare *network* has no spaces that would say which it is, so that is found by trial.
"""

import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.calling import Caller, as_array, as_chances, padded, real_chances
from limited_repair.baselines.policies.networks import network_answer
from limited_repair.baselines.policies.preprocessing import Preprocessing, Shape, stack_depth
from limited_repair.baselines.policies.protocol import sample_actions
from limited_repair.baselines.policies.training_envs import action_change, action_meanings, warn_of_unknown_wrappers
from limited_repair.envs.fleet.states import checked_actions
from limited_repair.models.fleet import Fleet


class FleetView(NamedTuple):
    """What a policy of a fleet is shown: the whole observation or, if the units share it, each unit's row.

    One such observation or row is a *frame*.
    """

    fleet: Fleet
    shared: bool
    shape: Shape
    """The shape of the policy's input, which may be flat or a stack of frames."""

    def space(self) -> gym.spaces.Box:
        """Return the space of one frame."""
        return gym.spaces.Box(0.0, 1.0, _frame_shape(self.fleet, self.shared), dtype=np.float32)

    def distance(self, rows: Observations) -> float:
        """Return how far the worst of a batch of frames is from being a real one. Normalised frames are far.

        In a real frame every entry lies between 0 and 1, and each unit's belief sums to 1.
        """
        below_zero = -rows.min()
        above_one = rows.max() - 1
        belief_sums = rows[..., : self.fleet.levels].sum(axis=-1)
        error_in_sums = np.abs(belief_sums - 1).max()
        return float(max(below_zero, above_one, error_in_sums))


def fleet_view(fleet: Fleet, policy: Any) -> FleetView:
    """Work out from a policy's spaces what it has to be shown, and refuse one whose spaces do not fit the fleet.

    A policy with one discrete action is shared by the units. One without spaces is shown the whole observation.
    """
    shared = isinstance(getattr(policy, "action_space", None), gym.spaces.Discrete)
    frame_shape = _frame_shape(fleet, shared)
    space = getattr(policy, "observation_space", None)
    input_shape = getattr(space, "shape", None) or frame_shape

    if stack_depth(input_shape, frame_shape) == 0:
        frame = "each unit's row" if shared else "the observation"
        raise InputError(
            f"The policy takes observations of shape {input_shape}, but {frame} of {fleet.name!r} has shape "
            f"{frame_shape}."
        )
    kind = getattr(space, "observation", "belief")
    if kind != "belief":
        raise InputError(f"The policy takes a single unit's {kind!r} observations, which a fleet does not give.")
    return FleetView(fleet, shared, input_shape)


def _frame_shape(fleet: Fleet, shared: bool) -> Shape:
    row_length = fleet.levels + 2  # The belief, the repair count and the time out of service.
    return (row_length,) if shared else (fleet.size, row_length)


class FleetAdapter:
    """Gives the requests of somebody else's policy, period after period, for one copy of a fleet."""

    def __init__(self, fleet: Fleet, policy: Any, deterministic: bool) -> None:
        self._fleet = fleet
        self._deterministic = deterministic
        self._caller = Caller(policy, deterministic)
        self._network_input_shape: Shape | None = None  # Found at the first call.

        view = fleet_view(fleet, policy)
        is_stack = stack_depth(view.shape, _frame_shape(fleet, view.shared)) > 1
        self._view = view
        self._preprocess = Preprocessing(view, policy, view.shape if is_stack else None)

        # The wrappers that a policy was trained in may have changed what its actions mean.
        self._action_meanings = action_meanings(policy, fleet.action_count) if view.shared else None
        self._change_actions = None if view.shared else action_change(policy)
        if view.shared and self._action_meanings is None and policy.action_space.n != fleet.action_count:
            raise InputError(
                f"The policy has {policy.action_space.n} actions, but the units of {fleet.name!r} have "
                f"{fleet.action_count}."
            )
        warn_of_unknown_wrappers(policy)

    def __call__(self, observation: Observations, starting: bool, generator: np.random.Generator) -> Ints:
        """Return an action for each unit.

        Args:
            observation: (units, levels + 2), the fleet's observation in this period.
            starting: whether this is the first period, in which any memory of the policy starts afresh.
            generator: draws the actions where the policy gives probabilities.
        """
        if self._caller.network:
            actions = self._network_actions(observation, starting, generator)
        elif self._view.shared:
            actions = self._shared_actions(observation, starting, generator)
        else:
            actions = self._central_actions(observation, starting, generator)
        return checked_actions(self._fleet, actions)

    def _shared_actions(self, observation: Observations, starting: bool, generator: np.random.Generator) -> Ints:
        """Ask a policy that the units share, with their rows as one batch."""
        fleet = self._fleet
        starts = np.full(len(observation), starting)
        inputs = self._preprocess(observation, starts).reshape(len(observation), *self._view.shape)
        answer = self._caller(inputs, starts)
        chances = real_chances(answer, fleet.size, fleet.action_count, self._action_meanings)
        return _drawn_actions(chances, generator)

    def _central_actions(self, observation: Observations, starting: bool, generator: np.random.Generator) -> Any:
        """Ask a policy that takes the whole observation. Its answer is returned unchecked."""
        fleet = self._fleet
        starts = np.full(1, starting)
        inputs = self._preprocess(observation[None], starts).reshape(self._view.shape)
        answer = as_array(self._caller(inputs, starts))

        gives_chances = answer.ndim == 2 and len(answer) == fleet.size
        if gives_chances:
            # Behind a wrapper, the policy may have any number of actions of its own.
            action_count = answer.shape[1] if self._change_actions else fleet.action_count
            answer = _drawn_actions(as_chances(answer, fleet.size, action_count), generator)
        if self._change_actions:
            return self._change_actions(answer)
        return answer

    def _network_actions(self, observation: Observations, starting: bool, generator: np.random.Generator) -> Ints:
        """Ask a bare network, in the shape of input that it has been found to take."""
        if self._network_input_shape is None:
            answer = self._first_network_answer(observation, starting)
        else:
            answer = self._network_answer(observation.reshape(self._network_input_shape), starting)
        chances = as_chances(answer, self._fleet.size, self._fleet.action_count)
        return _drawn_actions(chances, generator)

    def _first_network_answer(self, observation: Observations, starting: bool) -> Floats:
        """Try each shape of input until the network answers, keep that shape, and return the answer."""
        batch_of_rows = observation.shape
        batch_of_one = (1, *observation.shape)
        flat_batch_of_one = (1, observation.size)

        faults = []
        for shape in (batch_of_rows, batch_of_one, flat_batch_of_one):
            try:
                answer = self._network_answer(observation.reshape(shape), starting)
            except (RuntimeError, ValueError, IndexError, AssertionError) as fault:
                faults.append(f"With shape {shape}: {fault}")
                self._caller.state = None  # The failed trial must leave no memory behind.
            else:
                self._network_input_shape = shape
                return answer
        raise InputError(f"The network takes neither the units' rows nor the whole observation. {'; '.join(faults)}")

    def _network_answer(self, inputs: Observations, starting: bool) -> Floats:
        """Run the network, and read its output as an action or a row of logits for each unit, by the output's size."""
        fleet = self._fleet
        caller = self._caller
        assert caller.network is not None
        output, caller.state = caller.network(inputs, caller.state, np.full(len(inputs), starting))

        if output.size == fleet.size:
            return output.ravel()
        if output.size == fleet.size * fleet.action_count:
            return network_answer(output.reshape(fleet.size, -1), self._deterministic)
        if output.size == fleet.action_counts.sum():  # Each unit's own logits in turn, as for MultiDiscrete.
            ends = fleet.action_counts.cumsum()
            logits_by_unit = np.split(output.ravel(), ends[:-1])
            return network_answer(padded(logits_by_unit, -math.inf), self._deterministic)
        raise InputError(f"Its output of shape {output.shape} is no action, and no row of logits, for each unit.")


def _drawn_actions(chances: Floats, generator: np.random.Generator) -> Ints:
    """Draw an action from each row of chances.

    A policy that is certain takes no random numbers, so its run is the same however it gives its actions.
    """
    is_certain = (chances.max(axis=1) == 1).all()
    if is_certain:
        return np.asarray(chances.argmax(axis=1))
    return sample_actions(chances, generator)
