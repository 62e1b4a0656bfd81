"""The environments that `benchmark` hands to somebody's own algorithm."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, SupportsFloat
from uuid import uuid4
from weakref import WeakValueDictionary

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from limited_repair._utils.errors import InputError
from limited_repair._utils.extras import require_extra
from limited_repair.baselines.problems.loading import load_problem
from limited_repair.envs.tracks import check_allowed, track_name
from limited_repair.models import Fleet
from limited_repair.models.io.fleet.file import FleetLike
from limited_repair.models.io.loading import ModelLike

from .kinds import kind_for_model

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_FROM_THE_MODEL = ("expected_cost", "hidden_level", "action_mask")
Gate = Callable[[dict[str, Any], int], dict[str, Any]]
"""Takes an ``info`` and the number of steps behind it, and gives what the learner may see of it."""

_IN_THIS_PROCESS: "WeakValueDictionary[str, TrackEnvs]" = WeakValueDictionary()


class TrackEnvs:
    """Makes a track's environments, and counts the steps that they take in this process.

    By default an environment has the aids with which `train` learns on the track, so its episodes are renewal cycles
    and gamma should be 1. Each method takes the environments' keyword arguments to change that, within the track's
    rules. With ``aids=False`` it starts from `LimitedRepairMaintenance-v0` instead. Outside the informed track,
    ``info`` lacks the entries that come from the model.

    A fleet's environments show the track's observation, and by default have short episodes if it has a discount. On the
    informed track they pay expected costs. A step is one period of the whole fleet.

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

    def __init__(self, model: ModelLike | FleetLike, track: str = "informed") -> None:
        self._problem = load_problem(model)
        self._model = self._problem.model
        self._kind = kind_for_model(self._model)
        self._token = uuid4().hex
        _IN_THIS_PROCESS[self._token] = self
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
        return _Vector(self._problem.make_vector_env(num_envs, **arguments), gate)

    def sb3(self, num_envs: int, aids: bool = True, **changes: Any) -> "VecEnv":
        """A stable-baselines3 VecEnv. It also takes ``infos``."""
        require_extra("agents", "A stable-baselines3 environment")
        from .sb3.wrappers import VecFiltered

        arguments, gate = self._chosen(aids, changes)
        return VecFiltered(self._kind.sb3_env(self._model, num_envs, arguments), gate)

    def parallel(self, aids: bool = True, **changes: Any) -> Any:
        """A fleet's PettingZoo parallel environment."""
        if not isinstance(self._model, Fleet):
            raise InputError(f"Only a fleet has a PettingZoo environment, and {self._model.name!r} is one unit.")
        require_extra("multi-agent", "The PettingZoo environment")
        from .fleet.track_parallel import TrackParallelEnv

        arguments, gate = self._chosen(aids, changes)
        return TrackParallelEnv(self._model, gate, arguments)

    def usual_arguments(self, aids: bool = True) -> dict[str, Any]:
        """The environments' keyword arguments, before any changes."""
        return self._kind.env_arguments(self._model, self.track, aids)

    def _chosen(self, aids: bool, changes: dict[str, Any]) -> tuple[dict[str, Any], Gate]:
        """A new environment's arguments, and what its steps must pass through."""
        arguments = self.usual_arguments(aids) | changes
        check_allowed(self.track, arguments)
        self._made.append(arguments)
        return self._kind.usual_horizon(arguments) | arguments, _CountingGate(self, _kind(arguments))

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


class _CountingGate:
    """The `Gate` of one kind of environment. A copy of it in the same process counts for the same `TrackEnvs`.

    SuperSuit, for one, makes its vector environments by pickling.
    """

    def __init__(self, envs: TrackEnvs, kind: tuple[str, bool]) -> None:
        self._envs = envs
        self._kind = kind

    def __call__(self, info: dict[str, Any], steps: int) -> dict[str, Any]:
        return self._envs._passed(self._kind, info, steps)

    def __setstate__(self, state: dict[str, Any]) -> None:
        copy = state["_envs"]
        self._envs = _IN_THIS_PROCESS.get(copy._token, copy)
        self._kind = state["_kind"]


def stepped_values(envs: TrackEnvs, argument: str) -> set[Any]:
    """The values of "observation" or "cycle" among the environments that took any steps."""
    return {arguments[argument] for arguments in envs._made if envs._steps_in(arguments) > 0}


def _kind(arguments: dict[str, Any]) -> tuple[str, bool]:
    """What a policy's score depends on."""
    return arguments["observation"], bool(arguments.get("cycle"))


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
