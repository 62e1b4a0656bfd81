"""The cost of any policy of a fleet, by simulation with the solver's values as a control variate.

Each period's cost is replaced by a *smooth cost*, which has the same mean and far less noise. `values.py` explains it.
For a plain fleet of many units it takes another form. At the price p, each unit's cost plus p times its work is g(p)
plus its regret, on average. Summed over the units:

    the fleet's cost = the bound + the units' regrets + p * the capacity that is left unused.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.scoring.intervals import Interval, ratio_interval, width_of
from limited_repair.baselines.scoring.sampling import STRETCHES
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.models.fleet import Fleet, is_plain

from .adapter import adapter_for
from .meter import DOWN, FAILURES, FIGURE_COUNT, PAID_COST, REFUSED, SMOOTH_COST, WORK, Meter
from .policies import AnyFleetPolicy, FleetPolicy
from .results import FleetEstimate, FleetSolution
from .views import Sight
from .warm_up import episode_periods, warm_up_periods

# The length of a run. A longer one has a narrower interval.
_UNIT_PERIODS = 8_000_000  # By default, units times periods in a run of one of our policies.
_NOISY_WEIGHT = 10  # A noisy unit takes about this many times as long to simulate.
_LEVELS_PER_WEIGHT = 50  # So many more levels add as much again, since each belief is copied in every period.
_PERIODS_OF_OTHERS = 20_000  # By default, the most for another policy, which is asked about one fleet at a time.
_USUAL_WARM_UPS = 4  # A copy is measured for at least this many times its warm-up, so that little of it is wasted,
_FEWEST_WARM_UPS = 2  # or for this many if the caller asks for less. Shorter batches are not independent.

_LAST_STRETCH = 0.25  # This share of a discounted episode is taken to repeat for ever after its end.
_FEWEST_BATCHES = 20  # That an interval rests on, over all the copies.
_UNITS_AT_ONCE = 2_000  # Copies of a small fleet run side by side up to this size, to share the overhead of a step.
_EPISODE_UNITS_AT_ONCE = 20_000  # The same for discounted episodes, which need no warm-up.

# A run whose control variate is on a grid. That is slower to work out, and on the product of the grids far more exact.
_GRID_WEIGHT = 2
_JOINT_PERIODS = 100_000  # By default, the most.


class Runner:
    """A policy, ready to be run on copies of a fleet.

    Attributes:
        takes_copies: whether the policy can decide for several copies at once.
    """

    def __init__(self, fleet: Fleet, policy: AnyFleetPolicy, deterministic: bool, sight: Sight) -> None:
        self._fleet = fleet
        self._ours = None
        self._adapter = None
        if isinstance(policy, FleetPolicy):
            if sight.observation not in (None, "belief"):
                raise InputError(f"The policy takes 'belief' observations, not {sight.observation!r} ones.")
            self._ours = policy.for_fleet(fleet)
            self.takes_copies = True
        else:
            self._adapter = adapter_for(fleet, policy, deterministic, sight)
            # A plain fleet's long run is as quick on one copy.
            self.takes_copies = self._adapter.takes_copies and not is_plain(fleet)

    def new_process(self, copies: int, generator: np.random.Generator) -> tuple[FleetProcess, Callable[[], Ints]]:
        """A process, and a function that gives the policy's (copies, units) requests in whatever state that then is."""
        if self._ours is not None:
            policy = self._ours
            process = FleetProcess(self._fleet, copies)
            return process, lambda: policy.decide(process.state())

        adapter = self._adapter
        assert adapter is not None
        process = FleetProcess(self._fleet, copies, adapter.observer)
        return process, lambda: adapter(process.observations(), process.period == 0, process.masks, generator)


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


def run_policy(
    solution: FleetSolution, runner: Runner, periods: int | None, generator: np.random.Generator
) -> FleetEstimate:
    """Estimate a policy's cost over about so many periods, or the default number, by the method that the aim needs."""
    if solution.fleet.discount is None:
        return _long_run(solution, runner, periods, generator)
    return episodes(solution, runner, periods, generator)


def run_own_policy(solution: FleetSolution) -> FleetEstimate:
    """Estimate the cost of a solution's own policy, with the defaults of `estimate_fleet`."""
    runner = Runner(solution.fleet, solution.policy, deterministic=True, sight=Sight())
    return run_policy(solution, runner, None, np.random.default_rng(0))


def _long_run(
    solution: FleetSolution, runner: Runner, periods: int | None, generator: np.random.Generator
) -> FleetEstimate:
    """Estimate the average cost, after a warm-up."""
    layout = _run_layout(solution, periods, runner.takes_copies)
    process, next_requests = runner.new_process(layout.copies, generator)
    meter = Meter(solution)
    warm_up = warm_up_periods(solution.fleet)

    totals = np.zeros((FIGURE_COUNT, layout.stretches, layout.copies))
    process.start(generator)
    with progress_bar("Simulating the fleet", warm_up + layout.stretches * layout.periods_per_stretch) as report:

        def reported_requests() -> Ints:
            report(process.period)
            return next_requests()

        for _ in range(warm_up):
            process.step(reported_requests(), generator)
        for stretch in range(layout.stretches):
            totals[:, stretch] = meter.run(process, reported_requests, layout.periods_per_stretch, generator)

    cost = _batch_means(totals[SMOOTH_COST], layout)
    paid_cost = _batch_means(totals[PAID_COST], layout)
    per_period = totals.sum(axis=(1, 2)) / layout.measured_periods
    return _estimate_from(solution, cost, paid_cost, per_period, layout.measured_periods)


def episodes(
    solution: FleetSolution,
    runner: Runner,
    periods: int | None,
    generator: np.random.Generator,
    horizon: int | None = None,
) -> FleetEstimate:
    """Estimate the discounted cost, or that of only the first ``horizon`` periods, from independent episodes."""
    fleet = solution.fleet
    discount = fleet.discount
    values = solution.values
    assert discount is not None and values is not None

    length = horizon or episode_periods(fleet, solution.lower_bound)
    last_stretch = math.ceil(_LAST_STRETCH * length)
    # The weight of all the periods after an episode, over that of its last stretch.
    tail_factor = discount**last_stretch / (1 - discount**last_stretch)
    if periods is None:
        periods = _usual_periods(solution) if runner.takes_copies else _PERIODS_OF_OTHERS
    count = max(math.ceil(periods / length), _FEWEST_BATCHES)
    most_copies = max(_EPISODE_UNITS_AT_ONCE // fleet.size, 1) if runner.takes_copies else 1
    rounds = math.ceil(count / most_copies)
    process, next_requests = runner.new_process(math.ceil(count / rounds), generator)
    meter = Meter(solution)

    process.start(generator)
    first_values = values.at(process.state())

    by_round: list[Floats] = []
    tails = []
    with progress_bar("Simulating the fleet", rounds * length) as report:

        def reported_requests() -> Ints:
            report(len(by_round) * length + process.period)
            return next_requests()

        for _ in range(rounds):
            process.start(generator)
            totals = meter.run(process, reported_requests, length - last_stretch, generator)
            last_totals = meter.run(process, reported_requests, last_stretch, generator)
            totals += last_totals

            # The smooth costs leave out the value at the start, and take in that of the state after the end.
            totals[SMOOTH_COST] += first_values
            if horizon is None:
                tails.append(tail_factor * last_totals)
                totals += tails[-1]
            else:
                totals[SMOOTH_COST] -= discount**length * values.at(process.state())
            by_round.append(totals)

    totals = np.hstack(by_round)
    tail_doubts = np.abs(np.hstack(tails).mean(axis=1)) if tails else np.zeros(FIGURE_COUNT)
    cost, paid_cost = (_mean_of_episodes(totals[row], tail_doubts[row]) for row in (SMOOTH_COST, PAID_COST))
    per_period = totals.mean(axis=1) * (1 - discount)
    return _estimate_from(solution, cost, paid_cost, per_period, totals.shape[1] * length)


def _mean_of_episodes(costs: Floats, doubt: float) -> Interval:
    """Return the mean of some episodes' costs, with a 95% interval that is wider by ``doubt`` at each end."""
    mean, (low, high) = ratio_interval(costs, np.ones(len(costs)))
    return Interval(mean, (float(low - doubt), float(high + doubt)))


def _estimate_from(
    solution: FleetSolution, cost: Interval, paid_cost: Interval, per_period: Floats, periods: int
) -> FleetEstimate:
    """Put a run's costs and its (FIGURE_COUNT,) figures per period together."""
    fleet = solution.fleet
    figures = per_period.tolist()
    return FleetEstimate(
        average_cost=cost.value if fleet.discount is None else None,
        discounted_cost=None if fleet.discount is None else cost.value,
        interval=cost.limits,
        lower_bound=solution.lower_bound,
        excess=solution.excess(cost.value),
        paid_cost=paid_cost.value,
        paid_interval=paid_cost.limits,
        work=figures[WORK],
        refused=figures[REFUSED],
        failures=figures[FAILURES],
        down=None if fleet.needs is None else figures[DOWN],
        periods=periods,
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


def _run_layout(solution: FleetSolution, periods: int | None, takes_copies: bool) -> _RunLayout:
    """Divide about this many periods, or the default number, into copies, batches and stretches."""
    fleet = solution.fleet
    warm_up = warm_up_periods(fleet)
    periods_per_copy = _USUAL_WARM_UPS * warm_up
    if solution.method == "joint":  # Its smooth costs have so little noise that a short run will do.
        periods_per_copy = _FEWEST_WARM_UPS * warm_up
    if periods is None:
        periods = _usual_periods(solution)
        if not takes_copies:
            periods = min(periods, _PERIODS_OF_OTHERS)
        periods = max(periods, periods_per_copy)
    periods = max(periods, _FEWEST_WARM_UPS * warm_up)

    copies = 1
    if takes_copies:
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


def _usual_periods(solution: FleetSolution) -> int:
    """Return the default length of a run on many copies. It takes a few seconds."""
    weighted_units = 0
    for group in solution.fleet.groups:
        weight = _NOISY_WEIGHT if group.unit.noisy else 1
        weight += group.unit.levels // _LEVELS_PER_WEIGHT
        if solution.values is not None:
            weight += _GRID_WEIGHT
        weighted_units += weight * group.count

    periods = _UNIT_PERIODS // weighted_units
    if solution.method == "joint":
        return min(periods, _JOINT_PERIODS)
    return periods
