"""Why the idle rule, which goes by the real belief, breaks neither bound.

An action that takes no time is *idle* if it could only stall the clock: an inspection once the level is known or the
period's inspection is spent, and any such action on a unit that is known to be new (`models.table.idle_actions`). An
idle action is paid for, earns nothing, and then waits. So it is never better than waiting, and the rule in effect
forbids actions.

**The lower bound** may allow more than the rule does, but never less. On the path from a known level its belief is the
real one, and it applies the rule in full. On any other face the belief may be a grid point in place of the real one, so
it forbids only a period's second inspection, which depends on the face alone. `backups._is_allowed` does both.

**The upper bound** is a controller's cost, and a controller does not see the real belief. It may break the rule in two
ways, and a real owner can match both:

- It inspects a level that is really known. The owner skips the inspection, and draws the reading for themselves. That
  saves its price, which is why an instant inspection that earns money is refused.
- It repairs or replaces a unit that is really known to be new. The owner goes on from a new unit's node, which is worth
  0. That loses nothing if the action was worth at least 0. `UpperBound.offer` checks this at every node where the unit
  may be known to be new, and rejects a controller that saves by it.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.baselines.solvers.smdp.process import Process, wait_out
from limited_repair.models.bayes import normalised
from limited_repair.models.table import AS_NEW, standing

from .faces import NO_FACE, SPENT, Faces

# The columns of `may_be_new`.
AT_ONCE = 0
AFTER_A_WAIT = 1


def may_be_new(process: Process, faces: Faces) -> Bools:
    """(faces, 2): the faces of several levels on which the owner may really know that the unit is new.

    The columns are for an action that is taken AT_ONCE, and AFTER_A_WAIT. A face may be marked needlessly, but none is
    missed.
    """
    blurred = (faces.repairs == 0) & (faces.sizes > 1)
    levels = process.bands.shape[1]
    heals = _leads_only_to_new(process.wear[0, :levels, :levels] > 0)  # Whether wear can make a unit surely new.

    at_once = np.zeros(len(faces.sizes), dtype=bool)
    after_full_reading = np.zeros_like(at_once)  # After an instant inspection's reading that any level can give.
    for repairs, inspection, action, reading in np.argwhere(faces.targets != NO_FACE).tolist():
        face = faces.targets[repairs, inspection, action, reading]
        if not blurred[face]:
            continue
        jump = process.jumps[repairs, action]
        fits_reading = faces.likelihoods[jump["sensor"], reading] > 0
        if jump["instant"] and jump["inspects"] and fits_reading.all():
            after_full_reading[face] = True
        elif _leads_only_to_new((process.matrices[jump["matrix"]] > 0) & fits_reading):
            at_once[face] = True

    # A reading that rules out no level leaves a unit known to be new only if it was so when it was inspected. That
    # takes a wait that heals it, or a face where it may be new and the period's inspection is still to be had.
    may_be_inspected_as_new = heals or (at_once & (faces.phases != SPENT)).any()
    if may_be_inspected_as_new:
        at_once |= after_full_reading
    return np.column_stack([at_once, blurred & heals])


def is_new_after_wait(process: Process, faces: Faces, known_faces: Ints, waits: Ints) -> Bools:
    """For faces of one known level: whether the unit is known to be new after each one's wait."""
    repairs = faces.repairs[known_faces]
    beliefs = faces.by_level(known_faces, faces.used[known_faces])
    survivors, _ = wait_out(process, beliefs, repairs, waits)
    return np.asarray(standing(normalised(survivors), repairs, False) == AS_NEW)


def _leads_only_to_new(possible: Bools) -> bool:
    """Whether, by the (m, m) ``possible`` moves, some level leads to the first level and to no other.

    Unless one does, these moves never leave a unit known to be new.
    """
    to_first = possible[:, 0]
    to_another = possible[:, 1:].any(axis=1)
    return bool((to_first & ~to_another).any())
