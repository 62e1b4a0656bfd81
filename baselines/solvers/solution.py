"""What the solver returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import checked_states

from .smdp.greedy_policy import GreedyPolicy
from .smdp.policy_evaluation import Plan

if TYPE_CHECKING:
    from .pomdp.controller import Controller


@dataclass(frozen=True, eq=False)
class Solution:
    """The least cost of a model, with its proof and a policy that reaches it.

    Attributes:
        model: the model that was solved.
        average_cost: g, the least long-run cost per period. On a noisy model it is the upper bound, and the policy
            costs no more. With a discount it is the long-run average of the plan that is best for the discounted cost.
        bounds: a proven (low, high) around the least `objective`, up to a stated allowance for rounding.
        converged: whether the bounds are as close as was asked.
        method: the method that was used.
        bias: (K+1, m), the relative value b(e_i, k) of each known level and repair count: what it costs over a new
            unit.
        policy: the optimal policy. It acts at any belief, through stable-baselines3's ``predict``.
        schedule: the policy's first action from each known level. With exact readings, that is the whole plan.
        discounted_cost: the least expected discounted cost from a new unit, or None if the model has no discount. On a
            noisy model it is the upper bound.

    Examples:
        >>> from limited_repair.baselines import solve
        >>> solution = solve("wearout")
        >>> low, high = solution.bounds
        >>> low <= solution.average_cost <= high
        True
        >>> print(str(solution.schedule).splitlines()[0])
        level 1 after 0 repairs: wait 3 periods, then inspect
        >>> solution.bias[0].round(1).tolist()  # What each level costs over a new unit, before any repair.
        [0.0, 61.4, 81.6, 82.5, 82.8]
    """

    model: UnitModel
    average_cost: float
    bounds: tuple[float, float]
    converged: bool
    method: str
    bias: Floats = field(repr=False)
    policy: GreedyPolicy = field(repr=False)
    schedule: Schedule = field(repr=False)
    discounted_cost: float | None = None
    certificate: "Plan | Controller | None" = field(default=None, repr=False)
    """The plan or finite-state controller whose exact cost is the upper bound. Its form is internal."""

    @property
    def objective(self) -> float:
        """The cost by the model's own aim: the discounted cost if it has a discount, and else the average cost."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost

    def action_values(self, beliefs: ArrayLike, repairs: ArrayLike, spent: bool = False) -> Floats:
        """The right side of the Bellman equation for each action, Eqs. (10)-(14), relative to a new unit.

        Args:
            beliefs: (n, m), the chance of each working level.
            repairs: the repair count, for all the beliefs or for each.
            spent: for a noisy model, whether this period's inspection is used up.

        Returns:
            (n, actions). The best action has the least value. An idle action is worth its price plus the value of
            waiting.
        """
        checked_beliefs, checked_repairs = checked_states(self.model, beliefs, repairs)
        is_spent = spent and self.model.noisy
        return self.policy.action_values(states_at(checked_beliefs, checked_repairs, is_spent))
