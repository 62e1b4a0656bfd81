"""A family's vector environment, as stable-baselines3 takes one."""

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.envs.compiled.results import StepResults
from limited_repair.envs.family.base import FamilyEnvBase
from limited_repair.envs.family.batch import FamilyBatch
from limited_repair.models.io.family_file import FamilyLike

from .batch_vec_env import BatchVecEnv


class FamilyVecEnv(FamilyEnvBase, BatchVecEnv):
    """Copies of `LimitedRepairFamily-v0`. It takes that one's arguments, and ``infos`` as `LimitedRepairVecEnv` does.

    Attributes:
        latest_elapsed: the periods that each copy's latest step took. It is there even without ``infos``.
        latest_moves: each copy's latest move, as a place in `all_moves`.
    """

    _batch: FamilyBatch
    _fixed_attributes = ("family", "split", "context", "track", "render_mode", "observation_space", "action_space")

    def __init__(
        self,
        num_envs: int,
        family: FamilyLike,
        split: str = "train",
        horizon: int | None = 1000,
        *,
        context: bool | None = None,
        track: str | None = None,
        infos: bool = True,
    ) -> None:
        self._set_up(family, split, horizon, context, track, render_mode=None)
        self._adopt(self._new_batch(num_envs, restart_ended=False), *self._spaces(), infos)

    @property
    def tasks(self) -> Ints:
        """Each copy's model, as a place in the split. They are for diagnostics only."""
        return self._batch.tasks

    def stagger_episodes(self) -> None:
        """After a reset, shorten the copies' first episodes, so that their ends are spread evenly over a horizon."""
        if self.horizon is not None:
            self._batch.episodes.periods[:] = np.arange(self.num_envs) * self.horizon // self.num_envs

    def _after_step(self, outcome: StepResults) -> None:
        self.latest_elapsed = outcome.elapsed
        self.latest_moves = self._batch.units["move"].copy()
