"""The two factors of every derivative of a plan's cost: how often each state is met, and what it is worth.

The plan is taken as a finite-state controller. Each of its *nodes* says, "wait so many periods, take this action, and
go on to the node for its reading". A change to one chance of moving from level i to level j changes the cost by

    the rate at which units at level i face that move  x  the relative value of being at level j afterwards.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.process import wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.actions import WAIT

from .kept_plan import as_controller


class PlanFlows:
    """The long-run rates and the relative values at each node and level of a solution's controller.

    Rates are per period. Costs, values and slopes are in multiples of ``cost_scale``.

    Attributes:
        cost_scale: the solver's unit of cost.
        discount: the discount for one period, which is 1 or very nearly so for the average cost.
        average_cost: the controller's cost per period.
        repairs: (nodes,), each node's repair count.
        actions: (nodes,), each node's action.
        action_rates: (nodes, m), how often a node's action is taken on a unit at each level.
    """

    def __init__(self, solution: Solution) -> None:
        # Imported here, since it loads scipy.
        from limited_repair.baselines.solvers.pomdp.controller import NO_NODE, evaluate_controller, restarting_process

        assert solution.certificate is not None
        model = solution.model
        likelihoods = model.table.likelihoods
        process = restarting_process(model)
        controller = as_controller(model, solution.certificate)
        chain = evaluate_controller(process, likelihoods, controller)

        self.cost_scale = process.cost_scale
        self.discount = process.discount
        self.average_cost = chain.rate
        self.repairs = controller.repairs
        self.actions = controller.plan.actions
        self._waits = controller.plan.waits
        self._process = process
        self._jumps = process.jumps[self.repairs, self.actions]

        # How often each node is entered at each level: its visits in a renewal cycle, over the cycle's length.
        # The visits solve x (I - P) = start, which is the transpose ("T") of the system that the chain has factorised.
        start = np.zeros(len(chain.nodes))
        start[0] = 1.0
        visits_per_cycle = chain.solver.solve(start, "T")
        cycle_length = chain.totals[0, 0, TIME]
        self._entry_rates = np.zeros(chain.totals.shape[:2])
        self._entry_rates[chain.nodes, chain.levels] = visits_per_cycle / cycle_length

        # The units that enter a node run for the periods of its wait, and the survivors get its action.
        ever_acts = self._waits != NEVER
        entering_to_act = np.where(ever_acts[:, None], self._entry_rates, 0.0)
        self.action_rates, self._waiting_rates = wait_out(process, entering_to_act, self.repairs, self._waits)

        # The relative values of a unit that is never touched again, (K+1, m), and of a new one that must run first.
        node_values = chain.values(self.average_cost)
        self._values_left_alone = process.alone[..., COST] - self.average_cost * process.alone[..., TIME]
        self._value_of_committed_new = node_values[controller.committed_new, 0]

        # (nodes, m): the value of each level that a node's action can leave, as a mean over the readings of it.
        self._values_after_action = np.zeros_like(node_values)
        values_without_successor = self._values_left_alone[self._jumps["next_repairs"]]
        for reading, successors in enumerate(controller.successors.T):
            has_no_successor = successors == NO_NODE
            next_values = np.where(has_no_successor[:, None], values_without_successor, node_values[successors])
            self._values_after_action += likelihoods[self._jumps["sensor"], reading] * next_values

    def action_slopes(self, nodes: Bools) -> Floats:
        """(m, m): the derivative of the cost by each entry of the matrix that these nodes' actions move levels by."""
        carried_rates = self.action_rates[nodes] * self._jumps["carry"][nodes, None]
        return np.asarray(carried_rates.T @ self._values_after_action[nodes])

    def running_rates(self, repairs: int) -> Floats:
        """(m,): how often a period of operation starts at each level with this repair count."""
        at_count = self.repairs == repairs
        if self._process.monitored:  # Every period is then an action of its own.
            return np.asarray(self.action_rates[at_count & (self.actions == WAIT)].sum(axis=0))

        # Units that enter at the rates b, and are never touched again, run for b (I + W + W^2 + ...) periods.
        wear = self._discounted_wear(repairs)
        entering_for_good = self._entry_rates[at_count & (self._waits == NEVER)].sum(axis=0)
        left_alone = np.linalg.solve(np.eye(len(wear)) - wear.T, entering_for_good)
        awaiting_action = self._waiting_rates[at_count].sum(axis=0)
        return np.asarray(left_alone + awaiting_action)

    def wear_slopes(self, repairs: int, running_rates: Floats) -> Floats:
        """(m, m): the derivative of the cost by each chance of wear between working levels, at this repair count.

        ``running_rates`` is what the method of that name gives for the same count.
        """
        at_count = self.repairs == repairs
        if self._process.monitored:
            return self.action_slopes(at_count & (self.actions == WAIT))

        # A value in mid-wait is that of being left alone, plus the advantage of the action to come.
        slopes_if_left_alone = np.outer(running_rates, self._values_left_alone[repairs])
        is_entered = self._entry_rates.any(axis=1)
        nodes = np.flatnonzero(at_count & (self._waits > 0) & is_entered)
        slopes_of_advantages = _slopes_of_matrix_powers(
            self._discounted_wear(repairs), self._waits[nodes], self._entry_rates[nodes], self._advantages(nodes)
        )
        return np.asarray(self.discount * (slopes_if_left_alone + slopes_of_advantages))

    def _discounted_wear(self, repairs: int) -> Floats:
        """(m, m): one period's moves between the working levels, times the discount."""
        levels = self.action_rates.shape[1]
        return self.discount * self._process.wear[repairs, :levels, :levels]

    def _advantages(self, nodes: Ints) -> Floats:
        """(nodes, m): the value of taking each node's action at each level, less that of leaving the unit alone."""
        repairs = self.repairs[nodes]
        amounts = self._process.amounts[repairs, self.actions[nodes]]
        values = amounts[..., COST] - self.average_cost * amounts[..., TIME]
        values += amounts[..., NEW_COMMITTED] * self._value_of_committed_new
        for row, node in enumerate(nodes):
            jump = self._jumps[node]
            moves = jump["carry"] * self._process.matrices[jump["matrix"]]
            values[row] += moves @ self._values_after_action[node]
        return np.asarray(values - self._values_left_alone[repairs])


def _slopes_of_matrix_powers(wear: Floats, waits: Ints, masses: Floats, values: Floats) -> Floats:
    """(m, m): the derivative, by each entry of W = ``wear``, of the sum over rows of ``mass @ W^wait @ value``.

    By the product rule, one row with a wait of l gives the sum over i + j = l - 1 of V^i outer(mass, value) V^j, where
    V is the transpose of W. Horner's rule builds the powers on both sides, from the longest wait down.
    """
    with_left_powers = np.zeros_like(wear)
    slopes = np.zeros_like(wear)
    longest_wait = int(waits.max(initial=0))
    for wait in range(longest_wait, 0, -1):
        rows = waits == wait
        outer_products = masses[rows].T @ values[rows]
        with_left_powers = outer_products + wear.T @ with_left_powers
        slopes = slopes @ wear.T + with_left_powers
    return slopes
