"""What is counted as a policy acts, and the `Evaluation` that the counts make."""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.baselines.solvers.smdp.state_reduction import TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.table import RENEWED

INSPECTION, REPAIR, REPLACEMENT, FAILURE, OPERATING, PERIODS, FAILURES, RENEWALS = range(8)
"""The tallies: five kinds of cost, and three counts."""
TALLIES = 8


@dataclass(frozen=True)
class CostSplit:
    """Where the money goes, per period. The parts sum to the average cost."""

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
    return np.asarray(tallies[..., :PERIODS].sum(axis=-1))


def summarise(tallies: Floats, interval: tuple[float, float] | None = None) -> Evaluation:
    """An `Evaluation` of undiscounted tallies over any stretch of the long run."""
    rates = tallies / tallies[PERIODS]
    life = 1 / rates[RENEWALS] if rates[RENEWALS] > 1e-14 else np.inf
    split = CostSplit(*rates[:PERIODS].tolist())
    return Evaluation(float(total_cost(rates)), split, float(life), float(rates[FAILURES]), interval)


class Tallies:
    """What each jump of a `Process` adds to the tallies, by the level at which it starts."""

    def __init__(self, model: UnitModel, process: Process) -> None:
        table, renews = model.table, model.table.effect == RENEWED
        kinds = np.eye(TALLIES)[np.where(table.inspects, INSPECTION, np.where(renews, REPLACEMENT, REPAIR))][:, :, None]
        self._taken = kinds * table.cost[..., None]
        self._taken[..., PERIODS], self._taken[..., RENEWALS] = process.amounts[..., TIME], renews[..., None]
        period = self._taken[:, WAIT]
        period[..., FAILURES] = period[..., RENEWALS] = process.discount * table.hazard
        period[..., FAILURE], period[..., OPERATING] = period[..., FAILURES] * table.failure_cost, table.operating
        self._idled, self._table = kinds * table.idle_cost[..., None], table

    def of(self, repairs: Ints, taken: Floats, idled: Floats) -> Floats:
        """(n, TALLIES), from (n, A, m) masses of the actions that take effect, and of those that are only paid for."""
        tallies = np.empty((len(repairs), TALLIES))
        for count in np.unique(repairs):
            rows = repairs == count
            tallies[rows] = np.tensordot(taken[rows], self._taken[count]) + np.tensordot(
                idled[rows], self._idled[count]
            )
        return tallies

    def of_steps(self, repairs: Ints, taken: Floats, idled: Floats) -> Floats:
        """As `of`, but for the environment's whole steps, with any period that follows an action."""
        table, tallies = self._table, self.of(repairs, taken, idled)
        for count, action in np.argwhere(
            table.runs[:, 1:] & np.isin(np.arange(len(table.runs)), repairs)[:, None]
        ) + np.array([0, 1]):
            rows, period = repairs == count, self._taken[table.next_repairs[count, action], WAIT]
            tallies[rows] += taken[rows, action] @ table.effects[table.effect[count, action]] @ period
        return tallies

    def of_waiting(self, repairs: Ints, masses: Floats) -> Floats:
        """(n, TALLIES), from the (n, m) masses that run a period."""
        return np.asarray(np.einsum("nl,nlt->nt", masses, self._taken[repairs, WAIT]))


def split_by_idleness(chances: Floats, active: Bools) -> tuple[Floats, Floats]:
    """A policy's chances as those of what takes effect, where an idle action counts as waiting, and of idle actions."""
    idled = chances * ~active
    taken = chances - idled
    taken[..., WAIT] += idled.sum(axis=-1)
    return taken, idled
