"""Gymnasium environments: of a unit, a fleet and a family, singly or in copies. Importing this registers their ids."""

import gymnasium as gym

from .family.env import LimitedRepairFamilyEnv, LimitedRepairFamilyVectorEnv
from .fleet.env import LimitedRepairFleetEnv
from .fleet.vector import LimitedRepairFleetVectorEnv
from .single import LimitedRepairMaintenanceEnv
from .vector import LimitedRepairVectorEnv

__all__ = [
    "LimitedRepairFamilyEnv",
    "LimitedRepairFamilyVectorEnv",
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
gym.register(
    "LimitedRepairFamily-v0",
    entry_point=f"{__name__}:LimitedRepairFamilyEnv",
    vector_entry_point=f"{__name__}:LimitedRepairFamilyVectorEnv",
)
