"""Gymnasium wrappers that put each step's regret into ``info``."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.base import EnvBase

from .regrets import Regrets


class RegretMeter:
    """Reads the belief states of one of our environments before a step, and gives the regrets of the actions taken."""

    def __init__(self, env: object, solution: Solution | None) -> None:
        if not isinstance(env, EnvBase):
            raise InputError(f"Regret needs one of this package's own environments, not a {type(env).__name__}.")
        if solution is not None and solution.model != env.model:
            raise InputError(f"The solution is for {solution.model.name!r}, which is not the environment's model.")
        self._env, self._regrets = env, Regrets(solution or solve_model(env.model))

    def before_step(self) -> None:
        self._states = states_at(*self._env.belief_states())

    def after_step(self, actions: Any) -> Floats:
        return self._regrets(self._states, np.ravel(actions))


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds ``info["regret"]``: what the step's action costs over the best one, at the true belief.

    The regrets of any run sum, on average, to its cost over the optimum. They come from the solver, so they are for
    watching a learner and never for teaching it. On a noisy model they are measured from the upper bound, and can be
    slightly negative. Wrappers that change actions belong outside this one.

    Args:
        env: a `LimitedRepairMaintenanceEnv`, with any observation and any wrappers.
        solution: the model's solution, if you have it.
    """

    def __init__(self, env: gym.Env[Any, Any], solution: Solution | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._meter = RegretMeter(env.unwrapped, solution)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment, and add the regret."""
        self._meter.before_step()
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | {"regret": float(self._meter.after_step(action)[0])}


class VectorRecordRegret(VectorWrapper):
    """`RecordRegret` for `LimitedRepairVectorEnv`. A step that only resets has no regret."""

    def __init__(self, env: VectorEnv[Any, Any, Any], solution: Solution | None = None) -> None:
        super().__init__(env)
        self._meter, self._resetting = RegretMeter(env.unwrapped, solution), np.zeros(env.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environment."""
        self._resetting &= ~np.asarray((options or {}).get("reset_mask", True))
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the environment, and add the regrets."""
        self._meter.before_step()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regrets = self._meter.after_step(actions) * ~self._resetting
        if self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            self._resetting = terminated | truncated
        present = np.ones(self.num_envs, dtype=bool)
        return observations, rewards, terminated, truncated, info | {"regret": regrets, "_regret": present}
