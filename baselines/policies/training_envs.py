"""What we can learn of a stable-baselines3 agent's training from the environment that it still holds.

Such an agent, the *learner*, holds a vector environment. That may be inside vector wrappers such as VecNormalize, and
each of its environments may be inside Gymnasium wrappers. Any other policy may be passed too, and holds none.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper, RewardWrapper, Wrapper

from limited_repair._utils.arrays import Ints
from limited_repair._utils.errors import InputError, notify
from limited_repair.models import UnitModel

# The wrappers that we apply ourselves, or that change no observation and no action.
_UNDERSTOOD_WRAPPERS = {
    # Gymnasium's.
    "Autoreset",
    "FrameStackObservation",
    "HumanRendering",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    # Those of stable-baselines3.
    "Monitor",
    "VecCheckNan",
    "VecFrameStack",
    "VecMonitor",
    "VecNormalize",
    "VecVideoRecorder",
    # SuperSuit's way from PettingZoo to stable-baselines3.
    "SB3VecEnvWrapper",
}
# The methods through which a wrapper can change what an agent sees or does.
_STEP_METHODS = ("step", "step_async", "step_wait", "reset", "action_masks")
# A wrapper that changes one action in twenty by chance is all but sure to show in so many calls.
_ACTION_TRIALS = 200
_REMEDY = "Pass a function that calls predict and does what the wrapper does or, for one unit, give `wrap` to estimate."


def package_of(cls: type) -> str:
    """Return the name of the top-level package that defines a class."""
    return cls.__module__.partition(".")[0]


def training_env(learner: Any) -> Any:
    """Return the first environment that a learner holds, without its wrappers, or None if it holds none."""
    return getattr(_first_wrapped_env(learner), "unwrapped", None)


def training_model(policy: Any) -> UnitModel | None:
    """Return the model that an agent was trained on, or None if neither it nor its environment tells."""
    for holder in (policy, training_env(policy)):
        model = getattr(holder, "model", None)
        if isinstance(model, UnitModel):
            return model
    return None


def wrappers_of(learner: Any, kind: type = Wrapper) -> list[Any]:
    """Return the Gymnasium wrappers of this kind around the learner's first environment, from the outermost in."""
    env = _first_wrapped_env(learner)
    wrappers: list[Any] = []
    while isinstance(env, Wrapper):
        if isinstance(env, kind):
            wrappers.append(env)
        env = env.env
    return wrappers


def action_change(learner: Any) -> Callable[[Any], Any] | None:
    """Return a function that passes an action through the learner's action wrappers, or None if it has none.

    Raise `InputError` if there are such wrappers but they live in other processes, where we cannot apply them.
    """
    vector_env = _unwrapped_vector_env(learner)
    has_live_subprocesses = hasattr(vector_env, "remotes") and not getattr(vector_env, "closed", True)
    if has_live_subprocesses and any(vector_env.env_is_wrapped(ActionWrapper)):
        raise InputError(f"The agent's actions were changed by a wrapper in another process. {_REMEDY}")

    wrappers = wrappers_of(learner, ActionWrapper)
    if not wrappers:
        return None

    def change(action: Any) -> Any:
        for wrapper in wrappers:
            action = wrapper.action(action)
        return action

    return change


def action_meanings(learner: Any, action_count: int) -> Ints | None:
    """Return the model's action that each of the learner's actions stood for in training.

    Return None if the learner has no action wrappers, so that its actions are the model's. Raise `InputError` unless
    the wrappers always turn each of its actions into the same one of the model's ``action_count`` actions.
    """
    change = action_change(learner)
    if change is None:
        return None

    names = " and ".join(type(wrapper).__name__ for wrapper in wrappers_of(learner, ActionWrapper))
    if not hasattr(learner.action_space, "n"):
        raise InputError(f"The agent was trained under {names}, with actions that cannot be listed. {_REMEDY}")

    learner_actions = np.arange(learner.action_space.n)
    trials = []
    for _ in range(_ACTION_TRIALS):
        # A wrapper may return an action as a number, or as an array that holds one.
        trials.append([np.ravel(change(action))[0] for action in learner_actions])

    meanings = np.array(trials[0])
    if (np.array(trials) != meanings).any():
        raise InputError(f"The agent was trained under {names}, which changes actions by chance or memory. {_REMEDY}")
    if not np.isin(meanings, np.arange(action_count)).all():
        raise InputError(f"{names} turns the agent's actions into {meanings.tolist()}, which the model does not have.")
    return np.asarray(meanings, dtype=np.int64)


def warn_of_unknown_wrappers(learner: Any) -> None:
    """Warn of the wrappers of training that may have changed what the agent saw or did, and that we do not apply."""
    wrappers = wrappers_of(learner) + _vector_wrappers(learner)
    unknown_names = [type(wrapper).__name__ for wrapper in wrappers if not _is_understood(wrapper)]
    if unknown_names:
        notify(
            f"The agent was trained under {' and '.join(unknown_names)}, but is scored without. That is right only if "
            f"it changes no observation, action or mask. Otherwise: {_REMEDY}"
        )


def _is_understood(wrapper: Any) -> bool:
    """Return whether we know what a wrapper does to a step.

    We do if its class is one that we know, or derives from one without overriding any method that could change a step.
    """
    for cls in type(wrapper).__mro__:  # From the wrapper's own class up through its bases.
        if _is_known_class(cls):
            return True
        overrides_a_step_method = any(name in vars(cls) for name in _STEP_METHODS)
        if overrides_a_step_method:
            return False
    return False


def _is_known_class(cls: type) -> bool:
    """Return whether a class is one of Gymnasium's base wrappers, one of `_UNDERSTOOD_WRAPPERS`, or one of ours."""
    if cls in (Wrapper, ObservationWrapper, ActionWrapper, RewardWrapper):
        return True
    package = package_of(cls)
    if package in ("gymnasium", "stable_baselines3", "supersuit"):
        return cls.__name__ in _UNDERSTOOD_WRAPPERS
    return package == "limited_repair"


def _vector_env(learner: Any) -> Any:
    """Return the learner's vector environment, with any vector wrappers around it, or None if it holds none."""
    return learner.get_env() if hasattr(learner, "get_env") else None


def _unwrapped_vector_env(learner: Any) -> Any:
    """Return the learner's vector environment without its vector wrappers, or None if it holds none."""
    return getattr(_vector_env(learner), "unwrapped", None)


def _vector_wrappers(learner: Any) -> list[Any]:
    """Return the vector wrappers around the learner's vector environment, from the outermost in."""
    env = _vector_env(learner)
    wrappers = []
    while "venv" in getattr(env, "__dict__", ()):  # A vector wrapper keeps what it wraps as venv.
        wrappers.append(env)
        env = env.venv
    return wrappers


def _first_wrapped_env(learner: Any) -> Any:
    """Return the learner's first environment, with its Gymnasium wrappers around it.

    A vector environment that lists no separate environments is returned itself. A learner that holds none gives None.
    """
    vector_env = _unwrapped_vector_env(learner)
    if hasattr(vector_env, "envs"):
        return vector_env.envs[0]
    return vector_env
