"""Running a fleet and adding up its figures, among them the cost by the regrets that `estimator.py` explains."""

from collections.abc import Callable, Sequence

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.baselines.scoring.regret.regrets import Regrets
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.envs.fleet.states import FleetState, GroupState

from .remembered import Remembered
from .solver import FleetSolution

# The rows of the totals that a `Meter` gives.
COST_BY_REGRETS = 0
PAID_COST = 1
WORK = 2
REFUSED = 3
FAILURES = 4
FIGURE_COUNT = 5


class Meter:
    """Runs the copies of a fleet under a policy, and adds up each copy's figures."""

    def __init__(self, solution: FleetSolution) -> None:
        groups = zip(solution.fleet.groups, solution.groups, strict=True)
        # What all the units cost per period in the relaxed problem, with the price of their work.
        self._relaxed_cost = sum(group.count * group_solution.average_cost for group, group_solution in groups)
        self._price = solution.price
        self._group_regrets = [_GroupRegrets(group_solution) for group_solution in solution.groups]

    def run(
        self, process: FleetProcess, next_requests: Callable[[], Ints], periods: int, generator: np.random.Generator
    ) -> Floats:
        """Run the process for some periods, and return the totals of its figures as (FIGURE_COUNT, copies).

        ``next_requests`` gives the policy's (copies, units) requests in the process's present state.
        """
        totals = np.zeros((FIGURE_COUNT, process.copies))
        states = []
        actions = []
        for _ in range(periods):
            states.append(process.state())  # The policy gets a copy of its own, which it is free to change.
            step = process.step(next_requests(), generator)
            actions.append(step.actions)
            totals[PAID_COST] += step.costs.sum(axis=1)
            totals[WORK] += step.work.sum(axis=1)
            totals[REFUSED] += step.refused.sum(axis=1)
            totals[FAILURES] += step.failed.sum(axis=1)

        # cost = the relaxed cost - the price of the work that was done + the regrets.
        totals[COST_BY_REGRETS] = periods * self._relaxed_cost - self._price * totals[WORK]
        all_actions = np.array(actions)
        for group_number, units in enumerate(process.fleet.slices):
            totals[COST_BY_REGRETS] += self._total_regrets(group_number, states, all_actions[..., units])
        return totals

    def _total_regrets(self, group_number: int, states: Sequence[FleetState], actions: Ints) -> Floats:
        """(copies,): the sum of one group's regrets, from each period's state and its (periods, copies, units) actions.

        All the periods are worked out together, which is quicker.
        """
        state = _joined([fleet_state.groups[group_number] for fleet_state in states])
        regrets = self._group_regrets[group_number](state, actions.ravel())
        # An action's regret covers all its periods, so a unit that is out of service adds none.
        regrets = np.where(state.outages == 0, regrets, 0.0)
        return np.asarray(regrets.reshape(actions.shape).sum(axis=(0, 2)))


def _joined(states: Sequence[GroupState]) -> GroupState:
    """Join one group's states in several periods into one batch, period after period."""
    if len(states) == 1:
        return states[0]
    nodes = [state.nodes for state in states if state.nodes is not None]
    return GroupState(
        beliefs=np.concatenate([state.beliefs for state in states]),
        repairs=np.concatenate([state.repairs for state in states]),
        outages=np.concatenate([state.outages for state in states]),
        nodes=np.concatenate(nodes) if nodes else None,
    )


class _GroupRegrets:
    """Gives the regret of each unit's action in one group's relaxed problem.

    Where the belief states are numbered, the regrets of all the actions in each are worked out once and remembered.
    """

    def __init__(self, solution: Solution) -> None:
        self._regrets = Regrets(solution)
        self._action_count = solution.model.action_count
        self._remembered = Remembered(self._regrets_of_every_action)

    def __call__(self, state: GroupState, actions: Ints) -> Floats:
        if state.nodes is None:
            return self._regrets(states_at(state.beliefs, state.repairs), actions)
        by_action = self._remembered(state)
        return by_action[np.arange(len(actions)), actions]

    def _regrets_of_every_action(self, states: BeliefStates) -> Floats:
        """(n, actions): the regret of each action in each belief state."""
        count = len(states.beliefs)
        columns = [self._regrets(states, np.full(count, action)) for action in range(self._action_count)]
        return np.column_stack(columns)
