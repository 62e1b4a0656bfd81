"""`LimitedRepairFamily-v0`, singly and in many copies."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from limited_repair._utils.arrays import Ints, Observations
from limited_repair.envs.checks import bad_action
from limited_repair.envs.compiled.results import StepResults
from limited_repair.envs.vector import BatchVectorEnv
from limited_repair.models.io.family_file import FamilyLike

from .base import FamilyEnvBase
from .batch import FamilyBatch

_ONLY_UNIT = np.zeros(1, dtype=np.int64)


class LimitedRepairFamilyEnv(FamilyEnvBase, gym.Env[Observations, Any]):
    """Maintenance of one asset whose model is unknown. Each reset draws that model from a split of a `Family`.

    The actions and the rules of a step are those of `LimitedRepairMaintenanceEnv`. An episode is ``horizon`` periods,
    over many renewals. The reward is minus the cost as paid.

    The observation starts with "last-seen": a one-hot of the level last seen, log(1 + the periods of wear since), and
    k / K. Then come a one-hot of the last action, which is all zero after a reset, and 1 if the unit has just failed.
    ``info`` has ``cost``, ``elapsed`` and ``failed``. Nothing in either comes from the drawn model's numbers.

    ``reset(options={"task": i})`` takes model i of the split, counted from 0, in place of a drawn one.

    Args:
        family: "wear", a family file's path or a `Family`.
        split: the name of the split to draw from.
        horizon: the periods in an episode, or None for no limit.
        context: whether the observation ends in the drawn model's chances and prices. By default it does not, unless
            the track is "any-model".
        track: "unknown-model", which refuses the context, or "any-model".
        render_mode: None, since a picture would show the hidden model's risk.

    Examples:
        >>> import gymnasium as gym
        >>> import limited_repair as lr
        >>> env = gym.make("LimitedRepairFamily-v0", family="wear", split="test")
        >>> observation, info = env.reset(seed=0, options={"task": 7})
        >>> observation, reward, terminated, truncated, info = env.step(lr.Action.WAIT)
        >>> [round(entry, 2) for entry in observation.tolist()]
        [1.0, 0.0, 0.0, 0.0, 0.0, 0.69, 0.0, 1.0, 0.0, 0.0, 0.0]
        >>> info
        {'cost': 0.0, 'elapsed': 1, 'failed': False}
    """

    def __init__(
        self,
        family: FamilyLike = "wear",
        split: str = "train",
        horizon: int | None = 1000,
        *,
        context: bool | None = None,
        track: str | None = None,
        render_mode: None = None,
    ) -> None:
        self._set_up(family, split, horizon, context, track, render_mode)
        self.observation_space, self.action_space = self._spaces()
        self._batch = self._new_batch(1, restart_ended=False)
        self._stream_source: np.random.Generator | None = None  # The generator that seeded the stream of draws.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Draw a model, or take the one that ``options["task"]`` gives, and start with a new unit."""
        super().reset(seed=seed)
        self._follow_generator()
        self._batch.restart(_ONLY_UNIT, options)
        outcome = self._batch.outcome_at_rest()
        return outcome.observations[0], self._info(outcome)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Take one action, and return the observation, the reward, False, whether time is up, and ``info``."""
        given = np.asarray(action)
        if given.dtype.kind not in "iu" or given.size != 1:
            raise bad_action(self._batch.model, action)
        self._follow_generator()
        outcome = self._batch.step(given.reshape(1))
        return outcome.observations[0], outcome.rewards.item(), False, outcome.truncated.item(), self._info(outcome)

    @property
    def task(self) -> int:
        """The drawn model's place in the split. It is for diagnostics only."""
        return int(self._batch.tasks[0])

    def _info(self, outcome: StepResults) -> dict[str, Any]:
        return {name: column.item() for name, column in self._batch.info_columns(outcome).items()}

    def _follow_generator(self) -> None:
        """Start a new stream of draws whenever ``np_random`` is seeded or assigned."""
        if self._stream_source is not self.np_random:
            self._stream_source = self.np_random
            self._batch.seed(0, self.np_random)


class LimitedRepairFamilyVectorEnv(FamilyEnvBase, BatchVectorEnv):
    """Many copies of `LimitedRepairFamilyEnv` in one compiled step; `gym.make_vec` gives this.

    Each copy draws its own model for each episode. Copy i under ``reset(seed=s)`` follows the trajectory of a single
    environment under seed s + i. It takes the single environment's arguments, and ``num_envs``, ``autoreset_mode`` and
    ``max_episode_steps`` as `LimitedRepairVectorEnv` does.

    Examples:
        >>> import gymnasium as gym
        >>> import limited_repair
        >>> envs = gym.make_vec("LimitedRepairFamily-v0", 256, family="wear", split="test")
        >>> observations, info = envs.reset(seed=0)
        >>> observations.shape
        (256, 11)
    """

    _batch: FamilyBatch

    def __init__(
        self,
        num_envs: int = 1,
        family: FamilyLike = "wear",
        split: str = "train",
        horizon: int | None = 1000,
        *,
        context: bool | None = None,
        track: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self._set_up(family, split, horizon, context, track, render_mode)
        restart_ended = self._set_episode_ends(self._formulation, autoreset_mode, max_episode_steps)
        self._adopt(self._new_batch(num_envs, restart_ended), *self._spaces())

    @property
    def tasks(self) -> Ints:
        """Each copy's model, as a place in the split. They are for diagnostics only."""
        return self._batch.tasks
