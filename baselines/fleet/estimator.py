"""The long-run cost of any policy of a fleet, by simulation with the relaxed problem as a control variate.

At the price p, each unit's cost plus p times its work is g(p) plus its regret, on average. Summed over the units:

    the fleet's cost = the bound + the units' regrets + p * the capacity that is left unused.

Both terms are small under a good policy, so they have far less noise than the costs themselves.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputNotice, whole_number
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.baselines.scoring.intervals import Interval, ratio_interval, width_of
from limited_repair.baselines.scoring.regret.regrets import Regrets
from limited_repair.baselines.scoring.sampling import STRETCHES
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.envs.fleet.states import GroupState
from limited_repair.models.dynamics import forgetting_time, unmaintained_life
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.io.fleet.file import FleetLike

from .adapter import FleetAdapter
from .policies import AnyFleetPolicy, FleetPolicy
from .remembered import Remembered
from .solver import FleetSolution, solve_fleet

_SAMPLES = 20  # The fewest batches that an interval rests on.
_UNIT_PERIODS = 8_000_000  # By default, in a run of one of our policies,
_PERIODS_OF_OTHERS = 20_000  # and at most in a run of another, which is asked about one fleet at a time.
_NOISY_WEIGHT = 10  # A noisy unit takes about this many times as long to simulate.
_UNITS_AT_ONCE, _STATES_AT_ONCE = 2_000, 50_000
_LONGEST_WARM_UP, _SHORTEST_WARM_UP = 50_000, 100
_PASSES = 4  # Through all the repair counts, in a warm-up.
CONTROLLED, PAID, WORK, REFUSED, FAILURES = range(5)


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


def estimate_fleet(
    fleet: FleetLike | FleetSolution,
    policy: AnyFleetPolicy,
    *,
    periods: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
) -> FleetEstimate:
    """Score any policy of a fleet against the bound. The interval is by the method of batch means.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file; or the fleet's solution, which saves solving it again.
        policy: anything with ``predict``, a `torch.nn.Module`, or a function from an observation of
            `LimitedRepairFleet-v0` to an action or a row of probabilities for each unit. A learner with one discrete
            action is shared by the units. The policy may have memory, and may toss coins.
        periods: about how many to measure, after a warm-up from new units. At least twice the warm-up is.
        seed: decides the random numbers.
        deterministic: whether an agent takes its likeliest actions. If not, it samples them.
    """
    solution = fleet if isinstance(fleet, FleetSolution) else solve_fleet(fleet)
    copies, batches, stretches, length = _layout(solution.fleet, periods, isinstance(policy, FleetPolicy))
    process, generator = FleetProcess(solution.fleet, copies), np.random.default_rng(whole_number("seed", seed, 0))
    ask = _asker(process, policy, deterministic, generator)
    meter = _Meter(solution)
    warm_up = warm_up_periods(solution.fleet)
    totals = np.zeros((FAILURES + 1, stretches, copies))
    at_once = max(_STATES_AT_ONCE // (copies * process.fleet.size), 1)
    process.start(generator)
    with progress_bar("Simulating the fleet", warm_up + stretches * length) as report:
        for _ in range(warm_up):
            process.step(ask(), generator)
            report(process.period)
        for stretch, done in product(range(stretches), range(0, length, at_once)):
            totals[:, stretch] += meter.run(process, ask, min(at_once, length - done), generator)
            report(process.period)

    measured = stretches * length * copies
    cost, interval = _batch_means(totals[CONTROLLED], batches, measured)
    paid, paid_interval = _batch_means(totals[PAID], batches, measured)
    work, refused, failures = (totals[WORK:].sum(axis=(1, 2)) / measured).tolist()
    bound, excess = solution.lower_bound, solution.excess(cost)
    return FleetEstimate(cost, interval, bound, excess, paid, paid_interval, work, refused, failures, measured)


def _batch_means(costs: Floats, batches: int, periods: int) -> Interval:
    """The mean of (stretches, copies) ``costs`` over so many periods in all, from some ``batches`` of each copy.

    The copies start alike, so they share what is left of their start. That shows only between stretches of time, and
    so the wider of the two intervals counts.
    """
    by_batch = costs.reshape(batches, -1, costs.shape[1]).sum(axis=1).ravel()
    by_stretch = costs.sum(axis=1)
    found = [ratio_interval(sums, np.full(len(sums), periods / len(sums))) for sums in (by_batch, by_stretch)]
    return max(found, key=width_of)


def warm_up_periods(fleet: Fleet) -> int:
    """The periods in which units that start new together forget that."""
    needed = max(round(max(map(_warm_up_of, fleet.groups))), _SHORTEST_WARM_UP)
    if needed > _LONGEST_WARM_UP:
        warnings.warn(
            f"The units of {fleet.name!r} last too long for a warm-up of {_LONGEST_WARM_UP:,} periods, so simulated "
            "costs may be off by more than their intervals. Describe the models with a longer period.",
            InputNotice,
            stacklevel=3,
        )
    return min(needed, _LONGEST_WARM_UP)


def _warm_up_of(group: Group) -> float:
    """Units drift out of step in a few passes through their repairs. Those that cannot fail may never be renewed."""
    unit = group.unit
    drifting = _PASSES * (unmaintained_life(unit) + group.longest_outage) * (unit.max_repairs + 1)
    return drifting if unit.table.failure else max(drifting, forgetting_time(unit))


def _usual_periods(fleet: Fleet) -> int:
    """The length of a run by default. It takes a few seconds, unless the fleet is very large."""
    weight = sum(group.count * (_NOISY_WEIGHT if group.unit.noisy else 1) for group in fleet.groups)
    return max(_UNIT_PERIODS // weight, 4 * warm_up_periods(fleet))


def _layout(fleet: Fleet, periods: int | None, ours: bool) -> tuple[int, int, int, int]:
    """The copies of the fleet to run, the batches in each, the stretches that make them up, and a stretch's periods."""
    warm_up = warm_up_periods(fleet)
    if periods is None:
        periods = _usual_periods(fleet) if ours else min(_usual_periods(fleet), max(_PERIODS_OF_OTHERS, 4 * warm_up))
    periods = max(whole_number("`periods`", periods, 1, 10**10), 2 * warm_up)  # Shorter batches are not independent.
    copies = max(min(periods // (4 * warm_up), _UNITS_AT_ONCE // fleet.size), 1) if ours else 1
    batches = math.ceil(_SAMPLES / copies)
    stretches = batches * math.ceil(STRETCHES / batches)
    return copies, batches, stretches, math.ceil(periods / (copies * stretches))


def _asker(
    process: FleetProcess, policy: AnyFleetPolicy, deterministic: bool, generator: np.random.Generator
) -> Callable[[], Ints]:
    """A function that gives the policy's requests in the process's present state."""
    if isinstance(policy, FleetPolicy):
        own = policy.for_fleet(process.fleet)
        return lambda: own.decide(process.state())
    adapter = FleetAdapter(process.fleet, policy, deterministic)
    return lambda: adapter(process.observations()[0], process.period == 0, generator)[None]


class _Meter:
    """Runs a fleet, and adds up its figures."""

    def __init__(self, solution: FleetSolution) -> None:
        pairs = zip(solution.fleet.groups, solution.groups, strict=True)
        self._relaxed_cost = sum(group.count * own.average_cost for group, own in pairs)
        self._price, self._regrets = solution.price, [_GroupRegrets(own) for own in solution.groups]

    def run(
        self, process: FleetProcess, ask: Callable[[], Ints], periods: int, generator: np.random.Generator
    ) -> Floats:
        """(5, copies): the totals over some periods. Their regrets are worked out together, which is quicker."""
        totals, states, actions = np.zeros((FAILURES + 1, process.copies)), [], []
        for _ in range(periods):
            states.append(process.state().groups)
            period = process.step(ask(), generator)
            totals[PAID:] += [each.sum(axis=1) for each in (period.costs, period.work, period.refused, period.failed)]
            actions.append(period.actions)
        totals[CONTROLLED] = periods * self._relaxed_cost - self._price * totals[WORK]
        for regrets, own, units in zip(self._regrets, zip(*states, strict=True), process.fleet.slices, strict=True):
            state = _joined(own)
            # An action's regret covers all its periods, so a unit that is out of service adds none.
            each = regrets(state, np.array(actions)[..., units].ravel()) * (state.outages == 0)
            totals[CONTROLLED] += each.reshape(periods, process.copies, -1).sum(axis=(0, 2))
        return totals


def _joined(states: Sequence[GroupState]) -> GroupState:
    parts: list[Any] = [None if part[0] is None else np.concatenate(part) for part in zip(*states, strict=True)]
    return GroupState(*parts)


class _GroupRegrets:
    def __init__(self, solution: Solution) -> None:
        self._regrets, self._action_count = Regrets(solution), solution.model.action_count
        self._by_node = Remembered(self._of_every_action)

    def __call__(self, state: GroupState, actions: Ints) -> Floats:
        if state.nodes is None:
            return self._regrets(states_at(state.beliefs, state.repairs), actions)
        return np.take_along_axis(self._by_node(state), actions[:, None], axis=1)[:, 0]

    def _of_every_action(self, states: BeliefStates) -> Floats:
        every = np.arange(self._action_count)[:, None].repeat(len(states.beliefs), axis=1)
        return np.column_stack([self._regrets(states, actions) for actions in every])
