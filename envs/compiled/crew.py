"""The crew's rule: requests are served in a given order, and one that no longer fits is refused."""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import in_place_kernel

from .state import OPERATIONS_PER_UNIT


def refusals(work: Floats, order: Ints, room: float) -> Bools:
    """Serve each fleet's requests in turn. A small request may still be served after a larger one was refused.

    Args:
        work: (fleets, units): the work that each unit asks for.
        order: (fleets, units): each fleet's units, in the order of their turns.
        room: the most work that a crew can start.

    Returns:
        (fleets, units): whether each unit's request is refused.
    """
    refused = np.zeros(work.shape, dtype=bool)
    mark_refusals = _mark_refusals.for_work(work.size * OPERATIONS_PER_UNIT)
    mark_refusals(work, order, room, refused)
    return refused


@in_place_kernel
def _mark_refusals(work: Floats, order: Ints, room: float, refused: Bools) -> None:
    """The loop of `refusals`, which writes into ``refused``."""
    for fleet in range(len(work)):
        room_left = room
        for unit in order[fleet]:
            if work[fleet, unit] > room_left:
                refused[fleet, unit] = True
            else:
                room_left -= work[fleet, unit]
