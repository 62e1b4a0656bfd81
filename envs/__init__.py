"""Gymnasium environments: of one unit, of many copies of one, and of a fleet. Importing this registers their ids."""

import gymnasium as gym

from .fleet.env import LimitedRepairFleetEnv
from .single import LimitedRepairMaintenanceEnv
from .vector import LimitedRepairVectorEnv

__all__ = ["LimitedRepairFleetEnv", "LimitedRepairMaintenanceEnv", "LimitedRepairVectorEnv"]

gym.register(
    "LimitedRepairMaintenance-v0",
    entry_point=f"{__name__}:LimitedRepairMaintenanceEnv",
    vector_entry_point=f"{__name__}:LimitedRepairVectorEnv",
)
gym.register(
    "LimitedRepairCycle-v0",
    entry_point=f"{__name__}:LimitedRepairMaintenanceEnv",
    vector_entry_point=f"{__name__}:LimitedRepairVectorEnv",
    kwargs={"cycle": True, "horizon": None},
)
gym.register("LimitedRepairFleet-v0", entry_point=f"{__name__}:LimitedRepairFleetEnv")
