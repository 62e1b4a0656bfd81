"""The index policy for many units with shared costs or a discount, and the tuning of the prices behind it.

It looks one period ahead. That period's shared costs and its crew are the true ones. What follows is valued unit by
unit, at some `Prices`. Those of the bound are often poor for acting, so others are tried by simulation.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import working_seconds
from limited_repair.baselines.fleet.policies import GainPolicy
from limited_repair.baselines.fleet.values import FleetValues
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.envs.fleet.shared_costs import expected_down_costs, setup_costs
from limited_repair.envs.fleet.states import FleetState, GroupState, joined_groups
from limited_repair.models.fleet import Fleet, rules_of

from .lookahead import JointValues
from .relaxation import PricedGroups, Prices, solve_groups
from .unit_grid import distinct

_PRICE_FACTOR = 2.0  # Between one price that is tried and the next.
_LOWEST_PRICE = 0.25  # As a share of a shared cost's equal part for each unit.
_MOST_WORSE_TRIALS = 2  # In a row, before the search for one price ends.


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

    def for_groups(self, fleet: Fleet, numbers: Sequence[int]) -> "PricedPolicy":
        return PricedPolicy(fleet, [self.unit_values[number] for number in numbers], self._rebate)

    def decide(self, state: FleetState) -> Ints:
        gains, work = self.gains_and_work(state)
        options = [self._knapsack(gains * allowed, work) for allowed in self._restrictions(state, gains)]
        if len(options) == 1:
            return options[0]

        net_costs = []
        for actions in options:
            total_gains = np.take_along_axis(gains, actions[..., None], axis=2).sum(axis=(1, 2))
            net_costs.append(self._shared_costs(state, actions) - total_gains)
        return np.asarray(np.array(options)[np.argmin(net_costs, axis=0), np.arange(state.copies)])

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
            stopping_gains = (gains * (allowed & stops)).max(axis=2)
            wanting_to_stop = int(np.count_nonzero(stopping_gains > 0, axis=1).max())
            if fleet.needs is None or wanting_to_stop == 0:
                continue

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
            own_actions = actions[:, units].ravel()
            pays_setup.append(rules.pays_setup[states.repairs, own_actions])
            working_chances.append(rules.working_chances(states.beliefs, states.repairs, states.stopped, own_actions))
        costs = setup_costs(self.fleet, joined_groups(pays_setup, state.copies))
        return costs + expected_down_costs(self.fleet, joined_groups(working_chances, state.copies))

    def __str__(self) -> str:
        return "serve the greatest gains over waiting, at tuned prices for what is shared"


def _action_values(values: JointValues, states: BeliefStates) -> Floats:
    """(n, actions): a unit's own cost with the price of its work, plus the discounted value of what follows."""
    in_service = GroupState(states.beliefs, states.repairs, np.zeros_like(states.repairs))
    choices = values.grids[0].choices_at(in_service)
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
    started = working_seconds()
    best = latest = relaxed
    searches = [(name, cost) for name, cost in (("down", fleet.down_cost), ("setup", fleet.setup_cost)) if cost > 0]
    if not searches or seconds <= 0:
        return priced_policy(fleet, best)

    least_cost = cost_of(priced_policy(fleet, best))
    trial_time = working_seconds() - started
    for name, shared_cost in searches:
        costs = []
        for price in _prices_to_try(shared_cost, fleet.size):
            seconds_left = started + seconds - working_seconds() - trial_time
            if seconds_left <= 0 or _is_past_the_best(costs):
                break
            prices = Prices(**best.prices._asdict() | {name: np.full(len(fleet.groups), price)})
            latest = solve_groups(fleet, prices, latest, tolerance, seconds_left / 4, report)
            costs.append(cost_of(priced_policy(fleet, latest)))
            if costs[-1] < least_cost:
                best = latest
                least_cost = costs[-1]
    return priced_policy(fleet, best)


def _prices_to_try(shared_cost: float, units: int) -> Floats:
    """Rising prices, from below a unit's equal part of a shared cost to all of it."""
    lowest = _LOWEST_PRICE * shared_cost / units
    steps = math.ceil(math.log(shared_cost / lowest, _PRICE_FACTOR))
    return np.geomspace(lowest, shared_cost, steps + 1)


def _is_past_the_best(costs: Sequence[float]) -> bool:
    """Whether the latest few trials all cost more than an earlier one."""
    latest = costs[-_MOST_WORSE_TRIALS:]
    return len(costs) > _MOST_WORSE_TRIALS and min(latest) > min(costs)
