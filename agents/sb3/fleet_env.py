"""A fleet as the shared agent is trained on it: each unit is one environment, and pays a price for its work.

This is primal-dual learning for a constrained decision process (Tessler, Mankowitz and Mannor, 2019). The price
rises while the units ask for more than the crew can do, and falls while they ask for less. No solver is used.
"""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from limited_repair._utils.arrays import Ints, Observations
from limited_repair.agents.fleet_agent import SharedInputs
from limited_repair.agents.fleet_settings import FleetSettings, cost_of_neglect
from limited_repair.envs.fleet.process import GroupBatch
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet

_FIRST_PRICE = 0.1  # At first, the whole crew's work costs this share of the cost of neglect.
_RATE_MEMORY = 20  # Steps.


class PricedUnits(VecEnv):
    """Independent units of each group, with no end to their episodes.

    A step earns its group's recent cost rate for each period, less its expected cost and the price of its work.
    """

    def __init__(self, fleet: Fleet, settings: FleetSettings, seed: int) -> None:
        self.fleet, self._scale, self._generator = fleet, settings.reward_scale, np.random.default_rng(seed)
        # The groups get equal shares, so that a small group is learned as well as a large one.
        parts = np.array_split(np.arange(max(settings.envs, len(fleet.groups))), len(fleet.groups))
        self._batches = [GroupBatch(group, len(part)) for group, part in zip(fleet.groups, parts, strict=True)]
        self._inputs, self._starts = SharedInputs(fleet.groups), [int(part[0]) for part in parts[1:]]
        self.price = _FIRST_PRICE * cost_of_neglect(fleet) * fleet.size / (fleet.capacity or math.inf)
        self._rates = np.zeros(len(fleet.groups))
        self._work, self._periods = np.zeros((2, len(fleet.groups)))
        inputs = gym.spaces.Box(-np.inf, np.inf, (self._inputs.size,), dtype=np.float32)
        super().__init__(sum(map(len, parts)), inputs, gym.spaces.Discrete(fleet.action_count))
        self._no_infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]

    def adapt_price(self, step: float) -> None:
        """A step of dual ascent in the price's logarithm, by the use of the crew since the last call."""
        if self.price:
            use = np.dot([group.count for group in self.fleet.groups], self._work / self._periods) / self.fleet.capacity
            self.price *= math.exp(step * min(use - 1, 1.0))
        self._work[:] = self._periods[:] = 0.0

    def reset(self) -> Observations:
        for batch in self._batches:
            batch.start(self._generator)
        return self._observations()

    def step_async(self, actions: Ints) -> None:
        self._actions = np.split(np.asarray(actions, dtype=np.int64), self._starts)

    def step_wait(self) -> VecEnvStepReturn:
        rewards = np.concatenate([self._step_group(*numbered) for numbered in enumerate(self._actions)])
        return self._observations(), rewards, np.zeros(self.num_envs, dtype=bool), self._no_infos

    def _step_group(self, number: int, actions: Ints) -> Observations:
        batch = self._batches[number]
        # The network has as many outputs as any group has actions. One that this group lacks waits, and is fined.
        lacking = actions >= batch.model.action_count
        actions = np.where(lacking, WAIT, actions)
        work = batch.work_of(actions)
        batch.step_into(actions, batch.outcome)
        step = batch.outcome.columns()
        costs, periods = step["expected_cost"] + self.price * work, step["elapsed"]
        self._work[number] += work.sum()
        self._periods[number] += periods.sum()
        self._rates[number] += (costs.sum() / periods.sum() - self._rates[number]) / _RATE_MEMORY
        return np.asarray((self._rates[number] * periods - costs) / self._scale - lacking, dtype=np.float32)

    def _observations(self) -> Observations:
        return np.concatenate([self._inputs(n, batch.outcome.observations) for n, batch in enumerate(self._batches)])

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name, None) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        return [getattr(self, method_name)(*args, **kwargs)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
