"""Gymnasium environments: of one unit and of a fleet, singly or in many copies. Importing this registers their ids."""

import gymnasium as gym

from .fleet.env import LimitedRepairFleetEnv
from .fleet.vector import LimitedRepairFleetVectorEnv
from .single import LimitedRepairMaintenanceEnv
from .vector import LimitedRepairVectorEnv

__all__ = [
    "LimitedRepairFleetEnv",
    "LimitedRepairFleetVectorEnv",
    "LimitedRepairMaintenanceEnv",
    "LimitedRepairVectorEnv",
]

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
gym.register(
    "LimitedRepairFleet-v0",
    entry_point=f"{__name__}:LimitedRepairFleetEnv",
    vector_entry_point=f"{__name__}:LimitedRepairFleetVectorEnv",
)
