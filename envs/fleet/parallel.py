"""A fleet as a PettingZoo parallel environment. It needs the extra ``limited-repair[multi-agent]``."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Observations
from limited_repair._utils.errors import InputError
from limited_repair._utils.extras import require_extra
from limited_repair.envs.base import METADATA
from limited_repair.envs.checks import reset_needed
from limited_repair.envs.rendering import Frame
from limited_repair.models.io.fleet.file import FleetLike

from .base import FleetOptions
from .env import LimitedRepairFleetEnv
from .process import FleetStep
from .states import agent_names

require_extra("multi-agent", "The PettingZoo environment")
from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["LimitedRepairParallelEnv"]

ByAgent = dict[str, Any]
"""A value for each agent, by its name."""


class LimitedRepairParallelEnv(ParallelEnv):  # type: ignore[misc]
    """The process of `LimitedRepairFleet-v0`, with an agent for each unit: "unit_0", "unit_1" and so on.

    An agent observes its own row of that environment's observation, and `state` is all the rows. The task is
    cooperative, so every agent's reward is minus the whole fleet's cost. With ``own_rewards=True`` it gets only its own
    part of that. Its ``info`` has the unit's own ``cost`` and ``work``, whether it was ``refused`` or ``failed``, and
    any ``action_mask``. The arguments are those of `LimitedRepairFleetEnv`.

    Examples:
        >>> from limited_repair.envs.fleet_parallel import LimitedRepairParallelEnv
        >>> env = LimitedRepairParallelEnv("fleet-20")
        >>> observations, infos = env.reset(seed=0)
        >>> everyone_waits = dict.fromkeys(env.agents, 0)
        >>> observations, rewards, terminations, truncations, infos = env.step(everyone_waits)
        >>> infos["unit_0"]
        {'cost': 0.0, 'work': 0.0, 'refused': False, 'failed': False}
    """

    metadata = METADATA | {"name": "limited_repair_fleet_v0"}

    def __init__(
        self,
        fleet: FleetLike = "fleet-100",
        horizon: int | None = 1000,
        *,
        render_mode: str | None = None,
        **options: Unpack[FleetOptions],
    ) -> None:
        self._env = LimitedRepairFleetEnv(fleet, horizon, render_mode=render_mode, **options)
        self.fleet = self._env.fleet
        self.render_mode = render_mode
        self.possible_agents = agent_names(self.fleet)
        self.agents: list[str] = []  # All of them during an episode, and none outside one.

        self.state_space = self._env.observation_space
        row_space = self._env._process.observer.space()
        self.observation_spaces = dict.fromkeys(self.possible_agents, row_space)
        action_counts = self.fleet.action_counts.tolist()
        self.action_spaces = self._by_agent(gym.spaces.Discrete(count) for count in action_counts)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """One row of the fleet's observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """The actions of the unit's own model."""
        return self.action_spaces[agent]  # type: ignore[no-any-return]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Start an episode. There are no ``options``, but PettingZoo requires that any be accepted.

        Returns:
            Each agent's observation, and each agent's ``info``.
        """
        self.agents = list(self.possible_agents)
        rows, _ = self._env.reset(seed=seed)
        # Some libraries keep only the keys of ``info`` that they find at a reset, so it has them all.
        return self._by_agent(rows), self._infos(self._env._process.period_at_rest())

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Serve the agents' requests as far as the crew can, and run one period.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.
        """
        if not self.agents:
            raise reset_needed()
        missing_or_unknown = actions.keys() ^ set(self.agents)
        if missing_or_unknown:
            name = min(missing_or_unknown, key=str)
            raise InputError(f"Each agent needs one action, but {name!r} is missing or is no agent.")

        period, truncated = self._env.run_period([actions[agent] for agent in self.agents])

        observations = self._by_agent(self.state())
        rewards = self._rewards(period)
        terminations = dict.fromkeys(self.agents, False)
        truncations = dict.fromkeys(self.agents, truncated)
        if truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, self._infos(period)

    def state(self) -> Observations:
        """The global state, for a central critic: every unit's row."""
        return self._env.observation()

    def render(self) -> Frame | None:
        """Each unit's risk and the latest periods, as text or as a picture, by the ``render_mode``."""
        return self._env.render()

    @property
    def np_random(self) -> np.random.Generator:
        """The source of all chance. Assign one to give a copy of the environment a future of its own."""
        return self._env.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._env.np_random = generator

    @property
    def horizon(self) -> int | None:
        """The periods in an episode, or None for no limit. It can be set at any time."""
        return self._env.horizon

    @horizon.setter
    def horizon(self, periods: int | None) -> None:
        self._env.horizon = periods

    def _rewards(self, period: FleetStep) -> ByAgent:
        """Each agent's reward: the whole fleet's, or its own part of that."""
        expected = self._env._expected_costs
        if self._env._own_rewards:
            own_costs = period.costs_with_shares(expected)[0]
            return self._by_agent((-own_costs).tolist())
        return dict.fromkeys(self.possible_agents, -float(period.total_costs(expected)[0]))

    def _infos(self, period: FleetStep) -> ByAgent:
        """Each agent's ``info``: its own unit's figures for the period, and its action mask."""
        costs = period.costs[0].tolist()
        work = period.work[0].tolist()
        refused = period.refused[0].tolist()
        failed = period.failed[0].tolist()

        infos: ByAgent = {}
        for unit, agent in enumerate(self.possible_agents):
            infos[agent] = {"cost": costs[unit], "work": work[unit], "refused": refused[unit], "failed": failed[unit]}

        if self._env._mask_in_info:
            masks = self._env._process.masks()[0].view(np.int8)
            for info, mask, action_count in zip(infos.values(), masks, self.fleet.action_counts, strict=True):
                info["action_mask"] = mask[:action_count]
        return infos

    def _by_agent(self, values: Iterable[Any]) -> ByAgent:
        """One value for each unit, in order, under the names of their agents."""
        return dict(zip(self.possible_agents, values, strict=True))
