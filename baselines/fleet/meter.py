"""Running a fleet and adding up its figures, among them the smooth cost that `runs.py` explains."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.baselines.scoring.regret.regrets import Regrets
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.envs.fleet.states import FleetState, GroupState, joined_states

from .remembered import Remembered
from .results import FleetSolution

# The rows of the totals that a `Meter` gives.
SMOOTH_COST = 0
PAID_COST = 1
WORK = 2
REFUSED = 3
FAILURES = 4
DOWN = 5
FIGURE_COUNT = 6

_ENTRIES_AT_ONCE = 300_000  # Of the beliefs that are kept, so that their smooth costs can be worked out together.


class Meter:
    """Runs the copies of a fleet under a policy, and adds up each copy's figures, discounted if the fleet is."""

    def __init__(self, solution: FleetSolution) -> None:
        self._solution = solution
        self._group_regrets = []
        if solution.values is None:
            self._group_regrets = [_GroupRegrets(group_solution) for group_solution in solution.groups]

    def run(
        self, process: FleetProcess, next_requests: Callable[[], Ints], periods: int, generator: np.random.Generator
    ) -> Floats:
        """Run the process for some periods, and return the totals of its figures as (FIGURE_COUNT, copies).

        ``next_requests`` gives the policy's (copies, units) requests in the process's present state.
        """
        fleet = process.fleet
        periods_at_once = max(_ENTRIES_AT_ONCE // (process.copies * fleet.size * fleet.levels), 1)
        totals = np.zeros((FIGURE_COUNT, process.copies))
        for periods_done in range(0, periods, periods_at_once):
            periods_now = min(periods_at_once, periods - periods_done)
            weights = (fleet.discount or 1.0) ** np.arange(process.period, process.period + periods_now)
            totals += weights @ self._figures(process, next_requests, periods_now, generator)
        return totals

    def _figures(
        self, process: FleetProcess, next_requests: Callable[[], Ints], periods: int, generator: np.random.Generator
    ) -> Floats:
        """(FIGURE_COUNT, periods, copies): the figures of each of the next few periods."""
        figures = np.zeros((FIGURE_COUNT, periods, process.copies))
        expected_costs = np.zeros((periods, process.copies))
        states = []
        actions = []
        for period in range(periods):
            states.append(process.state())  # The policy gets a copy of its own, which it is free to change.
            step = process.step(next_requests(), generator)
            actions.append(step.actions)
            expected_costs[period] = step.total_costs(expected=True)
            figures[PAID_COST, period] = step.total_costs(expected=False)
            figures[WORK, period] = step.work.sum(axis=1)
            figures[REFUSED, period] = step.refused.sum(axis=1)
            figures[FAILURES, period] = step.failed.sum(axis=1)
            if step.shared is not None:
                figures[DOWN, period] = step.shared.is_down

        # All the periods are worked out together, as if they were further copies, which is quicker.
        groups = [joined_states(each) for each in zip(*(state.groups for state in states), strict=True)]
        state = FleetState(groups, periods * process.copies)
        smooth_costs = self._smooth_costs(state, np.concatenate(actions), expected_costs.ravel(), figures[WORK].ravel())
        figures[SMOOTH_COST] = smooth_costs.reshape(periods, -1)
        return figures

    def _smooth_costs(self, state: FleetState, actions: Ints, expected_costs: Floats, work: Floats) -> Floats:
        """(copies,): what stands in for the cost of a period in which these actions were served."""
        solution = self._solution
        fleet = solution.fleet
        if solution.values is not None:
            next_values = solution.values.after(state, actions)
            return expected_costs + (fleet.discount or 1.0) * next_values - solution.values.at(state)

        # What the units cost in the relaxed problem, less the price of the work that was done, plus their regrets.
        costs = -solution.price * work
        for number, (group, units) in enumerate(zip(fleet.groups, fleet.slices, strict=True)):
            group_state = state.groups[number]
            regrets = self._group_regrets[number](group_state, actions[:, units].ravel())
            # An action's regret covers all its periods, so a unit that is out of service adds none.
            regrets = np.where(group_state.outages == 0, regrets, 0.0)
            costs += group.count * solution.groups[number].average_cost + regrets.reshape(state.copies, -1).sum(axis=1)
        return costs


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
