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
        self._env = env
        self._regrets = Regrets(solution or solve_model(env.model))

    def before_step(self) -> None:
        """Note the belief states in which the next actions will be taken."""
        beliefs, repairs, spent = self._env._belief_states()
        self._states = states_at(beliefs, repairs, spent)

    def after_step(self, actions: Any) -> Floats:
        """The regret of each copy's action, in the state that `before_step` noted."""
        return self._regrets(self._states, np.ravel(actions))


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds ``info["regret"]``: what the step's action costs over the best one, at the true belief.

    The regrets of any run sum, on average, to its cost over the optimum. They come from the solver, so they are for
    watching a learner and never for teaching it. On a noisy model they are measured from the upper bound, and can be
    slightly negative. Wrappers that change actions belong outside this one.

    Args:
        env: a `LimitedRepairMaintenanceEnv`, with any observation and any wrappers.
        solution: the model's solution, if you have it.

    Examples:
        >>> import gymnasium as gym
        >>> from limited_repair.baselines import RecordRegret
        >>> env = RecordRegret(gym.make("LimitedRepairMaintenance-v0", model="wearout"))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(1)  # Inspect a unit that is known to be new.
        >>> round(info["regret"], 2)
        3.0
    """

    def __init__(self, env: gym.Env[Any, Any], solution: Solution | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._meter = RegretMeter(env.unwrapped, solution)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment, and return its results with the regret added to ``info``."""
        self._meter.before_step()
        observation, reward, terminated, truncated, info = self.env.step(action)
        regret = float(self._meter.after_step(action)[0])
        return observation, reward, terminated, truncated, info | {"regret": regret}


class VectorRecordRegret(VectorWrapper):
    """`RecordRegret` for `LimitedRepairVectorEnv`. A step that only resets has no regret.

    Args:
        env: a `LimitedRepairVectorEnv`, with any observation and any wrappers.
        solution: the model's solution, if you have it.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], solution: Solution | None = None) -> None:
        super().__init__(env)
        self._meter = RegretMeter(env.unwrapped, solution)
        self._resetting = np.zeros(env.num_envs, dtype=bool)  # The copies whose next step only resets.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset all the copies, or those in ``options["reset_mask"]``, and return the observations and ``info``."""
        reset_mask = (options or {}).get("reset_mask", True)
        self._resetting &= ~np.asarray(reset_mask)
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the environment, and return its results with each copy's regret added to ``info``."""
        self._meter.before_step()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regrets = np.where(self._resetting, 0.0, self._meter.after_step(actions))
        if self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            self._resetting = terminated | truncated

        present = np.ones(self.num_envs, dtype=bool)  # Gymnasium pairs each entry of info with such a mask.
        return observations, rewards, terminated, truncated, info | {"regret": regrets, "_regret": present}
