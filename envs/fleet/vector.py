"""The native Gymnasium vector environment of a fleet."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Observations
from limited_repair._utils.errors import InputError
from limited_repair.envs.base import METADATA
from limited_repair.envs.rendering import Frame
from limited_repair.envs.vector import checked_autoreset_mode, checked_step_limit, with_presence
from limited_repair.models.io.fleet.file import FleetLike

from .base import FleetEnvBase, FleetOptions
from .draws import CopyGenerators, Draws
from .states import checked_actions


class LimitedRepairFleetVectorEnv(FleetEnvBase, VectorEnv[Observations, Any, NDArray[Any]]):
    """Many independent copies of `LimitedRepairFleetEnv` in one step; `gym.make_vec` gives this.

    An episode ends only at its horizon, so the copies always start and end together. Copy i under ``reset(seed=s)``
    follows the trajectory of a single environment under seed s + i. Without a seed, or once ``np_random`` is assigned,
    the copies draw from that one generator. That is quicker for short episodes, and for a fleet with a crew.

    It takes the single environment's arguments, and these besides.

    Args:
        num_envs: the number of copies.
        autoreset_mode: any of Gymnasium's three modes, as an `AutoresetMode` or as its value.
        max_episode_steps: the steps after which an episode is truncated, as in `gym.make`.

    Examples:
        >>> import gymnasium as gym
        >>> import limited_repair
        >>> envs = gym.make_vec("LimitedRepairFleet-v0", 1024, fleet="2-of-4", horizon=20)
        >>> observations, info = envs.reset(seed=0)
        >>> observations.shape
        (1024, 4, 5)
        >>> observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        >>> rewards.shape, info["action_mask"].shape
        ((1024,), (1024, 4, 3))
    """

    def __init__(
        self,
        num_envs: int = 1,
        fleet: FleetLike = "fleet-100",
        horizon: int | None = 1000,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Unpack[FleetOptions],
    ) -> None:
        self._set_up(fleet, num_envs, horizon, render_mode, options)
        self._max_steps = checked_step_limit(max_episode_steps)
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self._ended = False
        self._copy_generators: CopyGenerators | None = None
        self._seeded_beside: np.random.Generator | None = None  # `np_random`, when those were made.

        self.num_envs = self._process.copies
        self.single_observation_space, self.single_action_space = self._spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start a new episode in every copy.

        Args:
            seed: one seed for each copy, or a number s, which gives copy i the seed s + i.
            options: there are none, but for a "reset_mask" that has all the copies.

        Returns:
            The observations of all the copies, and ``info``.
        """
        options = dict(options or {})
        if not np.array_equal(options.pop("reset_mask", self._all), self._all):
            raise InputError("The copies of a fleet start together, so options['reset_mask'] must have them all.")

        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            self._seed_copies(seed)

        self._start(options)
        self._ended = False
        return self._observations(), with_presence(self._figures(None), self._all)

    def _seed_copies(self, seeds: Sequence[int | None]) -> None:
        """Give each copy a generator of its own. One without a seed gets a fresh one, unless all are without."""
        if len(seeds) != self.num_envs:
            raise InputError(f"Expected {self.num_envs} seeds, one for each environment, not {len(seeds)}.")
        if any(seed is not None for seed in seeds):
            generators = [seeding.np_random(None if seed is None else int(seed))[0] for seed in seeds]
            self._copy_generators = CopyGenerators(generators)
            self._seeded_beside = self.np_random

    def _draws(self) -> Draws:
        if self._copy_generators is not None and self._seeded_beside is self.np_random:
            return self._copy_generators
        return self.np_random

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Take (num_envs, units) actions, and run one period in each copy.

        Returns:
            The observations, the rewards, whether each episode is terminated, whether it is truncated, and ``info``,
            which has the single environment's entries as arrays.
        """
        self._require_started()
        if self._ended:
            return self._step_after_the_end()

        period, truncated = self._run(checked_actions(self.fleet, actions, self.num_envs))
        if self._max_steps is not None and self._process.period >= self._max_steps:
            truncated = True
        observations = self._observations()
        info = with_presence(self._figures(period), self._all)
        rewards = self._rewards(info)

        self._ended = truncated
        if truncated and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final_observations = np.empty(self.num_envs, dtype=object)
            for copy, observation in enumerate(observations):
                final_observations[copy] = observation
            info |= with_presence({"final_obs": final_observations, "final_info": dict(info)}, self._all)
            observations, first_info = self.reset()
            if self._mask_in_info:
                info["action_mask"] = first_info["action_mask"]
        return observations, rewards, ~self._all, np.full(self.num_envs, truncated), info

    def _step_after_the_end(self) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """In next-step mode, this step only starts new episodes."""
        if self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeeded("The episodes have ended, and autoreset is disabled: call reset().")
        observations, info = self.reset()
        return observations, np.zeros(self.num_envs), ~self._all, ~self._all, info

    def action_masks(self) -> Bools:
        """(num_envs, all the units' actions): each copy's `LimitedRepairFleetEnv.action_masks`."""
        return self._flat_masks()

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute such as ``horizon`` or ``fleet``, once for each copy, as `SyncVectorEnv` gives it."""
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Set the ``horizon`` of all the copies, from one value or from a list of equal ones."""
        distinct_values = set(values) if isinstance(values, list | tuple) else {values}
        if name != "horizon" or len(distinct_values) != 1:
            raise InputError(
                "Only the horizon can be set, and the copies share it. vectorization_mode='sync' has more."
            )
        self.horizon = distinct_values.pop()

    def render(self) -> tuple[Frame, ...] | None:
        """Each copy's episode so far as text or as a picture, by the ``render_mode``."""
        if not self.render_mode:
            return None
        return tuple(self._frames())
