"""Wrappers for `LimitedRepairVecEnv`."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from limited_repair.baselines.scoring.regret.wrappers import RegretMeter
from limited_repair.baselines.solvers.solution import Solution


class VecRecordRegret(VecEnvWrapper):
    """`baselines.RecordRegret` for a `LimitedRepairVecEnv`: it adds ``"regret"`` to each copy's ``info``.

    For a DummyVecEnv, put `RecordRegret` around each of its environments instead.
    """

    def __init__(self, venv: VecEnv, solution: Solution | None = None) -> None:
        super().__init__(venv)
        self._meter = RegretMeter(venv.unwrapped, solution)

    def reset(self) -> VecEnvObs:
        """Reset the environment."""
        return self.venv.reset()

    def step_async(self, actions: Any) -> None:
        """Hand over one action for each copy."""
        self._meter.before_step()
        self._actions = actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Take the actions, and add the regrets."""
        observations, rewards, dones, infos = self.venv.step_wait()
        regrets = self._meter.after_step(self._actions).tolist()
        infos = [info | {"regret": regret} for info, regret in zip(infos, regrets, strict=True)]
        return observations, rewards, dones, infos


class VecCounted(VecEnvWrapper):
    """Tells ``count`` of the copies' steps."""

    def __init__(self, venv: VecEnv, count: Callable[[int], None]) -> None:
        super().__init__(venv)
        self._count = count

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        result = self.venv.step_wait()
        self._count(self.num_envs)
        return result
