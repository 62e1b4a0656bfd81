"""Finite-state controllers (Hansen, 1998), whose cost is exact by one sparse linear solve.

A *node* says, "wait l periods, take this action, and go on to the node for its reading". The *pairs* of a node and a
hidden level are then the states of a finite semi-Markov chain.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process, always_renews, process_of, process_with_discount
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model

from .allowances import RESTART, rounding_of_sums
from .outcomes import LOST_IN_ROUNDING, follow_plan

NO_NODE = -1


class Controller(NamedTuple):
    """A policy with a finite memory, as arrays by node. Node 0 is that of a new unit."""

    repairs: Ints
    """(nodes,): the repair count at each node."""
    plan: Plan
    """Each node's wait and action."""
    successors: Ints
    """(nodes, readings): the node that follows each reading. After a reading with NO_NODE, the unit is left alone."""
    levels: Bools
    """(nodes, m): levels from which the node's cost is wanted, beyond those with which it can be entered."""
    committed_new: int
    """The node of a new unit that must first run a period."""


class ControllerChain(NamedTuple):
    """A controller and a process together, with a state for each pair of node and level that is needed."""

    nodes: Ints
    """(pairs,): each pair's node."""
    levels: Ints
    """(pairs,): each pair's level."""
    solver: Any
    """The factors of I - P, where P has the chances of moving from pair to pair within a renewal cycle."""
    totals: Floats
    """(nodes, m, 2): COST and TIME until the cycle ends. They are 0 for a pair that is not needed."""
    error: float
    """The most by which a pair's relative value misses its equation, with the rounding of that equation's terms."""

    @property
    def rate(self) -> float:
        """The average cost, in multiples of `Process.cost_scale`."""
        return float(self.totals[0, 0, COST] / self.totals[0, 0, TIME])

    def values(self, rate: float) -> Floats:
        """(nodes, m): the alpha vectors, with a period priced at ``rate``."""
        return np.asarray(self.totals[..., COST] - rate * self.totals[..., TIME])


@per_model
def restarting_process(model: UnitModel) -> Process:
    """The process for the model's aim, in which every renewal cycle ends.

    If a policy could keep one unit for ever, each period gets the chance RESTART of a free renewal. That moves costs by
    about as much.
    """
    process = process_of(model)
    if process.may_never_renew:
        return process_with_discount(model, 1 - RESTART)
    return process


@per_model
def average_cost_process(model: UnitModel) -> Process:
    """As `restarting_process`, but for the average cost even if the model has a discount."""
    discount = 1.0 if always_renews(model.table) else 1 - RESTART
    return process_with_discount(model, discount)


def factorised(moves: Any) -> Any:
    """The sparse LU factors of I - ``moves``. That matrix is diagonally dominant, so it needs no pivoting."""
    system = (sparse.eye_array(moves.shape[0]) - moves).tocsc()
    return splu(system, diag_pivot_thresh=0.0)


def controller_cost(model: UnitModel, process: Process, controller: Controller) -> float:
    """The controller's average cost in one of the model's processes, in the model's units."""
    return evaluate_controller(process, model.table.likelihoods, controller).rate * process.cost_scale


def evaluate_controller(process: Process, likelihoods: Floats, controller: Controller) -> ControllerChain:
    """Solve for a controller's cost and time until the cycle ends, from each needed pair of node and level.

    ``likelihoods`` is the action table's, (sensors, readings, m).
    """
    needed = _needed_pairs(process, likelihoods, controller)
    nodes, levels = np.nonzero(needed)
    amounts, moves = _one_step(process, likelihoods, controller, needed)

    solver = factorised(moves)
    pair_totals = solver.solve(amounts)
    totals = np.zeros((*needed.shape, 2))
    totals[nodes, levels] = pair_totals
    error = _equation_error(process, amounts, moves, pair_totals)
    return ControllerChain(nodes=nodes, levels=levels, solver=solver, totals=totals, error=error)


def _needed_pairs(process: Process, likelihoods: Floats, controller: Controller) -> Bools:
    """(nodes, m): the pairs that are wanted, those of a new unit, and those that some node's reading can lead to."""
    needed = controller.levels.copy()
    needed[[0, controller.committed_new], 0] = True

    acts = controller.plan.waits != NEVER
    nodes, readings = np.nonzero((controller.successors != NO_NODE) & acts[:, None])
    successors = controller.successors[nodes, readings]
    sensors = process.jumps["sensor"][controller.repairs, controller.plan.actions][nodes]

    # Many nodes enter a successor by the same sensor and reading, so each such triple is kept once.
    shape = (len(needed), *likelihoods.shape[:2])
    triples = np.unique(np.ravel_multi_index((successors, sensors, readings), shape))
    successors, sensors, readings = np.unravel_index(triples, shape)
    np.logical_or.at(needed, successors, likelihoods[sensors, readings] > 0)
    return needed


def _one_step(process: Process, likelihoods: Floats, controller: Controller, needed: Bools) -> tuple[Floats, Any]:
    """One step of the chain on the ``needed`` pairs: each pair's COST and TIME, (pairs, 2), and the sparse moves P."""
    nodes, levels = np.nonzero(needed)
    count = len(nodes)
    pair_numbers = np.cumsum(needed).reshape(needed.shape) - 1
    repairs = controller.repairs[nodes]
    plan = Plan(controller.plan.waits[nodes], controller.plan.actions[nodes])
    known_levels = np.eye(needed.shape[1])[levels]
    amounts, after_action = follow_plan(process, known_levels, repairs, plan)

    # The moves are gathered in parts. The first is to a committed new unit. A free new unit ends the cycle.
    chance_parts = [amounts[:, NEW_COMMITTED]]
    origin_parts = [np.arange(count)]
    destination_parts = [np.full(count, pair_numbers[controller.committed_new, 0])]

    sensors = process.jumps["sensor"][repairs, plan.actions]
    for sensor in np.unique(sensors):
        # Each move is from a pair, by a level that its action leaves and a reading of that level.
        pairs = np.flatnonzero(sensors == sensor)
        sensor_readings, sensor_levels = np.nonzero(likelihoods[sensor])
        joint = after_action[pairs][:, sensor_levels] * likelihoods[sensor, sensor_readings, sensor_levels]
        rows, columns = np.nonzero(joint > LOST_IN_ROUNDING)
        chances = joint[rows, columns]
        origins = pairs[rows]
        next_levels = sensor_levels[columns]
        successors = controller.successors[nodes[origins], sensor_readings[columns]]

        # With no successor the unit is left alone, so the rest of its cycle is added to this step.
        ends = successors == NO_NODE
        ending = origins[ends]
        next_repairs = process.jumps["next_repairs"][repairs[ending], plan.actions[ending]]
        rest_of_cycle = process.alone[next_repairs, next_levels[ends], : TIME + 1]
        np.add.at(amounts[:, : TIME + 1], ending, chances[ends, None] * rest_of_cycle)

        chance_parts.append(chances[~ends])
        origin_parts.append(origins[~ends])
        destination_parts.append(pair_numbers[successors[~ends], next_levels[~ends]])

    chances = np.concatenate(chance_parts)
    possible = chances > 0
    origins = np.concatenate(origin_parts)[possible]
    destinations = np.concatenate(destination_parts)[possible]
    moves = sparse.csr_array((chances[possible], (origins, destinations)), (count, count))
    return amounts[:, [COST, TIME]], moves


def _equation_error(process: Process, amounts: Floats, moves: Any, totals: Floats) -> float:
    """`ControllerChain.error`: the most by which COST - g TIME misses x = amounts + moves @ x, with its rounding."""
    rate = totals[0, COST] / totals[0, TIME]
    weights = [1.0, abs(rate)]  # What an error in COST, and one in TIME, does to a relative value.
    residuals = np.abs(amounts + moves @ totals - totals).max(axis=0)
    largest_terms = np.abs(totals).max(axis=0) + np.abs(amounts).max(axis=0)
    return float(residuals @ weights) + rounding_of_sums(process, float(largest_terms @ weights))


def reachable_nodes(controller: Controller, roots: Ints) -> Bools:
    """(nodes,): the ``roots``, and every node that some sequence of readings leads to from them."""
    nodes = np.arange(len(controller.repairs))
    reached = np.isin(nodes, roots)
    frontier = reached.copy()
    while frontier.any():
        frontier = np.isin(nodes, controller.successors[frontier]) & ~reached
        reached |= frontier
    return reached


def plan_as_controller(process: Process, likelihoods: Floats, plan: Plan) -> Controller:
    """A plan for known states as a controller with a node for each, which takes reading i to mean level i."""
    repair_counts, phases, levels = plan.waits.shape
    repairs = np.repeat(np.arange(repair_counts), phases * levels)
    jumps = process.jumps[repairs, plan.actions.ravel()]

    nodes_of_first_level = (jumps["next_repairs"] * phases + jumps["phase"]) * levels
    level_of_reading = np.minimum(np.arange(likelihoods.shape[1]), levels - 1)
    successors = nodes_of_first_level[:, None] + level_of_reading
    successors[jumps["carry"] == 0] = NO_NODE
    return Controller(
        repairs=repairs,
        plan=Plan(plan.waits.ravel(), plan.actions.ravel()),
        successors=successors,
        levels=np.zeros((len(repairs), levels), dtype=bool),
        committed_new=(phases - 1) * levels,
    )
