"""A fleet's vector environment, as stable-baselines3 takes one."""

from typing import Any, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from limited_repair._utils.arrays import Observations
from limited_repair._utils.errors import InputError
from limited_repair.envs.fleet.base import FleetOptions
from limited_repair.envs.fleet.vector import LimitedRepairFleetVectorEnv
from limited_repair.models.io.fleet.file import FleetLike


class FleetVecEnv(VecEnv):
    """Copies of `LimitedRepairFleet-v0`, for a central learner. They share all their attributes.

    With ``infos=False`` a copy's ``info`` is empty, except for what stable-baselines3 needs at a time limit.
    """

    def __init__(
        self,
        num_envs: int,
        fleet: FleetLike,
        horizon: int | None = 1000,
        *,
        infos: bool = True,
        **options: Unpack[FleetOptions],
    ) -> None:
        self._envs = LimitedRepairFleetVectorEnv(
            num_envs, fleet, horizon, autoreset_mode=AutoresetMode.DISABLED, **options
        )
        self._gives_infos = infos
        self._actions: Any = None
        super().__init__(self._envs.num_envs, self._envs.single_observation_space, self._envs.single_action_space)

    def reset(self) -> Observations:
        """Start a new episode in every copy."""
        seeds = [seed for seed in self._seeds if seed is not None]
        if seeds:  # They seed one generator for all the copies, which is quicker.
            self._envs.np_random = np.random.default_rng(seeds)
        observations, _ = self._envs.reset(options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        """Hand over a row of actions for each copy."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take the actions. At the horizon, all the copies start a new episode."""
        observations, rewards, _, truncated, columns = self._envs.step(self._actions)
        infos = self._infos(columns)
        if truncated[0]:
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"] = last
                info["TimeLimit.truncated"] = True
            observations, _ = self._envs.reset()
        return observations, rewards.astype(np.float32), truncated, infos

    def _infos(self, columns: dict[str, Any]) -> list[dict[str, Any]]:
        """Each copy's row of a step's ``info``."""
        if not self._gives_infos:
            return [{} for _ in range(self.num_envs)]
        names = [name for name in columns if not name.startswith("_")]
        lists = [columns[name].tolist() if columns[name].ndim == 1 else columns[name] for name in names]
        return [dict(zip(names, row, strict=True)) for row in zip(*lists, strict=True)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each of the chosen copies."""
        return [getattr(self._envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set the ``horizon`` or ``np_random`` of all the copies."""
        if attr_name not in ("horizon", "np_random"):
            raise InputError(f"{attr_name!r} cannot be changed once the environment is made.")
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"The copies share {attr_name!r}, so it can only be set for all of them.")
        setattr(self._envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call ``action_masks`` for each of the chosen copies."""
        if method_name != "action_masks":
            raise AttributeError(f"The copies have no method {method_name!r}, only action_masks.")
        return list(self._envs.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """The copies have no wrappers."""
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
