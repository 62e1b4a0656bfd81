"""Asking anybody's policy what a fleet's units should do. It is called and prepared for as a single unit's is."""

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
    """What a policy of a fleet is shown: the whole observation or, if the units share it, each unit's row."""

    fleet: Fleet
    shared: bool
    shape: Shape
    """Of the policy's input, which may be flat or a stack of frames."""

    def space(self) -> gym.spaces.Box:
        """The space of one frame."""
        row = self.fleet.levels + 2
        return gym.spaces.Box(0.0, 1.0, (row,) if self.shared else (self.fleet.size, row), dtype=np.float32)

    def distance(self, rows: Observations) -> float:
        """How far the worst of a batch of frames is from being a real one, as normalised ones are."""
        sums = rows[..., : self.fleet.levels].sum(axis=-1)
        return float(max(-rows.min(), rows.max() - 1, np.abs(sums - 1).max()))


def fleet_view(fleet: Fleet, policy: Any) -> FleetView:
    """A policy with one discrete action is shared by the units. One whose spaces do not fit the fleet is refused."""
    space = getattr(policy, "observation_space", None)
    shared = isinstance(getattr(policy, "action_space", None), gym.spaces.Discrete)
    frame = FleetView(fleet, shared, ()).space().shape
    shape = getattr(space, "shape", None) or frame
    if not stack_depth(shape, frame):
        whose = "each unit's row" if shared else "the observation"
        raise InputError(
            f"The policy takes observations of shape {shape}, but {whose} of {fleet.name!r} has shape {frame}."
        )
    kind = getattr(space, "observation", "belief")
    if kind != "belief":
        raise InputError(f"The policy takes a single unit's {kind!r} observations, which a fleet does not give.")
    return FleetView(fleet, shared, shape)


class FleetAdapter:
    """Gives the requests of somebody else's policy, period after period, for one copy of a fleet."""

    def __init__(self, fleet: Fleet, policy: Any, deterministic: bool) -> None:
        self._fleet = fleet
        self._deterministic = deterministic
        self._caller = Caller(policy, deterministic)
        self._view = view = fleet_view(fleet, policy)
        is_stack = stack_depth(view.shape, view.space().shape) > 1
        self._preprocess = Preprocessing(view, policy, view.shape if is_stack else None)
        self._meanings = action_meanings(policy, fleet.action_count) if view.shared else None
        self._change = None if view.shared else action_change(policy)
        if view.shared and self._meanings is None and policy.action_space.n != fleet.action_count:
            raise InputError(
                f"The policy has {policy.action_space.n} actions, but the units of {fleet.name!r} have "
                f"{fleet.action_count}."
            )
        warn_of_unknown_wrappers(policy)
        self._network_input: Shape | None = None

    def __call__(self, observation: Observations, starting: bool, generator: np.random.Generator) -> Ints:
        """An action for each unit. Where the policy gives probabilities, ``generator`` draws from them."""
        fleet = self._fleet
        if self._caller.network:
            chances = as_chances(self._ask_network(observation, starting), fleet.size, fleet.action_count)
            return checked_actions(fleet, _drawn(chances, generator))

        frames = observation if self._view.shared else observation[None]
        starts = np.full(len(frames), starting)
        inputs = self._preprocess(frames, starts).reshape(len(frames), *self._view.shape)
        if self._view.shared:
            chances = real_chances(self._caller(inputs, starts), fleet.size, fleet.action_count, self._meanings)
            return checked_actions(fleet, _drawn(chances, generator))

        answer = as_array(self._caller(inputs[0], starts))
        if answer.ndim == 2 and len(answer) == fleet.size:
            count = answer.shape[1] if self._change else fleet.action_count
            answer = _drawn(as_chances(answer, fleet.size, count), generator)
        return checked_actions(fleet, self._change(answer) if self._change else answer)

    def _ask_network(self, observation: Observations, starting: bool) -> Floats:
        """A bare network has no spaces to tell what it takes. So the rows are tried, and then a batch of the whole."""
        if self._network_input is not None:
            return self._network_answer(observation.reshape(self._network_input), starting)
        faults = []
        for shape in (observation.shape, (1, *observation.shape), (1, observation.size)):
            try:
                answer = self._network_answer(observation.reshape(shape), starting)
            except (RuntimeError, ValueError, IndexError, AssertionError) as fault:
                faults.append(f"With shape {shape}: {fault}")
                self._caller.state = None
            else:
                self._network_input = shape
                return answer
        raise InputError(f"The network takes neither the units' rows nor the whole observation. {'; '.join(faults)}")

    def _network_answer(self, inputs: Observations, starting: bool) -> Floats:
        fleet, caller = self._fleet, self._caller
        assert caller.network is not None
        values, caller.state = caller.network(inputs, caller.state, np.full(len(inputs), starting))
        if values.size == fleet.size:
            return values.ravel()
        if values.size == fleet.size * fleet.action_count:
            return network_answer(values.reshape(fleet.size, -1), self._deterministic)
        if values.size == fleet.action_counts.sum():  # Each unit's own logits in turn, as for MultiDiscrete.
            own = np.split(values.ravel(), fleet.action_counts.cumsum()[:-1])
            return network_answer(padded(own, -math.inf), self._deterministic)
        raise InputError(f"Its output of shape {values.shape} is no action, and no row of logits, for each unit.")


def _drawn(chances: Floats, generator: np.random.Generator) -> Ints:
    """A policy that is certain takes no random numbers, so its run is the same however it gives its actions."""
    return chances.argmax(axis=1) if (chances.max(axis=1) == 1).all() else sample_actions(chances, generator)
