"""For the owner: the coming periods' cost and workload, and what a crew of another size would change."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines.planning.kept_plan import kept_plan_cost
from limited_repair.baselines.planning.uncertainty import DRAWS, NOISY_DRAWS, central_range
from limited_repair.baselines.scoring.scores import cost_by_aim
from limited_repair.baselines.solvers.optimum import WideBoundsWarning
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.envs.fleet.states import FleetState
from limited_repair.models.fleet import Fleet, crew_can_refuse, has_crew, is_plain

from .bound import work_without_limit
from .estimator import estimate_fleet
from .policies import FleetPolicy
from .results import FleetEstimate, FleetSolution
from .solver import solve_fleet

# The size of a forecast. More futures give smoother means, and take longer.
_FORECAST_UNITS = 50_000  # Over all its futures together.
_FEWEST_FUTURES = 2
_MOST_FUTURES = 2_000

_LARGE_FLEET = 5_000  # A fleet of more units is simulated in miniature, to save time.
_MINIATURE_UNITS = 2_000  # A larger miniature is slower, and overstates the gap above the bound by less.

_USUAL_SHARES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # Of today's capacity.
_SHARES_OF_DEMAND = (1.0, 1.5)  # Of the mean work without a limit. The second leaves room for busy periods.
_CLEARLY_LARGER = 1.1  # One of those is added only if it is this many times the largest of the usual sizes.
_DEMAND_SECONDS = 3.0  # That work need only be rough, so a system is solved for this long,
_DEMAND_PERIODS = 50  # and then runs for so many periods.
_WHOLE_FROM = 10  # From this size on, a capacity is rounded to a whole number; below it, to two digits.


class Forecast(NamedTuple):
    """The mean of each coming period's figures for the whole fleet, over some simulated futures."""

    costs: Floats
    work: Floats
    failures: Floats
    futures: int
    """How many futures were simulated."""


class CrewSize(NamedTuple):
    """A fleet at one capacity: its bound, its price of work, and its policy's figures as `FleetEstimate` has them."""

    capacity: float
    lower_bound: float
    price: float
    average_cost: float | None
    interval: tuple[float, float]
    work: float
    failures: float
    discounted_cost: float | None = None

    @property
    def cost(self) -> float:
        """The cost by the fleet's own aim."""
        return cost_by_aim(self.average_cost, self.discounted_cost)


def best_policy_cost(solution: FleetSolution, seed: int = 0) -> FleetEstimate:
    """Return what `estimate_fleet` does for the solution's policy, but quickly however large a plain fleet is.

    A large one is simulated in miniature, with a warning, and the gap above the bound is scaled up. The gap for each
    unit shrinks as a fleet grows, so the interval then reaches down to the bound.
    """
    fleet = solution.fleet
    if fleet.size <= _LARGE_FLEET or not is_plain(fleet):
        return estimate_fleet(solution, solution.policy, seed=seed)

    small_solution = solve_fleet(fleet.miniature(_MINIATURE_UNITS))
    small_estimate = estimate_fleet(small_solution, small_solution.policy, seed=seed)
    warnings.warn(
        f"{fleet.name!r} is large, so the index policy's figures are scaled up from a fleet in miniature. "
        "The bound and the price are its own, and `simulate` runs it whole.",
        InputNotice,
        stacklevel=2,
    )
    return _scaled_up(small_estimate, fleet.size / small_solution.fleet.size, solution)


def _scaled_up(small: FleetEstimate, scale: float, solution: FleetSolution) -> FleetEstimate:
    """Return the estimate for the solution's fleet, from that for a miniature with ``scale`` times fewer units."""

    def full_cost(small_cost: float) -> float:
        gap_above_bound = small_cost - small.lower_bound
        return solution.lower_bound + scale * gap_above_bound

    average_cost = full_cost(small.cost)
    _, high = small.interval
    paid_low, paid_high = small.paid_interval
    return FleetEstimate(
        average_cost=average_cost,
        interval=(solution.lower_bound, full_cost(high)),
        lower_bound=solution.lower_bound,
        excess=solution.excess(average_cost),
        paid_cost=full_cost(small.paid_cost),
        paid_interval=(full_cost(paid_low), full_cost(paid_high)),
        work=scale * small.work,
        refused=scale * small.refused,
        failures=scale * small.failures,
        periods=small.periods,
        down=small.down,
    )


def limitless_solution(solution: FleetSolution, time_limit: float) -> FleetSolution:
    """Return the solution of the same fleet if its crew had no limit. Its bounds are not used, so may be wide."""
    if not crew_can_refuse(solution.fleet):
        return solution
    with warnings.catch_warnings(action="ignore", category=WideBoundsWarning):
        return solve_fleet(solution.fleet.replace(capacity=math.inf), time_limit=time_limit)


def fitted_cost_range(solution: FleetSolution, cost: float, seed: int = 0) -> tuple[float, float] | None:
    """Return the range of a plain fleet's ``cost`` that holds 95% of the wear which its groups' records allow.

    Each fitted group's own plan, with its work at the fleet's price, is costed in models that are drawn as for
    `uncertainty`. To first order, the fleet's cost changes by as much as those do. The result is None for a fleet that
    is not plain, or has no group whose wear is that of a fit.
    """
    from limited_repair.models.fitting.uncertainty import plausible_models

    if not solution.groups:
        return None
    draws = NOISY_DRAWS if any(group.model.noisy for group in solution.fleet.groups) else DRAWS
    models = [group.model for group in solution.fleet.groups]
    changes_by_group = []
    for group, priced in zip(solution.fleet.groups, solution.groups, strict=True):
        models_seed = seed + models.index(group.model)  # Groups with one model share its draws.
        changes = []
        for truth in plausible_models(group.model, draws, models_seed):
            priced_truth = replace(group, model=truth).priced(solution.price)
            unit_cost = kept_plan_cost(priced, priced_truth)
            assert unit_cost is not None  # A drawn model allows as many repairs as the fitted one.
            changes.append(group.count * (unit_cost - priced.objective))
        if changes:
            changes_by_group.append(np.resize(changes, draws))
    if not changes_by_group:
        return None
    return central_range(cost + np.sum(changes_by_group, axis=0))


def forecast(policy: FleetPolicy, state: FleetState | None, periods: int, seed: int = 0) -> Forecast:
    """Simulate many futures under a policy, and return the mean cost, work and failures in each coming period.

    The futures start from ``state`` or, if that is None, as the fleet does. No cost is discounted.
    """
    futures = _FORECAST_UNITS // policy.fleet.size
    futures = min(max(futures, _FEWEST_FUTURES), _MOST_FUTURES)
    process = FleetProcess(policy.fleet, futures)
    generator = np.random.default_rng(seed)
    process.start(generator, state)

    # A step's cost is valued at its start, which takes this much off a failure of each unit.
    fleet = policy.fleet
    failure_costs = [group.unit.table.failure_cost for group in fleet.groups]
    deferred = np.repeat(failure_costs, [group.count for group in fleet.groups]) * (1 - (fleet.discount or 1.0))

    costs = np.empty(periods)
    work = np.empty(periods)
    failures = np.empty(periods)
    for period in range(periods):
        step = process.step(policy.decide(process.state()), generator)
        costs[period] = np.mean(step.total_costs(expected=True) + step.failed @ deferred)
        work[period] = step.work.sum() / futures
        failures[period] = step.failed.sum() / futures
    return Forecast(costs=costs, work=work, failures=failures, futures=futures)


def crew_sizes(fleet: Fleet, capacities: Sequence[float], time_limit: float) -> Iterator[CrewSize]:
    """Solve and simulate the fleet at each capacity in turn, and yield its figures there.

    A capacity that the fleet cannot have is refused before any is solved.
    """
    resized_fleets = [fleet.replace(capacity=capacity) for capacity in capacities]
    for resized in resized_fleets:
        solution = solve_fleet(resized, time_limit=time_limit)
        estimate = best_policy_cost(solution)
        yield CrewSize(
            capacity=resized.capacity,
            lower_bound=solution.lower_bound,
            price=solution.price,
            average_cost=estimate.average_cost,
            interval=estimate.interval,
            work=estimate.work,
            failures=estimate.failures,
            discounted_cost=estimate.discounted_cost,
        )


def usual_capacities(fleet: Fleet) -> list[float]:
    """Return capacities worth comparing, in rising order.

    They range around today's, and on to what the units would use if there were no limit. There are none for a
    system whose actions take no work.
    """
    if not has_crew(fleet):
        return []
    demand = work_without_limit(fleet) if is_plain(fleet) else _simulated_demand(fleet)
    has_limit = math.isfinite(fleet.capacity)
    centre = fleet.capacity if has_limit else demand
    sizes = [centre * share for share in _USUAL_SHARES]

    largest_usual_size = max(sizes)
    for share in _SHARES_OF_DEMAND:
        if share * demand > _CLEARLY_LARGER * largest_usual_size:
            sizes.append(share * demand)

    # Every job has to fit the crew.
    capacities = {max(_rounded_capacity(size), fleet.largest_job) for size in sizes}
    if has_limit:
        capacities.add(fleet.capacity)
    return sorted(capacities)


def _simulated_demand(fleet: Fleet) -> float:
    """Return about how much work the units ask for in a period, if the crew has no limit."""
    solution = solve_fleet(fleet.replace(capacity=math.inf), time_limit=_DEMAND_SECONDS)
    return float(forecast(solution.policy, None, _DEMAND_PERIODS).work.mean())


def _rounded_capacity(size: float) -> float:
    if size >= _WHOLE_FROM:
        return float(round(size))
    return float(f"{size:.2g}")
