"""`solve`, which chooses the method. Ours are in `solvers/`, and the paper's is in `paper/`."""

from collections.abc import Callable
from typing import Literal, get_args

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import require_papers_model

from .paper.value_iteration import value_iteration
from .solvers.optimum import (
    DEFAULT_TIME_LIMIT,
    EXACT_TOLERANCE,
    bracketed_solution,
    checked_limits,
    exact_solution,
    progress_by_rates,
)
from .solvers.smdp.policy_iteration import policy_iteration
from .solvers.solution import Solution

Method = Literal["policy-iteration", "value-iteration", "point-based"]
METHODS = get_args(Method)


def solve(
    model: ModelLike,
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Callable[[float, float], None] | None = None,
) -> Solution:
    """Solve the Bellman equation, Eqs. (9)-(14), with proven bounds. It warns if they are wider than ``tolerance``.

    Args:
        model: a model, a scenario's name or a model file.
        method: semi-Markov "policy-iteration", which is the default; the paper's "value-iteration"; or "point-based",
            which is the default for a noisy model and the only method that takes one.
        tolerance: the widest gap between the bounds, as a share of the cost. By default it is 1e-9. For "point-based"
            it is the smaller of 0.1% of the cost and 2% of the saving over doing nothing.
        time_limit: the seconds after which "point-based" returns the bounds that it has. Compiling does not count.
        progress: a function that is called with the proven (low, high) as they close in: by "point-based", and by
            "policy-iteration" on a model that takes seconds.

    Returns:
        A `Solution`, with the least cost, its proven bounds, and a policy that reaches it.

    Examples:
        >>> from limited_repair.baselines import solve
        >>> solution = solve("paper")
        >>> round(solution.average_cost, 4)
        28.3026
        >>> solution.converged
        True
        >>> print(str(solution.schedule).splitlines()[0])
        level 1 after 0 repairs: wait 13 periods, then inspect
    """
    model = load_model(model)
    if not method:
        method = "point-based" if model.noisy else "policy-iteration"
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggestion(str(method), METHODS)}")
    tolerance, time_limit = checked_limits(tolerance, time_limit)

    if method == "point-based":
        return bracketed_solution(model, tolerance, time_limit, progress)
    if model.noisy:
        raise InputError(f"{method} needs perfect inspection. For {model.name!r}, use 'point-based'.")

    tolerance = tolerance or EXACT_TOLERANCE
    if method == "policy-iteration":
        optimum = policy_iteration(model, progress=progress_by_rates(model, progress))
    else:
        papers_model = require_papers_model(model, "Value iteration on the sample paths")
        optimum = value_iteration(papers_model, tolerance)
    return exact_solution(model, method, optimum, tolerance)
