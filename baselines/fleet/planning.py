"""For the owner: the coming periods' cost and workload, and what a crew of another size would change."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputNotice
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.envs.fleet.states import FleetState
from limited_repair.models.fleet import Fleet

from .bound import work_without_limit
from .estimator import FleetEstimate, estimate_fleet
from .policies import FleetPolicy
from .solver import FleetSolution, solve_fleet

_FORECAST_UNITS, _LEAST_COPIES, _MOST_COPIES = 50_000, 2, 2_000
_LARGE, _MINIATURE = 5_000, 2_000  # Units.
_USUAL_SHARES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


class Forecast(NamedTuple):
    """The mean of each coming period's figures, over some simulated futures."""

    costs: Floats
    work: Floats
    failures: Floats
    futures: int


class CrewSize(NamedTuple):
    """A fleet at one capacity: its bound, its price of work, and the index policy's long-run figures."""

    capacity: float
    lower_bound: float
    price: float
    average_cost: float
    interval: tuple[float, float]
    work: float
    failures: float


def index_policy_cost(solution: FleetSolution, seed: int = 0) -> FleetEstimate:
    """`estimate_fleet` for the index policy, but quick however large the fleet is.

    A large fleet is simulated in miniature, and the gap above the bound is scaled up. The gap for each unit shrinks as
    a fleet grows, so the interval then reaches down to the bound.
    """
    fleet, bound = solution.fleet, solution.lower_bound
    if fleet.size <= _LARGE:
        return estimate_fleet(solution, solution.policy, seed=seed)
    small = solve_fleet(fleet.miniature(_MINIATURE))
    run, scale = estimate_fleet(small, small.policy, seed=seed), fleet.size / small.fleet.size
    warnings.warn(
        f"{fleet.name!r} is large, so the index policy's figures are scaled up from a fleet in miniature. "
        "The bound and the price are its own, and `simulate` runs it whole.",
        InputNotice,
        stacklevel=2,
    )
    cost, high, paid, *paid_ends = (
        bound + scale * (each - run.lower_bound)
        for each in (run.average_cost, run.interval[1], run.paid_cost, *run.paid_interval)
    )
    rates = scale * run.work, scale * run.refused, scale * run.failures
    paid_interval = paid_ends[0], paid_ends[1]
    return FleetEstimate(cost, (bound, high), bound, solution.excess(cost), paid, paid_interval, *rates, run.periods)


def forecast(policy: FleetPolicy, state: FleetState | None, periods: int, seed: int = 0) -> Forecast:
    """What to expect under a policy, from a state or else from new units."""
    copies = min(max(_FORECAST_UNITS // policy.fleet.size, _LEAST_COPIES), _MOST_COPIES)
    process, generator, means = FleetProcess(policy.fleet, copies), np.random.default_rng(seed), []
    process.start(generator, state)
    for _ in range(periods):
        period = process.step(policy.decide(process.state()), generator)
        means.append([each.sum() / copies for each in (period.expected_costs, period.work, period.failed)])
    costs, work, failures = np.array(means).T
    return Forecast(costs, work, failures, copies)


def crew_sizes(fleet: Fleet, capacities: Sequence[float], time_limit: float) -> Iterator[CrewSize]:
    """The fleet at each capacity. One that cannot be is refused before any is solved."""
    for each in [fleet.replace(capacity=capacity) for capacity in capacities]:
        solution = solve_fleet(each, time_limit=time_limit)
        run = index_policy_cost(solution)
        yield CrewSize(
            each.capacity, solution.lower_bound, solution.price, run.average_cost, run.interval, run.work, run.failures
        )


def usual_capacities(fleet: Fleet) -> list[float]:
    """A range around today's capacity, and on to what the units would use if there were no limit."""
    ample = work_without_limit(fleet)
    today = fleet.capacity if np.isfinite(fleet.capacity) else ample
    sizes = [today * share for share in _USUAL_SHARES]
    sizes += [size for size in (ample, 1.5 * ample) if size > 1.1 * max(sizes)]
    rounded = {max(round(size) if size >= 10 else float(f"{size:.2g}"), fleet.largest_job) for size in sizes}
    return sorted({*map(float, rounded), fleet.capacity} - {np.inf})
