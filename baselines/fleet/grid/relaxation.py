"""A lower bound for any number of units with shared costs or a discount, by Lagrangian relaxation.

At any of the `Prices` of `prices.py` the units come apart, and each is a fleet of one, which `solve_jointly` takes.
Better prices need better grids, and those need the prices, so the two are improved in turn.

The relaxation lets the units' failures coincide or alternate at will, so it is loose where redundancy matters.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import working_seconds
from limited_repair.envs.fleet.process import starting_state
from limited_repair.models.fleet import Fleet, Group, blamed_on_group, rules_of

from .joint import JointSolution, solve_jointly
from .prices import Prices, best_prices
from .sweeps import ROUNDING
from .unit_grid import UnitGrid

_MOST_PRICES = 6  # That are tried in turn.


class PricedGroups(NamedTuple):
    """One unit of each group, solved alone at some prices."""

    prices: Prices
    solutions: Sequence[JointSolution]


class Relaxed(NamedTuple):
    """A lower bound on a fleet's cost, with its groups at the prices of the last stage."""

    lower_bound: float
    groups: PricedGroups


def relax_system(fleet: Fleet, tolerance: float, seconds: float, report: Callable[[], None]) -> Relaxed:
    """Return the relaxed problem at the prices that gave the highest bound, within about so many seconds."""
    deadline = working_seconds() + seconds
    zeros = np.zeros(len(fleet.groups))
    first_guess = best_prices(fleet, _corner_grids(fleet), seconds / 4, staged=False)
    stages = first_guess or [Prices(0.0, zeros, zeros)]
    solved = solve_groups(fleet, stages[-1], None, tolerance, seconds / 2 if first_guess else seconds, report)
    best = Relaxed(_lower_bound(fleet, stages, solved), solved)

    for _ in range(_MOST_PRICES - 1):
        better = best_prices(fleet, _unpriced_grids(fleet, solved), deadline - working_seconds(), staged=True)
        if better is None:
            break
        solved = solve_groups(fleet, better[-1], solved, tolerance, (deadline - working_seconds()) / 2, report)
        latest = Relaxed(_lower_bound(fleet, better, solved), solved)
        has_settled = abs(latest.lower_bound - best.lower_bound) <= tolerance * abs(best.lower_bound)
        if latest.lower_bound > best.lower_bound:
            best = latest
        if has_settled:
            break
    return best


def _lower_bound(fleet: Fleet, stages: Sequence[Prices], solved: PricedGroups) -> float:
    """The bound that each stage's prices prove. The groups were solved at those of the last."""
    *early_stages, last_stage = stages
    discount = fleet.discount
    if discount is None or not early_stages:
        pairs = zip(fleet.groups, solved.solutions, strict=True)
        units_cost = sum(group.count * solution.lower_bound for group, solution in pairs)
        return float(units_cost - last_stage.refund / (1 - (discount or 0.0)))

    bound = -last_stage.refund / (1 - discount)
    for prices in reversed(early_stages):
        bound = discount * bound - prices.refund

    for number, (group, grid) in enumerate(zip(fleet.groups, _unpriced_grids(fleet, solved), strict=True)):
        # The last stage's values are made a lower bound as in `sweeps.py`, and are then backed up to the start.
        values = solved.solutions[number].values.values
        changes = _backed_up(grid, last_stage.costs_of(number, grid.choices), discount * values) - values
        values = values + changes.min() / (1 - discount)
        rounding = ROUNDING * np.abs(values).max()
        for prices in reversed(early_stages):
            values = _backed_up(grid, prices.costs_of(number, grid.choices), discount * values)
            rounding = max(rounding, ROUNDING * np.abs(values).max())
        at_start = grid.mixtures(starting_state(group)) @ values
        bound += group.count * (at_start[0] - rounding / (1 - discount))
    return float(bound)


def _backed_up(grid: UnitGrid, costs: Floats, next_values: Floats) -> Floats:
    """At each point, the least of an action's cost plus the mean of the next values."""
    return np.asarray((costs + (grid.choices.moves @ next_values).reshape(costs.shape)).min(axis=1))


def solve_groups(
    fleet: Fleet,
    prices: Prices,
    earlier: PricedGroups | None,
    tolerance: float,
    seconds: float,
    report: Callable[[], None],
) -> PricedGroups:
    """Solve one unit of each group at these prices, going on from any ``earlier`` grids and values."""
    deadline = working_seconds() + seconds
    solutions = []
    for number, group in enumerate(fleet.groups):
        alone = _fleet_of_one(fleet, group, prices.work, prices.setup[number], prices.down[number])
        own_seconds = (deadline - working_seconds()) / (len(fleet.groups) - number)
        values = None if earlier is None else earlier.solutions[number].values
        with blamed_on_group(number + 1, group):
            solutions.append(solve_jointly(alone, tolerance, own_seconds, report, values))
    return PricedGroups(prices, solutions)


def _fleet_of_one(fleet: Fleet, group: Group, work_price: float, setup_price: float, down_price: float) -> Fleet:
    """One of a group's units, which pays the prices as its own costs."""
    setup_actions = [name for name in fleet.setup_actions or group.action_names if name in group.action_names]
    return Fleet(
        [replace(group, model=group.priced(work_price), count=1)],
        discount=fleet.discount,
        setup_cost=setup_price if setup_actions else 0.0,
        setup_actions=setup_actions or None,
        needs=1,
        down_cost=down_price,
    )


def _corner_grids(fleet: Fleet) -> list[UnitGrid]:
    grids = []
    for number, (group, rules) in enumerate(zip(fleet.groups, rules_of(fleet), strict=True), 1):
        with blamed_on_group(number, group):
            grids.append(UnitGrid(rules))
    return grids


def _unpriced_grids(fleet: Fleet, solved: PricedGroups) -> list[UnitGrid]:
    """The grids that the groups were solved on, with the units' true costs."""
    pairs = zip(solved.solutions, rules_of(fleet), strict=True)
    return [solution.values.grids[0].with_rules(rules) for solution, rules in pairs]
