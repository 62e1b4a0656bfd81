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
from limited_repair.agents.fleet.agent import SharedInputs
from limited_repair.agents.fleet.settings import FleetSettings, cost_of_neglect
from limited_repair.envs.fleet.process import GroupBatch
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet, rules_of

_FIRST_PRICE = 0.1  # At first, the whole crew's work costs this share of the cost of neglect.
_RATE_MEMORY = 20  # A group's cost rate follows about so many of its latest steps.
_FINE = 1.0  # For an action that the unit's group lacks, in scaled rewards.


class PricedUnits(VecEnv):
    """Independent units of each group, with no end to their episodes.

    A step earns its group's recent cost rate for each period, less its expected cost and the price of its work.
    """

    def __init__(self, fleet: Fleet, settings: FleetSettings, seed: int) -> None:
        self.fleet = fleet
        self._reward_scale = settings.reward_scale
        self._generator = np.random.default_rng(seed)
        self._inputs = SharedInputs(fleet.groups)

        # The groups get equal shares, so that a small group is learned as well as a large one.
        group_count = len(fleet.groups)
        num_envs = max(settings.envs, group_count)
        shares = np.array_split(np.arange(num_envs), group_count)
        self._batches = []
        for group, rules, share in zip(fleet.groups, rules_of(fleet), shares, strict=True):
            self._batches.append(GroupBatch(group, rules, len(share)))
        self._group_starts = [int(share[0]) for share in shares[1:]]

        self.price = 0.0
        if fleet.capacity > 0:
            self.price = _FIRST_PRICE * cost_of_neglect(fleet) * fleet.size / fleet.capacity
        self._cost_rates = np.zeros(group_count)
        # Each group's totals since the price last moved.
        self._work = np.zeros(group_count)
        self._periods = np.zeros(group_count)

        observation_space = gym.spaces.Box(-np.inf, np.inf, (self._inputs.size,), dtype=np.float32)
        super().__init__(num_envs, observation_space, gym.spaces.Discrete(fleet.action_count))
        self._no_infos: list[dict[str, Any]] = [{} for _ in range(num_envs)]

    def adapt_price(self, step: float) -> None:
        """A step of dual ascent in the price's logarithm, by the use of the crew since the last call."""
        if self.price > 0:
            counts = [group.count for group in self.fleet.groups]
            use = np.dot(counts, self._work / self._periods) / self.fleet.capacity
            overuse = min(use - 1, 1.0)  # So the price never rises faster than it can fall.
            self.price *= math.exp(step * overuse)
        self._work[:] = 0.0
        self._periods[:] = 0.0

    def reset(self) -> Observations:
        for batch in self._batches:
            batch.start(self._generator)
        return self._observations()

    def step_async(self, actions: Ints) -> None:
        self._actions = np.split(np.asarray(actions, dtype=np.int64), self._group_starts)

    def step_wait(self) -> VecEnvStepReturn:
        rewards = [self._step_group(number, actions) for number, actions in enumerate(self._actions)]
        dones = np.zeros(self.num_envs, dtype=bool)
        return self._observations(), np.concatenate(rewards), dones, self._no_infos

    def _step_group(self, number: int, actions: Ints) -> Observations:
        """Step one group's units, and give their rewards."""
        batch = self._batches[number]
        # The network has as many outputs as any group has actions. One that this group lacks waits, and is fined.
        lacking = actions >= batch.model.action_count
        actions = np.where(lacking, WAIT, actions)
        work = batch.work_of(actions)
        batch.step_into(actions, batch.outcome)
        results = batch.outcome.columns()
        costs = results["expected_cost"] + self.price * work
        periods = results["elapsed"]

        self._work[number] += work.sum()
        self._periods[number] += periods.sum()
        latest_rate = costs.sum() / periods.sum()
        self._cost_rates[number] += (latest_rate - self._cost_rates[number]) / _RATE_MEMORY

        rewards = (self._cost_rates[number] * periods - costs) / self._reward_scale
        rewards[lacking] -= _FINE
        return np.asarray(rewards, dtype=np.float32)

    def _observations(self) -> Observations:
        by_group = [self._inputs(number, batch.outcome.observations) for number, batch in enumerate(self._batches)]
        return np.concatenate(by_group)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name, None) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
