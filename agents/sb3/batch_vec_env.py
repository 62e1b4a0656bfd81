"""stable-baselines3's vector interface to a compiled `Batch`, of one model or of a family."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from limited_repair._utils.arrays import Ints, Observations
from limited_repair.envs.compiled.batch import Batch
from limited_repair.envs.compiled.results import StepResults
from limited_repair.envs.tracks import NO_TRACK
from limited_repair.models import InputError

Infos = list[dict[str, Any]]
_OF_THE_STATE = ("hidden_level", "action_mask")  # The other entries of ``info`` are 0 at the start of an episode.


class BatchVecEnv(VecEnv):
    """Copies that share their attributes, each with its own ``np_random``. A constructor calls `_adopt`."""

    _fixed_attributes: ClassVar[tuple[str, ...]]
    """Those that cannot be set once the environment is made."""
    _track = NO_TRACK

    def _adopt(
        self, batch: Batch, observation_space: gym.Space[Any], action_space: gym.Space[Any], infos: bool
    ) -> None:
        """Take the batch to step, the spaces of one of its units, and whether to fill in each ``info``."""
        self._batch = batch
        self._gives_infos = infos
        self._actions: Any = None
        VecEnv.__init__(self, batch.size, observation_space, action_space)

    def reset(self) -> Observations:
        """Start a new episode in every copy."""
        batch = self._batch
        unseeded = np.random.default_rng()
        if None not in self._seeds:
            batch.note_seed(list(self._seeds))
        for unit, (seed, options) in enumerate(zip(self._seeds, self._options, strict=True)):
            if seed is not None:
                generator, _ = seeding.np_random(int(seed))
                batch.seed(unit, generator)
            elif not batch.seeded[unit]:
                batch.seed(unit, unseeded)
            self._track.check_start(options)
            batch.restart(np.array([unit]), options)
        self._reset_seeds()
        self._reset_options()
        outcome = batch.outcome_at_rest()
        self._renew_reset_infos(np.arange(self.num_envs), outcome)
        return outcome.observations

    def step_async(self, actions: Any) -> None:
        """Hand over one action for each copy."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take the actions, and start a new episode wherever one ends."""
        outcome = self._batch.step(self._actions)
        self._after_step(outcome)
        infos = self._infos(outcome)
        dones = outcome.terminated | outcome.truncated
        (ended,) = dones.nonzero()
        if ended.size:
            self._mark_ends(infos, ended, outcome)
            self._batch.restart(ended)
            outcome = outcome._replace(masks=outcome.masks.copy())  # The infos keep the ending step's masks.
            self._batch.show(outcome)
            self._renew_reset_infos(ended, outcome)
        return outcome.observations, outcome.rewards.astype(np.float32), dones, infos

    def _after_step(self, outcome: StepResults) -> None:
        """Called with each step's outcome, before any episode restarts."""

    def _renew_reset_infos(self, restarted: Ints, outcome: StepResults) -> None:
        """Keep the first ``info`` of each new episode in ``reset_infos``, as DummyVecEnv does."""
        if not self._gives_infos:
            return
        columns = {}
        for name, column in self._batch.info_columns(outcome).items():
            values = column[restarted]
            columns[name] = values if name in _OF_THE_STATE else np.zeros_like(values)
        infos: Infos = [{} for _ in restarted]
        _add_columns(infos, columns)
        for unit, info in zip(restarted.tolist(), infos, strict=True):
            self.reset_infos[unit] = info

    def _infos(self, outcome: StepResults) -> Infos:
        """The step's ``info`` for each copy."""
        if not self._gives_infos:
            return [{} for _ in range(self.num_envs)]
        infos: Infos = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        _add_columns(infos, self._batch.info_columns(outcome))
        return infos

    def _mark_ends(self, infos: Infos, ended: Ints, outcome: StepResults) -> None:
        """Add what stable-baselines3 reads at an episode's end: its last observation, and whether time ran out."""
        if not self._gives_infos:
            # The value after a termination is 0, so a learner needs the last observation only of an episode cut short.
            ended = ended[~outcome.terminated[ended]]
        timed_out = (~outcome.terminated[ended]).tolist()
        for unit, last, cut in zip(ended.tolist(), outcome.observations[ended], timed_out, strict=True):
            infos[unit]["terminal_observation"] = last
            infos[unit]["TimeLimit.truncated"] = cut

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each of the chosen copies."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the copies. One that cannot take effect is refused."""
        if attr_name == "np_random":
            for unit in self._get_indices(indices):
                self._batch.seed(unit, value)
        elif attr_name in self._fixed_attributes:
            raise InputError(f"{attr_name!r} cannot be changed once the environment is made.")
        elif len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"The copies share {attr_name!r}, so it can only be set for all of them.")
        else:
            setattr(self, attr_name, value)

    def _set_for(self, units: list[int], name: str, value: Any) -> list[bool]:
        self.set_attr(name, value, units)
        return [True] * len(units)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        """Call one of the methods that the copies have, for each of the chosen ones."""
        methods = self._methods_of(list(self._get_indices(indices)))
        if method_name not in methods:
            raise AttributeError(f"The copies have no method {method_name!r}, only {', '.join(methods)}.")
        return methods[method_name](*args, **kwargs)

    def _methods_of(self, units: list[int]) -> dict[str, Callable[..., Any]]:
        """The methods for `env_method`, each of which gives a list for these copies."""
        return {
            "get_wrapper_attr": lambda name: self.get_attr(name, units),
            "set_wrapper_attr": lambda name, value: self._set_for(units, name, value),
        }

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """The copies have no wrappers."""
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""


def _add_columns(infos: Infos, columns: Mapping[str, NDArray[Any]]) -> None:
    """Give each ``info`` its row of each column. A single number becomes a plain one."""
    for name, column in columns.items():
        values = column.tolist() if column.ndim == 1 else column
        for info, value in zip(infos, values, strict=True):
            info[name] = value
