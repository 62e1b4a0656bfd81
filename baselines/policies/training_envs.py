"""What the environment that a stable-baselines3 agent still holds tells of its training."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper, RewardWrapper, Wrapper

from limited_repair._utils.arrays import Ints
from limited_repair._utils.errors import InputError, notify
from limited_repair.models import UnitModel

_UNDERSTOOD = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics", "NormalizeReward"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "FrameStackObservation"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "VecNormalize", "VecFrameStack"),
}
"""The wrappers of Gymnasium and stable-baselines3 that we apply, or that change no observation and no action."""
_STEP_METHODS = ("step", "step_async", "step_wait", "reset", "action_masks")
_REPEATS = 200  # A wrapper that changes one action in twenty by chance is all but sure to show in so many calls.
_REMEDY = "Pass a function that calls predict and does what the wrapper does or, for one unit, give `wrap` to estimate."


def training_env(learner: Any, outermost: bool = False) -> Any:
    """The first environment that a learner holds, inside its wrappers unless ``outermost``; None if it holds none."""
    envs = getattr(_vector_env(learner), "unwrapped", None)
    first = getattr(envs, "envs", [envs])[0]
    return first if outermost else getattr(first, "unwrapped", None)


def training_model(policy: Any) -> UnitModel | None:
    """The model that an agent was trained on, where it tells."""
    for holder in (policy, training_env(policy)):
        model = getattr(holder, "model", None)
        if isinstance(model, UnitModel):
            return model
    return None


def wrappers_of(learner: Any, kind: type = Wrapper) -> list[Any]:
    """The Gymnasium wrappers of this kind around the learner's environment, from the outermost in."""
    env = training_env(learner, outermost=True)
    found: list[Any] = []
    while isinstance(env, Wrapper):
        if isinstance(env, kind):
            found.append(env)
        env = env.env
    return found


def action_change(learner: Any) -> Callable[[Any], Any] | None:
    """What the wrappers of training made of one of the learner's actions, or None if they left it alone."""
    workers = getattr(_vector_env(learner), "unwrapped", None)
    in_other_processes = hasattr(workers, "remotes") and not getattr(workers, "closed", True)
    if workers is not None and in_other_processes and any(workers.env_is_wrapped(ActionWrapper)):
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
    """The real action that each of the learner's own stood for in training, or None if they are the same."""
    change = action_change(learner)
    if change is None:
        return None
    names = " and ".join(type(wrapper).__name__ for wrapper in wrappers_of(learner, ActionWrapper))
    if not hasattr(learner.action_space, "n"):
        raise InputError(f"The agent was trained under {names}, with actions that cannot be listed. {_REMEDY}")
    own = np.arange(learner.action_space.n)
    tries = np.array([[np.ravel(change(action))[0] for action in own] for _ in range(_REPEATS)])
    if (tries != tries[0]).any():
        raise InputError(f"The agent was trained under {names}, which changes actions by chance or memory. {_REMEDY}")
    if not np.isin(tries[0], np.arange(action_count)).all():
        raise InputError(f"{names} turns the agent's actions into {tries[0].tolist()}, which the model does not have.")
    return np.asarray(tries[0], dtype=np.int64)


def warn_of_unknown_wrappers(learner: Any) -> None:
    """Name the wrappers of training that may have changed what the agent saw or did, and that we do not apply."""
    wrappers = wrappers_of(learner)
    envs = _vector_env(learner)
    while "venv" in getattr(envs, "__dict__", ()):
        wrappers.append(envs)
        envs = envs.venv
    unknown = [type(wrapper).__name__ for wrapper in wrappers if not _is_understood(wrapper)]
    if unknown:
        notify(
            f"The agent was trained under {' and '.join(unknown)}, but is scored without. That is right only if "
            f"it changes no observation, action or mask. Otherwise: {_REMEDY}"
        )


def _is_understood(wrapper: Any) -> bool:
    """Whether each method that could change a step is that of a class which we know."""
    for kind in type(wrapper).__mro__:
        package = kind.__module__.partition(".")[0]
        is_a_base = kind in (Wrapper, ObservationWrapper, ActionWrapper, RewardWrapper)
        is_listed = package in ("gymnasium", "stable_baselines3") and kind.__name__ in _UNDERSTOOD
        if is_a_base or is_listed or package == "limited_repair":
            return True
        if any(name in vars(kind) for name in _STEP_METHODS):
            return False
    return False


def _vector_env(learner: Any) -> Any:
    return learner.get_env() if hasattr(learner, "get_env") else None
