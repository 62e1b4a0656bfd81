"""What happens to a unit that is left alone, and which kind of model a method needs."""

import numpy as np

from limited_repair._utils.arrays import Floats

from .base import UnitModel, per_model
from .general import reachable_states
from .kinds import departure_from_paper as departure_from_paper
from .kinds import require_papers_model as require_papers_model
from .kinds import require_perfect_observation as require_perfect_observation
from .kinds import with_perfect_observation as with_perfect_observation

_WEAR_TIMES_TO_FORGET = 8  # With the two of the pass below, what is left of the start is at most e^-10 of it.
_PASSES_TO_FORGET = 2
_LEAST_FORGETTING_TIME = 100


def total_until_failure(model: UnitModel, repairs: int, per_period: Floats) -> Floats:
    """From each level, the expected sum of ``per_period`` over the periods of an untouched unit.

    The sum is discounted if the model is. Without a discount, the model must have a failed level.
    """
    return _total(model, repairs, per_period, model.discount or 1.0)


def _total(model: UnitModel, repairs: int, per_period: Floats, discount: float) -> Floats:
    system = -discount * model.table.wear[repairs]
    # The diagonal as the sum of all ways out keeps its digits when wear is slow.
    np.fill_diagonal(system, 0.0)
    np.fill_diagonal(system, 1 - discount + discount * model.table.hazard[repairs] - system.sum(axis=1))
    return np.asarray(np.linalg.solve(system, per_period), dtype=float)


def unmaintained_life(model: UnitModel) -> float:
    """The mean periods until an untouched unit fails; or, with no failed level, until its wear has run its course."""
    if model.table.failure:
        return float(_total(model, 0, np.ones(model.levels), 1.0)[0])
    wear = model.table.wear[0]
    limit = long_run_levels(wear)
    passing = limit.diagonal() < 1e-300
    return max(float(np.linalg.solve(np.eye(model.levels) - wear + limit, passing)[0]), 1.0)


@per_model
def wear_times(model: UnitModel) -> Floats:
    """For each repair count, the periods in which wear alone runs its course, from any level that a unit can reach.

    This is Kemeny's constant, the sum of the chain's relaxation times. It is at least the mean time to failure or to a
    level that is never left. Unlike those, it is also long where levels come and go slowly for ever.
    """
    times = []
    table = model.table
    for wear, hazards, reachable in zip(table.wear, table.hazard, reachable_states(table), strict=True):
        moves = wear[np.ix_(reachable, reachable)]
        limit = long_run_levels(moves) if table.failure is None and len(moves) else np.zeros_like(moves)
        system = limit - moves
        # The diagonal as the sum of all ways out keeps its digits when wear is slow.
        ways_out = hazards[reachable] + (moves - np.diag(moves.diagonal())).sum(axis=1)
        np.fill_diagonal(system, ways_out + limit.diagonal())
        times.append(max(float(np.trace(np.linalg.inv(system) - limit)), 1.0))
    return np.array(times)


def forgetting_time(model: UnitModel) -> float:
    """The periods in service after which a unit that is never renewed has all but forgotten that it started new.

    That is a few passes through all the repair counts, and then many times the slowest wear.
    """
    times = wear_times(model)
    periods = _PASSES_TO_FORGET * times.sum() + _WEAR_TIMES_TO_FORGET * times.max()
    return max(float(periods), _LEAST_FORGETTING_TIME)


def risks_by_level(model: UnitModel) -> Floats:
    """(K+1, m): the chance of failing in the next period; or, with no failed level, 1 at the worst level."""
    table = model.table
    return table.hazard if table.failure else np.broadcast_to(np.eye(model.levels)[-1], table.hazard.shape)


def long_run_levels(wear: Floats) -> Floats:
    """For wear that never ends in failure: from each level, the long-run share of the time at each level."""
    limit = (wear + np.eye(len(wear))) / 2  # The lazy chain has the same limit, and cannot be periodic.
    for _ in range(64):
        limit, before = limit @ limit, limit
        limit = np.where(limit > 1e-150, limit, 0.0) / limit.sum(axis=1, keepdims=True)
        if np.allclose(limit, before, rtol=1e-14, atol=0):
            break
    return limit


@per_model
def run_to_failure_cost(model: UnitModel) -> float:
    """The long-run average cost of never doing anything."""
    table = model.table
    if table.failure is None:
        return float(long_run_levels(table.wear[0])[0] @ table.operating)
    operating = float(_total(model, 0, table.operating, 1.0)[0])
    return (table.failure.cost + operating) / (unmaintained_life(model) + table.downtime)


@per_model
def do_nothing_cost(model: UnitModel) -> float:
    """What never doing anything costs by the model's own aim: discounted if it has a discount, else on average."""
    table, discount = model.table, model.discount
    if discount is None:
        return run_to_failure_cost(model)
    failing = discount * table.hazard[0]
    periods = 1 + failing * (1 - discount**table.downtime) / (1 - discount)
    amounts = np.column_stack([table.operating + failing * table.failure_cost, periods])
    cost, time = total_until_failure(model, 0, amounts)[0]
    return float(cost / time / (1 - discount))


def do_nothing_rate(model: UnitModel) -> float:
    """`do_nothing_cost` per period. With a discount it is the constant cost that has the same discounted sum."""
    return do_nothing_cost(model) * (1 - (model.discount or 0.0))


def as_objective(model: UnitModel, rate: float) -> float:
    """A solver's cost per period in the terms of the model's aim: as it is, or as a discounted cost from a new unit."""
    return rate if model.discount is None else rate / (1 - model.discount)
