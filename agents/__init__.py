"""Training with stable-baselines3, and saved agents. Loading and using an agent needs no PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from limited_repair._utils.extras import require_extra

from .family.agent import FamilyAgent
from .fleet.actor import FleetActor
from .fleet.agent import FleetAgent
from .storage import load_agent, load_family_agent, load_fleet_agent, save_agent
from .track_envs import TrackEnvs
from .training import train, train_fleet
from .unit.agent import Agent

if TYPE_CHECKING:
    from .sb3.callbacks import ExactCostCallback
    from .sb3.vec_env import LimitedRepairVecEnv
    from .sb3.wrappers import VecRecordRegret

__all__ = [
    "Agent",
    "ExactCostCallback",
    "FamilyAgent",
    "FleetActor",
    "FleetAgent",
    "LimitedRepairVecEnv",
    "TrackEnvs",
    "VecRecordRegret",
    "load_agent",
    "load_family_agent",
    "load_fleet_agent",
    "save_agent",
    "train",
    "train_fleet",
]

_NEED_TORCH = {
    "ExactCostCallback": ".sb3.callbacks",
    "LimitedRepairVecEnv": ".sb3.vec_env",
    "VecRecordRegret": ".sb3.wrappers",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", name)
    return getattr(import_module(_NEED_TORCH[name], __name__), name)
