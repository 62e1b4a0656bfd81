"""The action table and Bayes' rule in the form that the plain environment steps through.

Plain lists are quicker than arrays for one unit, and a unit meets the same few belief states again and again. So this
module only converts and remembers. The rules themselves are in `models/table.py` and `models/bayes.py`.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Observations, ordered_product
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.bayes import updated_belief
from limited_repair.models.beliefs import BeliefState, is_spent_after, observe
from limited_repair.models.table import EXACT, RENEWED, Move, standing

from .draws import RowDistributions

# The caches' memory is bounded by counting numbers: a node is taken to hold one for each level, and some overhead.
_REMEMBERED_ENTRIES = 2_000_000
_OVERHEAD_PER_NODE = 50


@dataclass(frozen=True, slots=True)
class PlainMove:
    """A `Move` whose matrices can be drawn from. Its cost and each matrix are indexed by the hidden level."""

    cost: list[float]
    effect: RowDistributions
    sensor: RowDistributions
    wear: RowDistributions
    """The level after the period that runs, where m stands for failure."""
    duration: int
    runs: bool
    ends_cycle: bool
    original: Move
    """The move of the action table that this was made from."""


@dataclass(slots=True, eq=False)
class Node:
    """A belief state, with all that follows from it."""

    state: BeliefState
    observation: Observations
    action_mask: NDArray[np.int8]
    moves: dict[int, PlainMove]
    """By action, with the idle rule applied."""
    expected_costs: list[float]
    """By action: the mean cost of the step, given the belief."""


class _Menu(NamedTuple):
    """What the actions do at one repair count and standing. All such belief states share one."""

    action_mask: NDArray[np.int8]
    moves: dict[int, PlainMove]
    least_costs: Floats
    """(actions,): the first of `ActionTable.expected_cost_terms`."""
    cost_remainders: Floats
    """(m, actions): the second."""


class StepCache:
    """One model's moves and belief states. All of its environments share one, from `step_cache_of`."""

    def __init__(self, model: UnitModel) -> None:
        table = model.table
        self.model = model
        self.failed_level = model.levels
        self.operating = table.operating.tolist()
        self.failure_cost = table.failure_cost
        self.downtime = table.downtime

        # The first two effects and the first two sensors of a table leave nothing to chance.
        self._effects = [RowDistributions(matrix, effect > RENEWED) for effect, matrix in enumerate(table.effects)]
        self._sensors = [RowDistributions(matrix, sensor > EXACT) for sensor, matrix in enumerate(table.sensors)]
        self._wear = [RowDistributions(matrix) for matrix in model.transitions]
        self.monitor = self._sensors[table.monitor]

        # Three methods, each behind a cache of its results.
        most_nodes = _REMEMBERED_ENTRIES // (model.levels + _OVERHEAD_PER_NODE)
        self.node_after = lru_cache(most_nodes)(self._work_out_node_after)
        self._node = lru_cache(most_nodes)(self._work_out_node)
        self._menu = cache(self._work_out_menu)

        self.new_unit = self.known_node(level=0, repairs=0)

    def known_node(self, level: int, repairs: int) -> Node:
        """The node of a unit whose level is known."""
        belief = np.zeros(self.model.levels)
        belief[level] = 1.0
        return self.node_of(BeliefState(belief, repairs, spent=False))

    def node_of(self, state: BeliefState) -> Node:
        """The node of any belief state."""
        return self._node(state.belief.tobytes(), state.repairs, state.spent)

    def _work_out_node_after(self, node: Node, action: int, reading: int, signal: int) -> Node:
        """The node after a step in which the unit did not fail: Eq. (1), or Bayes' rule for a reading."""
        move = node.moves[action].original
        belief = updated_belief(self.model.table, node.state.belief, move, reading, signal)
        spent = is_spent_after(self.model, node.state.spent, move)
        return self._node(belief.tobytes(), move.next_repairs, spent)

    def _work_out_node(self, belief_bytes: bytes, repairs: int, spent: bool) -> Node:
        """The node of a belief state. The belief comes as bytes, since an array cannot be a cache's key."""
        belief = np.frombuffer(belief_bytes)
        menu = self._menu(repairs, int(standing(belief, repairs, spent)))
        expected_costs = menu.least_costs + ordered_product(belief, menu.cost_remainders)
        return Node(
            state=BeliefState(belief, repairs, spent),
            observation=observe(self.model, belief[None], repairs, spent)[0],
            action_mask=menu.action_mask,
            moves=menu.moves,
            expected_costs=expected_costs.tolist(),
        )

    def _work_out_menu(self, repairs: int, unit_standing: int) -> _Menu:
        """Apply the idle rule to every action, at one repair count and standing."""
        table = self.model.table
        idle = table.idle[repairs, unit_standing]
        moves = [table.move(repairs, action, bool(is_idle)) for action, is_idle in enumerate(idle)]
        least_costs, cost_remainders = table.expected_cost_terms(moves)
        return _Menu(
            action_mask=(~idle).astype(np.int8),
            moves={action: self._plain_move(move) for action, move in enumerate(moves)},
            least_costs=least_costs,
            cost_remainders=cost_remainders,
        )

    def _plain_move(self, move: Move) -> PlainMove:
        """The move, with the matrices that it names by number in a form that can be drawn from."""
        return PlainMove(
            cost=move.cost.tolist(),
            effect=self._effects[move.effect],
            sensor=self._sensors[move.sensor],
            wear=self._wear[move.next_repairs],
            duration=move.duration,
            runs=move.runs,
            ends_cycle=move.ends_cycle,
            original=move,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the model. Its cache is found or made again on loading."""
        return step_cache_of, (self.model,)


@per_model
def step_cache_of(model: UnitModel) -> StepCache:
    """The one cache that all of a model's plain environments share."""
    return StepCache(model)
