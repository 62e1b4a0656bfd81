"""The exact derivatives of the least cost. The optimal plan can be held fixed for them, by the envelope theorem.

Each is a sum over the plan's states: how often the state is met, times what the change adds there (Schweitzer, 1968).
"""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, frozen
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.process import discounted_periods, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import GeneralModel
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import as_objective
from limited_repair.models.table import RENEWED
from limited_repair.models.wording import action_kinds

from .kept_plan import as_controller


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The derivatives of `Solution.objective`. On a noisy model they are those of the upper bound.

    Where two plans tie, the cost has a corner, and these are the slopes under the solution's plan.

    Attributes:
        costs: by each price, which is how often it is paid. The paper's model has "inspection", "repair", "replacement"
            and "failure". A general model has its actions' names, and "failure" if it can fail.
        operating: (m,), by each level's operating cost.
        transitions: (K+1, m, levels with any failed one), by each chance of wear, as it is taken from its row's
            diagonal.
        repair_effect: (m, m), likewise, for the paper's model. It is None for a general one.
        effects: likewise, for each repair by its name.
    """

    costs: dict[str, float]
    operating: Floats
    transitions: Floats
    repair_effect: Floats | None
    effects: dict[str, Floats]


def derivatives(solution: Solution) -> Derivatives:
    """How fast the least cost changes with each of the model's costs and chances."""
    model, table, flows = solution.model, solution.model.table, _Flows(solution)
    general, kinds = isinstance(model, GeneralModel), action_kinds(model)
    scale = as_objective(model, 1.0)
    costs = dict.fromkeys(kinds if general else ("inspection", "repair", "replacement"), 0.0)
    effects = {name: np.zeros((model.levels, model.levels)) for name, kind in kinds.items() if kind == "repair"}
    for repairs, action in np.unique(np.column_stack([flows.repairs, flows.actions])[flows.actions != WAIT], axis=0):
        own, name = (flows.repairs == repairs) & (flows.actions == action), table.names[repairs][action]
        costs[name if general else kinds[name]] += scale * float(flows.acting[own].sum())
        if table.effect[repairs, action] > RENEWED:
            effects[name] += scale * flows.unit * flows.by_jump_matrix(own)
    running, transitions = map(np.array, zip(*map(flows.by_wear, range(len(table.wear))), strict=True))
    if table.failure:
        costs["failure"] = scale * flows.discount * float((running * table.hazard).sum())
        failing = table.failure_cost / flows.unit - flows.rate * discounted_periods(table.downtime, flows.discount)
        transitions = np.concatenate([transitions, flows.discount * failing * running[..., None]], axis=2)
    effects = {name: _from_diagonal(slopes) for name, slopes in effects.items()}
    repair_effect = None if general else effects.get("repair", frozen(np.zeros_like(model.repair_effect)))
    operating = frozen(scale * running.sum(axis=0))
    return Derivatives(costs, operating, _from_diagonal(scale * flows.unit * transitions), repair_effect, effects)


def _from_diagonal(slopes: Floats) -> Floats:
    return frozen(slopes - np.diagonal(slopes, axis1=-2, axis2=-1)[..., None])


class _Flows:
    """For each node of the solution's controller: how often each level enters it per period, and what follows."""

    def __init__(self, solution: Solution) -> None:
        from limited_repair.baselines.solvers.pomdp.controller import NO_NODE, evaluate_controller, restarting_process

        assert solution.certificate is not None
        model, likelihoods = solution.model, solution.model.table.likelihoods
        self._process, controller = restarting_process(model), as_controller(model, solution.certificate)
        chain, self.unit, self.discount = (
            evaluate_controller(self._process, likelihoods, controller),
            self._process.cost_scale,
            self._process.discount,
        )
        self.rate, self.repairs, (self._waits, self.actions) = chain.rate, controller.repairs, controller.plan
        values, self._entering = chain.values(chain.rate), np.zeros(chain.totals.shape[:2])
        self._entering[chain.nodes, chain.levels] = (
            chain.solver.solve(np.eye(1, len(chain.nodes))[0], "T") / chain.totals[0, 0, TIME]
        )
        acts = (self._waits != NEVER)[:, None]
        self.acting, self._waiting = wait_out(self._process, self._entering * acts, self.repairs, self._waits)
        self._jumps = self._process.jumps[self.repairs, self.actions]
        self._alone = self._process.alone[..., COST] - self.rate * self._process.alone[..., TIME]
        self._later, self._committed_new = np.zeros_like(values), values[controller.committed_new, 0]
        for reading, nodes in enumerate(controller.successors.T):
            following = np.where((nodes == NO_NODE)[:, None], self._alone[self._jumps["next_repairs"]], values[nodes])
            self._later += likelihoods[self._jumps["sensor"], reading] * following

    def by_jump_matrix(self, nodes: Bools) -> Floats:
        """(m, m): the derivative by each entry of the matrix that these nodes' actions apply."""
        return np.asarray((self.acting[nodes] * self._jumps["carry"][nodes, None]).T @ self._later[nodes])

    def by_wear(self, repairs: int) -> tuple[Floats, Floats]:
        """For one repair count: the periods that run at each level, and the derivative by each move between levels."""
        process, own = self._process, self.repairs == repairs
        if process.monitored:
            return self.acting[own & (self.actions == WAIT)].sum(axis=0), self.by_jump_matrix(
                own & (self.actions == WAIT)
            )
        levels = self.acting.shape[1]
        wear = self.discount * process.wear[repairs, :levels, :levels]
        left_alone = np.linalg.solve(np.eye(levels) - wear.T, self._entering[own & (self._waits == NEVER)].sum(axis=0))
        running = left_alone + self._waiting[own].sum(axis=0)
        # A value in mid-wait is that of being left alone, plus the advantage of the action to come.
        nodes = np.flatnonzero(own & (self._waits > 0) & self._entering.any(axis=1))
        by_advantages = _by_wear_in_waits(wear, self._waits[nodes], self._entering[nodes], self._advantages(nodes))
        return running, self.discount * (np.outer(running, self._alone[repairs]) + by_advantages)

    def _advantages(self, nodes: Ints) -> Floats:
        amounts, jumps = self._process.amounts[self.repairs[nodes], self.actions[nodes]], self._jumps[nodes]
        values = amounts[..., COST] - self.rate * amounts[..., TIME] + amounts[..., NEW_COMMITTED] * self._committed_new
        for row, (node, jump) in enumerate(zip(nodes, jumps, strict=True)):
            values[row] += jump["carry"] * self._process.matrices[jump["matrix"]] @ self._later[node]
        return np.asarray(values - self._alone[self.repairs[nodes]])


def _by_wear_in_waits(wear: Floats, waits: Ints, masses: Floats, vectors: Floats) -> Floats:
    """The derivative by W of the sum over rows of ``mass @ W^wait @ vector``, by Horner's rule."""
    inner, slopes = np.zeros_like(wear), np.zeros_like(wear)
    for wait in range(int(waits.max(initial=0)), 0, -1):
        inner = masses[waits == wait].T @ vectors[waits == wait] + wear.T @ inner
        slopes = slopes @ wear.T + inner
    return slopes
