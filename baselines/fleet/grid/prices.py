"""The prices that stand in for what ties a fleet's units together.

Each tie is replaced by something linear that is never more, in any period:

- The set-up is paid at least as often as a given unit calls for it. If the crew can start at most M such actions, it
  is also paid at least 1 / M times for each.
- If the system can spare s units, then of any n > s units it is down for at least (those down - s) / (n - s).
- The crew's limit holds on average.

Mixing those gives *prices*: for each unit of work, for each call for the set-up, and for each period that a unit does
not work. The best are the dual variables of a linear program over the units' grids (Adelman and Mersereau, 2008).

Under a discount the start matters, so each of the first periods is a *stage* with prices of its own. The last stage is
all the periods after those. Without a discount it is the only one.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from limited_repair._utils.arrays import Floats
from limited_repair.envs.fleet.process import starting_state
from limited_repair.models.fleet import Fleet, crew_can_refuse, rules_of

from .unit_grid import Choices, Matrix, UnitGrid

_SHARED_COSTS = ("setup", "down")

# More stages give a higher bound, and a slower program.
_LEFT_FOR_LAST_STAGE = 0.05  # Of the periods' weights.
_MOST_EARLY_STAGES = 60
_MOST_ENTRIES = 150_000  # Of the units' moves, over all the stages.


class Prices(NamedTuple):
    """What a unit pays in the relaxed problem, beside its own costs."""

    work: float
    setup: Floats
    """(groups,): for a period in which it calls for the set-up."""
    down: Floats
    """(groups,): for a period in which it does not work."""
    refund: float = 0.0
    """What the whole fleet gets back in every period, for its capacity and its spares."""

    def costs_of(self, group: int, choices: Choices) -> Floats:
        """(n, A): what a unit of this group pays for each choice, with these prices. An impossible one is infinite."""
        is_possible = np.isfinite(choices.work)
        costs = choices.costs + self.work * np.where(is_possible, choices.work, 0.0)
        costs += self.setup[group] * choices.pays_setup + self.down[group] * (1 - choices.working_chances)
        return np.where(is_possible, costs, np.inf)


class _Tie(NamedTuple):
    """An inequality that holds in every period. Its left side is a weighted sum over the units, less an allowance.

    The sum is of their work, of their calls for the set-up, or of those that are down. The right side is 0 for work.
    For the other two it is 1 if that shared cost is paid, and else 0.
    """

    kind: Literal["work", "setup", "down"]
    weights: Floats
    """(groups,)."""
    allowance: float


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


def best_prices(fleet: Fleet, grids: Sequence[UnitGrid], seconds: float, staged: bool) -> list[Prices] | None:
    """The prices of each stage that give the highest bound on these grids. Unless ``staged``, there is one stage.

    The result is None if nothing ties the units together, or if the program is not solved in so many seconds.

    Its variables are, for each group and stage, how often a unit takes each action at each point. Then come, for each
    stage, how often the set-up is paid and how often the system is down.
    """
    ties = _ties(fleet)
    if not ties or seconds <= 0:
        return None
    weights = _stage_weights(fleet, grids) if staged else np.ones(1)
    each_stage = sparse.eye_array(len(weights))

    costs = []
    usages = []
    balances = []
    totals = []
    for number, (group, grid) in enumerate(zip(fleet.groups, grids, strict=True)):
        choices = grid.choices
        possible = np.flatnonzero(np.isfinite(choices.work))
        amounts = {"work": choices.work, "setup": choices.pays_setup, "down": 1 - choices.working_chances}
        usage = [group.count * tie.weights[number] * amounts[tie.kind].ravel()[possible] for tie in ties]
        costs.append(np.kron(weights, group.count * choices.costs.ravel()[possible]))
        usages.append(sparse.kron(each_stage, np.array(usage)))

        start = grid.mixtures(starting_state(group)).toarray()[0]
        balance, total = _balance(grid, possible, start, fleet.discount or 1.0, len(weights))
        balances.append(balance)
        totals.append(total)

    shared_costs = np.kron(weights, [fleet.setup_cost, fleet.down_cost])
    of_shared_cost = np.array([[tie.kind == kind for kind in _SHARED_COSTS] for tie in ties], dtype=float)
    found = linprog(
        np.concatenate([*costs, shared_costs]),
        A_ub=sparse.hstack([*usages, -sparse.kron(each_stage, of_shared_cost)]),
        b_ub=np.tile([tie.allowance for tie in ties], len(weights)),
        A_eq=sparse.block_diag([*balances, sparse.csr_array((0, len(shared_costs)))]),
        b_eq=np.concatenate(totals),
        options={"time_limit": seconds},
    )
    if not found.success:
        return None
    multipliers = np.maximum(-found.ineqlin.marginals, 0.0).reshape(len(weights), -1) / weights[:, None]
    return [_prices_from(fleet, ties, row) for row in multipliers]


def _stage_weights(fleet: Fleet, grids: Sequence[UnitGrid]) -> Floats:
    """The share of all the periods' weights that each stage has."""
    discount = fleet.discount
    if discount is None:
        return np.ones(1)
    wanted = math.ceil(math.log(_LEFT_FOR_LAST_STAGE) / math.log(discount))
    affordable = _MOST_ENTRIES // sum(grid.choices.moves.nnz for grid in grids)
    early_stages = min(wanted, affordable, _MOST_EARLY_STAGES)
    return np.append((1 - discount) * discount ** np.arange(early_stages), discount**early_stages)


def _balance(grid: UnitGrid, possible: Any, start: Floats, discount: float, stages: int) -> tuple[Matrix, Floats]:
    """The equations that make one group's variables frequencies, as a matrix and its right side.

    In an early stage, what leaves each point is what arrived from the stage before, or from the start. In the last,
    that makes up a share 1 - discount, and the rest arrives from the stage itself. Its frequencies also sum to 1.
    """
    leaving = sparse.kron(sparse.eye_array(grid.size), np.ones((grid.action_count, 1)), format="csr")[possible].T
    arriving = grid.choices.moves[possible].T

    shares_from_before = np.append(np.ones(stages - 1), 1 - discount)
    is_last = np.arange(stages) == stages - 1
    arrivals = np.diag(shares_from_before[1:], k=-1) + np.diag(discount * is_last)
    flows = sparse.kron(sparse.eye_array(stages), leaving) - sparse.kron(sparse.csr_array(arrivals), arriving)
    sum_of_last = np.kron(is_last, np.ones(len(possible)))

    totals = np.zeros(stages * grid.size + 1)
    totals[: grid.size] = shares_from_before[0] * start
    totals[-1] = 1.0
    return sparse.vstack([flows, sum_of_last[None]]), totals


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
