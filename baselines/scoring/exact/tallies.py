"""What is counted as a policy acts, and the `Evaluation` that the counts make.

The *tallies* are eight expected totals: five kinds of cost, and the numbers of periods, failures and renewals.
A *mass* is the chance that something happens and that the unit is at a given level then.
"""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.baselines.solvers.smdp.state_reduction import TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects
from limited_repair.models.table import RENEWED

# The places of the tallies. The costs come first.
INSPECTION_COST = 0
REPAIR_COST = 1
REPLACEMENT_COST = 2
FAILURE_COST = 3
OPERATING_COST = 4
PERIODS = 5
FAILURES = 6
RENEWALS = 7
TALLY_COUNT = 8

_COSTS = slice(INSPECTION_COST, OPERATING_COST + 1)
_LEAST_RENEWAL_RATE = 1e-14  # Fewer renewals in a period are taken for rounding error, and the life for infinite.


@dataclass(frozen=True)
class CostSplit:
    """Where the money goes, per period. The parts sum to the average cost.

    Attributes:
        inspection: the cost of actions that only look.
        repair: the cost of actions that change the level, other than replacements.
        replacement: the cost of replacing working units.
        failure: the cost of failures.
        operating: the cost of running the unit.
    """

    inspection: float
    repair: float
    replacement: float
    failure: float
    operating: float


@dataclass(frozen=True)
class Evaluation:
    """The cost of a policy, as `evaluate` gives it.

    Attributes:
        average_cost: the long-run cost per period, from a new unit.
        split: the average cost by kind.
        mean_life: the mean periods in a renewal cycle, from a new unit to its failure or replacement. It is infinite if
            the policy settles on a unit that is never renewed.
        failure_rate: the failures per period.
        interval: None where the `objective` is exact. On a noisy model it can be an estimate, with this 95% interval.
            So with a discount, this is the interval of ``discounted_cost``.
        discounted_cost: the expected discounted cost from a new unit, or None if the model has no discount.
        average_interval: with a discount, the 95% interval of the average cost if that is an estimate.
    """

    average_cost: float
    split: CostSplit
    mean_life: float
    failure_rate: float
    interval: tuple[float, float] | None = None
    discounted_cost: float | None = None
    average_interval: tuple[float, float] | None = None

    @property
    def objective(self) -> float:
        """The cost by the model's own aim: the discounted cost if it has a discount, and else the average cost."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost

    @property
    def exact(self) -> bool:
        """Whether the `objective` was computed without sampling."""
        return self.interval is None


def total_cost(tallies: Floats) -> Floats:
    """The sum of the five kinds of cost, for tallies along the last axis."""
    return np.asarray(tallies[..., _COSTS].sum(axis=-1))


def summarise(tallies: Floats, interval: tuple[float, float] | None = None) -> Evaluation:
    """The `Evaluation` of undiscounted tallies over any part of the long run."""
    rates = tallies / tallies[PERIODS]
    if rates[RENEWALS] > _LEAST_RENEWAL_RATE:
        mean_life = float(1 / rates[RENEWALS])
    else:
        mean_life = np.inf

    split = CostSplit(
        inspection=float(rates[INSPECTION_COST]),
        repair=float(rates[REPAIR_COST]),
        replacement=float(rates[REPLACEMENT_COST]),
        failure=float(rates[FAILURE_COST]),
        operating=float(rates[OPERATING_COST]),
    )
    return Evaluation(
        average_cost=float(total_cost(rates)),
        split=split,
        mean_life=mean_life,
        failure_rate=float(rates[FAILURES]),
        interval=interval,
    )


def split_by_idleness(chances: Floats, active: Bools) -> tuple[Floats, Floats]:
    """Apply the idle rule to a policy's (..., A) chances, given which actions are ``active``.

    Returns:
        ``taken``, the chance that each action takes effect, in which an idle action counts as waiting;
        and ``idled``, the chance that each action is chosen while it is idle, and so is only paid for.
    """
    idled = np.where(active, 0.0, chances)
    taken = chances - idled
    taken[..., WAIT] += idled.sum(axis=-1)
    return taken, idled


class TallyCounter:
    """Turns the masses that take each action into tallies.

    As in a `Process`, an action is a jump that runs no period of operation, and waiting runs one.
    """

    def __init__(self, model: UnitModel, process: Process) -> None:
        table = model.table
        self._table = table
        replaces = table.effect == RENEWED

        # (K+1, A, 1, TALLY_COUNT): 1 at the kind of cost that each action's price belongs to.
        cost_kinds = np.select([table.inspects, replaces], [INSPECTION_COST, REPLACEMENT_COST], default=REPAIR_COST)
        price_tally = np.eye(TALLY_COUNT)[cost_kinds][:, :, None]

        # (K+1, A, m, TALLY_COUNT): what an action adds, by the level at which it starts.
        self._if_idled = price_tally * table.idle_cost[..., None]
        self._if_taken = price_tally * table.cost[..., None]
        self._if_taken[..., PERIODS] = process.amounts[..., TIME]
        self._if_taken[replaces, :, RENEWALS] = 1.0

        failures = process.discount * table.hazard  # A failure falls at the end of the period.
        self._if_taken[:, WAIT, :, FAILURES] = failures
        self._if_taken[:, WAIT, :, RENEWALS] = failures
        self._if_taken[:, WAIT, :, FAILURE_COST] = failures * table.failure_cost
        self._if_taken[:, WAIT, :, OPERATING_COST] = table.operating

    def of_jumps(self, repairs: Ints, taken: Floats, idled: Floats) -> Floats:
        """(n, TALLY_COUNT), from the (n, A, m) masses of the actions that are ``taken`` and that are ``idled``."""
        tallies = np.empty((len(repairs), TALLY_COUNT))
        for repair_count in np.unique(repairs):
            rows = repairs == repair_count
            of_taken = np.tensordot(taken[rows], self._if_taken[repair_count])
            of_idled = np.tensordot(idled[rows], self._if_idled[repair_count])
            tallies[rows] = of_taken + of_idled
        return tallies

    def of_steps(self, repairs: Ints, taken: Floats, idled: Floats) -> Floats:
        """As `of_jumps`, but for the environment's whole steps, with any period that follows an action."""
        table = self._table
        tallies = self.of_jumps(repairs, taken, idled)
        for repair_count in np.unique(repairs):
            rows = repairs == repair_count
            for action in np.flatnonzero(table.runs[repair_count]):
                if action == WAIT:  # Its period is counted already.
                    continue
                masses = after_effects(table, taken[rows, action], table.effect[repair_count, action])
                next_repairs = table.next_repairs[repair_count, action]
                tallies[rows] += masses @ self._if_taken[next_repairs, WAIT]
        return tallies

    def of_waiting(self, repairs: Ints, masses: Floats) -> Floats:
        """(n, TALLY_COUNT), from the (n, m) masses that run a period."""
        return np.asarray(np.einsum("nl,nlt->nt", masses, self._if_taken[repairs, WAIT]))
