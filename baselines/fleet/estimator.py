"""The long-run cost of any policy of a fleet, by simulation with the relaxed problem as a control variate.

At the price p, each unit's cost plus p times its work is g(p) plus its regret, on average. Summed over the units:

    the fleet's cost = the bound + the units' regrets + p * the capacity that is left unused.

Both terms are small under a good policy, so they have far less noise than the costs themselves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import whole_number
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.scoring.intervals import Interval, ratio_interval, width_of
from limited_repair.baselines.scoring.sampling import STRETCHES
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.fleet.file import FleetLike

from .adapter import FleetAdapter
from .meter import COST_BY_REGRETS, FAILURES, FIGURE_COUNT, PAID_COST, REFUSED, WORK, Meter
from .policies import AnyFleetPolicy, FleetPolicy
from .solver import FleetSolution, solve_fleet
from .warm_up import warm_up_periods

# The length of a run. A longer one has a narrower interval.
_UNIT_PERIODS = 8_000_000  # By default, units times periods in a run of one of our policies.
_NOISY_WEIGHT = 10  # A noisy unit takes about this many times as long to simulate.
_LEVELS_PER_WEIGHT = 50  # So many more levels add as much again, since each belief is copied in every period.
_PERIODS_OF_OTHERS = 20_000  # By default, the most for another policy, which is asked about one fleet at a time.
_USUAL_WARM_UPS = 4  # A copy is measured for at least this many times its warm-up, so that little of it is wasted,
_FEWEST_WARM_UPS = 2  # or for this many if the caller asks for less. Shorter batches are not independent.
_MOST_PERIODS = 10**10  # That a caller may ask for.

_FEWEST_BATCHES = 20  # That an interval rests on, over all the copies.
_UNITS_AT_ONCE = 2_000  # Copies of a small fleet run side by side up to this size, to share the overhead of a step.
_ENTRIES_AT_ONCE = 300_000  # Of the beliefs that are kept, so that their regrets can be worked out together.


@dataclass(frozen=True)
class FleetEstimate:
    """The long-run figures of a policy, for the whole fleet and per period.

    Attributes:
        average_cost: the cost, as estimated from the regrets.
        interval: its 95% interval.
        lower_bound: what no policy can beat.
        excess: the share by which the cost is above that bound, or None where the bound is not positive.
        paid_cost: the mean of the costs as they were paid. It has more noise, but owes nothing to the solver.
        paid_interval: its 95% interval.
        work: the work done.
        refused: the requests that did not fit.
        failures: the units that failed.
        periods: the periods that were measured, after the warm-up.
    """

    average_cost: float
    interval: tuple[float, float]
    lower_bound: float
    excess: float | None
    paid_cost: float
    paid_interval: tuple[float, float]
    work: float
    refused: float
    failures: float
    periods: int


class _RunLayout(NamedTuple):
    """How the measured part of a run is divided up.

    Independent copies of the fleet run side by side. Their time is cut into equal *stretches*, and one or more
    consecutive stretches of one copy make a *batch*.
    """

    copies: int
    batches_per_copy: int
    stretches: int
    periods_per_stretch: int

    @property
    def measured_periods(self) -> int:
        """The periods of all the copies together."""
        return self.stretches * self.periods_per_stretch * self.copies


def estimate_fleet(
    fleet: FleetLike | FleetSolution,
    policy: AnyFleetPolicy,
    *,
    periods: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
) -> FleetEstimate:
    """Score any policy of a fleet against the bound. The interval is by the method of batch means.

    `score_policy` is the usual way in, for a fleet as for one unit. Call this for a fleet's further figures, such as
    its work, its refused requests and its failures.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file; or the fleet's solution, which saves solving it again.
        policy: anything with ``predict``, a `torch.nn.Module`, or a function from an observation of
            `LimitedRepairFleet-v0` to an action or a row of probabilities for each unit. A learner with one discrete
            action is shared by the units. The policy may have memory, and may toss coins.
        periods: about how many to measure, after a warm-up from new units. At least twice the warm-up is measured.
        seed: decides the random numbers.
        deterministic: whether an agent takes its likeliest actions. If not, it samples them.

    Returns:
        A `FleetEstimate`: the whole fleet's cost per period with its 95% interval, the share by which that is above the
        bound, and the work, refusals and failures per period.

    Examples:
        >>> from limited_repair.baselines import estimate_fleet, solve_fleet
        >>> solution = solve_fleet("fleet-20")
        >>> result = estimate_fleet(solution, solution.policy, periods=2000)
        >>> result.lower_bound < result.average_cost < 1.1 * result.lower_bound
        True
        >>> result.refused
        0.0
    """
    solution = fleet if isinstance(fleet, FleetSolution) else solve_fleet(fleet)
    layout = _run_layout(solution.fleet, periods, is_ours=isinstance(policy, FleetPolicy))
    process = FleetProcess(solution.fleet, layout.copies)
    generator = np.random.default_rng(whole_number("seed", seed, 0))
    next_requests = _requests_of(process, policy, deterministic, generator)
    meter = Meter(solution)
    warm_up = warm_up_periods(solution.fleet)
    entries_per_period = layout.copies * solution.fleet.size * solution.fleet.levels
    periods_at_once = max(_ENTRIES_AT_ONCE // entries_per_period, 1)

    totals = np.zeros((FIGURE_COUNT, layout.stretches, layout.copies))
    process.start(generator)
    with progress_bar("Simulating the fleet", warm_up + layout.stretches * layout.periods_per_stretch) as report:
        for _ in range(warm_up):
            process.step(next_requests(), generator)
            report(process.period)

        for stretch in range(layout.stretches):
            for periods_done in range(0, layout.periods_per_stretch, periods_at_once):
                periods_now = min(periods_at_once, layout.periods_per_stretch - periods_done)
                totals[:, stretch] += meter.run(process, next_requests, periods_now, generator)
                report(process.period)

    return _estimate_from(totals, layout, solution)


def _estimate_from(totals: Floats, layout: _RunLayout, solution: FleetSolution) -> FleetEstimate:
    """Turn a run's (FIGURE_COUNT, stretches, copies) totals into figures per period, with intervals for the costs."""
    average_cost, interval = _batch_means(totals[COST_BY_REGRETS], layout)
    paid_cost, paid_interval = _batch_means(totals[PAID_COST], layout)
    per_period = (totals.sum(axis=(1, 2)) / layout.measured_periods).tolist()
    return FleetEstimate(
        average_cost=average_cost,
        interval=interval,
        lower_bound=solution.lower_bound,
        excess=solution.excess(average_cost),
        paid_cost=paid_cost,
        paid_interval=paid_interval,
        work=per_period[WORK],
        refused=per_period[REFUSED],
        failures=per_period[FAILURES],
        periods=layout.measured_periods,
    )


def _batch_means(costs: Floats, layout: _RunLayout) -> Interval:
    """Return the mean cost per period and its 95% interval, from the (stretches, copies) totals of the cost.

    The interval is worked out twice: with each copy's batches as the samples, and with each stretch of all the copies
    as a sample. The copies start alike, so they share what is left of their start. That shows only between stretches
    of time, and so the wider of the two intervals counts.
    """
    costs_in_batches = costs.reshape(layout.batches_per_copy, -1, layout.copies)
    by_batch = costs_in_batches.sum(axis=1).ravel()
    by_stretch = costs.sum(axis=1)

    intervals = []
    for samples in (by_batch, by_stretch):
        periods_per_sample = np.full(len(samples), layout.measured_periods / len(samples))
        intervals.append(ratio_interval(samples, periods_per_sample))
    return max(intervals, key=width_of)


def _run_layout(fleet: Fleet, periods: int | None, is_ours: bool) -> _RunLayout:
    """Divide about this many periods, or the default number, into copies, batches and stretches.

    Only a policy that ``is_ours``, a `FleetPolicy`, can decide for several copies at once.
    """
    warm_up = warm_up_periods(fleet)
    periods_per_copy = _USUAL_WARM_UPS * warm_up
    if periods is None:
        periods = _usual_periods(fleet)
        if not is_ours:
            periods = min(periods, max(_PERIODS_OF_OTHERS, periods_per_copy))
    periods = whole_number("`periods`", periods, 1, _MOST_PERIODS)
    periods = max(periods, _FEWEST_WARM_UPS * warm_up)

    copies = 1
    if is_ours:
        most_copies = min(periods // periods_per_copy, _UNITS_AT_ONCE // fleet.size)
        copies = max(most_copies, 1)

    batches_per_copy = math.ceil(_FEWEST_BATCHES / copies)
    stretches_per_batch = math.ceil(STRETCHES / batches_per_copy)
    stretches = batches_per_copy * stretches_per_batch
    return _RunLayout(
        copies=copies,
        batches_per_copy=batches_per_copy,
        stretches=stretches,
        periods_per_stretch=math.ceil(periods / (copies * stretches)),
    )


def _usual_periods(fleet: Fleet) -> int:
    """Return the default length of a run of one of our policies. It takes a few seconds, unless the fleet is huge."""
    weighted_units = 0
    for group in fleet.groups:
        weight = _NOISY_WEIGHT if group.unit.noisy else 1
        weight += group.unit.levels // _LEVELS_PER_WEIGHT
        weighted_units += weight * group.count
    return max(_UNIT_PERIODS // weighted_units, _USUAL_WARM_UPS * warm_up_periods(fleet))


def _requests_of(
    process: FleetProcess, policy: AnyFleetPolicy, deterministic: bool, generator: np.random.Generator
) -> Callable[[], Ints]:
    """Return a function that gives the policy's (copies, units) requests in whatever state the process then is."""
    if isinstance(policy, FleetPolicy):
        fitted_policy = policy.for_fleet(process.fleet)
        return lambda: fitted_policy.decide(process.state())

    adapter = FleetAdapter(process.fleet, policy, deterministic)

    def requests_of_the_only_copy() -> Ints:
        observation = process.observations()[0]
        starting = process.period == 0
        return adapter(observation, starting, generator)[None]

    return requests_of_the_only_copy
