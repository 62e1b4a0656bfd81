"""`solve_fleet`, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .bound import TIME_LIMIT, best_relaxation
from .policies import IndexPolicy


@dataclass(frozen=True, eq=False)
class FleetSolution:
    """A proven lower bound on a fleet's cost, and a policy that comes close to it.

    Attributes:
        fleet: the fleet that was solved.
        lower_bound: no policy costs less per period in the long run.
        price: the price of a unit of work: how fast the bound falls as the capacity grows.
        policy: the index policy, which never asks for more than the capacity. `estimate_fleet` gives its cost.
        groups: each group's own solution, with the price of work in its costs.
    """

    fleet: Fleet
    lower_bound: float
    price: float
    policy: IndexPolicy = field(repr=False)
    groups: Sequence[Solution] = field(repr=False)

    def excess(self, cost: float) -> float | None:
        """The share by which a cost is above the bound, or None where the bound is not positive."""
        return cost / self.lower_bound - 1 if self.lower_bound > 0 else None


def solve_fleet(fleet: FleetLike, *, time_limit: float = TIME_LIMIT) -> FleetSolution:
    """The Lagrangian bound, with its price of work and its index policy.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file.
        time_limit: the seconds allowed for solving one noisy group at one price. The bound holds however short it is.
    """
    fleet = load_fleet(fleet)
    price, bound, solutions = best_relaxation(fleet, time_limit)
    return FleetSolution(fleet, bound, price, IndexPolicy(fleet, solutions, price), tuple(solutions))
