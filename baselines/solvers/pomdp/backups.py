"""The Bellman backup at a belief, with "wait l periods, then act" as one move.

    (T V)(b) = min over l and a of   cost(b, l, a) - g time(b, l, a) + Σ over readings r of V(b W^l E_a O_r)

Here W is the wear, E_a the action's effect and O_r the chances of the reading. V is an `Envelope`, so the same backup
serves both bounds. As in `smdp/improvement.py`, values are kept as advantages over leaving the unit alone.
"""

from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.banded import dot, row_times
from limited_repair.baselines.solvers.smdp.greedy_policy import standing_of
from limited_repair.baselines.solvers.smdp.improvement import Choices, best_plans
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import COMMITTED, Process
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.models.actions import WAIT
from limited_repair.models.table import AS_NEW, INFORMED, UNCERTAIN

from .envelopes import ALWAYS_COMPILE, Envelope, correction
from .faces import NO_FACE, SPENT, Beliefs, Faces
from .idle_rule import AFTER_A_WAIT, AT_ONCE

_UNLIKELY = 1e-7
"""A reading with a smaller share of the chance is valued by the envelope's base alone, which saves time.

For the lower bound, the base is the mixture of the face's corners, and any mixture is allowed. For the upper bound, a
backup only proposes a plan, and the controller made of it is then evaluated with every reading."""
_FINE_WAITS = 30
"""Past this wait, the upper bound tries only waits that lie a thirtieth apart. The lower bound must try them all."""


class Backup(NamedTuple):
    plan: Plan
    advantages: Floats
    shortfalls: Floats
    """The most by which any plan is worth less than the belief's present value, divided by 1 + its periods."""


class _Rows(NamedTuple):
    """Beliefs by level, with their faces and their present advantages."""

    faces: Ints
    masses: Floats
    advantages: Floats


class _Setting(NamedTuple):
    """What the backups at all beliefs share."""

    linear: Floats
    """(K+1, spent or not, A, m): each action's advantage by the envelope's base alone."""
    curved: Bools
    """(K+1, A): whether a correction can add to it."""
    floor: Floats
    """(K+1, m): the least advantage from a known level."""
    may_be_new: Bools
    """(faces, 2): where a unit must be treated as if it were as new, at once and after a wait."""
    tie: float


def value_alone(process: Process, rate: float) -> Floats:
    """(K+1, m): the relative value of never touching the unit again."""
    return np.asarray(process.alone[..., COST] - rate * process.alone[..., TIME])


def action_values(
    process: Process, repairs: Ints, actions: Ints, rate: float, later: Floats, committed_new: float
) -> Floats:
    """(n, m): each action's value by level, where ``later`` is the value of each level that it may leave."""
    amounts, jumps = process.amounts[repairs, actions], process.jumps[repairs, actions]
    vectors = amounts[..., COST] - rate * amounts[..., TIME] + amounts[..., NEW_COMMITTED] * committed_new
    for matrix in np.unique(jumps["matrix"]):
        rows = jumps["matrix"] == matrix
        vectors[rows] += jumps["carry"][rows, None] * later[rows] @ process.matrices[matrix].T
    return np.asarray(vectors)


class Backups:
    """Backups against one envelope, with a period priced at ``rate``. Waiting longer must gain more than ``tie``."""

    def __init__(
        self, process: Process, faces: Faces, envelope: Envelope, rate: float, tie: float, may_be_new: Bools
    ) -> None:
        self._fixed, self._alone = (process, faces, envelope), value_alone(process, rate)
        base = faces.spread(np.arange(len(faces.sizes)), envelope.base)
        repairs, spent, actions = np.indices(faces.targets.shape[:3]).reshape(3, -1)
        targets, sensors = faces.targets[repairs, spent, actions], process.jumps["sensor"][repairs, actions]
        later = np.einsum("nr,nrl,nrl->nl", targets != NO_FACE, faces.likelihoods[sensors], base[targets])
        values = action_values(process, repairs, actions, rate, later, base[faces.committed_new, 0])
        linear = (values - self._alone[repairs]).reshape(*faces.targets.shape[:3], -1)
        curved = ((faces.sizes[faces.targets] > 1) & (faces.targets != NO_FACE)).any(axis=(1, 3))
        floor = np.array([_floor(process, count, own[0], tie) for count, own in enumerate(linear)])
        self._setting = _Setting(linear, curved, floor, may_be_new, tie)

    def at(self, beliefs: Beliefs, values: Floats) -> Backup:
        """The best plan at each belief. ``values`` are the beliefs' present values, for the shortfalls."""
        faces, count = self._fixed[1], len(beliefs.faces)
        masses = faces.spread(*beliefs)
        present = values - np.einsum("nl,nl->n", masses, self._alone[faces.repairs[beliefs.faces]])
        result = Backup(Plan(np.empty(count, np.int64), np.empty(count, np.int64)), np.empty(count), np.empty(count))
        _back_up.for_work(ALWAYS_COMPILE)(*self._fixed, self._setting, _Rows(beliefs.faces, masses, present), result)
        return result


def _floor(process: Process, repairs: int, linear: Floats, tie: float) -> Floats:
    usable, nothing = np.flatnonzero(process.jumps["usable"][repairs]), np.zeros(linear.shape[1])
    no_ceiling = np.full((process.phases, len(nothing)), np.inf)
    scan = best_plans.for_work(ALWAYS_COMPILE)
    return scan(process, repairs, Choices(linear[usable], usable, nothing, nothing), no_ceiling, tie).floor - tie


@kernel
def _back_up(
    process: Process, faces: Faces, envelope: Envelope, setting: _Setting, beliefs: _Rows, result: Backup
) -> None:
    """At each belief, try the actions after each wait in turn, until a floor shows that no longer wait can win.

    The floor enters the shortfall, so stopping a ``tie`` early needs no allowance. Nor does stopping once the wear has
    settled: a longer wait then repeats a shorter one but for the discount, which only brings it nearer to never acting.
    """
    spare, work = np.empty(beliefs.masses.shape[1]), np.empty((2, beliefs.masses.shape[1]))
    monitored = process.jumps[0, WAIT]["usable"]
    for row in range(len(beliefs.faces)):
        face, mass, present = beliefs.faces[row], beliefs.masses[row], beliefs.advantages[row]
        best, best_wait, best_action = np.inf if monitored else 0.0, NEVER, WAIT
        repairs, wait, periods, next_try, shortfall = faces.repairs[face], 0, 0.0, 0, present - best
        while True:
            if wait == next_try:
                value, action = _best_action(process, faces, envelope, setting, (face, wait, best), mass, work)
                if value < best:
                    best, best_wait, best_action = value, wait, action
                    shortfall = max(shortfall, (present - value) / (1 + periods))
                next_try += 1 if envelope.interpolates else 1 + wait // _FINE_WAITS
            if monitored or (process.settling > 0 and wait == process.settling):
                break
            periods += mass.sum()
            row_times(mass, process.wear[repairs], process.bands[repairs], process.discount, spare)
            mass, spare, wait = spare, mass, wait + 1
            lowest = dot(mass, setting.floor[repairs])  # No plan with this wait or a longer one is worth less.
            if lowest >= best - 2 * setting.tie:
                shortfall = max(shortfall, (present - lowest) / (1 + periods))
                break
        result.plan.waits[row], result.plan.actions[row] = best_wait, best_action
        result.advantages[row], result.shortfalls[row] = best, shortfall


@inline_kernel
def _best_action(
    process: Process, faces: Faces, envelope: Envelope, setting: _Setting, scan: Any, mass: Floats, work: Floats
) -> tuple[float, int]:
    """The least advantage after a wait, and its action, if that beats the best of the ``scan`` so far."""
    face, wait, best = scan
    repairs, spent, best_action = faces.repairs[face], int(wait == 0 and faces.phases[face] == SPENT), WAIT
    for action in range(process.jumps.shape[1]):
        value = dot(mass, setting.linear[repairs, spent, action])
        if value < best and _is_allowed(process, faces, setting, (face, wait, action), mass):
            if setting.curved[repairs, action]:
                value += _corrections(process, faces, envelope, (repairs, spent, action), mass, work)
            if value < best:
                best, best_action = value, action
    return best, best_action


@inline_kernel
def _is_allowed(process: Process, faces: Faces, setting: _Setting, plan: tuple[int, int, int], mass: Floats) -> bool:
    """The idle rule is applied in full only on the path from a known level. `idle_rule.py` says why that is safe."""
    face, wait, action = plan
    jump = process.jumps[faces.repairs[face], action]
    if not jump["usable"] or (wait == 0 and faces.phases[face] == COMMITTED and action != WAIT):
        return False
    standing = standing_of(mass, faces.repairs[face]) if faces.sizes[face] == 1 else UNCERTAIN
    if wait == 0 and faces.phases[face] == SPENT:
        standing = max(standing, INFORMED)
    if setting.may_be_new[face, AFTER_A_WAIT if wait > 0 else AT_ONCE] and not jump["inspects"]:
        standing = AS_NEW
    return not jump["idle"][standing]


@in_place_kernel
def _corrections(
    process: Process, faces: Faces, envelope: Envelope, move: tuple[int, int, int], mass: Floats, work: Floats
) -> float:
    """The sum of the corrections of the beliefs that an action's readings lead to."""
    repairs, spent, action = move
    jump, left, child, total, alive = process.jumps[repairs, action], work[0], work[1], 0.0, 0.0
    row_times(mass, process.matrices[jump["matrix"]], process.matrix_bands[jump["matrix"]], jump["carry"], left)
    for level in range(len(left)):
        alive += left[level]
    for reading in range(faces.targets.shape[3]):
        face, chance = faces.targets[repairs, spent, action, reading], 0.0
        if face == NO_FACE or envelope.firsts[face + 1] - envelope.firsts[face] <= (
            faces.sizes[face] if envelope.interpolates else 1
        ):
            continue
        for place in range(faces.sizes[face]):
            level = faces.levels[face, place]
            child[place] = left[level] * faces.likelihoods[jump["sensor"], reading, level]
            chance += child[place]
        if chance > _UNLIKELY * alive:
            total += correction(envelope, face, child)
    return total
