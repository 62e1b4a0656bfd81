"""What happens to a unit that is left alone: how long it lasts, how fast it wears, and what it costs."""

import numpy as np

from limited_repair._utils.arrays import Floats

from .base import UnitModel, per_model
from .reachability import reachable_states

# For `forgetting_time`. The first two add up to at least ten times the slowest wear, so what is left of the start is
# at most e^-10 of it.
_PASSES_TO_FORGET = 2
_WEAR_TIMES_TO_FORGET = 8
_LEAST_FORGETTING_TIME = 100  # In periods, however fast the wear is.

# For `long_run_levels`.
_MOST_SQUARINGS = 64  # That many stand for 2^64 periods.
_SMALLEST_CHANCE = 1e-150  # Smaller chances are dropped, so that the product of two is still a normal float64.
_SETTLED = 1e-14  # The limit is reached when a squaring changes no entry by more than this share of it.

_NO_SHARE = 1e-300  # A level with a smaller long-run share of the time is one that the unit leaves for good.


def total_until_failure(model: UnitModel, repairs: int, per_period: Floats) -> Floats:
    """From each level, return the expected sum of ``per_period`` over the periods until an untouched unit fails.

    ``per_period`` has an amount, or a row of amounts, for each level. The sum is discounted if the model is.
    Without a discount, the model must have a failed level.
    """
    return _discounted_total(model, repairs, per_period, model.discount or 1.0)


def _discounted_total(model: UnitModel, repairs: int, per_period: Floats, discount: float) -> Floats:
    """Solve ``total = per_period + discount * wear @ total``, with the wear after this many repairs."""
    table = model.table
    system = -discount * table.wear[repairs]
    np.fill_diagonal(system, 0.0)

    # The diagonal is 1 - discount * (the chance of staying). As the sum of all ways out, it keeps its digits when wear
    # is slow.
    to_other_levels = -system.sum(axis=1)
    to_failure = discount * table.hazard[repairs]
    np.fill_diagonal(system, 1 - discount + to_failure + to_other_levels)
    return np.asarray(np.linalg.solve(system, per_period), dtype=float)


def unmaintained_life(model: UnitModel) -> float:
    """Return the mean number of periods until a new unit fails, if it is never touched.

    With no failed level, it is the mean time until the unit has left all the levels that it leaves for good, and at
    least 1.
    """
    if model.table.failure:
        lives = _discounted_total(model, 0, np.ones(model.levels), discount=1.0)
        return float(lives[0])

    wear = model.table.wear[0]
    limit = long_run_levels(wear)
    is_transient = limit.diagonal() < _NO_SHARE
    # The inverse of this is the chain's fundamental matrix, which counts the visits to each transient level.
    system = np.eye(model.levels) - wear + limit
    transient_periods = np.linalg.solve(system, is_transient)
    return max(float(transient_periods[0]), 1.0)


@per_model
def wear_times(model: UnitModel) -> Floats:
    """For each repair count, the periods in which wear alone runs its course, from any level that a unit can reach.

    This is Kemeny's constant, the sum of the chain's relaxation times. It is at least the mean time to failure or to a
    level that is never left. Unlike those, it is also long where levels come and go slowly for ever.
    """
    table = model.table
    times = []
    for repairs, reachable in enumerate(reachable_states(table)):
        wear = table.wear[repairs][np.ix_(reachable, reachable)]
        hazard = table.hazard[repairs][reachable]
        if table.failure is None and reachable.any():
            limit = long_run_levels(wear)
        else:
            limit = np.zeros_like(wear)  # In the long run, no unit is left at these levels.
        times.append(max(_kemeny_constant(wear, hazard, limit), 1.0))
    return np.array(times)


def _kemeny_constant(wear: Floats, hazard: Floats, limit: Floats) -> float:
    """Return the trace of ``inverse(I - wear + limit) - limit``, where ``limit`` has the wear's long-run shares."""
    # The diagonal of I - wear, as the sum of all ways out, keeps its digits when wear is slow.
    to_other_levels = wear - np.diag(wear.diagonal())
    ways_out = hazard + to_other_levels.sum(axis=1)
    system = limit - wear
    np.fill_diagonal(system, ways_out + limit.diagonal())
    return float(np.trace(np.linalg.inv(system) - limit))


def forgetting_time(model: UnitModel) -> float:
    """Return the periods in service after which a unit that is never renewed has all but forgotten that it started new.

    That is a few passes through all the repair counts, and then many times the slowest wear.
    """
    times = wear_times(model)
    periods = _PASSES_TO_FORGET * times.sum() + _WEAR_TIMES_TO_FORGET * times.max()
    return max(float(periods), _LEAST_FORGETTING_TIME)


def risks_by_level(model: UnitModel) -> Floats:
    """(K+1, m): the chance of failing in the next period. With no failed level, it is 1 at the worst level, else 0."""
    table = model.table
    if table.failure:
        return table.hazard
    at_worst_level = np.zeros(model.levels)
    at_worst_level[-1] = 1.0
    return np.broadcast_to(at_worst_level, table.hazard.shape)


def long_run_levels(wear: Floats) -> Floats:
    """(m, m): from each level, the long-run share of the time at each level, for wear that never ends in failure.

    The matrix is squared until it stops changing.
    """
    limit = (wear + np.eye(len(wear))) / 2  # The lazy chain has the same limit, and cannot be periodic.
    for _ in range(_MOST_SQUARINGS):
        previous = limit
        squared = previous @ previous
        row_sums = squared.sum(axis=1, keepdims=True)
        squared[squared <= _SMALLEST_CHANCE] = 0.0
        limit = squared / row_sums
        if np.allclose(limit, previous, rtol=_SETTLED, atol=0):
            break
    return limit


@per_model
def run_to_failure_cost(model: UnitModel) -> float:
    """Return the long-run average cost of never doing anything, even if the model has a discount."""
    table = model.table
    if table.failure is None:
        shares_from_new = long_run_levels(table.wear[0])[0]
        return float(shares_from_new @ table.operating)

    # By the renewal-reward theorem, it is the cost of one unit's life over the time until the next unit starts.
    operating_cost = float(_discounted_total(model, 0, table.operating, discount=1.0)[0])
    cycle_cost = table.failure.cost + operating_cost
    cycle_periods = unmaintained_life(model) + table.downtime
    return cycle_cost / cycle_periods


@per_model
def do_nothing_cost(model: UnitModel) -> float:
    """Return what never doing anything costs by the model's own aim: discounted if it has a discount, else on average.

    The discounted cost is that of a new unit and all its successors. One life's discounted cost over its discounted
    periods is a cost per period, and paying that for ever costs 1 / (1 - discount) times as much.
    """
    table = model.table
    discount = model.discount
    if discount is None:
        return run_to_failure_cost(model)

    # By level, what one period adds to a life. A failure's cost and downtime start a period later.
    discounted_hazard = discount * table.hazard[0]
    costs = table.operating + discounted_hazard * table.failure_cost
    expected_downtime = discounted_hazard * (1 - discount**table.downtime) / (1 - discount)
    periods = 1 + expected_downtime

    totals = total_until_failure(model, 0, np.column_stack([costs, periods]))
    cycle_cost, cycle_periods = totals[0]
    return float(cycle_cost / cycle_periods / (1 - discount))


def do_nothing_rate(model: UnitModel) -> float:
    """Return `do_nothing_cost` per period. With a discount it is the constant cost that has the same discounted sum."""
    if model.discount is None:
        return do_nothing_cost(model)
    return do_nothing_cost(model) * (1 - model.discount)


def as_objective(model: UnitModel, rate: float) -> float:
    """Return a solver's cost per period in the terms of the model's aim.

    That is the rate itself, or with a discount the discounted cost from a new unit.
    """
    if model.discount is None:
        return rate
    return rate / (1 - model.discount)
