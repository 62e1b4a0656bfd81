"""Every move of a model in one numbered list, so that a batch of steps can look theirs up.

A move is what one action does at one repair count, either in effect or idle. The list runs through the repair counts,
within each through the actions, and within each action through those two cases. One more move at its end starts a new
episode.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.table import EXACT, RENEWED, Move

_MOVES_PER_ACTION = 2  # In effect, and then idle.


@per_model
def all_moves(model: UnitModel) -> list[Move]:
    """Each action at each repair count, in effect and then idle; and last, the start of a new episode."""
    moves = []
    for repairs in range(model.max_repairs + 1):
        for action in range(model.action_count):
            moves.append(model.table.move(repairs, action, idle=False))
            moves.append(model.table.move(repairs, action, idle=True))

    start = Move(
        name="start",
        cost=np.zeros(model.levels),
        effect=RENEWED,
        sensor=EXACT,
        next_repairs=0,
        duration=0,
        runs=False,
        inspects=False,
    )
    moves.append(start)
    return moves


def move_number(model: UnitModel, repairs: int, action: int, idle: bool) -> int:
    """A move's place in `all_moves`."""
    in_effect = _MOVES_PER_ACTION * (repairs * model.action_count + action)
    return in_effect + 1 if idle else in_effect


def start_move_number(model: UnitModel) -> int:
    """The place in `all_moves` of the move that starts a new episode."""
    return len(all_moves(model)) - 1


def repairs_and_action(model: UnitModel, number: int) -> tuple[int, int]:
    """The repair count and the action of the move at this place in `all_moves`. The start has neither."""
    return divmod(number // _MOVES_PER_ACTION, model.action_count)


def are_idle(numbers: Ints) -> Bools:
    """Whether the moves at these places in `all_moves` are idle, which those at odd places are."""
    return np.asarray(numbers & 1, dtype=bool)
