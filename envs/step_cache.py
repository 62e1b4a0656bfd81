"""The action table and Bayes' rule in the form that the plain environment steps through.

Plain lists are quicker than arrays for one unit, and a unit meets the same few belief states again and again. So this
module only converts and remembers. The rules themselves are in `models/table.py` and `models/beliefs.py`.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Observations, ordered_product
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.bayes import updated_belief
from limited_repair.models.beliefs import BeliefState, is_spent_after, observe
from limited_repair.models.table import EXACT, RENEWED, Move, standing

from .draws import Rows

_REMEMBERED_ENTRIES = 2_000_000


@dataclass(frozen=True, slots=True)
class PlainMove:
    """A `Move` whose matrices can be drawn from. Each of them has a row for each hidden level."""

    cost: list[float]
    effect: Rows
    sensor: Rows
    wear: Rows
    """The level after the period that runs, where m stands for failure."""
    duration: int
    runs: bool
    ends_cycle: bool
    row: Move


@dataclass(slots=True, eq=False)
class Node:
    """A belief state, with all that follows from it."""

    state: BeliefState
    observation: Observations
    action_mask: NDArray[np.int8]
    moves: dict[int, PlainMove]
    """By action, with the idle rule applied."""
    expected_costs: list[float]


class StepCache:
    """One model's moves and belief states. All of its environments share one, from `step_cache_of`."""

    def __init__(self, model: UnitModel) -> None:
        table, self.model = model.table, model
        self.failed_level, self.operating = model.levels, table.operating.tolist()
        self.failure_cost, self.downtime = table.failure_cost, table.downtime
        self._effects = [Rows(matrix, random=index > RENEWED) for index, matrix in enumerate(table.effects)]
        self._sensors = [Rows(matrix, random=index > EXACT) for index, matrix in enumerate(table.sensors)]
        self._wear = [Rows(matrix) for matrix in model.transitions]
        self.monitor = self._sensors[table.monitor]
        remember = lru_cache(_REMEMBERED_ENTRIES // (model.levels + 50))
        self.after, self._node, self._options = (
            remember(self._after),
            remember(self._new_node),
            cache(self._new_options),
        )
        self.new_unit = self.known(0, 0)

    def known(self, level: int, repairs: int) -> Node:
        """The belief state of a unit whose level is known."""
        return self.node(BeliefState(np.eye(1, self.model.levels, level)[0], repairs, False))

    def node(self, state: BeliefState) -> Node:
        return self._node(state.belief.tobytes(), state.repairs, state.spent)

    def _after(self, node: Node, action: int, reading: int, signal: int) -> Node:
        """The belief state after a step in which the unit did not fail: Eq. (1), or Bayes' rule for a reading."""
        move = node.moves[action].row
        belief = updated_belief(self.model.table, node.state.belief, move, reading, signal)
        return self._node(belief.tobytes(), move.next_repairs, is_spent_after(self.model, node.state.spent, move))

    def _new_node(self, belief_bytes: bytes, repairs: int, spent: bool) -> Node:
        state = BeliefState(np.frombuffer(belief_bytes), repairs, spent)
        action_mask, moves, least_costs, further_costs = self._options(repairs, int(standing(*state)))
        expected_costs = (least_costs + ordered_product(state.belief, further_costs)).tolist()
        return Node(
            state, observe(self.model, state.belief[None], repairs, spent)[0], action_mask, moves, expected_costs
        )

    def _new_options(
        self, repairs: int, standing_code: int
    ) -> tuple[NDArray[np.int8], dict[int, PlainMove], Floats, Floats]:
        """The mask and the moves, and the terms of the moves' expected costs."""
        table = self.model.table
        idle = table.idle[repairs, standing_code]
        moves = [table.move(repairs, action, bool(idle[action])) for action in range(len(idle))]
        return (~idle).astype(np.int8), dict(enumerate(map(self._plain, moves))), *table.expected_cost_terms(moves)

    def _plain(self, move: Move) -> PlainMove:
        matrices = self._effects[move.effect], self._sensors[move.sensor], self._wear[move.next_repairs]
        return PlainMove(move.cost.tolist(), *matrices, move.duration, move.runs, move.ends_cycle, move)

    def __reduce__(self) -> tuple[Any, ...]:
        return step_cache_of, (self.model,)


@per_model
def step_cache_of(model: UnitModel) -> StepCache:
    return StepCache(model)
