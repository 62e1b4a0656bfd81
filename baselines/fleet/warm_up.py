"""How long a simulated fleet has to run: before it is measured or, under a discount, in one episode."""

import math
import warnings

from limited_repair._utils.errors import InputNotice, notify
from limited_repair.models.dynamics import forgetting_time, unmaintained_life
from limited_repair.models.fleet import Fleet, Group

_PASSES = 4  # Through all the repair counts. More leave less bias from the start, and take longer.
_SHORTEST_WARM_UP = 100  # In periods, however short the units' lives are.
_LONGEST_WARM_UP = 50_000  # In periods. It bounds the time of a run, and a fleet that needs more gets a warning.
_LONGEST_EPISODE = 20_000  # The same, under a discount.
_LEFT_ONCE_SETTLED = 0.01  # Of a discounted cost.
_LEFT_AFTER_EPISODE = 1e-3  # Of the least cost, at the very worst. The rest is extrapolated, and widens the interval.
_LEAST_SHARE_LEFT = 1e-15  # Of the periods' weights, for a least cost that is about 0.


def warm_up_periods(fleet: Fleet) -> int:
    """Return the periods after which units that all started new have drifted out of step.

    If that is more than `_LONGEST_WARM_UP`, it warns and returns that limit.
    """
    needed = periods_to_settle(fleet)
    if needed > _LONGEST_WARM_UP:
        warnings.warn(
            f"The units of {fleet.name!r} last too long for a warm-up of {_LONGEST_WARM_UP:,} periods, so simulated "
            "costs may be off by more than their intervals. Describe the models with a longer period.",
            InputNotice,
            stacklevel=3,
        )
    return min(needed, _LONGEST_WARM_UP)


def episode_periods(fleet: Fleet, least_cost: float) -> int:
    """Return the periods after which the rest of a discounted cost is next to nothing, beside the ``least_cost``.

    That holds whatever the later periods cost. The most is `_LONGEST_EPISODE`, with a warning if that leaves much.
    """
    assert fleet.discount is not None
    largest_cost = _largest_period_cost(fleet) / (1 - fleet.discount)
    share_left = _LEFT_AFTER_EPISODE
    if largest_cost > abs(least_cost):
        share_left = max(_LEFT_AFTER_EPISODE * abs(least_cost) / largest_cost, _LEAST_SHARE_LEFT)

    needed = _discounted_periods(fleet, share_left)
    if _discounted_periods(fleet, _LEFT_AFTER_EPISODE) > _LONGEST_EPISODE:
        notify(
            f"The discount of {fleet.name!r} is so near 1 that much of its cost comes after the {_LONGEST_EPISODE:,} "
            "periods that are simulated, so the interval is wide. The average cost would serve better."
        )
    return min(needed, _LONGEST_EPISODE)


def _largest_period_cost(fleet: Fleet) -> float:
    """Return a cost, or a revenue, that no period of the fleet exceeds."""
    largest = fleet.setup_cost + fleet.down_cost
    for group in fleet.groups:
        table = group.unit.table
        largest += group.count * (abs(table.cost).max() + abs(table.operating).max() + abs(table.failure_cost))
    return float(largest)


def _discounted_periods(fleet: Fleet, share_left: float) -> int:
    """Return the periods after which only this share of a discounted cost is still to come."""
    assert fleet.discount is not None
    return max(math.ceil(math.log(share_left) / math.log(fleet.discount)), 1)


def periods_to_settle(fleet: Fleet) -> int:
    """Return about how many periods it takes to meet all the states that matter to a fleet's cost."""
    if fleet.discount is not None:
        return _discounted_periods(fleet, _LEFT_ONCE_SETTLED)
    return max(round(max(_periods_to_forget_start(group) for group in fleet.groups)), _SHORTEST_WARM_UP)


def _periods_to_forget_start(group: Group) -> float:
    """Return the warm-up that one group needs. Its units drift out of step in a few passes through their repairs."""
    unit = group.unit
    periods_per_count = unmaintained_life(unit) + group.longest_outage
    periods = _PASSES * periods_per_count * (unit.max_repairs + 1)
    if unit.table.failure:
        return periods
    return max(periods, forgetting_time(unit))  # A unit that cannot fail may never be renewed.
