"""Running a policy through its owner's wrappers, whether they are for Gymnasium or for stable-baselines3."""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, SupportsFloat

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.envs import LimitedRepairMaintenanceEnv
from limited_repair.models import UnitModel

Wrap = Callable[[Any], Any]
"""A user's function that puts wrappers around an environment."""

EnvStates = tuple[Floats, Ints, Bools]
"""Beliefs, repair counts and spent inspections, as an environment's `belief_states` gives them."""


def joined_states(batches: list[EnvStates]) -> BeliefStates:
    """Several batches of an environment's states as one."""
    beliefs = np.concatenate([beliefs for beliefs, _, _ in batches])
    repairs = np.concatenate([repairs for _, repairs, _ in batches])
    spent = np.concatenate([spent for _, _, spent in batches])
    return states_at(beliefs, repairs, spent)


class RealStep(NamedTuple):
    """One step of one unit, as it was inside all the wrappers."""

    unit: int
    state_before: EnvStates
    action: int
    info: dict[str, Any]
    renewed: bool
    """Whether the step ended with a new unit."""
    run_in: bool
    """Whether it ended with a unit that was replaced, and has then run its first period."""


class WrappedUnits:
    """``size`` plain environments inside a user's wrappers.

    ``wrap`` is given one Gymnasium environment. If it cannot take that, it is given a stable-baselines3 VecEnv, and
    then a Gymnasium vector environment. With ``restart``, an episode ends at each renewal.

    Attributes:
        size: the number of units.
        observations: after a reset or a step, what the wrappers show of each unit.
        episode_starts: whether each of those observations is the first of an episode.
    """

    def __init__(self, model: UnitModel, observation: str, wrap: Wrap, size: int, restart: bool) -> None:
        self.size = size
        self._log: list[RealStep] = []
        self._plain_envs = [LimitedRepairMaintenanceEnv(model, None, observation=observation) for _ in range(size)]
        logged_envs = [_Logged(env, unit, self._log, restart) for unit, env in enumerate(self._plain_envs)]
        self._batches = [_as_batch(env) for env in _apply_wrap(wrap, logged_envs)]

    def reset(self, generator: np.random.Generator) -> None:
        """Start every unit new, each with random numbers of its own."""
        for env, env_generator in zip(self._plain_envs, generator.spawn(self.size), strict=True):
            env.np_random = env_generator
        self.observations = np.concatenate([batch.reset() for batch in self._batches])
        self.episode_starts = np.ones(self.size, dtype=bool)

    def masks(self) -> Bools:
        """(size, actions): False for idle actions."""
        return np.array([env.action_masks() for env in self._plain_envs])

    def step(self, actions: Ints) -> list[RealStep]:
        """Give each unit an action, and return the real steps that follow. A wrapper can make several, or none."""
        self._log.clear()
        observations = []
        episode_starts = []
        actions_by_batch = actions.reshape(len(self._batches), -1)
        for batch, batch_actions in zip(self._batches, actions_by_batch, strict=True):
            batch_observations, batch_starts = batch.step(batch_actions)
            observations.append(batch_observations)
            episode_starts.append(batch_starts)

        self.observations = np.concatenate(observations)
        self.episode_starts = np.concatenate(episode_starts)
        return self._log


class _Logged(gym.Wrapper[Any, Any, Any, Any]):
    """The innermost wrapper. It logs the real steps, and with ``restart`` it ends an episode at each renewal."""

    def __init__(self, env: LimitedRepairMaintenanceEnv, unit: int, log: list[RealStep], restart: bool) -> None:
        super().__init__(env)
        self._plain_env = env
        self._unit = unit
        self._log = log
        self._restart = restart

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the plain environment, and add a `RealStep` to the log."""
        env = self._plain_env
        state_before = env.belief_states()
        active = env.action_masks()
        observation, reward, _, _, info = env.step(action)

        action = int(np.ravel(action)[0])
        _, repairs, _ = state_before
        move = env.model.table.move(repairs[0], action, idle=not active[action])
        renewed = info["failed"] or move.ends_cycle
        real_step = RealStep(
            unit=self._unit,
            state_before=state_before,
            action=action,
            info=dict(info),
            renewed=renewed,
            run_in=move.runs_in and not renewed,
        )
        self._log.append(real_step)

        terminated = renewed and self._restart
        return observation, reward, terminated, False, info


def _apply_wrap(wrap: Wrap, envs: list[_Logged]) -> list[Any]:
    """Put the user's wrappers around each environment, or else around a vector environment of them all."""
    makers = [partial(envs.__getitem__, unit) for unit in range(len(envs))]

    # Each attempt makes what `wrap` is to be given.
    attempts: list[Callable[[], Iterable[Any]]] = [lambda: envs]
    # Whoever has its wrappers has imported it, so nobody else need wait for PyTorch.
    sb3 = sys.modules.get("stable_baselines3.common.vec_env")
    if sb3 is not None:
        attempts.append(lambda: [sb3.DummyVecEnv(makers)])
    attempts.append(lambda: [gym.vector.SyncVectorEnv(makers)])

    faults = []
    for make_inner_envs in attempts:
        try:
            return [wrap(env) for env in make_inner_envs()]
        except (AssertionError, AttributeError, TypeError, ValueError) as fault:
            faults.append(f"{type(fault).__name__}: {fault}")
    raise InputError(f"wrap takes neither a single environment nor a vector one. It raised {'; and '.join(faults)}")


# The three kinds of wrapped environment, behind one interface. `reset` returns a batch of observations, and `step`
# returns such a batch and whether each observation starts an episode.


class _SingleEnvBatch:
    """One Gymnasium environment as a batch of one. It is reset as soon as an episode ends."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._env = env

    def reset(self) -> Any:
        observation, _ = self._env.reset()
        return np.asarray(observation)[None]

    def step(self, actions: Ints) -> tuple[Any, Any]:
        observation, _, terminated, truncated, _ = self._env.step(actions[0])
        if terminated or truncated:
            return self.reset(), [True]
        return np.asarray(observation)[None], [False]


class _VectorEnvBatch:
    """A Gymnasium vector environment. It resets by itself, in the step after an episode's end."""

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        self._env = env
        self._ended = np.zeros(env.num_envs, dtype=bool)

    def reset(self) -> Any:
        observations, _ = self._env.reset()
        self._ended = np.zeros_like(self._ended)
        return observations

    def step(self, actions: Ints) -> tuple[Any, Any]:
        observations, _, terminated, truncated, _ = self._env.step(actions)
        episode_starts = self._ended
        self._ended = terminated | truncated
        return observations, episode_starts


class _VecEnvBatch:
    """A stable-baselines3 VecEnv. It resets by itself, in the step that ends an episode."""

    def __init__(self, env: Any) -> None:
        self._env = env

    def reset(self) -> Any:
        return self._env.reset()

    def step(self, actions: Ints) -> tuple[Any, Any]:
        observations, _, ended, _ = self._env.step(actions)
        return observations, ended


def _as_batch(env: Any) -> _SingleEnvBatch | _VectorEnvBatch | _VecEnvBatch:
    """Whatever the user's `wrap` returned, behind the one interface."""
    if isinstance(env, gym.Env):
        return _SingleEnvBatch(env)
    if isinstance(env, gym.vector.VectorEnv):
        return _VectorEnvBatch(env)
    if hasattr(env, "step_async"):
        return _VecEnvBatch(env)
    raise InputError(f"wrap must return the wrapped environment, not a {type(env).__name__}.")
