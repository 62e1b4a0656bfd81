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
        """Return the share by which a cost is above the bound, or None where the bound is not positive."""
        if self.lower_bound > 0:
            return cost / self.lower_bound - 1
        return None


def solve_fleet(fleet: FleetLike, *, time_limit: float = TIME_LIMIT) -> FleetSolution:
    """Prove a lower bound on a fleet's average cost by Lagrangian relaxation, and build the index policy from it.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file.
        time_limit: the seconds allowed for solving one noisy group at one price. The bound holds however short it is.

    Returns:
        A `FleetSolution`, with the bound on the whole fleet's cost per period, the price of work and the index policy.

    Examples:
        >>> from limited_repair.baselines import solve_fleet
        >>> solution = solve_fleet("fleet-20")
        >>> round(solution.lower_bound, 2), round(solution.price, 2)
        (224.45, 13.03)
    """
    fleet = load_fleet(fleet)
    relaxed = best_relaxation(fleet, time_limit)
    return FleetSolution(
        fleet=fleet,
        lower_bound=relaxed.bound,
        price=relaxed.price,
        policy=IndexPolicy(fleet, relaxed.solutions, relaxed.price),
        groups=tuple(relaxed.solutions),
    )
