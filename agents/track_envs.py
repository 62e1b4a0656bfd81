"""The environments that `benchmark` hands to somebody's own algorithm."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from limited_repair._utils.errors import InputError
from limited_repair._utils.extras import require_extra
from limited_repair.baselines.problems.loading import load_problem
from limited_repair.envs.tracks import TrackRules
from limited_repair.models import Fleet
from limited_repair.models.io.family_file import FamilyLike
from limited_repair.models.io.fleet.file import FleetLike
from limited_repair.models.io.loading import ModelLike

from .kinds import kind_for_model
from .ledger import Ledger

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


class TrackEnvs:
    """Makes a track's environments, and counts the steps that they take.

    By default an environment has the aids with which `train` learns on the track, so its episodes are renewal cycles
    and gamma should be 1. Each method takes the environments' keyword arguments to change that, within the track's
    rules. With ``aids=False`` it starts from `LimitedRepairMaintenance-v0` instead. Outside the informed track,
    ``info`` lacks the entries that come from the model. Action masks, beliefs and chosen starts break the rules there
    too. They give a warning, which the benchmark keeps with the run.

    A fleet's environments show the track's observation, and by default have short episodes if it has a discount. On the
    informed track they pay expected costs. A step is one period of the whole fleet. A family's environments draw
    from its "train" split, and have no aids.

    Attributes:
        track: "informed", "model-free" or "memory"; or for a family, "unknown-model" or "any-model". The first of each
            is the default.

    Examples:
        >>> from limited_repair.agents import TrackEnvs
        >>> envs = TrackEnvs("wearout", "model-free")
        >>> env = envs.single()
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> envs.steps, "hidden_level" in info
        (1, False)
    """

    def __init__(self, model: ModelLike | FleetLike | FamilyLike, track: str | None = None) -> None:
        self._problem = load_problem(model)
        self._model = self._problem.model
        self._kind = kind_for_model(self._model)
        self.track = self._kind.track_name(track)
        self._ledger = Ledger()
        self._steps_forgotten = 0

    @property
    def steps(self) -> int:
        """The steps taken so far, over all copies of all environments, here and in subprocesses on this machine."""
        return steps_taken(self) - self._steps_forgotten

    @steps.setter
    def steps(self, steps: int) -> None:
        self._steps_forgotten += self.steps - steps

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of the environments that took the most steps, or of the first if none took any.

        Unless the learner's result tells otherwise, it is scored on their observation and their kind of episode.
        """
        entries = self._ledger.entries()
        steps_by_kind: Counter[tuple[Any, ...]] = Counter()
        for entry in entries:
            steps_by_kind[_kind(entry.arguments)] += entry.steps
        made = [entry.arguments for entry in entries]
        return max(made, key=lambda arguments: steps_by_kind[_kind(arguments)], default={})

    def single(self, aids: bool = True, **changes: Any) -> gym.Env[Any, Any]:
        """One Gymnasium environment."""
        arguments, count = self._chosen(aids, changes)
        return _Single(self._problem.make_env(**arguments), count)

    def vector(self, num_envs: int, aids: bool = True, **changes: Any) -> VectorEnv[Any, Any, Any]:
        """A Gymnasium vector environment. It also takes ``autoreset_mode``."""
        arguments, count = self._chosen(aids, changes)
        return _Vector(self._problem.make_vector_env(num_envs, **arguments), count)

    def sb3(self, num_envs: int, aids: bool = True, **changes: Any) -> "VecEnv":
        """A stable-baselines3 VecEnv. It also takes ``infos``."""
        require_extra("agents", "A stable-baselines3 environment")
        from .sb3.wrappers import VecCounted

        arguments, count = self._chosen(aids, changes)
        return VecCounted(self._kind.sb3_env(self._model, num_envs, arguments), count)

    def parallel(self, aids: bool = True, **changes: Any) -> Any:
        """A fleet's PettingZoo parallel environment."""
        if not isinstance(self._model, Fleet):
            raise InputError(f"Only a fleet has a PettingZoo environment, and {self._model.name!r} is none.")
        require_extra("multi-agent", "The PettingZoo environment")
        from .fleet.track_parallel import TrackParallelEnv

        arguments, count = self._chosen(aids, changes)
        return TrackParallelEnv(self._model, count, arguments)

    def usual_arguments(self, aids: bool = True) -> dict[str, Any]:
        """The environments' keyword arguments, before any changes."""
        return self._kind.env_arguments(self._model, self.track, aids)

    def _chosen(self, aids: bool, changes: dict[str, Any]) -> tuple[dict[str, Any], Callable[[int], None]]:
        """A new environment's arguments, and the function that counts its steps."""
        if "track" in changes:
            raise InputError(f"These are the environments of the {self.track} track, so they take no other.")
        arguments = self.usual_arguments(aids) | changes
        self._kind.check_env_arguments(self.track, arguments)
        account = self._ledger.open_account(arguments)
        rules = TrackRules(self.track, on_breach=account.note_breach)  # In place of a name, which would refuse.
        return self._kind.usual_horizon(arguments) | arguments | {"track": rules}, account.add_steps


def ledger_of(envs: TrackEnvs) -> Ledger:
    """The record of what the environments have done, for the benchmark."""
    return envs._ledger


def steps_taken(envs: TrackEnvs) -> int:
    """All the steps of the environments, whatever a program may have set ``envs.steps`` to."""
    return sum(entry.steps for entry in envs._ledger.entries())


def stepped_values(envs: TrackEnvs, argument: str) -> set[Any]:
    """The values of "observation" or "cycle" among the environments that took any steps."""
    return {entry.arguments[argument] for entry in envs._ledger.entries() if entry.steps > 0}


def _kind(arguments: dict[str, Any]) -> tuple[Any, ...]:
    """What a policy's score depends on."""
    return arguments.get("observation"), bool(arguments.get("cycle")), bool(arguments.get("context"))


class _Single(gym.Wrapper[Any, Any, Any, Any]):
    """Tells ``count`` of each step of one environment."""

    def __init__(self, env: gym.Env[Any, Any], count: Callable[[int], None]) -> None:
        super().__init__(env)
        self._count = count

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        self._count(1)
        return result


class _Vector(VectorWrapper):
    """Tells ``count`` of the steps of a vector environment's copies."""

    def __init__(self, env: VectorEnv[Any, Any, Any], count: Callable[[int], None]) -> None:
        super().__init__(env)
        self._count = count

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        result = self.env.step(actions)
        self._count(self.num_envs)
        return result
