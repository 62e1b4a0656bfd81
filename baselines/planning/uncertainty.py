"""What a fit's uncertainty means for the plan: the plan is costed in other models that the records allow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.baselines.solvers.max_gap import GapSolution, inspections_only_cost
from limited_repair.baselines.solvers.smdp.policy_iteration import policy_iteration
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import as_objective, do_nothing_cost

from .kept_plan import kept_plan_cost

DRAWS = 100
"""The models that are drawn by default. More give steadier ranges, and take longer."""
NOISY_DRAWS = 40
"""The same for a noisy model, whose plan takes longer to cost."""

_FEWEST_DRAWS = 20  # With 20, a 95% range already runs from the least draw to the largest.
_MOST_DRAWS = 100_000  # Each draw is a solve.
_LEAST_DIVISOR = 1e-300  # Stands in for a least cost of 0.


@dataclass(frozen=True)
class Uncertainty:
    """Ranges that hold 95% of the draws. They take the form of the model, and its costs, to be right.

    Attributes:
        plan_cost: the cost of this plan.
        saving: its saving over running to failure, as a share of that. Required inspections count on both sides.
        least_cost: g, with the best plan for each draw. None for a noisy model, where that would take too long.
        mean_loss: by what share this plan costs more than the best one, on average. None for a noisy model.
        worst_loss: the share that the loss stays below in 95% of the draws. None for a noisy model.
        draws: how many models were drawn.
    """

    plan_cost: tuple[float, float]
    saving: tuple[float, float]
    least_cost: tuple[float, float] | None
    mean_loss: float | None
    worst_loss: float | None
    draws: int


class _DrawCosts(NamedTuple):
    """The costs of three plans in one drawn model."""

    kept_plan: float
    run_to_failure: float
    best_plan: float
    """NaN for a noisy model, which is not solved again."""


def uncertainty(solution: Solution | GapSolution, draws: int | None = None, seed: int = 0) -> Uncertainty | None:
    """Carry the uncertainty of a fit through to the plan, by a parametric bootstrap.

    Args:
        solution: the solution of a fitted model.
        draws: how many models to draw. By default it is 100, or 40 for a noisy model.
        seed: decides the draws.

    Returns:
        The `Uncertainty` of the plan's cost and saving. It is None for a model that was not fitted, or whose wear was
        changed after the fit; and where fewer than half of the draws can be solved.
    """
    model = solution.model
    if not model.provenance:
        return None
    from limited_repair.models.fitting.uncertainty import plausible_models

    if draws is None:
        draws = NOISY_DRAWS if model.noisy else DRAWS
    draws = whole_number("`draws`", draws, _FEWEST_DRAWS, _MOST_DRAWS)

    costs = []
    for truth in plausible_models(model, draws, seed):
        try:
            costs.append(_costs_in(truth, solution))
        except InputError:  # A life too long for the solver.
            continue
    if len(costs) < draws / 2:
        return None
    return _summary(costs, model.noisy)


def _costs_in(truth: UnitModel, solution: Solution | GapSolution) -> _DrawCosts:
    """Cost the solution's plan, running to failure and the best plan in one drawn model, all under any longest gap."""
    max_gap = solution.max_gap if isinstance(solution, GapSolution) else 0
    run_to_failure = inspections_only_cost(truth, max_gap) if max_gap else do_nothing_cost(truth)
    best_plan = np.nan if truth.noisy else as_objective(truth, policy_iteration(truth, max_gap).rate)
    kept_plan = kept_plan_cost(solution, truth) or 0.0
    return _DrawCosts(kept_plan, run_to_failure, best_plan)


def _summary(costs: list[_DrawCosts], noisy: bool) -> Uncertainty:
    """Reduce the costs in all the drawn models to their ranges, and to the plan's mean and worst loss."""
    plan_costs = np.array([draw.kept_plan for draw in costs])
    failure_only_costs = np.array([draw.run_to_failure for draw in costs])
    # A share of a cost that is not positive would mean nothing.
    savings = 1 - plan_costs / np.where(failure_only_costs > 0, failure_only_costs, np.nan)

    least_cost = None
    mean_loss = None
    worst_loss = None
    if not noisy:
        least_costs = np.array([draw.best_plan for draw in costs])
        cost_ratios = plan_costs / np.maximum(least_costs, _LEAST_DIVISOR)
        losses = np.maximum(cost_ratios - 1, 0)
        least_cost = central_range(least_costs)
        mean_loss = float(losses.mean())
        worst_loss = float(np.quantile(losses, 0.95))

    return Uncertainty(
        plan_cost=central_range(plan_costs),
        saving=central_range(savings),
        least_cost=least_cost,
        mean_loss=mean_loss,
        worst_loss=worst_loss,
        draws=len(costs),
    )


def central_range(values: Floats) -> tuple[float, float]:
    """Return the range that holds the middle 95% of the values."""
    low, high = np.quantile(values, [0.025, 0.975], method="hazen").tolist()
    return low, high
