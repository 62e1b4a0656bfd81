"""The regret of single steps.

With h any function of the belief state and g any number, a step's *Bellman residual* is

    cost - g * periods + h(next state) - h(state),   as a mean over all that the step can lead to.

The h terms cancel along a trajectory, so every policy's cost is g plus its mean residual per period. That is the method
of control variates by an approximate value function (Henderson and Glynn, 2002), and it has no bias however poor h is.
With the optimal g and h, the residual is the step's *regret*: its action's optimal value less the least one.
"""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.bayes import normalised
from limited_repair.models.beliefs import is_spent_after
from limited_repair.models.table import AS_NEW, Move, standing

_REMEMBERED_ENTRIES = 10_000_000


class Regrets:
    """Gives the regret of actions in belief states. On a noisy model it is the residual of the solver's upper bound."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._model, self._discount = solution, solution.model, solution.model.discount or 1.0
        self._rate = solution.objective * (1 - (self._model.discount or 0.0))
        self._known: dict[bytes, float] = {}  # Policies meet the same few belief states again and again.

    def __call__(self, states: BeliefStates, actions: Ints) -> Floats:
        rows = np.column_stack([states.beliefs, states.repairs, states.spent, actions])
        keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel().tolist()
        if len(self._known) * rows.shape[1] > _REMEMBERED_ENTRIES:
            self._known.clear()
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            chosen, compute = np.array(list(new.values())), self.residuals if self._model.noisy else self._gaps
            self._known.update(zip(new, compute(states.chosen(chosen), actions[chosen]).tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def residuals(self, states: BeliefStates, actions: Ints) -> Floats:
        """The Bellman residuals, by going through every reading that can follow."""
        rows, table = np.arange(len(actions)), self._model.table
        kinds = np.column_stack([states.repairs, actions, ~states.active(self._model)[rows, actions], states.spent])
        residuals = -self._values(states)
        for kind in np.unique(kinds, axis=0):
            repairs, action, idle, spent = kind.tolist()
            own = (kinds == kind).all(axis=1)
            residuals[own] += self._backed_up(states.beliefs[own], table.move(repairs, action, idle), bool(spent))
        return residuals

    def _gaps(self, states: BeliefStates, actions: Ints) -> Floats:
        values = self._solution.policy.action_values(states)
        return np.asarray(values[np.arange(len(actions)), actions] - values.min(axis=1))

    def _values(self, states: BeliefStates) -> Floats:
        """h, which is 0 for a new unit."""
        least = self._solution.policy.action_values(states).min(axis=1)
        return np.asarray(least * (standing(states.beliefs, states.repairs, False) != AS_NEW))

    def _backed_up(self, beliefs: Floats, move: Move, spent: bool) -> Floats:
        """The mean of cost - g * periods + h(next state), for one move from each belief."""
        table, discount, periods = self._model.table, self._discount, move.duration + move.runs
        left = beliefs @ table.effects[move.effect]
        masses = left[:, None] * table.sensors[move.sensor].T
        time = np.full(len(beliefs), self._discounted(periods))
        if move.runs:
            survivors = (masses @ table.wear[move.next_repairs])[:, :, None] * table.sensors[table.monitor].T
            masses = survivors.reshape(len(beliefs), -1, self._model.levels)
            time += left @ table.hazard[move.next_repairs] * discount * self._discounted(table.downtime)
        chances = masses.sum(axis=2)
        parents, outcomes = np.nonzero(chances)
        repairs, spent = np.full(len(parents), move.next_repairs), is_spent_after(self._model, spent, move)
        values = self._values(states_at(normalised(masses[parents, outcomes]), repairs, spent))
        later = np.bincount(parents, chances[parents, outcomes] * values, len(beliefs))
        return np.asarray(beliefs @ table.expected_cost(move, discount) - self._rate * time + discount**periods * later)

    def _discounted(self, periods: int) -> float:
        return float(periods) if self._discount == 1 else (1 - self._discount**periods) / (1 - self._discount)
