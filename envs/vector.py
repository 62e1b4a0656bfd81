"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.models.io.loading import ModelLike

from .aids.batch import new_batch
from .aids.formulation import NO_LIMIT, Formulation, Options
from .base import METADATA, EnvBase
from .compiled.batch import Batch
from .compiled.results import StepResults
from .rendering import Frame
from .tracks import NO_TRACK

_MOST_COPIES_NAMED = 10  # In an error message.


class BatchVectorEnv(VectorEnv[Observations, Any, NDArray[Any]]):
    """Gymnasium's vector interface to a `Batch`. A constructor calls `_set_episode_ends` and then `_adopt`."""

    _track = NO_TRACK

    def _set_episode_ends(
        self, formulation: Formulation, autoreset_mode: AutoresetMode | str, max_episode_steps: int | None
    ) -> bool:
        """Check the two arguments, and return whether the batch itself must start the next episodes."""
        step_limit = checked_step_limit(max_episode_steps)
        if step_limit is not None:
            formulation.max_steps = step_limit
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        return self.autoreset_mode == AutoresetMode.NEXT_STEP

    def _adopt(self, batch: Batch, observation_space: gym.Space[Any], action_space: gym.Space[Any]) -> None:
        """Take the batch to step, and the spaces of one of its units."""
        self._batch = batch
        self._stream_source: np.random.Generator | None = None  # `np_random`, when the copies were last seeded.

        self.num_envs = batch.size
        self.single_observation_space = observation_space
        self.single_action_space = action_space
        self.observation_space = batch_space(observation_space, self.num_envs)
        self.action_space = batch_space(action_space, self.num_envs)

        # What `with_presence` would add to a step's info, made once for speed.
        self._presence_keys = [f"_{key}" for key in batch.info_columns(batch.blank_outcome())]
        self._all_present = np.ones((len(self._presence_keys), self.num_envs), dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start new episodes, in all copies or in those of ``options["reset_mask"]``.

        Args:
            seed: one seed for each copy, or a number s, which gives copy i the seed s + i.
            options: the single environment's options, and a boolean "reset_mask".

        Returns:
            The observations of all the copies, and ``info``.
        """
        options = dict(options or {})
        all_copies = np.ones(self.num_envs, dtype=bool)
        mask = np.asarray(options.pop("reset_mask", all_copies))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"options['reset_mask'] must be a boolean array of shape ({self.num_envs},).")
        self._track.check_start(options)
        if not mask.all():
            self._batch.require_started()

        chosen = np.flatnonzero(mask)
        self._seed(seed, chosen)
        self._batch.restart(chosen, options)

        outcome = self._batch.outcome_at_rest()
        info = self._batch.info_columns(outcome)
        return outcome.observations, with_presence(info, mask)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Take one action in each copy.

        Returns:
            The observations, the rewards, whether each episode is terminated, whether it is truncated, and ``info``,
            which has the single environment's entries as arrays.
        """
        batch = self._batch
        if self.autoreset_mode == AutoresetMode.DISABLED and batch.episodes.ended.any():
            ended = np.flatnonzero(batch.episodes.ended)
            raise ResetNeeded(
                f"Environments {ended[:_MOST_COPIES_NAMED].tolist()} have ended, and autoreset "
                "is disabled: call reset(options={'reset_mask': terminated | truncated})."
            )
        self._follow_generator()

        outcome = batch.step(actions)

        info: dict[str, Any] = batch.info_columns(outcome)
        info.update(zip(self._presence_keys, self._all_present.copy(), strict=False))
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            # The columns of `info` are views of `outcome`, so this also updates its masks and hidden levels.
            info |= self._restart_ended(outcome)
        return outcome.observations, outcome.rewards, outcome.terminated, outcome.truncated, info

    def _restart_ended(self, outcome: StepResults) -> dict[str, Any]:
        """Start a new episode wherever the step has ended one, and show its first state in ``outcome``.

        Return the entries of ``info`` that keep the end of the old episodes: "final_obs" and "final_info".
        """
        ended = outcome.terminated | outcome.truncated
        chosen = np.flatnonzero(ended)
        if not chosen.size:
            return {}

        final_observations = np.full(self.num_envs, None, dtype=object)
        for unit, observation in zip(chosen, outcome.observations[chosen], strict=True):
            final_observations[unit] = observation
        final_info = {}
        for name, column in self._batch.info_columns(outcome).items():
            final_info[name] = np.zeros_like(column)
            final_info[name][chosen] = column[chosen]

        self._batch.restart(chosen)
        self._batch.show(outcome)

        entries = {"final_obs": final_observations, "final_info": with_presence(final_info, ended)}
        return with_presence(entries, ended)

    def _follow_generator(self) -> None:
        """Give every copy a new stream of draws if ``np_random`` has been assigned."""
        if self._stream_source is not self._np_random:
            self._stream_source = self.np_random
            for unit in range(self.num_envs):
                self._batch.seed(unit, self.np_random)

    def _seed(self, seed: int | Sequence[int | None] | None, chosen: NDArray[np.intp]) -> None:
        """Give the chosen copies the streams that `reset`'s ``seed`` asks for.

        A copy without a seed keeps its stream, or takes one from ``np_random`` if it has none yet.
        """
        self._follow_generator()

        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = seed
        if len(seeds) != self.num_envs:
            raise InputError(f"Expected {self.num_envs} seeds, one for each environment, not {len(seeds)}.")

        if len(chosen) == self.num_envs and None not in seeds:
            self._batch.note_seed(list(seeds))
        for unit in chosen.tolist():
            unit_seed = seeds[unit]
            if unit_seed is not None:
                generator, _ = seeding.np_random(int(unit_seed))
                self._batch.seed(unit, generator)
            elif not self._batch.seeded[unit]:
                self._batch.seed(unit, self.np_random)
        self._stream_source = self._np_random


class LimitedRepairVectorEnv(EnvBase, BatchVectorEnv):
    """Many copies of `LimitedRepairMaintenanceEnv` in one compiled step; `gym.make_vec` gives this.

    Copy i under ``reset(seed=s)`` follows the trajectory of a single environment under seed s + i.
    A step that only resets has ``elapsed`` 0 and no cost. In same-step mode the ending step's figures are
    in ``info["final_info"]``, as in Gymnasium, and also stay in ``info`` so that sums over it are right.

    It takes the single environment's arguments, and these besides.

    Args:
        num_envs: the number of copies.
        autoreset_mode: any of Gymnasium's three modes, as an `AutoresetMode` or as its value.
        max_episode_steps: the steps after which an episode is truncated, as in `gym.make`.

    Examples:
        Three copies start at level 2. The first waits, the second repairs, and the third inspects a level that it
        already knows, which is idle: it pays, and a period then runs.

        >>> import gymnasium as gym
        >>> import limited_repair as lr
        >>> envs = gym.make_vec("LimitedRepairMaintenance-v0", 3, model="paper")
        >>> observations, info = envs.reset(seed=0, options={"level": 2})
        >>> observations.shape
        (3, 5)
        >>> actions = [lr.Action.WAIT, lr.Action.MAINTAIN, lr.Action.INSPECT]
        >>> observations, rewards, terminated, truncated, info = envs.step(actions)
        >>> info["cost"].tolist()
        [0.0, 30.0, 1.0]
        >>> info["elapsed"].tolist()
        [1, 0, 1]
    """

    metadata = METADATA

    def __init__(
        self,
        num_envs: int = 1,
        model: ModelLike = "paper",
        horizon: int | None = 1000,
        *,
        cycle: bool = False,
        cost_rate: float | str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._set_up(model, render_mode)
        self._formulate(horizon, cycle, cost_rate, options, num_envs)
        restart_ended = self._set_episode_ends(self._formulation, autoreset_mode, max_episode_steps)
        batch = new_batch(self.model, num_envs, self._formulation, restart_ended, recorded=bool(render_mode))
        batch.hides_model = self._track.hides_model
        self._adopt(batch, *self._spaces())

    def _belief_states(self) -> tuple[Floats, Ints, Bools]:
        self._batch.require_started()
        return self._batch.state()

    def action_masks(self) -> Bools:
        """(num_envs, actions): False for idle actions."""
        self._track.check_masks()
        return self._batch.masks()

    def render(self) -> tuple[Frame, ...] | None:
        """Each copy's latest steps as text or as a picture, by the ``render_mode``."""
        if not self.render_mode:
            return None
        frames = tuple(self._batch.render(unit, self.render_mode) for unit in range(self.num_envs))
        return frames  # type: ignore[return-value]


def checked_step_limit(max_episode_steps: int | None) -> int | None:
    """The steps after which an episode is truncated, or None for no limit."""
    if max_episode_steps in (None, -1):  # To Gymnasium, both mean no limit.
        return None
    return whole_number("max_episode_steps", max_episode_steps, 1, NO_LIMIT)


def checked_autoreset_mode(given: AutoresetMode | str) -> AutoresetMode:
    """The mode that a user gave as a member of `AutoresetMode` or as its value."""
    try:
        return AutoresetMode(given)
    except ValueError:
        modes = [mode.value for mode in AutoresetMode]
        raise InputError(f"autoreset_mode must be one of {modes}, not {given!r}.") from None


def with_presence(info: dict[str, Any], present: Bools) -> dict[str, Any]:
    """``info`` with Gymnasium's masks added: "_name" says for which copies the entry "name" is given."""
    return info | {f"_{name}": present.copy() for name in info}
