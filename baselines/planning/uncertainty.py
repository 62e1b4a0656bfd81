"""What a fit's uncertainty means for the plan: the plan is costed in other models that the records allow."""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.errors import InputError, whole_number
from limited_repair.baselines.solvers.max_gap import GapSolution, inspections_only_cost
from limited_repair.baselines.solvers.smdp.policy_iteration import policy_iteration
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import as_objective, do_nothing_cost

from .kept_plan import kept_plan_cost

DRAWS, NOISY_DRAWS = 100, 40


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


def uncertainty(solution: Solution | GapSolution, draws: int | None = None, seed: int = 0) -> Uncertainty | None:
    """Carry the uncertainty of a fit through to the plan, by a parametric bootstrap.

    It is None for a model that was not fitted, or whose wear was changed after the fit.
    """
    model = solution.model
    if not model.provenance:
        return None
    from limited_repair.models.fitting.uncertainty import plausible_models

    count = whole_number("`draws`", (NOISY_DRAWS if model.noisy else DRAWS) if draws is None else draws, 20, 100_000)
    costs = []
    for truth in plausible_models(model, count, seed):
        try:
            costs.append(_costs(solution, truth))
        except InputError:  # A life too long for the solver.
            continue
    if len(costs) < count / 2:
        return None
    kept, idle, least = np.transpose(costs)
    ranges = [_central(each) for each in (kept, 1 - kept / np.where(idle > 0, idle, np.nan), least)]
    if model.noisy:
        return Uncertainty(ranges[0], ranges[1], None, None, None, len(costs))
    losses = np.maximum(kept / np.maximum(least, 1e-300) - 1, 0)
    return Uncertainty(*ranges, float(losses.mean()), float(np.quantile(losses, 0.95)), len(costs))  # type: ignore[call-arg, arg-type]


def _costs(solution: Solution | GapSolution, truth: UnitModel) -> tuple[float, float, float]:
    """Of the plan, of running to failure, and of the best plan."""
    max_gap = solution.max_gap if isinstance(solution, GapSolution) else 0
    idle = inspections_only_cost(truth, max_gap) if max_gap else do_nothing_cost(truth)
    least = np.nan if truth.noisy else as_objective(truth, policy_iteration(truth, max_gap).rate)
    return kept_plan_cost(solution, truth) or 0.0, idle, least


def _central(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [0.025, 0.975], method="hazen").tolist()
    return low, high
