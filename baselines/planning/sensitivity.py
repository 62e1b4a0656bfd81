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
from limited_repair.models import InputError, UnitModel, dynamics
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.variation import parameter_name, varied

from .kept_plan import kept_plan_cost

MAX_POINTS = 10_000
_WORTH_WORKERS = 5e8  # Less arithmetic than this ends before new processes would have started.


@dataclass(frozen=True)
class SweepPoint:
    """The optimum at one point of a sweep. With a discount, all costs but ``average_cost`` are discounted."""

    values: dict[str, float]
    average_cost: float
    bounds: tuple[float, float]
    converged: bool
    run_to_failure: float
    kept_plan_cost: float | None
    """What today's plan would cost if this were the truth."""
    plan: tuple[Entry, ...]
    discounted_cost: float | None = None

    @property
    def objective(self) -> float:
        """The least cost by the model's own aim."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost

    def changes_from(self, plan: Sequence[Entry]) -> list[Entry]:
        """The entries of this plan that are not in another."""
        theirs = set(plan)
        return [entry for entry in self.plan if entry not in theirs]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`: today's solution, the values that were tried, and the optimum at each."""

    today: Solution
    axes: dict[str, tuple[float, ...]]
    points: tuple[SweepPoint, ...]
    """The last axis varies fastest."""

    @property
    def unfinished(self) -> bool:
        """Whether Ctrl-C left some points out."""
        return len(self.points) < math.prod(map(len, self.axes.values()))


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
    """Solve the model at every combination of the values in ``axes``, such as {"failure": [250, 1000]}.

    ``tolerance`` and ``time_limit`` are as in `solve`, for each noisy point. Since there are many, the default
    tolerance is wider: the smaller of 0.5% of g and 5% of what perfect observation would save.
    ``jobs`` is the number of local processes, and ``scheduler`` the address of a Dask cluster to use instead.
    On Ctrl-C, the `KeyboardInterrupt` carries the points so far as ``partial``, an unfinished `Sweep`.
    """
    model = load_model(model)
    named = {parameter_name(model, name): tuple(map(float, values)) for name, values in axes.items()}
    count = math.prod(map(len, named.values()))
    if len(named) != len(axes) or not 1 <= len(named) <= 2 or not 1 <= count <= MAX_POINTS:
        raise InputError(f"A sweep varies one or two different parameters, over 1 to {MAX_POINTS:,} points in all.")
    grid = [dict(zip(named, values, strict=True)) for values in product(*named.values())]
    noisy = [_checked(model, values).noisy for values in grid]
    if jobs is None and not any(noisy) and count * model.transitions.size * 1e3 < _WORTH_WORKERS:
        jobs = 1
    today, points = solve_model(model, time_limit=time_limit), {}
    work = [(today, values, tolerance, time_limit) for values in grid]
    try:
        with progress_bar("Sweeping", count, progress) as report:
            for index, point in run_jobs(_point, work, jobs, scheduler):
                points[index] = point
                report(len(points))
    except KeyboardInterrupt:
        raise Interrupted(Sweep(today, named, tuple(points[index] for index in sorted(points)))) from None
    if wide := sum(not point.converged for point in points.values()):
        warnings.warn(
            f"At {wide} of {count} points the bounds are wider than asked. Allow more time.", WideBoundsWarning, 2
        )
    return Sweep(today, named, tuple(points[index] for index in range(count)))


def _checked(model: UnitModel, values: dict[str, float]) -> UnitModel:
    try:
        return varied(model, values)
    except InputError as error:
        raise InputError(f"At {', '.join(f'{name} = {value:g}' for name, value in values.items())}: {error}") from None


def _point(today: Solution, values: dict[str, float], tolerance: float | None, time_limit: float) -> SweepPoint:
    truth = varied(today.model, values)
    doing_nothing = dynamics.do_nothing_cost(truth)
    if truth.noisy and tolerance is None:
        informed = solve_model(dynamics.with_perfect_observation(truth)).objective
        tolerance = (
            min(5e-3, max(0.05 * (doing_nothing - informed) / abs(doing_nothing), 1e-6)) if doing_nothing else None
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WideBoundsWarning)
        solution = solve_model(truth, tolerance=tolerance if truth.noisy else None, time_limit=time_limit)
    figures = solution.average_cost, solution.bounds, solution.converged, doing_nothing
    return SweepPoint(
        values, *figures, kept_plan_cost(today, truth), tuple(solution.schedule), solution.discounted_cost
    )
