"""The action table and Bayes' rule in the form that the plain environment steps through.

Plain lists are quicker than arrays for one unit, and a unit meets the same few belief states again and again. So this
module only converts and remembers. The rules themselves are in `models/table.py` and `models/bayes.py`.

Once enough new belief states have been met to pay for compiling it, `node_kernel.py` works them out instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Observations, ordered_product
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.base import per_model
from limited_repair.models.bayes import updated_belief
from limited_repair.models.beliefs import BeliefState, is_spent_after, observe
from limited_repair.models.table import EXACT, RENEWED, Move, standing

from .draws import RowDistributions
from .node_kernel import NO_PERIOD, bound_kernel, fill_node

# The caches' memory is bounded by counting numbers: a node is taken to hold one for each level, and some overhead.
_REMEMBERED_ENTRIES = 2_000_000
_OVERHEAD_PER_NODE = 50

_OPERATIONS_PER_NODE = 100  # NumPy's calls for one node take about as long as so many interpreted operations.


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

    belief: Floats
    repairs: int
    spent: bool
    observation: Observations
    action_mask: NDArray[np.int8]
    moves: dict[int, PlainMove]
    """By action, with the idle rule applied."""
    expected_costs: list[float]
    """By action: the mean cost of the step, given the belief."""
    next_nodes: dict[tuple[int, int, int], "Node"] | None = None
    """By action, reading and signal, for the steps that have been taken. It is None unless the node is remembered."""

    @property
    def state(self) -> BeliefState:
        return BeliefState(self.belief, self.repairs, self.spent)


_Key = tuple[bytes, int, bool]
"""A belief state as a dictionary's key. The belief is in bytes, since an array cannot be hashed."""


class _Menu(NamedTuple):
    """What the actions do at one repair count and standing. All such belief states share one."""

    action_mask: NDArray[np.int8]
    moves: dict[int, PlainMove]
    cost_terms: Floats
    """(m + 1, actions): the remainders of `ActionTable.expected_cost_terms`, and then its least costs."""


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

        self._nodes_without_kernel = 0
        self._fill_node: Callable[..., int] | None = None  # The model's `bound_kernel`, once that pays.

        self._most_nodes = _REMEMBERED_ENTRIES // (model.levels + _OVERHEAD_PER_NODE)
        self._nodes: dict[_Key, Node] = {}
        self._met_once: set[int] = set()  # The hashes of keys.

        # Two methods, each behind a cache of its results.
        self._menu = cache(self._work_out_menu)
        self._when_uncertain = cache(self._work_out_when_uncertain)

        self.new_unit = self.known_node(level=0, repairs=0)

    def known_node(self, level: int, repairs: int) -> Node:
        """The node of a unit whose level is known."""
        belief = np.zeros(self.model.levels)
        belief[level] = 1.0
        return self.node_of(BeliefState(belief, repairs, spent=False))

    def node_of(self, state: BeliefState) -> Node:
        """The node of any belief state. It is remembered."""
        key = (state.belief.tobytes(), state.repairs, state.spent)
        return self._nodes.get(key) or self._remember(key, self._work_out_node(*key))

    def node_after(self, node: Node, action: int, reading: int, signal: int) -> Node:
        """The node after a step in which the unit did not fail: Eq. (1), or Bayes' rule for a reading."""
        next_nodes = node.next_nodes
        if next_nodes is None:
            return self._work_out_node_after(node, action, reading, signal)

        step = (action, reading, signal)
        next_node = next_nodes.get(step)
        if next_node is None:
            next_node = self._work_out_node_after(node, action, reading, signal)
            if next_node.next_nodes is not None:
                next_nodes[step] = next_node
        return next_node

    def _remember(self, key: _Key, node: Node) -> Node:
        """Keep a node, and return it. If there is no room, all that has been kept is forgotten first."""
        if len(self._nodes) >= self._most_nodes:
            for old_node in (*self._nodes.values(), self.new_unit):
                old_node.next_nodes = {}
            self._nodes = {}
        node.next_nodes = {}
        self._nodes[key] = node
        return node

    def _work_out_node_after(self, node: Node, action: int, reading: int, signal: int) -> Node:
        """`node_after`, for a step that is not remembered."""
        move = node.moves[action].original
        repairs = move.next_repairs
        spent = is_spent_after(self.model, node.spent, move)
        if self._fill_node is None:
            self._compile_if_it_pays()
            belief = updated_belief(self.model.table, node.belief, move, reading, signal)
            return self.node_of(BeliefState(belief, repairs, spent))

        # The kernel takes the level to be uncertain, as it nearly always is.
        menu, other_observation = self._when_uncertain(repairs, spent)
        belief = np.empty(len(node.belief))
        observation = other_observation.copy()
        expected_costs = np.empty(len(menu.moves))
        possible_levels = self._fill_node(
            menu.cost_terms,
            node.belief,
            move.effect,
            move.sensor,
            reading,
            repairs if move.runs else NO_PERIOD,
            signal,
            belief,
            observation,
            expected_costs,
        )
        if possible_levels == 1:
            return self.node_of(BeliefState(belief, repairs, spent))

        next_node = Node(belief, repairs, spent, observation, menu.action_mask, menu.moves, expected_costs.tolist())
        if node.next_nodes is None and action == WAIT and self.model.noisy:
            return next_node  # Waiting from a belief that was never met before leads to another such.
        return self._kept_if_met_before(next_node)

    def _kept_if_met_before(self, node: Node) -> Node:
        """The node that is remembered for the same belief state, or else this one.

        It is remembered only when it is met for the second time. Most noisy beliefs never are, and keeping them all
        would take the garbage collector longer than the steps themselves.
        """
        key = (node.belief.tobytes(), node.repairs, node.spent)
        fingerprint = hash(key)
        if fingerprint in self._met_once:
            return self._nodes.get(key) or self._remember(key, node)
        if len(self._met_once) >= self._most_nodes:
            self._met_once.clear()
        self._met_once.add(fingerprint)
        return node

    def _compile_if_it_pays(self) -> None:
        """Count one more node that NumPy works out, and take up the kernel once they have taken long enough."""
        self._nodes_without_kernel += 1
        work = self._nodes_without_kernel * _OPERATIONS_PER_NODE
        if not fill_node.pays_to_compile(work):
            return

        fill_node.for_work(work)  # This takes up the compiled version.
        self._fill_node = bound_kernel(self.model)

    def _work_out_when_uncertain(self, repairs: int, spent: bool) -> tuple[_Menu, Observations]:
        """The menu where several levels are possible, and the observation of one such belief."""
        belief = np.full(self.model.levels, 1 / self.model.levels)
        menu = self._menu(repairs, int(standing(belief, repairs, spent)))
        return menu, observe(self.model, belief[None], repairs, spent)[0]

    def _work_out_node(self, belief_bytes: bytes, repairs: int, spent: bool) -> Node:
        """The node of a belief state. It comes as the parts of its `_Key`."""
        belief = np.frombuffer(belief_bytes)
        menu = self._menu(repairs, int(standing(belief, repairs, spent)))
        expected_costs = menu.cost_terms[-1] + ordered_product(belief, menu.cost_terms[:-1])
        return Node(
            belief=belief,
            repairs=repairs,
            spent=spent,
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
            cost_terms=np.ascontiguousarray(np.vstack([cost_remainders, least_costs])),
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
