"""The chance that too few of a system's units work, where each works or not independently of the others."""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import in_place_kernel

from .state import OPERATIONS_PER_UNIT

_NEGLIGIBLE = 1e-22  # A count with a smaller chance is dropped. For a million units, all of them add up to rounding.


def chances_of_too_few(working_chances: Floats, needs: int) -> Floats:
    """(systems,): the chance that fewer than ``needs`` units work, from the (systems, units) chance that each does.

    This is the tail of the Poisson binomial distribution, by the recursion of Barlow and Heidtmann (1984).
    """
    systems, units = working_chances.shape
    spares = units - needs
    if needs <= 0 or spares < 0:
        return np.full(systems, float(spares < 0))
    chances = np.zeros(systems)
    count_tail = _count_tail.for_work(working_chances.size * OPERATIONS_PER_UNIT)
    count_tail(np.ascontiguousarray(working_chances), np.zeros(spares + 2), chances)
    return chances


@in_place_kernel
def _count_tail(working_chances: Floats, by_count: Floats, chances: Floats) -> None:
    """Write into ``chances`` the chance that more units are down than can be spared.

    ``by_count[d]`` is the chance that d of the units so far are down. Its last entry stands for too many. Only the
    counts from ``fewest`` to ``most`` have a chance worth following.
    """
    too_many = len(by_count) - 1
    for system in range(len(working_chances)):
        for count in range(too_many + 1):
            by_count[count] = 0.0
        by_count[0] = 1.0
        fewest = 0
        most = 0

        for works in working_chances[system]:
            if works >= 1:
                continue
            for count in range(most, fewest - 1, -1):
                by_count[count + 1] += by_count[count] * (1 - works)
                by_count[count] *= works
            if most + 1 < too_many and by_count[most + 1] > _NEGLIGIBLE:
                most += 1
            if fewest < most and by_count[fewest] < _NEGLIGIBLE:
                fewest += 1
        chances[system] = by_count[too_many]
