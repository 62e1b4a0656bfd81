"""The regret of single steps.

With h any function of the belief state and g any number, a step's *Bellman residual* is

    cost - g * periods + h(next state) - h(state),   as a mean over all that the step can lead to.

The h terms cancel along a trajectory, so every policy's cost is g plus its mean residual per period. That is the method
of control variates by an approximate value function (Henderson and Glynn, 2002), and it has no bias however poor h is.
With the optimal g and h, the residual is the step's *regret*: its action's optimal value less the least one.
"""

from typing import cast

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.baselines.scoring.clocks import is_as_new
from limited_repair.baselines.solvers.smdp.greedy_policy import values_by_vectors
from limited_repair.baselines.solvers.smdp.process import discounted_periods
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.bayes import after_effects, after_step, normalised
from limited_repair.models.beliefs import is_spent_after
from limited_repair.models.table import Move

_MOST_CACHED_ENTRIES = 10_000_000  # The numbers in all the cache's keys. Beyond this it is emptied, to save memory.


class Regrets:
    """Gives the regret of actions in belief states. On a noisy model it is the residual of the solver's upper bound."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._model = solution.model
        self._cache: dict[bytes, float] = {}  # Policies meet the same few belief states again and again.

        # The rate is g. With a discount, it is the constant cost per period whose discounted sum is the optimum.
        if solution.model.discount is None:
            self._discount = 1.0
            self._rate = solution.objective
        else:
            self._discount = solution.model.discount
            self._rate = solution.objective * (1 - self._discount)

    def __call__(self, states: BeliefStates, actions: Ints) -> Floats:
        """The regret of one action in each belief state. Each distinct pair is worked out once, and then cached."""
        pairs = np.column_stack([states.beliefs, states.repairs, states.spent, actions])
        keys = _rows_as_bytes(pairs)
        if len(self._cache) * pairs.shape[1] > _MOST_CACHED_ENTRIES:
            self._cache.clear()

        row_of_new_key = {key: row for row, key in enumerate(keys) if key not in self._cache}
        if row_of_new_key:
            rows = np.array(list(row_of_new_key.values()))
            if self._model.noisy:
                regrets = self.residuals(states.chosen(rows), actions[rows])
            else:
                regrets = self._action_gaps(states.chosen(rows), actions[rows])
            self._cache.update(zip(row_of_new_key, regrets.tolist(), strict=True))
        return np.array([self._cache[key] for key in keys])

    def residuals(self, states: BeliefStates, actions: Ints) -> Floats:
        """The Bellman residual of one action in each belief state, by going through every reading that can follow."""
        is_idle = ~states.active(self._model)[np.arange(len(actions)), actions]
        residuals = -self._relative_values(states)

        # Rows that differ only in their beliefs make the same move, and are worked out together.
        cases = np.column_stack([states.repairs, actions, is_idle, states.spent])
        for case in np.unique(cases, axis=0):
            repairs, action, idle, spent = case.tolist()
            rows = (cases == case).all(axis=1)
            move = self._model.table.move(repairs, action, bool(idle))
            residuals[rows] += self._backed_up_values(states.beliefs[rows], move, bool(spent))
        return residuals

    def _action_gaps(self, states: BeliefStates, actions: Ints) -> Floats:
        """Each action's optimal value less the least one in its belief state."""
        action_values = values_by_vectors(self._solution.policy, states)
        values_taken = action_values[np.arange(len(actions)), actions]
        return np.asarray(values_taken - action_values.min(axis=1))

    def _relative_values(self, states: BeliefStates) -> Floats:
        """h of each belief state: the least of its action values, or 0 for a new unit."""
        least_values = values_by_vectors(self._solution.policy, states).min(axis=1)
        return np.where(is_as_new(states.beliefs, states.repairs), 0.0, least_values)

    def _backed_up_values(self, beliefs: Floats, move: Move, spent: bool) -> Floats:
        """The mean of cost - g * periods + h(next state), for one move from each belief. All three are discounted."""
        table = self._model.table
        discount = self._discount
        costs = beliefs @ table.expected_cost(move, discount)

        periods = move.duration + 1 if move.runs else move.duration
        times = np.full(len(beliefs), discounted_periods(periods, discount))
        if move.runs:
            failure_chances = after_effects(table, beliefs, move.effect) @ table.hazard[move.next_repairs]
            times += failure_chances * discount * discounted_periods(table.downtime, discount)

        next_values = self._mean_next_values(beliefs, move, spent)
        return np.asarray(costs - self._rate * times + discount**periods * next_values)

    def _mean_next_values(self, beliefs: Floats, move: Move, spent: bool) -> Floats:
        """The mean of h(next state), for one move from each belief. A failure adds nothing, as a new unit's h is 0."""
        # An outcome is a reading of the action together with a signal of the monitor.
        masses = after_step(self._model.table, beliefs, move).reshape(len(beliefs), -1, self._model.levels)
        chances = masses.sum(axis=2)
        rows, outcomes = np.nonzero(chances)

        next_states = states_at(
            beliefs=normalised(masses[rows, outcomes]),
            repairs=np.full(len(rows), move.next_repairs),
            spent=is_spent_after(self._model, spent, move),
        )
        weighted_values = chances[rows, outcomes] * self._relative_values(next_states)
        return np.asarray(np.bincount(rows, weighted_values, minlength=len(beliefs)), dtype=float)


def _rows_as_bytes(rows: Floats) -> list[bytes]:
    """Each row's ``tobytes()``, without a loop in Python."""
    whole_row = np.dtype((np.void, rows[0].nbytes))
    keys = np.ascontiguousarray(rows).view(whole_row).ravel().tolist()
    return cast("list[bytes]", keys)
