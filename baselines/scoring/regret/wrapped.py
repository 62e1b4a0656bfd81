"""Running a policy through its owner's wrappers, whether they are for Gymnasium or for stable-baselines3."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, SupportsFloat

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.envs import LimitedRepairMaintenanceEnv
from limited_repair.models import UnitModel

Wrap = Callable[[Any], Any]


class Step(NamedTuple):
    """One step of one unit, as it was inside all the wrappers."""

    unit: int
    before: tuple[Any, ...]
    action: int
    info: dict[str, Any]
    renewed: bool
    run_in: bool
    """As `Ends` has it."""


class _Logged(gym.Wrapper[Any, Any, Any, Any]):
    """The innermost wrapper. It logs the real steps, and with ``restart`` it ends an episode at each renewal."""

    def __init__(self, env: LimitedRepairMaintenanceEnv, unit: int, log: list[Step], restart: bool) -> None:
        super().__init__(env)
        self._plain, self._unit, self._log, self._restart = env, unit, log, restart

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        before, active = self._plain.belief_states(), self._plain.action_masks()
        observation, reward, _, _, info = self._plain.step(action)
        action = int(np.ravel(action)[0])
        move = self._plain.model.table.move(before[1][0], action, not active[action])
        renewed = info["failed"] or move.ends_cycle
        self._log.append(Step(self._unit, before, action, dict(info), renewed, move.runs_in and not renewed))
        return observation, reward, renewed and self._restart, False, info


class WrappedUnits:
    """``size`` plain environments inside a user's wrappers.

    ``wrap`` is given one Gymnasium environment. If it cannot take that, it is given a stable-baselines3 VecEnv, and
    then a Gymnasium vector environment.
    """

    def __init__(self, model: UnitModel, observation: str, wrap: Wrap, size: int, restart: bool) -> None:
        self._log: list[Step] = []
        self._plain = [LimitedRepairMaintenanceEnv(model, None, observation=observation) for _ in range(size)]
        self._groups = _wrapped([_Logged(env, unit, self._log, restart) for unit, env in enumerate(self._plain)], wrap)

    def reset(self, generator: np.random.Generator) -> None:
        for env, own in zip(self._plain, generator.spawn(len(self._plain)), strict=True):
            env.np_random = own
        self.observations = np.concatenate([group.reset() for group in self._groups])
        self.starting = np.ones(len(self._plain), dtype=bool)

    def masks(self) -> Bools:
        return np.array([env.action_masks() for env in self._plain])

    def step(self, actions: Ints) -> list[Step]:
        """The real steps that the actions led to. A wrapper can make several of one action, or none."""
        self._log.clear()
        shares = zip(self._groups, actions.reshape(len(self._groups), -1), strict=True)
        results = [group.step(own) for group, own in shares]
        self.observations, self.starting = map(np.concatenate, zip(*results, strict=True))
        return self._log


def states_before(steps: list[Step]) -> BeliefStates:
    return states_at(*map(np.concatenate, zip(*(step.before for step in steps), strict=True)))


class _Group:
    """A wrapped environment of any kind. `step` gives a batch of observations, and where they start an episode."""

    def __init__(self, env: Any) -> None:
        self._env, self._ended = env, np.zeros(getattr(env, "num_envs", 1), dtype=bool)
        if not isinstance(env, gym.Env | gym.vector.VectorEnv) and not hasattr(env, "step_async"):
            raise InputError(f"wrap must return the wrapped environment, not a {type(env).__name__}.")

    def reset(self) -> Any:
        result, self._ended = self._env.reset(), np.zeros_like(self._ended)
        if isinstance(self._env, gym.Env):
            return np.asarray(result[0])[None]
        return result[0] if isinstance(self._env, gym.vector.VectorEnv) else result

    def step(self, actions: Ints) -> tuple[Any, Any]:
        if isinstance(self._env, gym.Env):
            observation, _, terminated, truncated, _ = self._env.step(actions[0])
            return (self.reset(), [True]) if terminated or truncated else (np.asarray(observation)[None], [False])
        if isinstance(self._env, gym.vector.VectorEnv):  # It resets in the step after an episode's end.
            observations, _, terminated, truncated, _ = self._env.step(actions)
            starting, self._ended = self._ended, terminated | truncated
            return observations, starting
        observations, _, ended, _ = self._env.step(actions)
        return observations, ended


def _wrapped(envs: list[_Logged], wrap: Wrap) -> list[_Group]:
    makers = [partial(envs.__getitem__, unit) for unit in range(len(envs))]
    ways: list[Callable[[], list[Any]]] = [lambda: envs, lambda: [gym.vector.SyncVectorEnv(makers)]]
    # Whoever has its wrappers has imported it, so nobody else need wait for PyTorch.
    if sb3 := sys.modules.get("stable_baselines3.common.vec_env"):
        ways.insert(1, lambda: [sb3.DummyVecEnv(makers)])
    faults = []
    for way in ways:
        try:
            wrapped = [wrap(env) for env in way()]
        except (AssertionError, AttributeError, TypeError, ValueError) as fault:
            faults.append(f"{type(fault).__name__}: {fault}")
        else:
            return [_Group(env) for env in wrapped]
    raise InputError(f"wrap takes neither a single environment nor a vector one. It raised {'; and '.join(faults)}")
