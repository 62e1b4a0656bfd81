"""The index policy for many units with shared costs or a discount, and the tuning of the prices behind it.

It looks one period ahead, and values what follows unit by unit, at some `Prices`. But it counts the true shared costs
of this period, and the true down cost of the next. The bound's prices are often poor for acting, so others are tried by
simulation.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import working_seconds
from limited_repair.baselines.fleet.policies import GainPolicy
from limited_repair.baselines.fleet.remembered import Remembered
from limited_repair.baselines.fleet.values import FleetValues
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.envs.fleet.shared_costs import expected_down_costs, setup_costs
from limited_repair.envs.fleet.states import FleetState, GroupState, joined_groups
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet, has_shared_costs, rules_of

from .lookahead import JointValues
from .relaxation import PricedGroups, solve_groups
from .unit_grid import Choices, distinct

_URGENCIES = (0, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1)
"""What a unit that is down in the next period may add to the down cost, as a share of it. The policy tries each."""

# The search for prices. Each goes from a unit's equal part of a shared cost up to all of it.
_DOWN_PRICE_FACTOR = 2.0  # Between one price and the next. The best is then also tried half a step up and down.
_MOST_WORSE_TRIALS = 2  # In a row, before the rising prices end.
_SETUP_PRICES = 4
_FOR_ONE_PRICE = 0.25  # The most that solving at one price may take, as a share of the time that is left.


class SummedValues(FleetValues):
    """The sum of the units' own values, each from its group's fleet of one."""

    def __init__(self, fleet: Fleet, values: Sequence[JointValues]) -> None:
        self._groups = list(zip(values, fleet.slices, strict=True))

    def at(self, state: FleetState) -> Floats:
        by_group = []
        for (values, _), states in zip(self._groups, state.groups, strict=True):
            distinct_states, places = distinct(states)
            by_group.append((values.grids[0].mixtures(distinct_states) @ values.values)[places])
        return np.asarray(joined_groups(by_group, state.copies).sum(axis=1))

    def after(self, state: FleetState, actions: Ints) -> Floats:
        by_group = []
        for (values, units), states in zip(self._groups, state.groups, strict=True):
            distinct_states, places = distinct(states)
            choices = values.grids[0].choices_at(distinct_states)
            means = (choices.moves @ values.values).reshape(choices.costs.shape)
            by_group.append(means[places, actions[:, units].ravel()])
        return np.asarray(joined_groups(by_group, state.copies).sum(axis=1))


class PricedPolicy(GainPolicy):
    """Serves the actions that gain most, but pays a set-up or stops units only where the gains cover that.

    Args:
        fleet: the fleet.
        values: for each group, those of its fleet of one.
        work_price: the price of work that those values have in their costs.
    """

    def __init__(self, fleet: Fleet, values: Sequence[JointValues], work_price: float) -> None:
        super().__init__(fleet, [partial(_action_values, each) for each in values], rebate=work_price)
        self.unit_values = values
        self.values = SummedValues(fleet, values)
        self._rules = rules_of(fleet)
        self._next_chances = [Remembered(partial(_next_working_chances, each)) for each in values]
        down_prices = [each.fleet.down_cost for each in values]
        self._down_prices = np.repeat(down_prices, [group.count for group in fleet.groups])

    def for_groups(self, fleet: Fleet, numbers: Sequence[int]) -> "PricedPolicy":
        return PricedPolicy(fleet, [self.unit_values[number] for number in numbers], self._rebate)

    def decide(self, state: FleetState) -> Ints:
        gains, work = self.gains_and_work(state)
        if not has_shared_costs(self.fleet):
            return self._knapsack(gains, work)

        # The gains count a unit that is down in the next period at its price. That is taken out, and the truth put in.
        discount = self.fleet.discount or 1.0
        next_chances = self._next_working_chances(state)
        more_service = discount * (next_chances - next_chances[..., [WAIT]])
        own_gains = gains - self._down_prices[:, None] * more_service

        gains_to_try = [gains]
        if self.fleet.down_cost > 0:
            gains_to_try += [own_gains + urgency * self.fleet.down_cost * more_service for urgency in _URGENCIES]

        options = []
        net_costs = []
        for tried_gains in gains_to_try:
            for allowed in self._restrictions(state, tried_gains):
                actions = self._knapsack(tried_gains * allowed, work)
                next_down_costs = expected_down_costs(self.fleet, _of_actions(next_chances, actions))
                shared_costs = self._shared_costs(state, actions) + discount * next_down_costs
                options.append(actions)
                net_costs.append(shared_costs - _of_actions(own_gains, actions).sum(axis=1))
        return np.asarray(np.array(options)[np.argmin(net_costs, axis=0), np.arange(state.copies)])

    def _next_working_chances(self, state: FleetState) -> Floats:
        """(copies, units, actions): the chance that each unit can work in the next period, after each action."""
        by_group = []
        for rules, states, chances_of in zip(self._rules, state.groups, self._next_chances, strict=True):
            own_chances = chances_of(states)
            chances = np.repeat(own_chances[:, [WAIT]], self.fleet.action_count, axis=1)  # For actions that it lacks.
            chances[:, : own_chances.shape[1]] = own_chances

            busy = states.outages > 0
            stays_stopped = states.stopped & (states.outages > 1)
            chances[busy] = ((states.beliefs @ rules.is_up) * ~stays_stopped)[busy, None]
            by_group.append(chances)
        return joined_groups(by_group, state.copies)

    def _restrictions(self, state: FleetState, gains: Floats) -> Iterator[Bools]:
        """Yield sets of (copies, units, actions) to choose among: all of them, and some that save a shared cost."""
        fleet = self.fleet
        anything = np.ones(gains.shape, dtype=bool)
        by_setup = [anything]
        if fleet.setup_cost > 0:
            by_setup.append(~self._by_action(state, [rules.pays_setup for rules in self._rules]))

        stops = self._by_action(state, [rules.stops for rules in self._rules])
        for allowed in by_setup:
            yield allowed
            if fleet.needs is None or not stops.any():
                continue
            stopping_gains = (gains * (allowed & stops)).max(axis=2)
            wanting_to_stop = np.count_nonzero(stopping_gains > 0, axis=1).max()

            # Only the few units that gain most from it may stop.
            ranks = np.argsort(np.argsort(-stopping_gains, axis=1), axis=1)
            spares = fleet.size - fleet.needs
            powers_of_two = [2**power for power in range(spares.bit_length())]
            for most_stopping in sorted({0, *powers_of_two, spares}):
                if most_stopping < wanting_to_stop:
                    yield allowed & (~stops | (ranks < most_stopping)[..., None])

    def _by_action(self, state: FleetState, tables: Sequence[Bools]) -> Bools:
        """(copies, units, actions): each unit's row of its group's (K+1, A) table."""
        rows = []
        for table, states in zip(tables, state.groups, strict=True):
            padding = self.fleet.action_count - table.shape[1]
            rows.append(np.pad(table, ((0, 0), (0, padding)))[states.repairs])
        return joined_groups(rows, state.copies)

    def _shared_costs(self, state: FleetState, actions: Ints) -> Floats:
        """(copies,): the expected shared costs of this period, under (copies, units) actions."""
        pays_setup = []
        working_chances = []
        for rules, states, units in zip(self._rules, state.groups, self.fleet.slices, strict=True):
            service = rules.service(states.beliefs, states.repairs, states.stopped, actions[:, units].ravel())
            pays_setup.append(service.pays_setup)
            working_chances.append(service.working_chances)
        costs = setup_costs(self.fleet, joined_groups(pays_setup, state.copies))
        return costs + expected_down_costs(self.fleet, joined_groups(working_chances, state.copies))

    def __str__(self) -> str:
        return "serve the greatest gains over waiting, at tuned prices for what is shared"


def _of_actions(by_action: Floats, actions: Ints) -> Floats:
    """(copies, units): the entries of a (copies, units, actions) array for the chosen actions."""
    return np.take_along_axis(by_action, actions[..., None], axis=2)[..., 0]


def _choices_in_service(values: JointValues, states: BeliefStates) -> Choices:
    return values.grids[0].choices_at(GroupState(states.beliefs, states.repairs, np.zeros_like(states.repairs)))


def _next_working_chances(values: JointValues, states: BeliefStates) -> Floats:
    """(n, actions): the chance that a unit in service can work in the next period."""
    choices = _choices_in_service(values, states)
    by_point = values.grids[0].choices.working_chances[:, WAIT]
    return np.asarray((choices.moves @ by_point).reshape(choices.costs.shape))


def _action_values(values: JointValues, states: BeliefStates) -> Floats:
    """(n, actions): a unit's own cost with the price of its work, plus the discounted value of what follows."""
    choices = _choices_in_service(values, states)
    next_values = (choices.moves @ values.values).reshape(choices.costs.shape)
    return np.asarray(choices.costs + (values.fleet.discount or 1.0) * next_values)


def priced_policy(fleet: Fleet, solved: PricedGroups) -> PricedPolicy:
    """The index policy at the prices at which the groups were solved."""
    return PricedPolicy(fleet, [solution.values for solution in solved.solutions], solved.prices.work)


def tuned_policy(
    fleet: Fleet,
    relaxed: PricedGroups,
    cost_of: Callable[[PricedPolicy], float],
    tolerance: float,
    seconds: float,
    report: Callable[[], None],
) -> PricedPolicy:
    """The index policy at the best prices that a search finds in about so many seconds, starting from the bound's.

    It tries a range of prices for a unit that is down, and then for the set-up. ``cost_of`` simulates a policy.
    """
    search = _PriceSearch(fleet, relaxed, cost_of, tolerance, working_seconds() + seconds, report)

    if fleet.down_cost > 0:
        steps = math.ceil(math.log(fleet.size, _DOWN_PRICE_FACTOR))
        costs: list[float] = []
        for price in np.geomspace(fleet.down_cost / fleet.size, fleet.down_cost, steps + 1):
            costs.append(search.trial("down", price))
            if len(costs) - 1 - np.argmin(costs) >= _MOST_WORSE_TRIALS:
                break
        best_price = search.best.prices.down.mean()
        for half_step in (-0.5, 0.5):
            search.trial("down", best_price * _DOWN_PRICE_FACTOR**half_step)

    if fleet.setup_cost > 0:
        for price in np.unique(np.geomspace(fleet.setup_cost / fleet.size, fleet.setup_cost, _SETUP_PRICES)):
            search.trial("setup", price)
    return priced_policy(fleet, search.best)


class _PriceSearch:
    """Tries prices until a deadline, and keeps the groups' solutions at the `best` so far."""

    def __init__(
        self,
        fleet: Fleet,
        relaxed: PricedGroups,
        cost_of: Callable[[PricedPolicy], float],
        tolerance: float,
        deadline: float,
        report: Callable[[], None],
    ) -> None:
        self._fleet = fleet
        self._cost_of = cost_of
        self._tolerance = tolerance
        self._deadline = deadline
        self._report = report

        self.best = relaxed
        self._latest = relaxed
        self._least_cost: float | None = None
        self._simulating_time = 0.0

    def trial(self, kind: str, price: float) -> float:
        """Return the cost at the best prices with one kind changed for all the groups, or inf if time is short."""
        if self._least_cost is None and self._seconds_left() > 0:
            self._least_cost = self._simulated(self.best)
        if self._least_cost is None or self._seconds_left() <= 0:
            return math.inf

        change: dict[str, Any] = {kind: np.full(len(self._fleet.groups), price)}
        prices = self.best.prices._replace(**change)
        seconds = _FOR_ONE_PRICE * self._seconds_left()
        self._latest = solve_groups(self._fleet, prices, self._latest, self._tolerance, seconds, self._report)
        cost = self._simulated(self._latest)
        if cost < self._least_cost:
            self.best = self._latest
            self._least_cost = cost
        return cost

    def _seconds_left(self) -> float:
        """The time for solving, if one more simulation is to end by the deadline."""
        return self._deadline - working_seconds() - self._simulating_time

    def _simulated(self, solved: PricedGroups) -> float:
        started = working_seconds()
        cost = self._cost_of(priced_policy(self._fleet, solved))
        self._simulating_time = working_seconds() - started
        return cost
