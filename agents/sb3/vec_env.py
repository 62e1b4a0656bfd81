"""The native stable-baselines3 vector environment."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.envs.aids.batch import new_batch
from limited_repair.envs.aids.formulation import Options
from limited_repair.envs.base import METADATA, EnvBase
from limited_repair.models.io.loading import ModelLike

from .batch_vec_env import BatchVecEnv


class LimitedRepairVecEnv(EnvBase, BatchVecEnv):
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

    _fixed_attributes = (
        "model",
        "cycle",
        "render_mode",
        "hidden_level",
        "observation_space",
        "action_space",
        *Options.__annotations__,
    )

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
        batch = new_batch(self.model, num_envs, self._formulation, False, recorded=bool(render_mode))
        batch.hides_model = self._track.hides_model
        self._adopt(batch, *self._spaces(), infos)
        self.metadata = dict(METADATA)

    def _belief_states(self) -> tuple[Floats, Ints, Bools]:
        self._batch.require_started()
        return self._batch.state()

    def action_masks(self) -> Bools:
        """(num_envs, actions): False for idle actions."""
        self._track.check_masks()
        return self._batch.masks()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each of the chosen copies."""
        units = self._get_indices(indices)
        if attr_name == "hidden_level":
            return (self._batch.levels[list(units)] + 1).tolist()  # type: ignore[no-any-return]
        if attr_name == "action_masks":
            return [partial(self._mask_of, unit) for unit in units]
        return super().get_attr(attr_name, indices)

    def _mask_of(self, unit: int) -> Any:
        return self.action_masks()[unit]

    def _methods_of(self, units: list[int]) -> dict[str, Callable[..., Any]]:
        own: dict[str, Callable[..., Any]] = {
            "action_masks": lambda: list(self.action_masks()[units]),
            "render": lambda: self._images(units),
        }
        return own | super()._methods_of(units)

    def get_images(self) -> Sequence[Any]:
        """Each copy's picture."""
        return self._images(range(self.num_envs))

    def _images(self, units: Sequence[int]) -> list[Any]:
        return [self._batch.render(unit, self.render_mode) for unit in units]
