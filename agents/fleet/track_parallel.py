"""The PettingZoo environment that `TrackEnvs` gives. It needs the extra ``limited-repair[multi-agent]``."""

from collections.abc import Callable, Mapping
from typing import Any

from limited_repair.envs.fleet.parallel import ByAgent, LimitedRepairParallelEnv
from limited_repair.models.fleet import Fleet


class TrackParallelEnv(LimitedRepairParallelEnv):
    """Tells ``count`` of each step."""

    def __init__(self, fleet: Fleet, count: Callable[[int], None], arguments: Mapping[str, Any]) -> None:
        super().__init__(fleet, **arguments)
        self._count = count

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        result = super().step(actions)
        self._count(1)
        return result
