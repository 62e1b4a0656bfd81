"""A model's optimum as a `Solution`. Exact readings go to `smdp/`, and noisy ones to `pomdp/`.

Both solvers find a cost per period, which they call a *rate*. For a model with a discount, `as_objective` turns that
into the discounted cost from a new unit.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from limited_repair._utils.arrays import frozen
from limited_repair._utils.errors import finite_number
from limited_repair.baselines.policies.protocol import known_states
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import as_objective
from limited_repair.models.io.loading import ModelLike, load_model

from .smdp.greedy_policy import GreedyPolicy, exact_vectors
from .smdp.policy_evaluation import Plan, plan_cost
from .smdp.policy_iteration import Optimum, bias_of, limits_of, policy_iteration
from .smdp.process import FREE, process_of, process_with_discount
from .solution import Solution

EXACT_TOLERANCE = 1e-9
"""With exact readings, the widest gap between the bounds that is allowed by default, as a share of the cost."""
DEFAULT_TIME_LIMIT = 50.0
"""The seconds after which the noisy solver returns the bounds that it has."""


class WideBoundsWarning(RuntimeWarning):
    """The bounds hold, but are further apart than was asked."""


def solve_model(
    model: ModelLike, *, tolerance: float | None = None, time_limit: float = DEFAULT_TIME_LIMIT
) -> Solution:
    """The optimum by the default method for the model. It is `solve` without the choice of a method."""
    model = load_model(model)
    tolerance, time_limit = checked_limits(tolerance, time_limit)
    if model.noisy:
        return bracketed_solution(model, tolerance, time_limit, None)
    return exact_solution(model, "policy-iteration", policy_iteration(model), tolerance or EXACT_TOLERANCE)


def checked_limits(tolerance: float | None, time_limit: float) -> tuple[float | None, float]:
    """A user's tolerance and time limit, which must both be above 0."""
    if tolerance is not None:
        tolerance = finite_number("tolerance", tolerance, above=True)
    return tolerance, finite_number("time_limit", time_limit, above=True)


def exact_solution(model: UnitModel, method: str, optimum: Optimum, tolerance: float) -> Solution:
    """The `Solution` for the ``optimum`` that a method found for a model with exact readings.

    It warns if the bounds are further apart than ``tolerance`` times the cost.
    """
    process = process_of(model)
    average_cost, discounted_cost = costs_of(model, optimum)
    bounds = bounds_on_objective(model, optimum.bounds)

    # Revenue can cancel costs to nearly 0, so the tolerance is a share of the revenue if that is larger.
    revenue = limits_of(model).revenue * process.cost_scale
    allowed_gap = tolerance * as_objective(model, max(abs(optimum.rate), revenue))
    remedy = "Rounding allows no better with lives this long or costs this far apart."
    converged = _check_gap(model, bounds, allowed_gap, remedy)

    return Solution(
        model=model,
        average_cost=average_cost,
        bounds=bounds,
        converged=converged,
        method=method,
        bias=frozen(bias_of(process, optimum.values)),
        policy=GreedyPolicy(model, process, partial(exact_vectors, process, optimum.values)),
        schedule=schedule_of(model, optimum.plan),
        discounted_cost=discounted_cost,
        certificate=optimum.plan,
    )


def bracketed_solution(
    model: UnitModel, tolerance: float | None, time_limit: float, progress: Callable[[float, float], None] | None
) -> Solution:
    """Solve a model by the point-based method. The solution's cost is its upper bound.

    It warns if the bounds are still too far apart when the method stops. The arguments are those of `solve`.
    """
    # These load scipy, which start-up must not.
    from .pomdp.controller import average_cost_process, controller_cost
    from .pomdp.solver import bracket

    result = bracket(model, tolerance, time_limit, progress_by_rates(model, progress))
    low, high = bounds_on_objective(model, result.bounds)
    if model.discount:
        average_cost = controller_cost(model, average_cost_process(model), result.controller)
        discounted_cost = high
    else:
        average_cost = high
        discounted_cost = None

    if result.out_of_time:
        remedy = "Allow more time, or a wider tolerance."
    else:
        remedy = "The method can narrow them no further."
    converged = _check_gap(model, (low, high), as_objective(model, result.allowed_gap), remedy)

    # The bias and the schedule are what the policy gives at the known states.
    known = known_states(model)
    shape = model.table.hazard.shape
    bias = np.reshape(result.policy.action_values(known).min(axis=1), shape)
    bias[0, 0] = 0.0
    waits, actions = result.policy.plan(known)

    return Solution(
        model=model,
        average_cost=average_cost,
        bounds=(low, high),
        converged=converged,
        method="point-based",
        bias=frozen(bias),
        policy=result.policy,
        schedule=Schedule(model, frozen(waits.reshape(shape)), frozen(actions.reshape(shape))),
        discounted_cost=discounted_cost,
        certificate=result.controller,
    )


def progress_by_rates(
    model: UnitModel, progress: Callable[[float, float], None] | None
) -> Callable[[float, float], None] | None:
    """A function that takes a solver's bounds on the cost per period, and gives ``progress`` those on the objective."""
    if progress is None:
        return None
    return lambda low, high: progress(*bounds_on_objective(model, (low, high)))


def costs_of(model: UnitModel, optimum: Optimum) -> tuple[float, float | None]:
    """The optimal plan's average cost, and its discounted cost or None if the model has no discount."""
    if not model.discount:
        return optimum.rate, None
    average_cost = plan_cost(process_with_discount(model, 1.0), optimum.plan)
    return average_cost, as_objective(model, optimum.rate)


def bounds_on_objective(model: UnitModel, rate_bounds: tuple[float, float]) -> tuple[float, float]:
    """A solver's (low, high) on the cost per period, as bounds on the cost that the model aims at."""
    low, high = rate_bounds
    return as_objective(model, low), as_objective(model, high)


def schedule_of(model: UnitModel, plan: Plan) -> Schedule:
    """A plan's wait and action from each known state in which the unit is free to act."""
    return Schedule(model, frozen(plan.waits[:, FREE]), frozen(plan.actions[:, FREE]))


def _check_gap(model: UnitModel, bounds: tuple[float, float], allowed_gap: float, remedy: str) -> bool:
    """Whether the bounds are within ``allowed_gap``. If not, this warns and gives the ``remedy``.

    Bounds that cross are an error.
    """
    low, high = bounds
    if not low <= high:  # This catches a bound that is not a number, too.
        raise RuntimeError(
            f"The bounds on {model.name!r}, {low:.12g} and {high:.12g}, contradict each other, so neither is given. "
            "This is a fault in the solver: please report it with the model."
        )
    if high - low <= allowed_gap:
        return True
    warnings.warn(
        f"The bounds on {model.name!r}, {low:.12g} and {high:.12g}, are {high - low:.2g} apart, "
        f"which is wider than the {allowed_gap:.2g} asked for. {remedy}",
        WideBoundsWarning,
        stacklevel=4,  # The caller of `solve` or `solve_model`.
    )
    return False
