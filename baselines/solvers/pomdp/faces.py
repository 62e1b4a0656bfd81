"""Where a belief can be just after an action: the faces of the belief simplex that readings lead to.

A reading rules out every level that cannot give it. So the belief after it lies on a *face* of the simplex, which is
often small: three levels, for a sensor that errs by one level at most. A face here is such a set of levels, together
with a repair count and a phase. Its *corners* are the beliefs that are certain of one of its levels.

Both bounds keep their values face by face, and only at these moments. The waiting in between is followed exactly.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import COMMITTED, FREE, Process
from limited_repair.models import UnitModel
from limited_repair.models.reachability import reachable_states

SPENT = 2
"""A third phase, beside FREE and COMMITTED: free to act, but with this period's inspection used up."""

# The second axis of `Faces.targets`.
INSPECTION_LEFT = 0
INSPECTION_SPENT = 1

NO_FACE = -1
"""In `Faces.targets`: the reading cannot follow, or the action ends the renewal cycle."""

_JEFFREYS = 0.5  # Jeffreys' prior on beliefs is the Dirichlet distribution with this concentration.


class Faces(NamedTuple):
    """All the faces of a model, by number. The first (K+1) m are the known states, from a new unit on.

    An array *by place* has a column for each of a face's levels, in the order of `levels`. It is as wide as the largest
    face, and padded with zeros. An array *by level* has a column for each of the m levels.
    """

    repairs: Ints
    """(faces,): each face's repair count."""
    phases: Ints
    """(faces,): FREE, COMMITTED or SPENT."""
    sizes: Ints
    """(faces,): how many levels each face has."""
    levels: Ints
    """(faces, width): the level in each place."""
    targets: Ints
    """(K+1, inspection left or spent, A, readings): the face that each reading of an action leads to, or NO_FACE."""
    likelihoods: Floats
    """(sensors, readings, m): the chance of each reading at each level."""
    committed_new: int
    """The face of a new unit that is committed to run a period. It comes just after the known states."""
    reachable: Bools
    """(faces,): whether a new unit can come to the face. Values elsewhere play no part in the bounds."""

    @property
    def used(self) -> Floats:
        """(faces, width): 1 where `levels` has a level, and 0 for padding."""
        return (np.arange(self.levels.shape[1]) < self.sizes[:, None]).astype(float)

    def by_level(self, faces: Ints, by_place: Floats) -> Floats:
        """Turn (n, width) rows by place, each on its own one of ``faces``, into (n, m) rows by level."""
        by_level = np.zeros((len(faces), self.likelihoods.shape[2]))
        rows, places = np.nonzero(self.used[faces])
        by_level[rows, self.levels[faces[rows], places]] = by_place[rows, places]
        return by_level

    def by_place(self, faces: Ints, by_level: Floats) -> Floats:
        """Turn (n, m) rows by level into (n, width) rows by place, each on its own one of ``faces``."""
        return np.asarray(np.take_along_axis(by_level, self.levels[faces], axis=1) * self.used[faces])

    def targets_from(self, repairs: Ints, is_spent: Bools, plan: Plan) -> Ints:
        """(n, readings): for each repair count and plan, the face that each reading leads to, or NO_FACE.

        ``is_spent`` says whether the inspection is used up when the plan starts.
        """
        inspection = np.where(acts_while_spent(is_spent, plan), INSPECTION_SPENT, INSPECTION_LEFT)
        return np.asarray(self.targets[repairs, inspection, plan.actions])

    def targets_of(self, faces: Ints, plan: Plan) -> Ints:
        """`targets_from`, for a plan at each of some faces."""
        return self.targets_from(self.repairs[faces], self.phases[faces] == SPENT, plan)


class Beliefs(NamedTuple):
    """Beliefs on faces. They need not sum to 1: the sum is often the chance of coming to the belief."""

    faces: Ints
    masses: Floats
    """(n, width), by place."""

    def chosen(self, rows: Ints | Bools | slice) -> "Beliefs":
        return Beliefs(self.faces[rows], self.masses[rows])


class _Face(NamedTuple):
    """What tells one face from another."""

    repairs: int
    phase: int
    levels: tuple[int, ...]


def acts_while_spent(is_spent: Bools, plan: Plan) -> Bools:
    """Whether each plan acts in a period whose inspection is used up, given whether it is when the plan starts."""
    return np.asarray(is_spent & (plan.waits == 0))


def find_faces(model: UnitModel, process: Process) -> Faces:
    """Number the known states and every face that some reading of some action can lead to."""
    numbers: dict[_Face, int] = {}
    for repairs in range(len(process.jumps)):
        for level in range(model.levels):
            numbers[_Face(repairs, FREE, (level,))] = len(numbers)
    committed_new = len(numbers)
    numbers[_Face(0, COMMITTED, (0,))] = committed_new
    targets = _find_targets(process, model.table.likelihoods, numbers)

    sizes = np.array([len(face.levels) for face in numbers])
    levels = np.zeros((len(numbers), sizes.max()), dtype=np.int64)
    for face, number in numbers.items():
        levels[number, : len(face.levels)] = face.levels

    reachable = reachable_states(model.table)
    return Faces(
        repairs=np.array([face.repairs for face in numbers]),
        phases=np.array([face.phase for face in numbers]),
        sizes=sizes,
        levels=levels,
        targets=targets,
        likelihoods=model.table.likelihoods,
        committed_new=committed_new,
        reachable=np.array([reachable[face.repairs, list(face.levels)].any() for face in numbers]),
    )


def _find_targets(process: Process, likelihoods: Floats, numbers: dict[_Face, int]) -> Ints:
    """Work out `Faces.targets`. Each face that is met for the first time is added to ``numbers``."""
    jumps = process.jumps
    repair_counts, action_count = jumps.shape
    targets = np.full((repair_counts, 2, action_count, likelihoods.shape[1]), NO_FACE)

    # Once a level is known, a spent inspection matters only if an action can blur it again within the period.
    instant_maintenance = jumps["instant"] & ~jumps["inspects"]
    levels_per_reading = (likelihoods > 0).sum(axis=2)
    maintenance_blurs = (levels_per_reading[jumps["sensor"][instant_maintenance]] > 1).any()

    keeps_the_unit = jumps["usable"] & (jumps["carry"] > 0)
    for repairs, action in np.argwhere(keeps_the_unit).tolist():
        jump = jumps[repairs, action]
        can_be_left = process.matrices[jump["matrix"]].any(axis=0)
        possible = (likelihoods[jump["sensor"]] > 0) & can_be_left  # (readings, m)

        for reading in np.flatnonzero(possible.any(axis=1)):
            levels = tuple(np.flatnonzero(possible[reading]).tolist())
            spent_matters = maintenance_blurs or len(levels) > 1
            for inspection in (INSPECTION_LEFT, INSPECTION_SPENT):
                spent_afterwards = jump["instant"] and (inspection == INSPECTION_SPENT or jump["inspects"])
                phase = SPENT if spent_afterwards and spent_matters else int(jump["phase"])
                face = _Face(int(jump["next_repairs"]), phase, levels)
                targets[repairs, inspection, action, reading] = numbers.setdefault(face, len(numbers))
    return targets


def corners(faces: Faces) -> Beliefs:
    """The corners of all the faces, face by face."""
    corner_faces, places = np.nonzero(faces.used)
    width = faces.levels.shape[1]
    # A copy is contiguous, as all other beliefs' faces are. The kernels would otherwise be compiled twice.
    return Beliefs(corner_faces.copy(), np.eye(width)[places])


def scattered(faces: Faces, per_face: int, most: int) -> Beliefs:
    """Beliefs all over the faces of several levels: ``per_face`` on each, or fewer if that makes over ``most`` in all.

    They are drawn from Jeffreys' prior, which favours the edges as real beliefs do, and are the same in every call.
    """
    blurred_faces = np.flatnonzero(faces.sizes > 1)
    count = min(per_face, most // max(len(blurred_faces), 1))
    point_faces = np.repeat(blurred_faces, count)
    used = faces.used[point_faces]
    weights = np.random.default_rng(0).gamma(_JEFFREYS, size=used.shape) * used
    return Beliefs(point_faces, weights / weights.sum(axis=1, keepdims=True))


def joined(first: Beliefs, second: Beliefs) -> Beliefs:
    """The beliefs of ``first``, and then those of ``second``."""
    return Beliefs(np.concatenate([first.faces, second.faces]), np.concatenate([first.masses, second.masses]))
