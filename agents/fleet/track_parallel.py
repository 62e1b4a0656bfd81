"""The PettingZoo environment that `TrackEnvs` gives. It needs the extra ``limited-repair[multi-agent]``."""

from collections.abc import Callable, Mapping
from typing import Any

from limited_repair.envs.fleet.parallel import ByAgent, LimitedRepairParallelEnv
from limited_repair.models.fleet import Fleet


class TrackParallelEnv(LimitedRepairParallelEnv):
    """Passes each agent's ``info`` through a ``gate``, which also counts the steps."""

    def __init__(
        self, fleet: Fleet, gate: Callable[[dict[str, Any], int], dict[str, Any]], arguments: Mapping[str, Any]
    ) -> None:
        super().__init__(fleet, **arguments)
        self._gate = gate

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        observations, infos = super().reset(seed, options)
        return observations, self._passed(infos)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        observations, rewards, terminations, truncations, infos = super().step(actions)
        self._gate({}, 1)
        return observations, rewards, terminations, truncations, self._passed(infos)

    def _passed(self, infos: ByAgent) -> ByAgent:
        return {agent: self._gate(info, 0) for agent, info in infos.items()}
