"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any, Unpack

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
from .aids.formulation import NO_LIMIT, Options
from .base import METADATA, EnvBase
from .compiled.batch import StepResults
from .rendering import Frame


class LimitedRepairVectorEnv(EnvBase, VectorEnv[Observations, Any, NDArray[Any]]):
    """Many copies of `LimitedRepairMaintenanceEnv` in one compiled step; `gym.make_vec` gives this.

    It takes the single environment's arguments, and any of Gymnasium's three ``autoreset_mode`` values.
    ``max_episode_steps`` truncates an episode after that many steps, as it does in `gym.make`.
    Copy i under ``reset(seed=s)`` follows the trajectory of a single environment under seed s + i.
    A step that only resets has ``elapsed`` 0 and no cost. In same-step mode the ending step's figures are
    in ``info["final_info"]``, as in Gymnasium, and also stay in ``info`` so that sums over it are right.
    """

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
        if max_episode_steps not in (None, -1):
            self._formulation.max_steps = whole_number("max_episode_steps", max_episode_steps, 1, NO_LIMIT)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise InputError(f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}.") from None
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        restart_ended = self.autoreset_mode == AutoresetMode.NEXT_STEP
        self._batch = new_batch(self.model, num_envs, self._formulation, restart_ended, recorded=bool(render_mode))
        self._stream_source: np.random.Generator | None = None
        self.num_envs = self._batch.size
        self.single_observation_space, self.single_action_space = self._spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._marks = [f"_{name}" for name in self._batch.blank_outcome().columns(self._batch.reading_keys)]
        self._all_present = np.ones((len(self._marks), self.num_envs), dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start new episodes, in all copies or in those of ``options["reset_mask"]``."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", self._everyone))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"options['reset_mask'] must be a boolean array of shape ({self.num_envs},).")
        if not mask.all():
            self._batch.require_started()
        chosen = np.flatnonzero(mask)
        self._seed(seed, chosen)
        self._batch.restart(chosen, options)
        outcome = self._batch.outcome_at_rest()
        return outcome.observations, _with_presence(outcome.columns(self._batch.reading_keys), mask)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Take one action in each copy."""
        batch = self._batch
        if self.autoreset_mode == AutoresetMode.DISABLED and batch.episodes.ended.any():
            raise ResetNeeded(
                f"Environments {np.flatnonzero(batch.episodes.ended)[:10].tolist()} have ended, and autoreset "
                "is disabled: call reset(options={'reset_mask': terminated | truncated})."
            )
        self._follow_generator()
        outcome = batch.step(actions)
        info: dict[str, Any] = outcome.columns(batch.reading_keys)
        info.update(zip(self._marks, self._all_present.copy(), strict=False))  # `_with_presence`, in one copy.
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            info |= self._restart_ended(outcome)
        return outcome.observations, outcome.rewards, outcome.terminated, outcome.truncated, info

    def _restart_ended(self, outcome: StepResults) -> dict[str, Any]:
        """Start new episodes within the step, and return what ``info`` keeps of the old ones."""
        ended = outcome.terminated | outcome.truncated
        chosen = np.flatnonzero(ended)
        if not chosen.size:
            return {}
        observations = np.full(self.num_envs, None, dtype=object)
        for index, observation in zip(chosen, outcome.observations[chosen], strict=True):
            observations[index] = observation
        final = {}
        for name, column in outcome.columns(self._batch.reading_keys).items():
            final[name] = np.zeros_like(column)
            final[name][chosen] = column[chosen]
        self._batch.restart(chosen)
        self._batch.show(outcome)
        return _with_presence({"final_obs": observations, "final_info": _with_presence(final, ended)}, ended)

    def belief_states(self) -> tuple[Floats, Ints, Bools]:
        """Each copy's belief, its repair count and whether its inspection is spent, whatever the observation."""
        self._batch.require_started()
        return self._batch.state()

    def action_masks(self) -> Bools:
        """(num_envs, actions): False for idle actions."""
        return self._batch.masks()

    def render(self) -> tuple[Frame, ...] | None:
        """Each copy's latest steps as text or as a picture, by the ``render_mode``."""
        frames = tuple(self._batch.render(unit, self.render_mode) for unit in range(self.num_envs))
        return frames if self.render_mode else None  # type: ignore[return-value]

    def _follow_generator(self) -> None:
        """Give every copy a new stream of draws if ``np_random`` has been assigned."""
        if self._stream_source is not self._np_random:
            self._stream_source = self.np_random
            for unit in range(self.num_envs):
                self._batch.seed(unit, self.np_random)

    def _seed(self, seed: int | Sequence[int | None] | None, chosen: NDArray[np.intp]) -> None:
        seeds: Sequence[int | None]
        self._follow_generator()
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise InputError(f"Expected {self.num_envs} seeds, one for each environment, not {len(seeds)}.")
        if len(chosen) == self.num_envs and None not in seeds:
            self._batch.note_seed(list(seeds))
        for unit in chosen.tolist():
            own = seeds[unit]
            if own is not None:
                self._batch.seed(unit, seeding.np_random(int(own))[0])
            elif not self._batch.seeded[unit]:
                self._batch.seed(unit, self.np_random)
        self._stream_source = self._np_random


def _with_presence(columns: dict[str, Any], present: Bools) -> dict[str, Any]:
    """Gymnasium marks under "_name" the environments for which "name" is given."""
    return columns | {f"_{name}": present.copy() for name in columns}
