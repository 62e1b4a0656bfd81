"""A lower bound on a fleet's cost, by Lagrangian relaxation (Whittle, 1988; Adelman and Mersereau, 2008).

Let the crew's limit hold only on average, and charge a price p for each unit of work. The units then come apart, and
each is a problem that `solve` takes. With g(p) a unit's least cost at that price, every p >= 0 gives a bound:

    L(p) = sum over the groups of count * g(p)  -  p * capacity  <=  the fleet's least average cost.

L is concave. Fixed plans for the units cost a straight line in p, which lies above L and touches it where they are
best. The cutting-plane method (Kelley, 1960) keeps a rising and a falling line, and tries the price where they meet.
"""

from collections.abc import Sequence
from typing import NamedTuple

from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import run_to_failure_cost
from limited_repair.models.fleet import Fleet, blamed_on_group

TIME_LIMIT = 50.0
_TOLERANCE, _MOST_PRICES = 1e-11, 60


class Line(NamedTuple):
    """What fixed plans for all the units cost and ask of the crew, per period."""

    cost: float
    work: float


class Relaxation(NamedTuple):
    """The relaxed problem at one price."""

    price: float
    bound: float
    """L(price), from the proven lower bound of each group."""
    solutions: Sequence[Solution]
    """Each group's, with the price in its costs."""


def best_relaxation(fleet: Fleet, time_limit: float) -> Relaxation:
    """The relaxed problem at the price that gives the highest bound."""
    best = relax(fleet, 0.0, time_limit)
    rising = _line(fleet, best)
    if rising.work <= fleet.capacity:
        return best
    falling = Line(sum(group.count * run_to_failure_cost(group.unit) for group in fleet.groups), 0.0)
    for _ in range(_MOST_PRICES):
        price = max((falling.cost - rising.cost) / (rising.work - falling.work), 0.0)
        ceiling = rising.cost + price * (rising.work - fleet.capacity)
        relaxed = relax(fleet, price, time_limit)
        best = max(best, relaxed, key=lambda each: each.bound)
        if ceiling - relaxed.bound <= 1.5 * _doubt(fleet, relaxed) + _TOLERANCE * abs(ceiling):
            break
        line = _line(fleet, relaxed)
        rising, falling = (line, falling) if line.work > fleet.capacity else (rising, line)
    return best


def relax(fleet: Fleet, price: float, time_limit: float = TIME_LIMIT) -> Relaxation:
    """Solve each group alone, at this price for a unit of work."""
    solutions = []
    for number, group in enumerate(fleet.groups, 1):
        with blamed_on_group(number, group):
            solutions.append(solve_model(group.priced(price), time_limit=time_limit))
    total = sum(group.count * solution.bounds[0] for group, solution in zip(fleet.groups, solutions, strict=True))
    return Relaxation(float(price), float(total - price * fleet.capacity if price else total), solutions)


def work_without_limit(fleet: Fleet) -> float:
    """The work per period that the units' own best plans ask for."""
    return float(_line(fleet, relax(fleet, 0.0)).work)


def _doubt(fleet: Fleet, relaxed: Relaxation) -> float:
    """How far apart the solver's own bounds are, over all the units."""
    gaps = (solution.bounds[1] - solution.bounds[0] for solution in relaxed.solutions)
    return sum(group.count * gap for group, gap in zip(fleet.groups, gaps, strict=True))


def _line(fleet: Fleet, relaxed: Relaxation) -> Line:
    """The line of the plans that are best in ``relaxed``, from their costs at two prices."""
    cost = work = 0.0
    for group, solution in zip(fleet.groups, relaxed.solutions, strict=True):
        price = relaxed.price or abs(solution.average_cost) or 1.0
        unpriced = _cost_in(group.unit, solution)
        priced = _cost_in(solution.model if relaxed.price else group.priced(price), solution)
        cost, work = cost + group.count * unpriced, work + group.count * (priced - unpriced) / price
    return Line(cost, work)


def _cost_in(model: UnitModel, solution: Solution) -> float:
    """The cost of a solution's plan in a model that differs from its own in prices alone."""
    plan = solution.certificate
    if isinstance(plan, Plan):
        return plan_cost(process_of(model), plan)
    from limited_repair.baselines.solvers.pomdp.controller import average_cost_process, controller_cost

    assert plan is not None
    return controller_cost(model, average_cost_process(model), plan)
