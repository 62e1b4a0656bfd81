"""Working out what a fleet's policy was trained to see: which observation, and all of it or one unit's row."""

from typing import Any, NamedTuple

import gymnasium as gym

from limited_repair._utils.arrays import Observations
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.preprocessing import Shape, stack_depth
from limited_repair.baselines.policies.training_envs import training_env
from limited_repair.envs.fleet.observations import FleetObserver
from limited_repair.models.fleet import Fleet


class FleetView(NamedTuple):
    """What a policy of a fleet is shown: the whole observation or, if it acts for one unit at a time, that unit's row.

    One such observation or row is a *frame*.
    """

    observer: FleetObserver
    shared: bool
    shape: Shape
    """The shape of the policy's input, which may be flat or a stack of frames."""

    @property
    def is_stack(self) -> bool:
        """Whether the policy's input has several frames."""
        return stack_depth(self.shape, self.space().shape) > 1

    def space(self) -> gym.spaces.Box:
        """Return the space of one frame."""
        return self.observer.space([] if self.shared else [self.observer.fleet.size])

    def distance(self, rows: Observations) -> float:
        """Return how far the worst of a batch of frames is from being a real one. Normalised frames are far."""
        return self.observer.distance(rows)


class Sight(NamedTuple):
    """The environments' two arguments that say what a policy sees. None leaves it to the policy."""

    observation: str | None = None
    show_group: bool | None = None


def fleet_view(fleet: Fleet, policy: Any, sight: Sight, shared: bool | None = None) -> FleetView:
    """Work out from a policy's spaces what it has to be shown, and refuse one whose spaces do not fit the fleet.

    Unless ``shared`` says, a policy with one discrete action is shared by the units, and any other is central. The kind
    of observation is the one that the policy names, or else that of ``sight``, or else "belief".
    """
    if shared is None:
        shared = _has_discrete_actions(policy) and not _was_trained_on_whole_fleet(policy)

    observation = sight.observation
    stated = stated_observation(policy)
    if stated is not None and observation not in (None, stated):
        raise InputError(f"The agent takes {stated!r} observations, not {observation!r} ones.")
    name = stated or observation or "belief"

    fleet_space = _fleet_space_of(policy)
    shows_group = getattr(fleet_space or policy, "show_group", sight.show_group)
    choices_of_groups = [False, True] if shows_group is None else [shows_group]
    input_shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    views = [FleetView(FleetObserver(fleet, name, show_group), shared, ()) for show_group in choices_of_groups]
    if not input_shape:
        return views[0]._replace(shape=views[0].space().shape)

    fitting = [view for view in views if stack_depth(input_shape, view.space().shape) > 0]
    if not fitting:
        frame = "each unit's row" if shared else "the observation"
        raise InputError(
            f"The policy takes observations of shape {input_shape}, but {frame} of {fleet.name!r} has shape "
            f"{views[0].space().shape}."
        )
    kind = getattr(policy.observation_space, "observation", "belief")
    if fleet_space is None and kind != "belief":
        raise InputError(f"The policy takes a single unit's {kind!r} observations, which a fleet does not give.")
    return fitting[0]._replace(shape=input_shape)


def stated_observation(policy: Any) -> str | None:
    """Return the observation that a policy, its space or its environment names, or None if none does."""
    name = getattr(policy, "observation", None)
    if isinstance(name, str):
        return name
    return getattr(_fleet_space_of(policy), "observation", None)


def _fleet_space_of(policy: Any) -> Any:
    """Return the observation space of one of a fleet's environments, if the policy or its environment has one."""
    for holder in (policy, training_env(policy)):
        space = getattr(holder, "observation_space", None)
        if hasattr(space, "show_group"):
            return space
    return None


def _has_discrete_actions(holder: Any) -> bool:
    return isinstance(getattr(holder, "action_space", None), gym.spaces.Discrete)


def _was_trained_on_whole_fleet(policy: Any) -> bool:
    """Whether the policy's environment, inside its wrappers, took an action for each unit."""
    return isinstance(getattr(training_env(policy), "action_space", None), gym.spaces.MultiDiscrete)
