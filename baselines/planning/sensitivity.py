"""How the optimum and its plan move as one or two parameters vary."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from limited_repair._utils.errors import Interrupted
from limited_repair._utils.jobs import run_jobs
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.schedule import Entry
from limited_repair.baselines.solvers.optimum import WideBoundsWarning, solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import InputError, UnitModel
from limited_repair.models.dynamics import do_nothing_cost
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import with_perfect_observation
from limited_repair.models.variation import parameter_name, varied

from .kept_plan import kept_plan_cost

MAX_POINTS = 10_000
"""The most points in one sweep, each of which is a solve."""

_OPERATIONS_PER_CHANCE = 1e3  # Roughly the arithmetic of one exact solve, for each chance in the model's wear.
_WORTH_WORKERS = 5e8  # Less arithmetic than this ends before new processes would have started.

# The default tolerance at a noisy point, as a share of its cost. A wider one ends sooner.
_SHARE_OF_SAVING = 0.05  # It is this part of what the best plan would save under perfect observation,
_WIDEST_TOLERANCE = 5e-3  # but no more than this,
_NARROWEST_TOLERANCE = 1e-6  # and no less than this, so that it can be met where nothing is saved.


@dataclass(frozen=True)
class SweepPoint:
    """The optimum at one point of a sweep. With a discount, all costs but ``average_cost`` are discounted.

    Attributes:
        values: the value of each varied parameter at this point.
        average_cost: the long-run cost per period of the best plan here.
        bounds: a proven (low, high) around the least `objective`.
        converged: whether the bounds are as close as was asked.
        run_to_failure: the cost of never acting.
        kept_plan_cost: what today's plan would cost if this point were the truth. It is None if today's model is noisy
            and this point allows another number of repairs.
        plan: the best plan here, as the entries of its schedule.
        discounted_cost: the least discounted cost, or None if the model has no discount.
    """

    values: dict[str, float]
    average_cost: float
    bounds: tuple[float, float]
    converged: bool
    run_to_failure: float
    kept_plan_cost: float | None
    plan: tuple[Entry, ...]
    discounted_cost: float | None = None

    @property
    def objective(self) -> float:
        """The least cost by the model's own aim."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost

    def changes_from(self, plan: Sequence[Entry]) -> list[Entry]:
        """Return the entries of this point's plan that are not in the given one."""
        given_entries = set(plan)
        return [entry for entry in self.plan if entry not in given_entries]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`.

    Attributes:
        today: the solution of the model as it was given.
        axes: the values that were tried, by the parameter's name.
        points: the optimum at each combination of them. The last axis varies fastest.
    """

    today: Solution
    axes: dict[str, tuple[float, ...]]
    points: tuple[SweepPoint, ...]

    @property
    def unfinished(self) -> bool:
        """Whether Ctrl-C left some points out."""
        return len(self.points) < _point_count(self.axes)


def sweep(
    model: ModelLike,
    axes: Mapping[str, Sequence[float]],
    *,
    tolerance: float | None = None,
    time_limit: float = 50.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Solve the model at every combination of the values of one or two parameters.

    On Ctrl-C, the `KeyboardInterrupt` carries the points so far as ``partial``, an unfinished `Sweep`.

    Args:
        model: a model, a scenario's name or a model file.
        axes: the values to try for each parameter, such as {"failure": [250, 1000]}.
        tolerance: as in `solve`, for each noisy point. Since there are many, the default is wider: the smaller of 0.5%
            of g and 5% of what perfect observation would save.
        time_limit: as in `solve`, for each noisy point.
        jobs: the number of local processes.
        scheduler: the address of a Dask cluster to use instead.
        progress: whether to show a progress bar.

    Returns:
        A `Sweep`, with the solution of the model as given and a `SweepPoint` for each combination.

    Examples:
        >>> from limited_repair.baselines import sweep
        >>> result = sweep("paper", {"failure": [500, 1000]}, progress=False)
        >>> [round(point.average_cost, 2) for point in result.points]
        [28.3, 55.38]
    """
    model = load_model(model)
    named_axes = _checked_axes(model, axes)
    grid = [dict(zip(named_axes, values, strict=True)) for values in product(*named_axes.values())]

    # Every point's model is built before any is solved, so that a bad value is refused at once.
    is_noisy = [_checked_model(model, values).noisy for values in grid]
    operations = len(grid) * model.transitions.size * _OPERATIONS_PER_CHANCE
    if jobs is None and not any(is_noisy) and operations < _WORTH_WORKERS:
        jobs = 1

    today = solve_model(model, time_limit=time_limit)
    arguments = [(today, values, tolerance, time_limit) for values in grid]
    points: dict[int, SweepPoint] = {}  # By their place in the grid. Workers finish them in any order.
    try:
        with progress_bar("Sweeping", len(grid), progress) as report:
            for index, point in run_jobs(_point, arguments, jobs, scheduler):
                points[index] = point
                report(len(points))
    except KeyboardInterrupt:
        raise Interrupted(Sweep(today, named_axes, _in_grid_order(points))) from None

    unconverged = [point for point in points.values() if not point.converged]
    if unconverged:
        warnings.warn(
            f"At {len(unconverged)} of {len(grid)} points the bounds are wider than asked. Allow more time.",
            WideBoundsWarning,
            stacklevel=2,
        )
    return Sweep(today, named_axes, _in_grid_order(points))


def _point_count(axes: Mapping[str, Sequence[float]]) -> int:
    return math.prod(len(values) for values in axes.values())


def _in_grid_order(points: dict[int, SweepPoint]) -> tuple[SweepPoint, ...]:
    return tuple(points[index] for index in sorted(points))


def _checked_axes(model: UnitModel, axes: Mapping[str, Sequence[float]]) -> dict[str, tuple[float, ...]]:
    """Return the axes under the parameters' standard names, or refuse a grid that a sweep cannot have."""
    named_axes = {}
    for name, values in axes.items():
        standard_name = parameter_name(model, name)
        named_axes[standard_name] = tuple(float(value) for value in values)

    all_different = len(named_axes) == len(axes)
    if not (all_different and 1 <= len(named_axes) <= 2 and 1 <= _point_count(named_axes) <= MAX_POINTS):
        raise InputError(f"A sweep varies one or two different parameters, over 1 to {MAX_POINTS:,} points in all.")
    return named_axes


def _checked_model(model: UnitModel, values: dict[str, float]) -> UnitModel:
    """Return the model at one point of the grid. If it is not valid there, the error names the point."""
    try:
        return varied(model, values)
    except InputError as error:
        point = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        raise InputError(f"At {point}: {error}") from None


def _point(today: Solution, values: dict[str, float], tolerance: float | None, time_limit: float) -> SweepPoint:
    """Solve today's model with these parameter values, and cost today's plan there. This is one worker's job."""
    truth = varied(today.model, values)
    run_to_failure = do_nothing_cost(truth)
    if not truth.noisy:
        tolerance = None  # The exact solver keeps its own.
    elif tolerance is None:
        tolerance = _default_tolerance(truth, run_to_failure)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WideBoundsWarning)  # `sweep` warns once for all the points.
        solution = solve_model(truth, tolerance=tolerance, time_limit=time_limit)

    return SweepPoint(
        values=values,
        average_cost=solution.average_cost,
        bounds=solution.bounds,
        converged=solution.converged,
        run_to_failure=run_to_failure,
        kept_plan_cost=kept_plan_cost(today, truth),
        plan=tuple(solution.schedule),
        discounted_cost=solution.discounted_cost,
    )


def _default_tolerance(model: UnitModel, run_to_failure: float) -> float | None:
    """Return a noisy point's tolerance as a share of its cost, or None for the solver's if never acting is free."""
    informed_optimum = solve_model(with_perfect_observation(model)).objective
    if run_to_failure == 0:
        return None
    saving = run_to_failure - informed_optimum
    tolerance = _SHARE_OF_SAVING * saving / abs(run_to_failure)
    return min(_WIDEST_TOLERANCE, max(tolerance, _NARROWEST_TOLERANCE))
