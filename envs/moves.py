"""Every move of a model in one numbered list, so that a batch of steps can look theirs up."""

import numpy as np

from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.table import EXACT, RENEWED, Move


@per_model
def all_moves(model: UnitModel) -> list[Move]:
    """Each action at each repair count, in effect and then idle; and last, the start of a new episode."""
    moves = [
        model.table.move(repairs, action, idle)
        for repairs in range(model.max_repairs + 1)
        for action in range(model.action_count)
        for idle in (False, True)
    ]
    return [*moves, Move("start", np.zeros(model.levels), RENEWED, EXACT, 0, 0, False, False)]


def move_number(model: UnitModel, repairs: int, action: int, idle: bool) -> int:
    """A move's place in `all_moves`."""
    return 2 * (repairs * model.action_count + action) + idle
