"""A lower bound on a plain fleet's cost, by Lagrangian relaxation (Whittle, 1988; Adelman and Mersereau, 2008).

Let the crew's limit hold only on average, and charge a price p for each unit of work. The units then come apart, and
each is a problem that `solve` takes. With g(p) a unit's least cost at that price, every p >= 0 gives a bound:

    L(p) = sum over the groups of count * g(p)  -  p * capacity  <=  the fleet's least average cost.

L is concave. Fixed plans for the units cost a straight line in p, which lies above L and touches it where they are
best. The cutting-plane method (Kelley, 1960) keeps a rising and a falling line, and tries the price where they meet.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from limited_repair._utils.jit import working_seconds
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import run_to_failure_cost
from limited_repair.models.fleet import Fleet, blamed_on_group

TIME_LIMIT = 50.0
"""The seconds allowed by default for solving one noisy group at one price."""

_TOLERANCE = 1e-11  # The search ends once no price could raise the bound by more than this share,
_SOLVER_GAPS = 1.5  # plus this many times the gap between the solver's own bounds, which no price can close.
_MOST_PRICES = 60  # It also ends after this many. The bound holds at any price, and is then only less tight.
_USUAL_PRICES = 5  # A limit on the whole search is shared among so many.


class Line(NamedTuple):
    """What fixed plans for all the units cost and ask of the crew, per period.

    At the price p, their line is ``cost + p * (work - capacity)``. It rises if they ask for more than the capacity.
    """

    cost: float
    work: float


class Relaxation(NamedTuple):
    """The relaxed problem at one price."""

    price: float
    bound: float
    """L(price), from the proven lower bound of each group."""
    solutions: Sequence[Solution]
    """Each group's solution, with the price in its costs."""


def best_relaxation(fleet: Fleet, time_limit: float, in_all: bool = False) -> Relaxation:
    """Return the relaxed problem at the price that gives the highest bound, by the cutting-plane method.

    The ``time_limit`` is for one noisy group at one price, or else ``in_all``.
    """
    deadline = math.inf
    if in_all:
        deadline = working_seconds() + time_limit
        time_limit /= _USUAL_PRICES * len(fleet.groups)

    best = relax(fleet, 0.0, time_limit)
    rising = _line_of(fleet, best)
    if rising.work <= fleet.capacity:  # The crew can do all that the units want, so work is free.
        return best

    # Running every unit to failure takes no work, so that gives the first falling line.
    cost_without_work = sum(group.count * run_to_failure_cost(group.unit) for group in fleet.groups)
    falling = Line(cost=cost_without_work, work=0.0)

    for _ in range(_MOST_PRICES):
        # L lies below both lines, so it is nowhere higher than the point at which they meet.
        price = max((falling.cost - rising.cost) / (rising.work - falling.work), 0.0)
        ceiling = rising.cost + price * (rising.work - fleet.capacity)

        relaxed = relax(fleet, price, time_limit)
        if relaxed.bound > best.bound:
            best = relaxed
        allowance = _SOLVER_GAPS * _solver_gap(fleet, relaxed) + _TOLERANCE * abs(ceiling)
        if ceiling - relaxed.bound <= allowance or working_seconds() > deadline:
            break

        line = _line_of(fleet, relaxed)
        if line.work > fleet.capacity:
            rising = line
        else:
            falling = line
    return best


def relax(fleet: Fleet, price: float, time_limit: float = TIME_LIMIT) -> Relaxation:
    """Solve each group alone at this price for a unit of work, and return the solutions with their bound L(price)."""
    solutions = []
    unit_costs = []
    for number, group in enumerate(fleet.groups, 1):
        with blamed_on_group(number, group):
            solution = solve_model(group.priced(price), time_limit=time_limit)
        low, _ = solution.bounds
        solutions.append(solution)
        unit_costs.append(low)

    bound = _total_over_units(fleet, unit_costs)
    if price != 0:  # A crew without limit has a price of 0, and 0 * inf is not a number.
        bound -= price * fleet.capacity
    return Relaxation(float(price), float(bound), solutions)


def work_without_limit(fleet: Fleet) -> float:
    """Return the work per period that a plain fleet's units ask for under their own best plans."""
    return float(_line_of(fleet, relax(fleet, 0.0)).work)


def _total_over_units(fleet: Fleet, per_unit: Sequence[float]) -> float:
    """Add up a figure over the whole fleet, from its value for one unit of each group."""
    return sum(group.count * figure for group, figure in zip(fleet.groups, per_unit, strict=True))


def _solver_gap(fleet: Fleet, relaxed: Relaxation) -> float:
    """Return how far apart the solver's own bounds are, summed over all the units."""
    bounds = [solution.bounds for solution in relaxed.solutions]
    return _total_over_units(fleet, [high - low for low, high in bounds])


def _line_of(fleet: Fleet, relaxed: Relaxation) -> Line:
    """Return the line of the plans that are best in ``relaxed``.

    A fixed plan's cost is linear in the price. So its work is the slope between its costs at 0 and at any other price.
    """
    cost = 0.0
    work = 0.0
    for group, solution in zip(fleet.groups, relaxed.solutions, strict=True):
        if relaxed.price != 0:
            price = relaxed.price
            priced_model = solution.model
        else:  # A price of the size of the costs keeps the difference clear of rounding.
            price = abs(solution.average_cost) or 1.0
            priced_model = group.priced(price)

        unpriced_cost = _plan_cost_in(group.unit, solution)
        priced_cost = _plan_cost_in(priced_model, solution)
        cost += group.count * unpriced_cost
        work += group.count * (priced_cost - unpriced_cost) / price
    return Line(cost, work)


def _plan_cost_in(model: UnitModel, solution: Solution) -> float:
    """Return the average cost of a solution's plan in a model that differs from its own in prices alone."""
    certificate = solution.certificate
    assert certificate is not None
    if isinstance(certificate, Plan):
        return plan_cost(process_of(model), certificate)

    # Imported here, since it loads scipy.
    from limited_repair.baselines.solvers.pomdp.controller import average_cost_process, controller_cost

    return controller_cost(model, average_cost_process(model), certificate)
