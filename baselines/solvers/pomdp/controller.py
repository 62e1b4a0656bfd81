"""Finite-state controllers (Hansen, 1998), whose cost is exact by one sparse linear solve.

A node says, "wait l periods, take this action, and go on to the node for its reading". The pair of node and hidden
level is then a finite semi-Markov chain.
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
from .faces import LOST_IN_ROUNDING, follow

NO_NODE = -1


class Controller(NamedTuple):
    """Node 0 is that of a new unit."""

    repairs: Ints
    plan: Plan
    successors: Ints
    """(nodes, readings). After a reading with NO_NODE, the unit is left alone."""
    levels: Bools
    """(nodes, m): levels from which the node's cost is wanted, beyond those with which it can be entered."""
    committed_new: int
    """The node of a new unit that must first run a period."""


class ControllerChain(NamedTuple):
    """A controller and a process together, with a state for each pair of node and level that is needed."""

    nodes: Ints
    levels: Ints
    solver: Any
    """The factors of I - P."""
    totals: Floats
    """(nodes, m, 2): COST and TIME until the cycle ends."""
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
    """The process for the model's aim, in which every cycle ends.

    Any RESTART that this adds moves costs by about as much.
    """
    process = process_of(model)
    return process_with_discount(model, 1 - RESTART) if process.loops else process


@per_model
def average_cost_process(model: UnitModel) -> Process:
    """As `restarting_process`, but for the average cost even if the model has a discount."""
    return process_with_discount(model, 1.0 if always_renews(model.table) else 1 - RESTART)


def factorised(moves: Any) -> Any:
    """The sparse LU factors of I - P. The matrix is diagonally dominant, so it needs no pivoting."""
    system = (sparse.eye_array(moves.shape[0]) - moves).tocsc()
    return splu(system, diag_pivot_thresh=0.0)


def evaluate_controller(process: Process, likelihoods: Floats, controller: Controller) -> ControllerChain:
    """The cost and time until the cycle ends, from every node and level."""
    sensors = process.jumps["sensor"][controller.repairs, controller.plan.actions]
    needed = _needed_pairs(likelihoods, sensors, controller)
    nodes, levels = np.nonzero(needed)
    pair_of, count = np.cumsum(needed).reshape(needed.shape) - 1, len(nodes)
    plan = Plan(controller.plan.waits[nodes], controller.plan.actions[nodes])
    amounts, left = follow(process, np.eye(needed.shape[1])[levels], controller.repairs[nodes], plan)
    parts = [(amounts[:, NEW_COMMITTED], np.arange(count), np.full(count, pair_of[controller.committed_new, 0]))]
    for sensor in np.unique(sensors):
        pairs, (readings, after) = np.flatnonzero(sensors[nodes] == sensor), np.nonzero(likelihoods[sensor])
        chances = left[pairs][:, after] * likelihoods[sensor, readings, after]
        rows, entries = np.nonzero(chances > LOST_IN_ROUNDING)
        chances, rows, after = chances[rows, entries], pairs[rows], after[entries]
        successors = controller.successors[nodes[rows], readings[entries]]
        lost = successors == NO_NODE
        counts = process.jumps["next_repairs"][controller.repairs[nodes[rows[lost]]], plan.actions[rows[lost]]]
        np.add.at(
            amounts[:, : TIME + 1], rows[lost], chances[lost, None] * process.alone[counts, after[lost], : TIME + 1]
        )
        parts.append((chances[~lost], rows[~lost], pair_of[successors[~lost], after[~lost]]))
    chances, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    moves = sparse.csr_array((chances[chances > 0], (rows[chances > 0], columns[chances > 0])), (count, count))
    solver, amounts = factorised(moves), amounts[:, [COST, TIME]]
    flat, totals = solver.solve(amounts), np.zeros((*needed.shape, 2))
    totals[nodes, levels] = flat
    prices = [1.0, abs(flat[0, COST] / flat[0, TIME])]
    residual = float(np.abs(amounts + moves @ flat - flat).max(axis=0) @ prices)
    largest = float((np.abs(flat).max(axis=0) + np.abs(amounts).max(axis=0)) @ prices)
    return ControllerChain(nodes, levels, solver, totals, residual + rounding_of_sums(process, largest))


def controller_cost(model: UnitModel, process: Process, controller: Controller) -> float:
    """The controller's average cost in one of the model's processes, in the model's units."""
    return evaluate_controller(process, model.table.likelihoods, controller).rate * process.cost_scale


def _needed_pairs(likelihoods: Floats, sensors: Ints, controller: Controller) -> Bools:
    needed = controller.levels.copy()
    needed[[0, controller.committed_new], 0] = True
    nodes, readings = np.nonzero((controller.successors != NO_NODE) & (controller.plan.waits != NEVER)[:, None])
    shape = (len(needed), *likelihoods.shape[:2])
    entries = np.unique(np.ravel_multi_index((controller.successors[nodes, readings], sensors[nodes], readings), shape))
    successors, sensors, readings = np.unravel_index(entries, shape)
    np.logical_or.at(needed, successors, likelihoods[sensors, readings] > 0)
    return needed


def plan_as_controller(process: Process, likelihoods: Floats, plan: Plan) -> Controller:
    """A plan for known states as a controller, which takes each reading for the level of that number."""
    layers, phases, levels = plan.waits.shape
    repairs = np.repeat(np.arange(layers), phases * levels)
    jumps = process.jumps[repairs, plan.actions.ravel()]
    readings = np.arange(likelihoods.shape[1])
    successors = ((jumps["next_repairs"] * phases + jumps["phase"]) * levels)[:, None] + np.minimum(
        readings, levels - 1
    )
    successors[jumps["carry"] == 0] = NO_NODE
    flat = Plan(plan.waits.ravel(), plan.actions.ravel())
    return Controller(repairs, flat, successors, np.zeros((len(repairs), levels), dtype=bool), (phases - 1) * levels)
