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


class Charges(NamedTuple):
    """What one step cost, with an entry for each unit."""

    paid: Floats
    expected: Floats
    elapsed: Ints
    failed: Bools


@dataclass
class _Running:
    """What the own cost rate and the running scale have gathered so far."""

    steps: int = 0
    cost: float = 0.0
    periods: float = 0.0
    reward_norm: float = 0.0


class Rewards:
    """Gives ``(cost_rate * elapsed - cost + shaping) / reward_scale`` for a batch of units.

    Without ``expected_costs`` and ``shaping`` it reads none of the model's costs or chances, unless there is a
    discount.
    """

    def __init__(self, model: UnitModel, formulation: Formulation) -> None:
        self._model, self._formulation = model, formulation
        self.discount = (formulation.cycle and model.discount) or 1.0
        self._falls = expected_falls(model, self.discount) if formulation.shaping else None
        # No good policy costs more than doing nothing, so a learner's first blunders need not raise the rate.
        self._highest_rate = do_nothing_rate(model) if formulation.expected_costs else math.inf
        self._discounted_costs: Floats | None = None
        if self.discount < 1 and formulation.expected_costs:
            self._discounted_costs = np.array([model.table.expected_cost(m, self.discount) for m in all_moves(model)])
        self._running = _Running()
        self._seed: object = None
        self._when_seeded = _Running(), formulation.cost_rate

    def note_seed(self, seed: object) -> None:
        """A reset with the latest seed once more takes the running figures back to where they were then.

        So the same seed and actions give the same rewards. Any other seed leaves them, since a learner that seeds each
        of its episodes anew must still follow its own cost.
        """
        if seed != self._seed:
            self._seed = seed
            self._when_seeded = replace(self._running), self._formulation.cost_rate
            return
        running, rate = self._when_seeded
        self._running = replace(running)
        if self._formulation.follows_own_cost:
            self._formulation.cost_rate = rate

    def __call__(self, before: Observations, moves: Ints, charges: Charges, from_new: Bools) -> Floats:
        """``before`` has the default observations. Only episodes that began ``from_new`` tell the learner's cost."""
        rules = self._formulation
        self._running.steps += 1
        costs, periods = self._discounted(before, moves, charges)
        rewards = rules.cost_rate * periods - costs
        if self._falls is not None:
            rewards += self._mean(before, self._falls[moves])
        if rules.follows_own_cost:
            self._follow_own_cost(float(costs @ from_new), float(periods @ from_new))
        scale = self._running_scale(rewards) if rules.reward_scale == RUNNING else float(rules.reward_scale)
        return np.asarray(rewards / scale)

    def _discounted(self, before: Observations, moves: Ints, charges: Charges) -> tuple[Floats, Floats]:
        """The step's cost and periods, as they count at its start. A failure's cost falls a period later."""
        discount = self.discount
        if discount == 1:
            return charges.expected if self._formulation.expected_costs else charges.paid, charges.elapsed.astype(float)
        periods = (1 - discount**charges.elapsed) / (1 - discount)
        if self._discounted_costs is not None:
            return self._mean(before, self._discounted_costs[moves]), periods
        return charges.paid - (1 - discount) * self._model.table.failure_cost * charges.failed, periods

    def _mean(self, observations: Observations, by_level: Floats) -> Floats:
        return np.asarray(np.einsum("nl,nl->n", observations[:, : self._model.levels], by_level))

    def _follow_own_cost(self, cost: float, periods: float) -> None:
        """Dinkelbach's method (1967): the best policy at a rate is optimal only if the rate is its own cost."""
        running = self._running
        kept = 1 - 1 / min(self._formulation.rate_memory, 1 + running.steps / 4)
        running.cost = kept * running.cost + cost
        running.periods = kept * running.periods + periods
        if running.periods:
            self._formulation.cost_rate = min(running.cost / running.periods, self._highest_rate)

    def _running_scale(self, rewards: Floats) -> float:
        """The root mean square of all rewards so far. It has no fixed epsilon, so the unit of cost cannot matter."""
        peak = float(np.abs(rewards).max()) or 1.0
        running = self._running
        running.reward_norm = math.hypot(running.reward_norm, peak * math.sqrt(np.mean((rewards / peak) ** 2)))
        return running.reward_norm / math.sqrt(running.steps) or 1.0
