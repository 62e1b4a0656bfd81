"""A model's optimum as a `Solution`. Exact readings go to `smdp/`, and noisy ones to `pomdp/`."""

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
from .smdp.policy_evaluation import plan_cost
from .smdp.policy_iteration import Optimum, bias_of, limits_of, policy_iteration
from .smdp.process import FREE, process_of, process_with_discount
from .solution import Solution

EXACT_TOLERANCE = 1e-9
DEFAULT_TIME_LIMIT = 50.0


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
    process, plan = process_of(model), optimum.plan
    bounds = _in_objective(model, optimum.bounds)
    allowed = tolerance * as_objective(model, max(abs(optimum.rate), limits_of(model).revenue * process.cost_scale))
    remedy = "Rounding allows no better with lives this long or costs this far apart."
    return Solution(
        model,
        plan_cost(process_with_discount(model, 1.0), plan) if model.discount else optimum.rate,
        bounds,
        _check_gap(model, bounds, allowed, remedy),
        method,
        frozen(bias_of(process, optimum.values)),
        GreedyPolicy(model, process, partial(exact_vectors, process, optimum.values)),
        Schedule(model, frozen(plan.waits[:, FREE]), frozen(plan.actions[:, FREE])),
        model.discount and as_objective(model, optimum.rate),
        plan,
    )


def bracketed_solution(
    model: UnitModel, tolerance: float | None, time_limit: float, progress: Callable[[float, float], None] | None
) -> Solution:
    from .pomdp.controller import average_cost_process, controller_cost
    from .pomdp.solver import bracket

    def report(*bounds: float) -> None:
        if progress is not None:
            progress(*_in_objective(model, bounds))

    found, known, shape = bracket(model, tolerance, time_limit, report), known_states(model), model.table.hazard.shape
    bounds = _in_objective(model, found.bounds)
    bias = np.reshape(found.policy.action_values(known).min(axis=1), shape)
    bias[0, 0] = 0.0
    remedy = "Allow more time, or a wider tolerance." if found.out_of_time else "The method can narrow them no further."
    return Solution(
        model,
        controller_cost(model, average_cost_process(model), found.controller) if model.discount else bounds[1],
        bounds,
        _check_gap(model, bounds, as_objective(model, found.allowed_gap), remedy),
        "point-based",
        frozen(bias),
        found.policy,
        Schedule(model, *(frozen(part.reshape(shape)) for part in found.policy.plan(known))),
        model.discount and bounds[1],
        found.controller,
    )


def _in_objective(model: UnitModel, bounds: tuple[float, ...]) -> tuple[float, float]:
    return as_objective(model, bounds[0]), as_objective(model, bounds[1])


def _check_gap(model: UnitModel, bounds: tuple[float, float], allowed: float, remedy: str) -> bool:
    low, high = bounds
    if not low <= high:
        raise RuntimeError(
            f"The bounds on {model.name!r}, {low:.12g} and {high:.12g}, contradict each other, so neither is given. "
            "This is a fault in the solver: please report it with the model."
        )
    if high - low <= allowed:
        return True
    warnings.warn(
        f"The bounds on {model.name!r}, {low:.12g} and {high:.12g}, are {high - low:.2g} apart, "
        f"which is wider than the {allowed:.2g} asked for. {remedy}",
        WideBoundsWarning,
        stacklevel=4,
    )
    return False
