"""Rewards that help a learner: shaping, a cost rate that follows its own cost, a scale, and a model's discount."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_rate

from .formulation import RUNNING, Formulation
from .shaping import expected_falls

# The own cost rate averages over about this share of the steps so far, so it forgets the learner's early policies.
_REMEMBERED_SHARE = 0.25


class Charges(NamedTuple):
    """What one step cost, with an entry for each unit."""

    paid: Floats
    expected: Floats
    elapsed: Ints
    failed: Bools


@dataclass
class _RunningTotals:
    """What the own cost rate and the running scale have gathered so far."""

    steps: int = 0
    cost: float = 0.0
    """The sum of the costs, in which older steps weigh less."""
    periods: float = 0.0
    """The sum of the periods, with the same weights."""
    reward_norm: float = 0.0
    """The square root of the sum, over the steps, of the units' mean squared reward."""


class Rewards:
    """Gives ``(cost_rate * elapsed - cost + shaping) / reward_scale`` for a batch of units.

    Without ``expected_costs`` and ``shaping`` it reads none of the model's costs or chances, unless there is a
    discount.
    """

    def __init__(self, model: UnitModel, formulation: Formulation) -> None:
        self._model = model
        self._formulation = formulation
        self.discount = 1.0  # Only a cycle heeds the model's discount.
        if formulation.cycle and model.discount:
            self.discount = model.discount

        self._potential_drops = expected_falls(model, self.discount) if formulation.shaping else None
        # No good policy costs more than doing nothing, so a learner's first blunders need not raise the rate.
        self._highest_rate = do_nothing_rate(model) if formulation.expected_costs else math.inf
        self._discounted_costs: Floats | None = None  # (moves, m).
        if self.discount < 1 and formulation.expected_costs:
            costs = [model.table.expected_cost(move, self.discount) for move in all_moves(model)]
            self._discounted_costs = np.array(costs)

        self._totals = _RunningTotals()
        self._latest_seed: object = None
        self._totals_when_seeded = _RunningTotals()
        self._rate_when_seeded = formulation.cost_rate

    def note_seed(self, seed: object) -> None:
        """Take note of a reset's seed. If it repeats the latest, put the running totals back to where they were then.

        So the same seed and actions give the same rewards. Any other seed leaves them, since a learner that seeds each
        of its episodes anew must still follow its own cost.
        """
        if seed != self._latest_seed:
            self._latest_seed = seed
            self._totals_when_seeded = replace(self._totals)
            self._rate_when_seeded = self._formulation.cost_rate
            return

        self._totals = replace(self._totals_when_seeded)
        if self._formulation.follows_own_cost:
            self._formulation.cost_rate = self._rate_when_seeded

    def __call__(self, before: Observations, moves: Ints, charges: Charges, started_new: Bools) -> Floats:
        """Return each unit's reward for one step, and update the own cost rate and the running scale.

        Args:
            before: the default observations from before the step.
            moves: each unit's move, as a place in `all_moves`.
            charges: what the step cost.
            started_new: whether each unit began its episode as a new one. Only those tell the learner's cost.
        """
        formulation = self._formulation
        self._totals.steps += 1

        costs, periods = self._costs_and_periods(before, moves, charges)
        rewards = formulation.cost_rate * periods - costs
        if self._potential_drops is not None:
            rewards += self._mean_under_beliefs(before, self._potential_drops[moves])

        if formulation.follows_own_cost:
            total_cost = float(costs @ started_new)
            total_periods = float(periods @ started_new)
            self._update_own_cost_rate(total_cost, total_periods)

        if formulation.reward_scale == RUNNING:
            scale = self._update_running_scale(rewards)
        else:
            scale = float(formulation.reward_scale)
        return np.asarray(rewards / scale)

    def _costs_and_periods(self, before: Observations, moves: Ints, charges: Charges) -> tuple[Floats, Floats]:
        """The cost that each unit is charged and the periods for which it earns, discounted to the step's start."""
        discount = self.discount
        if discount == 1:
            costs = charges.expected if self._formulation.expected_costs else charges.paid
            return costs, charges.elapsed.astype(float)

        periods = (1 - discount**charges.elapsed) / (1 - discount)  # 1 + b + b^2 + ..., with a term for each.
        if self._discounted_costs is not None:
            costs = self._mean_under_beliefs(before, self._discounted_costs[moves])
        else:
            # A failure's cost falls a period later, so it counts for less than was paid.
            saving_per_failure = (1 - discount) * self._model.table.failure_cost
            costs = charges.paid - saving_per_failure * charges.failed
        return costs, periods

    def _mean_under_beliefs(self, observations: Observations, by_level: Floats) -> Floats:
        """(n,): the mean of each row of the (n, m) values ``by_level``, under the belief in that row's observation."""
        beliefs = observations[:, : self._model.levels]
        return np.asarray(np.einsum("nl,nl->n", beliefs, by_level))

    def _update_own_cost_rate(self, cost: float, periods: float) -> None:
        """Add one step's total cost and periods to their moving sums, and make the cost rate the ratio of those.

        This is Dinkelbach's method (1967): the best policy at a rate is optimal only if the rate is its own cost.
        """
        totals = self._totals
        remembered_steps = min(self._formulation.rate_memory, 1 + totals.steps * _REMEMBERED_SHARE)
        decay = 1 - 1 / remembered_steps
        totals.cost = decay * totals.cost + cost
        totals.periods = decay * totals.periods + periods
        if totals.periods:
            self._formulation.cost_rate = min(totals.cost / totals.periods, self._highest_rate)

    def _update_running_scale(self, rewards: Floats) -> float:
        """Add one step's rewards, and return the root mean square of all so far, or 1 while that is 0.

        It has no fixed epsilon, so the unit of cost cannot matter.
        """
        # Dividing by the largest first keeps the squares from overflowing or underflowing.
        largest = float(np.abs(rewards).max()) or 1.0
        step_root_mean_square = largest * math.sqrt(np.mean((rewards / largest) ** 2))

        totals = self._totals
        totals.reward_norm = math.hypot(totals.reward_norm, step_root_mean_square)
        root_mean_square = totals.reward_norm / math.sqrt(totals.steps)
        return root_mean_square or 1.0
