"""A fleet as a PettingZoo parallel environment. It needs the extra ``limited-repair[multi-agent]``."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Observations
from limited_repair._utils.errors import InputError
from limited_repair._utils.extras import require_extra
from limited_repair.envs.base import METADATA, reset_needed
from limited_repair.envs.rendering import Frame
from limited_repair.models.io.fleet.file import FleetLike

from .env import LimitedRepairFleetEnv

require_extra("multi-agent", "The PettingZoo environment")
from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["LimitedRepairParallelEnv"]

ByAgent = dict[str, Any]
_AT_REST = {"cost": 0.0, "work": 0.0, "refused": False, "failed": False}
"""An agent's ``info`` after a reset. Some libraries keep only the keys that they find there."""


class LimitedRepairParallelEnv(ParallelEnv):  # type: ignore[misc]
    """The process of `LimitedRepairFleet-v0`, with an agent for each unit: "unit_0", "unit_1" and so on.

    An agent observes its own row of that environment's observation, and `state` is all the rows. The task is
    cooperative, so every agent's reward is minus the whole fleet's cost. Its ``info`` has the unit's own ``cost`` and
    ``work``, and whether it was ``refused`` or ``failed``. The arguments are those of `LimitedRepairFleetEnv`.
    """

    metadata = METADATA | {"name": "limited_repair_fleet_v0"}

    def __init__(
        self, fleet: FleetLike = "fleet-100", horizon: int | None = 1000, *, render_mode: str | None = None
    ) -> None:
        self._env = LimitedRepairFleetEnv(fleet, horizon, render_mode=render_mode)
        self.fleet, self.render_mode, self.state_space = self._env.fleet, render_mode, self._env.observation_space
        self.possible_agents = [f"unit_{number}" for number in range(self.fleet.size)]
        self.agents: list[str] = []
        row, counts = gym.spaces.Box(0.0, 1.0, (self.fleet.levels + 2,), np.float32), self.fleet.action_counts.tolist()
        self.observation_spaces = dict.fromkeys(self.possible_agents, row)
        self.action_spaces = self._by_agent(map(gym.spaces.Discrete, counts))

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """One row of the fleet's observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """The actions of the unit's own model."""
        return self.action_spaces[agent]  # type: ignore[no-any-return]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Start an episode with new units. There are no ``options``, but PettingZoo requires that any be accepted."""
        self.agents = list(self.possible_agents)
        return self._by_agent(self._env.reset(seed=seed)[0]), {agent: dict(_AT_REST) for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Serve the agents' requests as far as the crew can, and run one period."""
        if not self.agents:
            raise reset_needed()
        if odd := actions.keys() ^ set(self.agents):
            raise InputError(f"Each agent needs one action, but {min(odd, key=str)!r} is missing or is no agent.")
        period, truncated = self._env.run_period([actions[agent] for agent in self.agents])
        columns = {"cost": period.costs, "work": period.work, "refused": period.refused, "failed": period.failed}
        rows = zip(*(column[0].tolist() for column in columns.values()), strict=True)
        infos = self._by_agent(dict(zip(columns, row, strict=True)) for row in rows)
        rewards, terminations, truncations = (
            dict.fromkeys(self.agents, value) for value in (-float(period.costs.sum()), False, truncated)
        )
        self.agents = [] if truncated else self.agents
        return self._by_agent(self.state()), rewards, terminations, truncations, infos

    def state(self) -> Observations:
        """The global state, for a central critic: every unit's row."""
        return self._env.observation()

    def render(self) -> Frame | None:
        """Each unit's risk and the crew's latest load, as text or as a picture, by the ``render_mode``."""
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

    def _by_agent(self, values: Any) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))
