"""The public path of the PettingZoo environment. It needs the extra ``limited-repair[multi-agent]``."""

from .fleet.parallel import LimitedRepairParallelEnv

__all__ = ["LimitedRepairParallelEnv"]
