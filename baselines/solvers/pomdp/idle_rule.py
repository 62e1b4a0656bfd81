"""Why the idle rule, which goes by the real belief, breaks neither bound.

An idle action is paid for, earns nothing, and then waits. So it is never better than waiting, and the rule in effect
forbids actions.

**The lower bound** may allow more than the rule does, but never less. On the path from a known level its belief is the
real one, and it applies the rule in full. On any other face the belief may be a grid point in place of the real one, so
it forbids only a period's second inspection, which depends on the face alone.

**The upper bound** is a controller's cost, and a controller does not see the real belief. It may break the rule in two
ways, and a real owner can match both:

- It inspects a level that is really known. The owner skips the inspection, and draws the reading for themselves. That
  saves its price, which is why an instant inspection that earns money is refused.
- It repairs or replaces a unit that is really known to be new. The owner goes on from a new unit's node, which is worth
  0. That loses nothing if the action was worth at least 0. `UpperBound` checks this at every node where the unit may be
  known to be new, and rejects a controller that gains.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.baselines.solvers.smdp.process import Process, wait_out
from limited_repair.models.bayes import normalised
from limited_repair.models.table import AS_NEW, standing

from .faces import NO_FACE, SPENT, Faces

AT_ONCE, AFTER_A_WAIT = 0, 1
"""The columns of `may_be_new`."""


def may_be_new(process: Process, faces: Faces) -> Bools:
    """(faces, 2): on which faces of several levels the real belief may be a new unit's, at once and after a wait."""
    blurred = (faces.repairs == 0) & (faces.sizes > 1)
    levels = process.bands.shape[1]
    heals = _leads_only_to_new(process.wear[0, :levels, :levels] > 0)

    at_once = np.zeros(len(faces.sizes), dtype=bool)
    after_full_reading = np.zeros_like(at_once)  # That of an inspection, where any level can give it.
    for repairs, spent, action, reading in np.argwhere(faces.targets != NO_FACE).tolist():
        face = faces.targets[repairs, spent, action, reading]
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


def is_new_after_wait(process: Process, faces: Faces, known: Ints, waits: Ints) -> Bools:
    """For faces of one known level: whether so many periods leave the unit known to be new."""
    repairs = faces.repairs[known]
    masses = wait_out(process, faces.spread(known, faces.used[known]), repairs, waits)[0]
    return np.asarray(standing(normalised(masses), repairs, False) == AS_NEW)


def _leads_only_to_new(possible: Bools) -> bool:
    """Whether some level can lead to the first level and to no other. Unless one does, no belief comes to be new."""
    return bool((possible[:, 0] & ~possible[:, 1:].any(axis=1)).any())
