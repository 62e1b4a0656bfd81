"""The native stable-baselines3 vector environment."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.envs.aids.batch import new_batch
from limited_repair.envs.aids.formulation import Options
from limited_repair.envs.base import METADATA, EnvBase
from limited_repair.envs.compiled.results import StepResults
from limited_repair.models import InputError
from limited_repair.models.io.loading import ModelLike

Infos = list[dict[str, Any]]
# The attributes that cannot be set once the environment is made.
_FIXED = (
    "model",
    "cycle",
    "render_mode",
    "hidden_level",
    "observation_space",
    "action_space",
    *Options.__annotations__,
)


class LimitedRepairVecEnv(EnvBase, VecEnv):
    """Many copies of the environment in one compiled step, for stable-baselines3 and sb3-contrib.

    It takes the single environment's arguments; ``cycle=True`` gives `LimitedRepairCycle-v0`, for which
    you will want ``horizon=None``. It gives what ``DummyVecEnv`` of single environments would under the
    same seed. The copies share their attributes, so ``set_attr("cost_rate", rate)`` sets it for all,
    and so does ``horizon``. Each copy has its own ``np_random``.

    With ``infos=False`` a copy's ``info`` is empty, except for what stable-baselines3 needs at a time limit. That is
    several times faster.

    Examples:
        >>> from limited_repair.agents import LimitedRepairVecEnv
        >>> envs = LimitedRepairVecEnv(256, "wearout")
        >>> envs.reset().shape
        (256, 6)
    """

    def __init__(
        self,
        num_envs: int = 1,
        model: ModelLike = "paper",
        horizon: int | None = 1000,
        *,
        cycle: bool = False,
        cost_rate: float | str | None = None,
        render_mode: str | None = None,
        infos: bool = True,
        **options: Unpack[Options],
    ) -> None:
        self._set_up(model, render_mode)
        self._formulate(horizon, cycle, cost_rate, options, num_envs)
        self._batch = new_batch(self.model, num_envs, self._formulation, False, recorded=bool(render_mode))
        self._gives_infos = infos
        super().__init__(self._batch.size, *self._spaces())
        self.metadata = dict(METADATA)
        self._actions: Any = None

    def reset(self) -> Observations:
        """Start a new episode in every copy."""
        batch = self._batch
        unseeded = np.random.default_rng()
        if None not in self._seeds:
            batch.note_seed(list(self._seeds))
        for unit, (seed, options) in enumerate(zip(self._seeds, self._options, strict=True)):
            if seed is not None:
                generator, _ = seeding.np_random(int(seed))
                batch.seed(unit, generator)
            elif not batch.seeded[unit]:
                batch.seed(unit, unseeded)
            batch.restart(np.array([unit]), options)
        self._reset_seeds()
        self._reset_options()
        outcome = batch.outcome_at_rest()
        self._renew_reset_infos(np.arange(self.num_envs), outcome)
        return outcome.observations

    def step_async(self, actions: Any) -> None:
        """Hand over one action for each copy."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take the actions, and start a new episode wherever one ends."""
        outcome = self._batch.step(self._actions)
        infos = self._infos(outcome)
        dones = outcome.terminated | outcome.truncated
        (ended,) = dones.nonzero()
        if ended.size:
            self._mark_ends(infos, ended, outcome)
            self._batch.restart(ended)
            outcome = outcome._replace(masks=outcome.masks.copy())  # The infos keep the ending step's masks.
            self._batch.show(outcome)
            self._renew_reset_infos(ended, outcome)
        return outcome.observations, outcome.rewards.astype(np.float32), dones, infos

    def _renew_reset_infos(self, restarted: Ints, outcome: StepResults) -> None:
        """Keep the first ``info`` of each new episode in ``reset_infos``, as DummyVecEnv does."""
        if not self._gives_infos:
            return
        at_rest = {"cost": 0.0, "expected_cost": 0.0, "elapsed": 0, "failed": False}
        at_rest |= dict.fromkeys(self._batch.reading_keys, 0)
        levels = outcome.columns()["hidden_level"][restarted].tolist()
        for unit, level, mask in zip(restarted.tolist(), levels, outcome.masks[restarted], strict=True):
            self.reset_infos[unit] = at_rest | {"hidden_level": level, "action_mask": mask}

    def _infos(self, outcome: StepResults) -> Infos:
        """The step's ``info`` for each copy."""
        if not self._gives_infos:
            return [{} for _ in range(self.num_envs)]
        columns = outcome.columns(self._batch.reading_keys)
        names = ("cost", "expected_cost", "elapsed", "failed", "hidden_level")
        lists = [columns[name].tolist() for name in names]
        rows = zip(*lists, outcome.masks, strict=True)
        infos = [
            {
                "cost": cost,
                "expected_cost": expected_cost,
                "elapsed": elapsed,
                "failed": failed,
                "hidden_level": level,
                "action_mask": mask,
                "TimeLimit.truncated": False,
            }
            for cost, expected_cost, elapsed, failed, level, mask in rows
        ]
        for key in self._batch.reading_keys:
            for info, reading in zip(infos, columns[key].tolist(), strict=True):
                info[key] = reading
        return infos

    def _mark_ends(self, infos: Infos, ended: Ints, outcome: StepResults) -> None:
        """Add what stable-baselines3 reads at an episode's end: its last observation, and whether time ran out."""
        if not self._gives_infos:
            # The value after a termination is 0, so a learner needs the last observation only of an episode cut short.
            ended = ended[~outcome.terminated[ended]]
        timed_out = (~outcome.terminated[ended]).tolist()
        for unit, last, cut in zip(ended.tolist(), outcome.observations[ended], timed_out, strict=True):
            infos[unit]["terminal_observation"] = last
            infos[unit]["TimeLimit.truncated"] = cut

    def belief_states(self) -> tuple[Floats, Ints, Bools]:
        """Each copy's belief, its repair count and whether its inspection is spent, whatever the observation."""
        self._batch.require_started()
        return self._batch.state()

    def action_masks(self) -> Bools:
        """(num_envs, actions): False for idle actions."""
        return self._batch.masks()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each of the chosen copies."""
        units = self._get_indices(indices)
        if attr_name == "hidden_level":
            return (self._batch.levels[list(units)] + 1).tolist()  # type: ignore[no-any-return]
        if attr_name == "action_masks":
            return [partial(self._mask_of, unit) for unit in units]
        return [getattr(self, attr_name) for _ in units]

    def _mask_of(self, unit: int) -> Any:
        return self.action_masks()[unit]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the copies. One that cannot take effect is refused."""
        if attr_name == "np_random":
            for unit in self._get_indices(indices):
                self._batch.seed(unit, value)
        elif attr_name in _FIXED:
            raise InputError(f"{attr_name!r} cannot be changed once the environment is made.")
        elif len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"The copies share {attr_name!r}, so it can only be set for all of them.")
        else:
            setattr(self, attr_name, value)

    def _set_for(self, units: list[int], name: str, value: Any) -> list[bool]:
        self.set_attr(name, value, units)
        return [True] * len(units)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        """Call one of the methods that the copies have, for each of the chosen ones."""
        units = list(self._get_indices(indices))
        shared: dict[str, Callable[..., Any]] = {
            "action_masks": lambda: list(self.action_masks()[units]),
            "render": lambda: self._images(units),
            "get_wrapper_attr": lambda name: self.get_attr(name, units),
            "set_wrapper_attr": lambda name, value: self._set_for(units, name, value),
        }
        if method_name not in shared:
            raise AttributeError(f"The copies have no method {method_name!r}, only {', '.join(shared)}.")
        return shared[method_name](*args, **kwargs)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """The copies have no wrappers."""
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        """Each copy's picture."""
        return self._images(range(self.num_envs))

    def _images(self, units: Sequence[int]) -> list[Any]:
        return [self._batch.render(unit, self.render_mode) for unit in units]

    def close(self) -> None:
        """There is nothing to release."""
