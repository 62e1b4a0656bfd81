"""The `Aids` for the plain environment, which is a batch of one."""

from functools import partial
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair.envs.draws import Stream
from limited_repair.envs.moves import move_number
from limited_repair.envs.step_cache import Node
from limited_repair.models import UnitModel

from .aids import Aids
from .formulation import Formulation
from .rewards import Charges
from .sightings import Shown

StepReturn = tuple[Observations, float, bool, bool, dict[str, Any]]
"""What Gymnasium's `step` returns."""

_ONLY_UNIT = np.zeros(1, dtype=np.int64)


class UnitAids:
    """Turns the results of a plain `reset` and `step` into those that the formulation asks for."""

    def __init__(self, model: UnitModel, formulation: Formulation) -> None:
        self._model = model
        self._aids = Aids(model, formulation, size=1)

    def restart(self, start: tuple[int, int] | None, stream: Stream, seed: int | None) -> tuple[int, int] | None:
        """Begin an episode, and return the level and repair count to start at, or None for a new unit.

        A ``start`` that the user asked for is kept. Without one, the unit may explore, and a state is then drawn.
        """
        if seed is not None:
            self._aids.note_seed(seed)

        if start is None:
            explorers = self._aids.draw_explorers(_ONLY_UNIT, partial(_next_uniforms, stream))
            if explorers[0]:
                level = int(stream.uniform() * self._model.levels)
                repairs = int(stream.uniform() * (self._model.max_repairs + 1))
                start = (level, repairs)

        level, _ = start or (0, 0)
        self._aids.restart(_ONLY_UNIT, np.array([level]), started_new=start is None)
        return start

    def observe(self, default: Observations) -> Observations:
        """The observation that stands in for the ``default`` one."""
        return np.asarray(self._aids.observe(default[None])[0])

    def step(
        self, plain: StepReturn, before: Node, action: int, reading: int, signal: int, stream: Stream
    ) -> StepReturn:
        """The result of a ``plain`` step, with the aids' observation, reward and termination.

        The step took ``action`` at the node ``before``, and drew the action's ``reading`` and the monitor's ``signal``.
        """
        observation, plain_reward, terminated, truncated, info = plain
        was_idle = not before.action_mask[action]
        move = move_number(self._model, before.state.repairs, action, was_idle)

        charges = Charges(
            paid=np.array([info["cost"]]),
            expected=np.array([info["expected_cost"]]),
            elapsed=np.array([info["elapsed"]]),
            failed=np.array([info["failed"]]),
        )
        shown = Shown(
            moves=np.array([move]),
            readings=np.array([reading]),
            signals=np.array([signal]),
            failed=charges.failed,
        )
        rewards = self._aids.step(shown, charges, np.array([plain_reward]))

        ended_by_discount = self._aids.draw_ends_by_discount(charges.elapsed, partial(_next_uniforms, stream))
        if ended_by_discount[0]:
            terminated = True
        return self.observe(observation), float(rewards[0]), terminated, truncated, info


def _next_uniforms(stream: Stream, chosen: Ints) -> Floats:
    """The stream's next number if the only unit is ``chosen``, and else an empty array."""
    return np.array([stream.uniform() for _ in chosen])
