"""Working out what an agent was trained to see: which observation, and how many frames of it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import ActionWrapper

from limited_repair.envs.aids.observations import OBSERVATIONS, Observer, checked_observation
from limited_repair.models import InputError, UnitModel

from .preprocessing import stack_depth
from .training_envs import training_env, wrappers_of


class View(NamedTuple):
    observer: Observer
    stack: tuple[int, ...] | None = None
    """The shape of the agent's input, if that is a stack of several frames."""


def view_of(model: UnitModel, policy: Any, observation: str | None = None) -> View:
    """What the policy is to be shown. One that was made for a model of another shape is refused."""
    name, space = observation_of(model, policy, observation), getattr(policy, "observation_space", None)
    shape = getattr(space, "shape", None)
    usual = Observer(model, name or "belief")
    if shape is None or shape == usual.space().shape:
        return View(usual)
    # A stack has lost the mark of its observation, but it repeats that observation's bounds.
    observers = [usual] if name else [Observer(model, each) for each in OBSERVATIONS]
    fitting = [each for each in observers if _is_stack(space, each.space(), named=bool(name))]
    if len(fitting) > 1:
        names = " or ".join(repr(each.name) for each in fitting)
        raise InputError(f"The policy takes a stack of frames, which could be {names}. Choose with `observation`.")
    if not fitting:
        raise InputError(
            f"The policy takes observations of shape {shape}, which does not fit {describe_shape(model)} "
            f"with {usual.name!r} observations of shape {usual.space().shape}."
        )
    return View(fitting[0], shape)


def observation_of(model: UnitModel, policy: Any, given: str | None = None) -> str | None:
    """The observation that is ``given``, or that the policy tells of. All else about the policy must fit the model."""
    _check_model(model, policy)
    holders = (policy, getattr(policy, "observation_space", None), training_env(policy))
    told = (getattr(each, "observation", None) for each in holders)
    own = next((name for name in told if isinstance(name, str) and name in OBSERVATIONS), None)
    if given is None:
        return own
    if own not in (None, checked_observation(given)) and given != getattr(policy, "inputs", None):
        raise InputError(f"The agent takes {own!r} observations, not {given!r} ones.")
    return given


def describe_shape(model: UnitModel) -> str:
    return (
        f"{model.name!r} ({model.levels} working levels, K = {model.max_repairs}, {model.action_count} actions, "
        f"{'noisy' if model.noisy else 'perfect'} observation)"
    )


def _check_model(model: UnitModel, policy: Any) -> None:
    own, shape = getattr(policy, "model", None), ("levels", "max_repairs", "action_count", "noisy")
    if isinstance(own, UnitModel) and any(getattr(own, name) != getattr(model, name) for name in shape):
        raise InputError(f"The policy was made for {describe_shape(own)}, not {describe_shape(model)}.")
    actions = getattr(getattr(policy, "action_space", None), "n", model.action_count)
    if actions != model.action_count and not wrappers_of(policy, ActionWrapper):
        raise InputError(f"The policy has {actions} actions, which does not fit {describe_shape(model)}.")


def _is_stack(space: Any, frame: Any, named: bool) -> bool:
    count = stack_depth(space.shape, frame.shape)
    if not count:
        return False
    # VecFrameStack repeats the bounds in another order than the frames.
    return named or np.array_equal(np.sort(space.high, axis=None), np.sort(np.tile(frame.high, count)))
