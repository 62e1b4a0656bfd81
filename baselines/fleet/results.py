"""What `solve_fleet` and `estimate_fleet` return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from limited_repair.baselines.scoring.scores import cost_by_aim
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.fleet import Fleet

from .policies import GainPolicy, PlannedPolicy
from .values import FleetValues


@dataclass(frozen=True)
class FleetEstimate:
    """The figures of a policy, for the whole fleet.

    Without a discount they are per period, in the long run. With one, the costs are discounted from the start, and the
    other figures are means per period in which each period counts as much as its cost does.

    Attributes:
        average_cost: the cost per period, or None if the fleet has a discount.
        interval: the 95% interval of `cost`.
        lower_bound: what no policy can beat.
        excess: the share by which the cost is above that bound, or None where the bound is not positive.
        paid_cost: the mean of the costs as they were paid. It has more noise, but owes nothing to the solver.
        paid_interval: its 95% interval.
        work: the work done.
        refused: the requests that did not fit.
        failures: the units that failed.
        periods: the periods that were measured, after any warm-up.
        discounted_cost: the discounted cost, or None if the fleet has no discount.
        down: the share of periods in which too few units work, or None if the fleet has no ``needs``.
    """

    average_cost: float | None
    interval: tuple[float, float]
    lower_bound: float
    excess: float | None
    paid_cost: float
    paid_interval: tuple[float, float]
    work: float
    refused: float
    failures: float
    periods: int
    discounted_cost: float | None = None
    down: float | None = None

    @property
    def cost(self) -> float:
        """The cost by the fleet's own aim."""
        return cost_by_aim(self.average_cost, self.discounted_cost)


@dataclass(frozen=True, eq=False)
class FleetSolution:
    """A proven lower bound on a fleet's cost, and the best policy that was found.

    Costs are discounted from the start if the fleet has a discount, and else per period in the long run.

    Attributes:
        fleet: the fleet that was solved.
        lower_bound: no policy costs less.
        price: the price of a unit of work: how fast the relaxed problem's cost per period falls as the capacity grows.
            Under a discount it is the price after the first periods, which have their own.
        policy: it never asks for more than the capacity. `cost` and `interval` say what it costs.
        groups: for a plain fleet, each group's own solution, with the price of work in its costs. Else it is empty.
        index_policy: the policy of the relaxed problem. Unless ``method`` is "joint", it is ``policy``.
        method: "joint" if the policy comes from solving the units together, and else "relaxation".
    """

    fleet: Fleet
    lower_bound: float
    price: float
    policy: PlannedPolicy = field(repr=False)
    groups: Sequence[Solution] = field(repr=False)
    index_policy: GainPolicy = field(repr=False)
    _simulate: Callable[["FleetSolution"], FleetEstimate] = field(repr=False)
    method: Literal["relaxation", "joint"] = "relaxation"
    values: FleetValues | None = field(default=None, repr=False)
    """The control variate of simulations, or None where that comes from `groups`. Its form is internal."""

    def excess(self, cost: float) -> float | None:
        """Return the share by which a cost is above the bound, or None where the bound is not positive."""
        if self.lower_bound > 0:
            return cost / self.lower_bound - 1
        return None

    @property
    def cost(self) -> float:
        """What the policy costs. It is simulated when it is first asked for."""
        return self._estimate.cost

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `cost`."""
        return self._estimate.interval

    @cached_property
    def _estimate(self) -> FleetEstimate:
        return self._simulate(self)
