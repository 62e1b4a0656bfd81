"""The `Aids` for the plain environment, which is a batch of one."""

from typing import Any

import numpy as np

from limited_repair._utils.arrays import Observations
from limited_repair.envs.draws import Stream
from limited_repair.envs.moves import move_number
from limited_repair.envs.step_cache import Node
from limited_repair.models import UnitModel

from .aids import Aids
from .formulation import Formulation
from .rewards import Charges
from .sightings import Shown

Result = tuple[Observations, float, bool, bool, dict[str, Any]]
_ONLY_UNIT = np.zeros(1, dtype=np.int64)


class UnitAids:
    """Turns the results of a plain `reset` and `step` into those that the formulation asks for."""

    def __init__(self, model: UnitModel, formulation: Formulation) -> None:
        self._model, self._aids = model, Aids(model, formulation, 1)

    def restart(self, start: tuple[int, int] | None, stream: Stream, seed: int | None) -> tuple[int, int] | None:
        """The level and repair count to start at: the ``start`` that was asked for, a random one, or None for new."""
        if seed is not None:
            self._aids.note_seed(seed)
        if start is None and self._aids.explorers(_ONLY_UNIT, lambda _: np.array([stream.uniform()]))[0]:
            start = int(stream.uniform() * self._model.levels), int(stream.uniform() * (self._model.max_repairs + 1))
        self._aids.restart(_ONLY_UNIT, np.array([start[0] if start else 0]), start is None)
        return start

    def observe(self, default: Observations) -> Observations:
        return np.asarray(self._aids.observe(default[None])[0])

    def step(self, plain: Result, before: Node, action: int, readings: tuple[int, int], stream: Stream) -> Result:
        observation, reward, terminated, truncated, info = plain
        move = move_number(self._model, before.state.repairs, action, not before.action_mask[action])
        charges = Charges._make(np.array([info[key]]) for key in ("cost", "expected_cost", "elapsed", "failed"))
        shown = Shown(np.array([move]), np.array(readings[:1]), np.array(readings[1:]), charges.failed)
        reward = float(self._aids.step(shown, charges, np.array([reward]))[0])
        ended = self._aids.ended_by_discount(
            charges.elapsed, lambda chosen: np.array([stream.uniform() for _ in chosen])
        )
        return self.observe(observation), reward, terminated or bool(ended[0]), truncated, info
