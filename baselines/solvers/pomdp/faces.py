"""Where a belief can be just after an action: the faces of the belief simplex that readings lead to.

A reading rules out every level that cannot give it. So the belief after it lies on a *face* of the simplex, which is
often small: three levels, for a sensor that errs by one level at most. Both bounds keep their values face by face, and
only at these moments. The waiting in between is followed exactly.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import COMMITTED, FREE, Process, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import NEW, NEW_COMMITTED
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.general import reachable_states

SPENT = 2
"""A third phase, beside FREE and COMMITTED: free to act, but with this period's inspection used up."""
NO_FACE = -1
LOST_IN_ROUNDING = 1e-25
"""An outcome with a smaller chance is left out of a linear system. Even a million of them move an equation by far less
than the rounding that both bounds allow for."""


class Faces(NamedTuple):
    """The first (K+1) m faces are the known states. The next is a new unit that is committed to run a period."""

    repairs: Ints
    phases: Ints
    sizes: Ints
    levels: Ints
    """(faces, the largest size): each face's levels, padded with zeros."""
    targets: Ints
    """(K+1, spent or not, A, readings): the face that each reading leads to, or NO_FACE."""
    likelihoods: Floats
    """(sensors, readings, m)."""
    committed_new: int
    reachable: Bools
    """Whether a new unit can come to the face. Values elsewhere play no part in the bounds."""

    @property
    def used(self) -> Floats:
        """1 where `levels` has a level, and 0 for padding."""
        return (np.arange(self.levels.shape[1]) < self.sizes[:, None]).astype(float)

    def spread(self, faces: Ints, entries: Floats) -> Floats:
        """Rows with an entry for each of a face's levels, as rows with an entry for each of the m levels."""
        full = np.zeros((len(faces), self.likelihoods.shape[2]))
        rows, places = np.nonzero(self.used[faces])
        full[rows, self.levels[faces[rows], places]] = entries[rows, places]
        return full


class Beliefs(NamedTuple):
    """Beliefs on faces, which need not be normalised."""

    faces: Ints
    masses: Floats
    """(n, the largest size), by the places in `Faces.levels`."""


class Outcomes(NamedTuple):
    """What follows from a plan at each of n beliefs."""

    amounts: Floats
    """(n, 4): COST, TIME, and the chances of ending at NEW and NEW_COMMITTED."""
    parents: Ints
    readings: Ints
    children: Beliefs
    """A belief for each parent and each reading that can follow, weighted by its chance."""


def find_faces(model: UnitModel, process: Process) -> Faces:
    jumps, likelihoods = process.jumps, model.table.likelihoods
    known = [(repairs, FREE, (level,)) for repairs in range(len(jumps)) for level in range(model.levels)]
    numbers: dict[tuple[int, int, tuple[int, ...]], int] = {
        face: number for number, face in enumerate([*known, (0, COMMITTED, (0,))])
    }
    # Once a level is known, a spent inspection matters only if an action can blur it again within the period.
    blurs = any(
        (likelihoods[sensor] > 0).sum(axis=1).max() > 1
        for sensor in jumps["sensor"][jumps["instant"] & ~jumps["inspects"]]
    )
    targets = np.full((len(jumps), 2, jumps.shape[1], likelihoods.shape[1]), NO_FACE)
    for repairs, action in np.argwhere(jumps["usable"] & (jumps["carry"] > 0)).tolist():
        jump = jumps[repairs, action]
        possible = (likelihoods[jump["sensor"]] > 0) & process.matrices[jump["matrix"]].any(axis=0)
        for reading in np.flatnonzero(possible.any(axis=1)):
            levels = tuple(np.flatnonzero(possible[reading]).tolist())
            for spent in (False, True):
                is_spent = jump["instant"] and (spent or jump["inspects"]) and (blurs or len(levels) > 1)
                face = (int(jump["next_repairs"]), SPENT if is_spent else int(jump["phase"]), levels)
                targets[repairs, int(spent), action, reading] = numbers.setdefault(face, len(numbers))
    counts, phases, members = zip(*numbers, strict=True)
    sizes = np.array([len(each) for each in members])
    padded = np.array([each + (0,) * (sizes.max() - len(each)) for each in members])
    states = reachable_states(model.table)
    reachable = np.array([states[count, list(levels)].any() for count, _, levels in numbers])
    return Faces(np.array(counts), np.array(phases), sizes, padded, targets, likelihoods, len(known), reachable)


def follow(process: Process, masses: Floats, repairs: Ints, plan: Plan) -> tuple[Floats, Floats]:
    """Carry out a plan at each row of (n, m) beliefs: its amounts, and the levels that its action leaves."""
    masses, waited = wait_out(process, start := masses, repairs, plan.waits)
    amounts, left = np.zeros((len(masses), NEW_COMMITTED + 1)), np.zeros_like(masses)
    kinds = (repairs * process.jumps.shape[1] + plan.actions) * 2 + (plan.waits == NEVER)
    order = np.argsort(kinds, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        count, action = repairs[rows[0]], plan.actions[rows[0]]
        if plan.waits[rows[0]] == NEVER:
            amounts[rows, : NEW + 1] = start[rows] @ process.alone[count, :, : NEW + 1]
            continue
        jump = process.jumps[count, action]
        amounts[rows] = waited[rows] @ process.amounts[count, WAIT] + masses[rows] @ process.amounts[count, action]
        left[rows] = jump["carry"] * masses[rows] @ process.matrices[jump["matrix"]]
    return amounts, left


def outcomes(process: Process, faces: Faces, beliefs: Beliefs, plan: Plan, unlikely: float = 0.0) -> Outcomes:
    """The outcomes of a plan at each belief. With some ``unlikely`` mass on every level, all readings can follow."""
    repairs = faces.repairs[beliefs.faces]
    amounts, left = follow(process, faces.spread(*beliefs), repairs, plan)
    spent = (faces.phases[beliefs.faces] == SPENT) & (plan.waits == 0)
    targets = faces.targets[repairs, spent.astype(int), plan.actions]
    parents, readings = np.nonzero((targets != NO_FACE) & (plan.waits != NEVER)[:, None])
    found, sensors = targets[parents, readings], process.jumps["sensor"][repairs, plan.actions][parents]
    levels = faces.levels[found]
    chances = faces.likelihoods[sensors[:, None], readings[:, None], levels] * faces.used[found]
    masses = (left[parents[:, None], levels] + unlikely) * chances
    kept = masses.sum(axis=1) > (0 if unlikely else LOST_IN_ROUNDING)
    return Outcomes(amounts, parents[kept], readings[kept], Beliefs(found[kept], masses[kept]))


def corners(faces: Faces) -> Beliefs:
    """Each face's known levels, face by face."""
    own, places = np.nonzero(faces.used)
    return Beliefs(own, np.eye(faces.levels.shape[1])[places])
