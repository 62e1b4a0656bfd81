"""Gymnasium environments, single and vector."""

import gymnasium as gym

from .fleet.env import LimitedRepairFleetEnv
from .single import LimitedRepairMaintenanceEnv
from .vector import LimitedRepairVectorEnv

__all__ = ["LimitedRepairFleetEnv", "LimitedRepairMaintenanceEnv", "LimitedRepairVectorEnv"]

for _id, _arguments in (
    ("LimitedRepairMaintenance-v0", {}),
    ("LimitedRepairCycle-v0", {"cycle": True, "horizon": None}),
):
    gym.register(
        _id,
        entry_point=f"{__name__}:LimitedRepairMaintenanceEnv",
        vector_entry_point=f"{__name__}:LimitedRepairVectorEnv",
        kwargs=_arguments,
    )
gym.register("LimitedRepairFleet-v0", entry_point=f"{__name__}:LimitedRepairFleetEnv")
