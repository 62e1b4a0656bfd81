"""A lower bound for any number of units with shared costs or a discount, by Lagrangian relaxation.

Each tie between the units is replaced by something linear that is never more, in any period:

- The set-up is paid at least as often as a given unit calls for it. If the crew can start at most M such actions, it
  is also paid at least 1 / M times for each.
- If the system can spare s units, then of any n > s units it is down for at least (those down - s) / (n - s).
- The crew's limit holds on average.

Mixing those gives *prices*: for each unit of work, for each call for the set-up, and for each period that a unit does
not work. At any prices the units come apart, and each is a fleet of one, which `solve_jointly` takes. The best prices
are the dual variables of a linear program over the units' grids (Adelman and Mersereau, 2008).

The relaxation lets the units' failures coincide or alternate at will, so it is loose where redundancy matters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import working_seconds
from limited_repair.envs.fleet.process import starting_state
from limited_repair.models.fleet import Fleet, Group, blamed_on_group, crew_can_refuse, rules_of

from .joint import JointSolution, solve_jointly
from .unit_grid import UnitGrid

_MOST_PRICES = 6  # Each new set of prices grows the grids, which may then give better prices.
_SHARED_COSTS = ("setup", "down")


class Prices(NamedTuple):
    """What a unit pays in the relaxed problem, beside its own costs."""

    work: float
    setup: Floats
    """(groups,): for a period in which it calls for the set-up."""
    down: Floats
    """(groups,): for a period in which it does not work."""
    refund: float = 0.0
    """What the whole fleet gets back in every period, for its capacity and its spares."""


class PricedGroups(NamedTuple):
    """One unit of each group, solved alone at some prices."""

    prices: Prices
    solutions: Sequence[JointSolution]

    def lower_bound(self, fleet: Fleet) -> float:
        """The bound on the whole fleet's cost. It holds only for prices that come from `_best_prices`."""
        pairs = zip(fleet.groups, self.solutions, strict=True)
        units_cost = sum(group.count * solution.lower_bound for group, solution in pairs)
        return float(units_cost - self.prices.refund / (1 - (fleet.discount or 0.0)))


class _Tie(NamedTuple):
    """An inequality that holds in every period. Its left side is a weighted sum over the units, less an allowance.

    The sum is of their work, of their calls for the set-up, or of those that are down. The right side is 0 for work.
    For the other two it is 1 if that shared cost is paid, and else 0.
    """

    kind: Literal["work", "setup", "down"]
    weights: Floats
    """(groups,)."""
    allowance: float


def relax_system(fleet: Fleet, tolerance: float, seconds: float, report: Callable[[], None]) -> PricedGroups:
    """Return the relaxed problem at the prices that gave the highest bound, within about so many seconds."""
    deadline = working_seconds() + seconds
    ties = _ties(fleet)
    prices = Prices(0.0, np.zeros(len(fleet.groups)), np.zeros(len(fleet.groups)))
    if ties:  # A first guess, from the corners alone.
        prices = _best_prices(fleet, ties, _corner_grids(fleet)) or prices

    best = latest = solve_groups(fleet, prices, None, tolerance, seconds / 2 if ties else seconds, report)
    for _ in range(_MOST_PRICES - 1):
        if not ties or working_seconds() > deadline:
            break
        better = _best_prices(fleet, ties, _unpriced_grids(fleet, latest))
        if better is None or np.allclose(np.hstack(better), np.hstack(latest.prices), rtol=tolerance, atol=0):
            break
        latest = solve_groups(fleet, better, latest, tolerance, (deadline - working_seconds()) / 2, report)
        if latest.lower_bound(fleet) > best.lower_bound(fleet):
            best = latest
    return best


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


def _ties(fleet: Fleet) -> list[_Tie]:
    """The linear inequalities that stand in for what ties this fleet's units together."""
    counts = np.array([group.count for group in fleet.groups])
    each_group = list(np.eye(len(counts)))
    all_groups = np.ones(len(counts))
    ties = []

    if crew_can_refuse(fleet):
        ties.append(_Tie("work", all_groups, fleet.room))

    if fleet.setup_cost > 0:
        ties += [_Tie("setup", members / counts, 0.0) for members in each_group]
        least_work = min(rules.work[rules.pays_setup].min(initial=math.inf) for rules in rules_of(fleet))
        if 0 < least_work <= fleet.room < least_work * fleet.size:
            ties.append(_Tie("setup", all_groups / math.floor(fleet.room / least_work), 0.0))

    if fleet.needs is not None and fleet.down_cost > 0:
        spares = fleet.size - fleet.needs
        for members in [all_groups, *each_group]:
            beyond_spares = members @ counts - spares
            if beyond_spares > 0:
                ties.append(_Tie("down", members / beyond_spares, spares / beyond_spares))
    return ties


def _best_prices(fleet: Fleet, ties: Sequence[_Tie], grids: Sequence[UnitGrid]) -> Prices | None:
    """The prices that give the highest bound on these grids, or None if the linear program fails.

    Its variables are how often each group's units take each action at each point, and then how often the set-up is paid
    and the system is down.
    """
    costs = []
    balances = []
    totals = []
    usages = []
    for number, (group, grid) in enumerate(zip(fleet.groups, grids, strict=True)):
        choices = grid.choices
        possible = np.flatnonzero(np.isfinite(choices.work))
        amounts = {"work": choices.work, "setup": choices.pays_setup, "down": 1 - choices.working_chances}
        costs.append(group.count * choices.costs.ravel()[possible])
        usages.append([group.count * tie.weights[number] * amounts[tie.kind].ravel()[possible] for tie in ties])

        # What leaves each point is what starts or arrives there, and the frequencies sum to 1.
        discount = fleet.discount or 1.0
        leaving = sparse.kron(sparse.eye_array(grid.size), np.ones((grid.action_count, 1)), format="csr")
        flows = (leaving - discount * choices.moves)[possible].T
        balances.append(sparse.vstack([flows, np.ones((1, len(possible)))]))
        start = grid.mixtures(starting_state(group)).toarray()[0]
        totals += [*(1 - discount) * start, 1.0]

    shared_costs = [fleet.setup_cost, fleet.down_cost]
    of_shared_cost = np.array([[tie.kind == kind for kind in _SHARED_COSTS] for tie in ties], dtype=float)
    found = linprog(
        np.concatenate([*costs, shared_costs]),
        A_ub=np.hstack([*usages, -of_shared_cost]),
        b_ub=[tie.allowance for tie in ties],
        A_eq=sparse.block_diag([*balances, sparse.csr_array((0, len(shared_costs)))]),
        b_eq=totals,
    )
    if not found.success:
        return None
    return _prices_from(fleet, ties, np.maximum(-found.ineqlin.marginals, 0.0))


def _prices_from(fleet: Fleet, ties: Sequence[_Tie], multipliers: Floats) -> Prices:
    """The prices that come from a multiplier for each tie. Those of a shared cost are cut to add up to at most that."""
    kinds = np.array([tie.kind for tie in ties])
    for kind, cost in zip(_SHARED_COSTS, (fleet.setup_cost, fleet.down_cost), strict=True):
        total = multipliers[kinds == kind].sum()
        if total > cost:
            multipliers[kinds == kind] *= cost / total

    weighted = multipliers[:, None] * np.array([tie.weights for tie in ties])
    return Prices(
        work=float(multipliers[kinds == "work"].sum()),
        setup=weighted[kinds == "setup"].sum(axis=0),
        down=weighted[kinds == "down"].sum(axis=0),
        refund=float(multipliers @ [tie.allowance for tie in ties]),
    )
