"""The environments that `benchmark` hands to somebody's own algorithm."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from limited_repair._utils.extras import require_extra
from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.envs import LimitedRepairVectorEnv
from limited_repair.models.io.loading import ModelLike, load_model

from .tracks import TRACKS, check_allowed, horizon_of, recipe, track_name

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_FROM_THE_MODEL = ("expected_cost", "hidden_level", "action_mask")
Gate = Callable[[dict[str, Any], int], dict[str, Any]]
"""Takes an ``info`` and the number of steps behind it, and gives what the learner may see of it."""


class TrackEnvs:
    """Makes a track's environments, and counts the steps that they take in this process.

    By default an environment has the aids with which `train` learns on the track, so its episodes are renewal cycles
    and gamma should be 1. Each method takes the environments' keyword arguments to change that, within the track's
    rules. With ``aids=False`` it starts from `LimitedRepairMaintenance-v0` instead. Outside the informed track,
    ``info`` lacks the entries that come from the model.

    Attributes:
        track: "informed", "model-free" or "memory".
        steps: the steps taken so far, over all copies of all environments.

    Examples:
        >>> from limited_repair.agents import TrackEnvs
        >>> envs = TrackEnvs("wearout", "model-free")
        >>> env = envs.single()
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> envs.steps, "hidden_level" in info
        (1, False)
    """

    def __init__(self, model: ModelLike, track: str = "informed") -> None:
        self._problem = UnitProblem(load_model(model))
        self._model = self._problem.model
        self.track = track_name(track)
        self.steps = 0
        self._made: list[dict[str, Any]] = []
        self._steps_by_kind: Counter[tuple[str, bool]] = Counter()

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of the environments that took the most steps, or of the first if none took any.

        Unless the learner's result tells otherwise, it is scored on their observation and their kind of episode.
        """
        return max(self._made, key=self._steps_in, default={})

    def single(self, aids: bool = True, **changes: Any) -> gym.Env[Any, Any]:
        """One Gymnasium environment."""
        arguments, gate = self._chosen(aids, changes)
        return _Single(self._problem.make_env(**arguments), gate)

    def vector(self, num_envs: int, aids: bool = True, **changes: Any) -> VectorEnv[Any, Any, Any]:
        """A Gymnasium vector environment. It also takes ``autoreset_mode``."""
        arguments, gate = self._chosen(aids, changes)
        return _Vector(LimitedRepairVectorEnv(num_envs, self._model, **arguments), gate)

    def sb3(self, num_envs: int, aids: bool = True, **changes: Any) -> "VecEnv":
        """A stable-baselines3 VecEnv. It also takes ``infos``."""
        require_extra("agents", "A stable-baselines3 environment")
        from .sb3.vec_env import LimitedRepairVecEnv
        from .sb3.wrappers import VecFiltered

        arguments, gate = self._chosen(aids, changes)
        return VecFiltered(LimitedRepairVecEnv(num_envs, self._model, **arguments), gate)

    def usual_arguments(self, aids: bool = True) -> dict[str, Any]:
        """The environments' keyword arguments, before any changes."""
        if aids:
            return recipe(self._model, self.track)
        return {
            "cycle": False,
            "expected_costs": False,
            "shaping": False,
            "exploring_starts": 0,
            "cost_rate": None,
            "observation": "belief" if self.track == "informed" else TRACKS[self.track],
        }

    def _chosen(self, aids: bool, changes: dict[str, Any]) -> tuple[dict[str, Any], Gate]:
        """A new environment's arguments, and what its steps must pass through."""
        arguments = self.usual_arguments(aids) | changes
        check_allowed(self.track, arguments)
        self._made.append(arguments)
        horizon = {"horizon": horizon_of(arguments["cycle"])}
        return horizon | arguments, partial(self._passed, _kind(arguments))

    def _passed(self, kind: tuple[str, bool], info: dict[str, Any], steps: int) -> dict[str, Any]:
        """Count the steps, and give what the track may see of ``info``."""
        self.steps += steps
        self._steps_by_kind[kind] += steps
        if self.track == "informed" or not info:
            return info
        # A vector environment's info also has a mask "_key" for each key.
        kept = {key: value for key, value in info.items() if key.lstrip("_") not in _FROM_THE_MODEL}
        if "final_info" in kept:
            kept["final_info"] = self._passed(kind, kept["final_info"], 0)
        return kept

    def _steps_in(self, arguments: dict[str, Any]) -> int:
        """The steps taken in environments with the same observation and kind of episode."""
        return self._steps_by_kind[_kind(arguments)]


def stepped_values(envs: TrackEnvs, argument: str) -> set[Any]:
    """The values of "observation" or "cycle" among the environments that took any steps."""
    return {arguments[argument] for arguments in envs._made if envs._steps_in(arguments) > 0}


def _kind(arguments: dict[str, Any]) -> tuple[str, bool]:
    """What a policy's score depends on."""
    return arguments["observation"], bool(arguments["cycle"])


class _Single(gym.Wrapper[Any, Any, Any, Any]):
    """Passes one environment's ``info`` through a gate."""

    def __init__(self, env: gym.Env[Any, Any], gate: Gate) -> None:
        super().__init__(env)
        self._gate = gate

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._gate(info, 0)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._gate(info, 1)


class _Vector(VectorWrapper):
    """Passes a vector environment's ``info`` through a gate."""

    def __init__(self, env: VectorEnv[Any, Any, Any], gate: Gate) -> None:
        super().__init__(env)
        self._gate = gate

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._gate(info, 0)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, rewards, terminated, truncated, self._gate(info, self.num_envs)
