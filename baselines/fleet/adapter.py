"""Asking anybody's policy what a fleet's units should do. It is called and prepared for as a single unit's is.

There are four kinds of policy:

- A *central* policy takes the whole observation, and answers for all the units.
- A *shared* policy has one discrete action. It takes each unit's row as an observation of its own.
- A bare *network* has no spaces that would say which it is, so that is found by trial.
- A list or a dictionary has a policy for each unit, which takes that unit's row.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.calling import Caller, as_array, as_chances, padded, real_chances
from limited_repair.baselines.policies.networks import is_bare_network, network_answer
from limited_repair.baselines.policies.preprocessing import Preprocessing, Shape
from limited_repair.baselines.policies.protocol import sample_actions
from limited_repair.baselines.policies.training_envs import action_change, action_meanings, warn_of_unknown_wrappers
from limited_repair.envs.fleet.observations import FleetObserver
from limited_repair.envs.fleet.states import agent_names, checked_actions
from limited_repair.models.fleet import Fleet

from .views import FleetView, Sight, fleet_view

Masks = Callable[[], Bools]
"""Gives the action masks. It is called only for a policy that takes them."""


class FleetAdapter(Protocol):
    """Gives the requests of somebody else's policy, period after period."""

    observer: FleetObserver
    """Makes what the policy sees."""
    takes_copies: bool
    """Whether the policy is known to answer for several copies of the fleet at once."""

    def __call__(
        self, observations: Observations, starting: bool, masks: Masks, generator: np.random.Generator
    ) -> Ints:
        """Return the (copies, units) actions.

        Args:
            observations: (copies, units, width), those of this period.
            starting: whether this is an episode's first period, in which any memory of the policy starts afresh.
            masks: gives `FleetProcess.masks`.
            generator: draws the actions where the policy gives probabilities.
        """


def adapter_for(fleet: Fleet, policy: Any, deterministic: bool, sight: Sight) -> FleetAdapter:
    """Return the adapter for whichever kind of policy this is. One that does not fit the fleet is refused."""
    if is_one_for_each(policy):
        return _OneForEach(fleet, policy, deterministic, sight)
    view = fleet_view(fleet, policy, sight)
    if is_bare_network(policy):
        return _Network(view, policy, deterministic)
    if view.shared:
        return _Shared(view, policy, deterministic)
    return _Central(view, policy, deterministic)


def is_one_for_each(policy: Any) -> bool:
    """Whether this is a list or a dictionary of policies."""
    return isinstance(policy, list | tuple | Mapping) and not hasattr(policy, "predict")


def _preprocessing(view: FleetView, policy: Any) -> Preprocessing:
    """Return what turns plain frames into the policy's inputs, and warn of any wrapper that it cannot repeat."""
    preprocessing = Preprocessing(view, policy, view.shape if view.is_stack else None)
    warn_of_unknown_wrappers(policy)
    return preprocessing


class _RowPolicy:
    """A policy that takes a batch of rows, and has so many actions. Each row has its own memory."""

    def __init__(self, view: FleetView, policy: Any, deterministic: bool, action_count: int) -> None:
        self._shape = view.shape
        self._action_count = action_count
        self._caller = Caller(policy, deterministic)
        self._preprocess = _preprocessing(view, policy)

        # The wrappers that a policy was trained in may have changed what its actions mean.
        self._action_meanings = action_meanings(policy, action_count)
        own_count = getattr(getattr(policy, "action_space", None), "n", action_count)
        if self._action_meanings is None and own_count != action_count:
            fleet = view.observer.fleet
            raise InputError(
                f"The policy has {own_count} actions, but the units of {fleet.name!r} have {action_count}."
            )

    def __call__(self, rows: Observations, starting: bool, masks: Masks, generator: np.random.Generator) -> Ints:
        starts = np.full(len(rows), starting)
        inputs = self._preprocess(rows, starts).reshape(len(rows), *self._shape)
        answer = self._caller(inputs, starts, masks)
        return _drawn_actions(real_chances(answer, len(rows), self._action_count, self._action_meanings), generator)


class _Shared:
    """Asks a policy that the units share, with all their rows as one batch."""

    takes_copies = True

    def __init__(self, view: FleetView, policy: Any, deterministic: bool) -> None:
        self.observer = view.observer
        self._policy = _RowPolicy(view, policy, deterministic, view.observer.fleet.action_count)

    def __call__(
        self, observations: Observations, starting: bool, masks: Masks, generator: np.random.Generator
    ) -> Ints:
        fleet = self.observer.fleet
        rows = observations.reshape(-1, self.observer.width)
        actions = self._policy(rows, starting, lambda: masks().reshape(len(rows), -1), generator)
        return _checked(fleet, actions.reshape(-1, fleet.size))


class _OneForEach:
    """Asks each unit's own policy, with that unit's rows in all the copies as one batch."""

    def __init__(
        self, fleet: Fleet, policies: Sequence[Any] | Mapping[str, Any], deterministic: bool, sight: Sight
    ) -> None:
        policies = _in_order_of_units(fleet, policies)
        views = [fleet_view(fleet, policy, sight, shared=True) for policy in policies]
        self.observer = views[0].observer
        if len({(view.observer.name, view.observer.show_group) for view in views}) > 1:
            raise InputError("The units' policies take different kinds of observation, but a fleet gives only one.")

        self.takes_copies = all(_is_known_to_take_batches(policy) for policy in policies)
        self._policies = []
        for view, policy, action_count in zip(views, policies, fleet.action_counts.tolist(), strict=True):
            self._policies.append(_RowPolicy(view, policy, deterministic, action_count))

    def __call__(
        self, observations: Observations, starting: bool, masks: Masks, generator: np.random.Generator
    ) -> Ints:
        def masks_of(unit: int) -> Bools:
            return masks()[:, unit, : self.observer.fleet.action_counts[unit]]

        columns = []
        for unit, policy in enumerate(self._policies):
            columns.append(policy(observations[:, unit], starting, partial(masks_of, unit), generator))
        return np.column_stack(columns)


def _in_order_of_units(fleet: Fleet, policies: Sequence[Any] | Mapping[str, Any]) -> list[Any]:
    """Return a policy for each unit, from a list of them or from a dictionary by the PettingZoo agents' names."""
    if len(policies) != fleet.size:
        raise InputError(f"There are {len(policies):,} policies, but {fleet.name!r} has {fleet.size:,} units.")
    if not isinstance(policies, Mapping):
        return list(policies)
    for name in agent_names(fleet):
        if name not in policies:
            raise InputError(f"The policies go by the names of the units' agents, and {name!r} is missing.")
    return [policies[name] for name in agent_names(fleet)]


def _is_known_to_take_batches(policy: Any) -> bool:
    """Whether a policy says that it does, or is a learner of stable-baselines3."""
    return bool(getattr(policy, "takes_batches", False)) or hasattr(policy, "get_vec_normalize_env")


class _Central:
    """Asks a policy that takes the whole observation."""

    def __init__(self, view: FleetView, policy: Any, deterministic: bool) -> None:
        self.observer = view.observer
        self.takes_copies = _is_known_to_take_batches(policy)
        self._shape = view.shape
        self._caller = Caller(policy, deterministic)
        self._preprocess = _preprocessing(view, policy)

        # The wrappers that a policy was trained in may have changed what its actions mean.
        self._change_actions = action_change(policy)
        action_space = getattr(policy, "action_space", None)
        self._joint_action_count = int(action_space.n) if isinstance(action_space, gym.spaces.Discrete) else None

    def __call__(
        self, observations: Observations, starting: bool, masks: Masks, generator: np.random.Generator
    ) -> Ints:
        fleet = self.observer.fleet
        copies = len(observations)
        starts = np.full(copies, starting)
        inputs = self._preprocess(observations, starts).reshape(copies, *self._shape)

        def flat_masks() -> Bools:
            return np.asarray(masks()[:, np.arange(fleet.action_count) < fleet.action_counts[:, None]])

        if self._joint_action_count is not None:  # A wrapper turns its one action into one for each unit.
            chances = as_chances(self._caller(inputs, starts), copies, self._joint_action_count)
            answers = _drawn_actions(chances, generator)
        elif copies == 1:
            answer = self._caller(inputs[0], starts, lambda: flat_masks()[0])
            answers = self._as_actions(as_array(answer)[None], generator)
        else:
            answers = self._as_actions(as_array(self._caller(inputs, starts, flat_masks)), generator)

        if self._change_actions:
            answers = np.array([self._change_actions(answer) for answer in answers])
        return _checked(fleet, answers)

    def _as_actions(self, answers: Any, generator: np.random.Generator) -> Any:
        """Draw the actions if each copy's answer is a row of probabilities for each unit."""
        fleet = self.observer.fleet
        if answers.ndim != 3 or answers.shape[1] != fleet.size:
            return answers
        # Behind a wrapper, the policy may have any number of actions of its own.
        action_count = answers.shape[2] if self._change_actions else fleet.action_count
        rows = answers.reshape(-1, answers.shape[2])
        return _drawn_actions(as_chances(rows, len(rows), action_count), generator).reshape(-1, fleet.size)


def _checked(fleet: Fleet, actions: Any) -> Ints:
    """Return a policy's (copies, units) actions. A fault in those of a single copy is worded as for one fleet."""
    if len(actions) == 1:
        return checked_actions(fleet, actions[0])[None]
    return checked_actions(fleet, actions, len(actions))


class _Network:
    """Asks a bare network about one copy of the fleet, in the shape of input that it has been found to take."""

    takes_copies = False

    def __init__(self, view: FleetView, policy: Any, deterministic: bool) -> None:
        self.observer = view.observer
        self._fleet = view.observer.fleet
        self._deterministic = deterministic
        self._caller = Caller(policy, deterministic)
        self._network_input_shape: Shape | None = None  # Found at the first call.

    def __call__(
        self, observations: Observations, starting: bool, masks: Masks, generator: np.random.Generator
    ) -> Ints:
        (observation,) = observations
        if self._network_input_shape is None:
            answer = self._first_network_answer(observation, starting)
        else:
            answer = self._network_answer(observation.reshape(self._network_input_shape), starting)
        chances = as_chances(answer, self._fleet.size, self._fleet.action_count)
        return _checked(self._fleet, _drawn_actions(chances, generator)[None])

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
