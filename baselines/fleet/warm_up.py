"""How long a simulated fleet has to run before it is measured."""

import warnings

from limited_repair._utils.errors import InputNotice
from limited_repair.models.dynamics import forgetting_time, unmaintained_life
from limited_repair.models.fleet import Fleet, Group

_PASSES = 4  # Through all the repair counts. More leave less bias from the start, and take longer.
_SHORTEST_WARM_UP = 100  # In periods, however short the units' lives are.
_LONGEST_WARM_UP = 50_000  # In periods. It bounds the time of a run, and a fleet that needs more gets a warning.


def warm_up_periods(fleet: Fleet) -> int:
    """Return the periods after which units that all started new have drifted out of step.

    If that is more than `_LONGEST_WARM_UP`, it warns and returns that limit.
    """
    slowest = max(_periods_to_forget_start(group) for group in fleet.groups)
    needed = max(round(slowest), _SHORTEST_WARM_UP)
    if needed > _LONGEST_WARM_UP:
        warnings.warn(
            f"The units of {fleet.name!r} last too long for a warm-up of {_LONGEST_WARM_UP:,} periods, so simulated "
            "costs may be off by more than their intervals. Describe the models with a longer period.",
            InputNotice,
            stacklevel=3,
        )
    return min(needed, _LONGEST_WARM_UP)


def _periods_to_forget_start(group: Group) -> float:
    """Return the warm-up that one group needs. Its units drift out of step in a few passes through their repairs."""
    unit = group.unit
    periods_per_count = unmaintained_life(unit) + group.longest_outage
    periods = _PASSES * periods_per_count * (unit.max_repairs + 1)
    if unit.table.failure:
        return periods
    return max(periods, forgetting_time(unit))  # A unit that cannot fail may never be renewed.
