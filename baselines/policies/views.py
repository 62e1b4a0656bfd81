"""Working out what an agent was trained to see: which observation, and how many frames of it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import ActionWrapper

from limited_repair.envs.aids.observations import OBSERVATIONS, Observer, checked_observation
from limited_repair.models import InputError, UnitModel

from .preprocessing import Shape, stack_depth
from .training_envs import training_env, wrappers_of

# The attributes in which two models must agree, for a policy of one to act on the other.
_SHAPE_ATTRIBUTES = ("levels", "max_repairs", "action_count", "noisy")


class View(NamedTuple):
    """What a policy is to be shown."""

    observer: Observer
    """Makes the kind of observation that the policy takes."""
    stack: Shape | None = None
    """The shape of the policy's input if that is a stack of several frames, and otherwise None."""


def view_of(model: UnitModel, policy: Any, observation: str | None = None) -> View:
    """Return what the policy is to be shown: the kind of observation, and whether it takes a stack of them.

    The kind is ``observation``, or else the one that the policy names, or else "belief". If the policy's input has
    another shape than that observation, it must be a stack of frames. Raise `InputError` if it is none, if its kind of
    frame is ambiguous, or if the policy was made for a model of another shape.
    """
    name = observation_of(model, policy, observation)
    observer = Observer(model, name or "belief")
    input_space = getattr(policy, "observation_space", None)
    input_shape = getattr(input_space, "shape", None)
    if input_shape is None or input_shape == observer.space().shape:
        return View(observer)

    if name is None:
        matches = _observers_stacked_in(model, input_space)
    elif stack_depth(input_shape, observer.space().shape) > 0:
        matches = [observer]
    else:
        matches = []

    if len(matches) > 1:
        names = " or ".join(repr(match.name) for match in matches)
        raise InputError(f"The policy takes a stack of frames, which could be {names}. Choose with `observation`.")
    if not matches:
        raise InputError(
            f"The policy takes observations of shape {input_shape}, which does not fit {describe_shape(model)} "
            f"with {observer.name!r} observations of shape {observer.space().shape}."
        )
    return View(matches[0], stack=input_shape)


def _observers_stacked_in(model: UnitModel, stack_space: Any) -> list[Observer]:
    """Return an observer for each kind of observation of which ``stack_space`` could be a stack.

    A stack's space has lost the name of its observation, but it repeats that observation's upper bounds.
    """
    matches = []
    for name in OBSERVATIONS:
        observer = Observer(model, name)
        frame_space = observer.space()
        depth = stack_depth(stack_space.shape, frame_space.shape)
        if depth == 0:
            continue

        # The bounds are sorted, since VecFrameStack repeats them in another order than the frames.
        stack_bounds = np.sort(stack_space.high, axis=None)
        expected_bounds = np.sort(np.tile(frame_space.high, depth))
        if np.array_equal(stack_bounds, expected_bounds):
            matches.append(observer)
    return matches


def observation_of(model: UnitModel, policy: Any, given: str | None = None) -> str | None:
    """Return the name of the policy's observation: ``given``, or else the one that the policy names, or else None.

    Raise `InputError` if ``given`` contradicts the policy, or if the policy's own model or number of actions does not
    fit ``model``.
    """
    _check_fits_model(model, policy)
    stated = _stated_observation(policy)
    if given is None:
        return stated

    checked_observation(given)
    # Our own agents also accept the name of what their network takes, which they compute from their observation.
    network_inputs = getattr(policy, "inputs", None)
    if stated is not None and given not in (stated, network_inputs):
        raise InputError(f"The agent takes {stated!r} observations, not {given!r} ones.")
    return given


def _stated_observation(policy: Any) -> str | None:
    """Return the observation that the policy, its observation space or its environment names, or None if none does."""
    holders = (policy, getattr(policy, "observation_space", None), training_env(policy))
    for holder in holders:
        name = getattr(holder, "observation", None)
        if isinstance(name, str) and name in OBSERVATIONS:
            return name
    return None


def stated_action_count(model: UnitModel, policy: Any) -> int:
    """Return the size of the policy's discrete action space, or the model's number of actions if it has none."""
    action_space = getattr(policy, "action_space", None)
    return getattr(action_space, "n", model.action_count)


def _check_fits_model(model: UnitModel, policy: Any) -> None:
    """Raise `InputError` if the policy was made for a model of another shape, or has another number of actions.

    The number of actions may differ if the policy has action wrappers, since those translate them.
    """
    made_for = getattr(policy, "model", None)
    if isinstance(made_for, UnitModel):
        same_shape = all(getattr(made_for, name) == getattr(model, name) for name in _SHAPE_ATTRIBUTES)
        if not same_shape:
            raise InputError(f"The policy was made for {describe_shape(made_for)}, not {describe_shape(model)}.")

    action_count = stated_action_count(model, policy)
    if action_count != model.action_count and not wrappers_of(policy, ActionWrapper):
        raise InputError(f"The policy has {action_count} actions, which does not fit {describe_shape(model)}.")


def describe_shape(model: UnitModel) -> str:
    """Return a model's name, with the sizes that a policy must fit, for an error message."""
    observation = "noisy" if model.noisy else "perfect"
    return (
        f"{model.name!r} ({model.levels} working levels, K = {model.max_repairs}, {model.action_count} actions, "
        f"{observation} observation)"
    )
