"""`solve`, which chooses the method. Exact readings go to `smdp/`, and noisy ones to `pomdp/`."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Literal, get_args

import numpy as np

from limited_repair._utils.arrays import frozen
from limited_repair._utils.errors import InputError, finite_number, suggestion
from limited_repair.models import Model
from limited_repair.models.dynamics import as_objective, require_papers_model
from limited_repair.models.io.loading import ModelLike, load_model

from .policies.protocol import known_states
from .policies.schedule import Schedule
from .solvers.smdp.greedy_policy import GreedyPolicy, exact_vectors
from .solvers.smdp.policy_evaluation import plan_cost
from .solvers.smdp.policy_iteration import Optimum, bias_of, limits_of, policy_iteration
from .solvers.smdp.process import FREE, process_of, process_with_discount
from .solvers.solution import Solution

Method = Literal["policy-iteration", "value-iteration", "point-based"]
METHODS = get_args(Method)
EXACT_TOLERANCE = 1e-9


class WideBoundsWarning(RuntimeWarning):
    """The bounds hold, but are further apart than was asked."""


def solve(
    model: ModelLike,
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float = 50.0,
    progress: Callable[[float, float], None] | None = None,
) -> Solution:
    """Solve the Bellman equation, Eqs. (9)-(14), with proven bounds. It warns if they are wider than ``tolerance``.

    Args:
        model: a model, a scenario's name or a model file.
        method: semi-Markov "policy-iteration", which is the default; the paper's "value-iteration"; or "point-based",
            which is the default for a noisy model and the only method that takes one.
        tolerance: the widest gap between the bounds, as a share of the cost. By default it is 1e-9. For "point-based"
            it is the smaller of 0.1% of the cost and 2% of the saving over doing nothing.
        time_limit: the seconds after which "point-based" returns the bounds that it has.
        progress: a function that "point-based" calls with each new (low, high).
    """
    model = load_model(model)
    method = method or ("point-based" if model.noisy else "policy-iteration")
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggestion(str(method), METHODS)}")
    if tolerance is not None:
        tolerance = finite_number("tolerance", tolerance, above=True)
    time_limit = finite_number("time_limit", time_limit, above=True)
    if method == "point-based":
        return _bracketed(model, tolerance, time_limit, progress)
    if model.noisy:
        raise InputError(f"{method} needs perfect inspection. For {model.name!r}, use 'point-based'.")
    if method == "policy-iteration":
        return _exact(model, method, policy_iteration(model), tolerance or EXACT_TOLERANCE)
    from .paper.value_iteration import value_iteration

    require_papers_model(model, "Value iteration on the sample paths")
    return _exact(model, method, value_iteration(model, tolerance or EXACT_TOLERANCE), tolerance or EXACT_TOLERANCE)


def _exact(model: Model, method: str, optimum: Optimum, tolerance: float) -> Solution:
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


def _bracketed(
    model: Model, tolerance: float | None, time_limit: float, progress: Callable[[float, float], None] | None
) -> Solution:
    from .solvers.pomdp.controller import average_cost_process, controller_cost
    from .solvers.pomdp.solver import bracket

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


def _in_objective(model: Model, bounds: tuple[float, ...]) -> tuple[float, float]:
    return as_objective(model, bounds[0]), as_objective(model, bounds[1])


def _check_gap(model: Model, bounds: tuple[float, float], allowed: float, remedy: str) -> bool:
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
