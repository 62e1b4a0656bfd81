"""The Bellman backup at a belief, with "wait l periods, then act" as one move.

    (T V)(b) = min over l and a of   cost(b, l, a) - g time(b, l, a) + Σ over readings r of V(b W^l E_a O_r)

Here g is the price of a period, W is the wear, E_a the action's effect and O_r the chances of the reading. V is an
`Envelope`, so the same backup serves both bounds. As in `smdp/improvement.py`, values are kept as *advantages* over
leaving the unit alone, and a lower one is better.

An envelope is a linear base plus a correction of at least 0. So each action is first valued by the base, with one
product. The corrections are added only if the action could still be the best. For the lower bound, to skip one is only
to take the mixture of the face's corners, which is as valid as any other.

The kernels here restate Bayes' rule in their inner loops, since they cannot call `models/bayes.py`.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel, kernel, working_seconds
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.banded import dot, row_times
from limited_repair.baselines.solvers.smdp.greedy_policy import standing_of
from limited_repair.baselines.solvers.smdp.improvement import Choices, best_plans
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import COMMITTED, Process
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.models.actions import WAIT
from limited_repair.models.table import AS_NEW, INFORMED, UNCERTAIN

from .envelopes import ALWAYS_COMPILE, Envelope, correction, has_only_its_base
from .faces import INSPECTION_LEFT, INSPECTION_SPENT, NO_FACE, SPENT, Beliefs, Faces
from .idle_rule import AFTER_A_WAIT, AT_ONCE
from .simplex import NO_POINT

_UNLIKELY = 1e-7
"""A reading with a smaller share of the chance is valued by the envelope's base alone, which saves time.

For the lower bound, the base is the mixture of the face's corners, and any mixture is allowed. For the upper bound, a
backup only proposes a plan, and the controller made of it is then evaluated with every reading."""
_PERIODS_PER_CHUNK = 20_000  # Backups are done in chunks that scan about this much, between two looks at the clock.
_LARGEST_CHUNK = 128
_FINE_WAITS = 30
"""Past this wait, the upper bound tries only waits that lie a thirtieth apart. The lower bound must try them all."""


class Backup(NamedTuple):
    """The result of a backup at each of n beliefs."""

    plan: Plan
    """The best wait and action."""
    shortfalls: Floats
    """No plan is worth less than the belief's present value by more than max(this, 0) times 1 + its expected wait."""


class _Shared(NamedTuple):
    """What the backups at all beliefs share."""

    base_advantages: Floats
    """(K+1, inspection left or spent, A, m): each action's advantage by the envelope's base alone."""
    has_correction: Bools
    """(K+1, A): whether a correction can add to it, because some reading leaves the level uncertain."""
    floor: Floats
    """(K+1, m): the least advantage of any plan, for an owner who knows the level."""
    treat_as_new: Bools
    """(faces, 2): where a unit may not be maintained since it may be new, AT_ONCE and AFTER_A_WAIT."""
    tie: float
    hints: Ints
    """(A, readings, width): the points of the latest mixture after each reading, which often serve the next one too."""


def longest_path(process: Process) -> float:
    """About how many periods of waiting a backup may have to go through."""
    return max(float(process.settling or process.alone[0, 0, TIME]), 1.0)


def alone_values(process: Process, price: float) -> Floats:
    """(K+1, m): the relative value of never touching the unit again, with a period at the given price."""
    return np.asarray(process.alone[..., COST] - price * process.alone[..., TIME])


def action_values(
    process: Process, repairs: Ints, actions: Ints, price: float, next_values: Floats, committed_new_value: float
) -> Floats:
    """(n, m): for n pairs of repair count and action, cost - price * time + the value of what follows, by level.

    ``next_values`` (n, m) is the value of each level that the action may leave. A renewal is worth 0, or
    ``committed_new_value`` if the new unit must first run a period.
    """
    amounts = process.amounts[repairs, actions]
    values = amounts[..., COST] - price * amounts[..., TIME] + amounts[..., NEW_COMMITTED] * committed_new_value

    jumps = process.jumps[repairs, actions]
    for matrix in np.unique(jumps["matrix"]):
        rows = jumps["matrix"] == matrix
        carried = jumps["carry"][rows, None] * next_values[rows]
        values[rows] += carried @ process.matrices[matrix].T
    return np.asarray(values)


class Backups:
    """Bellman backups against one envelope, with one price for a period."""

    def __init__(
        self, process: Process, faces: Faces, envelope: Envelope, price: float, tie: float, treat_as_new: Bools
    ) -> None:
        """Prepare what all the backups share.

        A longer wait is tried only while it might save more than about ``tie``. ``treat_as_new`` (faces, 2) marks where
        the idle rule is applied as if the unit were known to be new, AT_ONCE and AFTER_A_WAIT.
        """
        self._process = process
        self._faces = faces
        self._envelope = envelope
        self._alone = alone_values(process, price)

        base_advantages = _base_action_values(process, faces, envelope, price) - self._alone[:, None, None]
        leaves_uncertain = (faces.sizes[faces.targets] > 1) & (faces.targets != NO_FACE)
        floors = []
        for repairs in range(len(base_advantages)):
            floors.append(_floor(process, repairs, base_advantages[repairs, INSPECTION_LEFT], tie))
        self._shared = _Shared(
            base_advantages=base_advantages,
            has_correction=leaves_uncertain.any(axis=(1, 3)),
            floor=np.array(floors),
            treat_as_new=treat_as_new,
            tie=tie,
            hints=np.full((*faces.targets.shape[2:], faces.levels.shape[1]), NO_POINT),
        )

    def at(self, beliefs: Beliefs, plan: Plan, values: Floats, deadline: float) -> Backup | None:
        """The `Backup` at each belief, or None if the ``deadline`` on `working_seconds` passes first.

        A belief keeps its present ``plan`` unless some other is worth less than its present value.
        """
        waits = plan.waits.copy()
        actions = plan.actions.copy()
        shortfalls = np.empty(len(values))

        chunk = int(np.clip(_PERIODS_PER_CHUNK / longest_path(self._process), 1, _LARGEST_CHUNK))
        for first in range(0, len(values), chunk):
            if working_seconds() > deadline:
                return None
            rows = slice(first, first + chunk)
            result = Backup(Plan(waits[rows], actions[rows]), shortfalls[rows])
            self._fill(beliefs.chosen(rows), values[rows], result)
        return Backup(Plan(waits, actions), shortfalls)

    def best_plan(self, beliefs: Beliefs, deadline: float) -> Plan | None:
        """The best plan at each of some beliefs that have none yet, or None if the ``deadline`` passes first."""
        count = len(beliefs.faces)
        no_plan = Plan(np.full(count, NEVER), np.full(count, WAIT))
        backup = self.at(beliefs, no_plan, np.full(count, np.inf), deadline)
        return None if backup is None else backup.plan

    def _fill(self, beliefs: Beliefs, values: Floats, result: Backup) -> None:
        """Write the backups at some beliefs into ``result``."""
        masses = self._faces.by_level(beliefs.faces, beliefs.masses)
        repairs = self._faces.repairs[beliefs.faces]
        advantages = values - np.einsum("nl,nl->n", masses, self._alone[repairs])
        back_up = _back_up.for_work(ALWAYS_COMPILE)
        back_up(self._process, self._faces, self._envelope, self._shared, beliefs.faces, masses, advantages, result)


def _base_action_values(process: Process, faces: Faces, envelope: Envelope, price: float) -> Floats:
    """(K+1, inspection left or spent, A, m): each action's value by level, by the envelope's base alone."""
    shape = faces.targets.shape[:3]
    repairs, inspections, actions = np.indices(shape).reshape(3, -1)
    targets = faces.targets[repairs, inspections, actions]
    sensors = process.jumps["sensor"][repairs, actions]

    # A level that the action leaves is worth the mean, over its readings, of the base of each reading's face.
    base = faces.by_level(np.arange(len(faces.sizes)), envelope.base)
    next_values = np.einsum("nr,nrl,nrl->nl", targets != NO_FACE, faces.likelihoods[sensors], base[targets])
    values = action_values(process, repairs, actions, price, next_values, base[faces.committed_new, 0])
    return values.reshape(*shape, -1)


def _floor(process: Process, repairs: int, base_advantages: Floats, tie: float) -> Floats:
    """(m,): from each known level, the least advantage of any wait and action, by their (A, m) ``base_advantages``.

    Knowing the level can only help, and corrections only add. So no plan at a belief b is worth less than b @ floor.
    """
    levels = base_advantages.shape[1]
    usable = np.flatnonzero(process.jumps["usable"][repairs])
    choices = Choices(
        advantages=base_advantages[usable], actions=usable, drift=np.zeros(levels), never=np.zeros(levels)
    )
    no_ceiling = np.full((process.phases, levels), np.inf)
    best = best_plans.for_work(ALWAYS_COMPILE)(process, repairs, choices, no_ceiling, tie)
    return best.floor - tie  # The scan may have passed over a wait that is better by less than a tie.


@kernel
def _back_up(
    process: Process,
    faces: Faces,
    envelope: Envelope,
    shared: _Shared,
    belief_faces: Ints,
    masses: Floats,
    present_advantages: Floats,
    result: Backup,
) -> None:
    """Write the best plan and the shortfall of each belief into ``result``. This overwrites the (n, m) ``masses``.

    The actions are tried after each wait in turn, until the floor shows that no longer wait can win. The floor enters
    the shortfall, so stopping a ``tie`` early needs no allowance. Nor does stopping once the wear has settled: a longer
    wait then repeats a shorter one but for the discount, which only brings it nearer to never acting.
    """
    levels = masses.shape[1]
    next_mass = np.empty(levels)
    scratch = np.empty((3, max(levels, faces.targets.shape[3])))
    monitored = process.jumps[0, WAIT]["usable"]

    for row in range(len(belief_faces)):
        face = belief_faces[row]
        repairs = faces.repairs[face]
        mass = masses[row]  # The belief, times the chance of surviving the wait so far.
        present = present_advantages[row]

        best = present
        best_wait = result.plan.waits[row]
        best_action = result.plan.actions[row]
        shortfall = 0.0

        # Never acting has an advantage of 0. With a monitor there is no such plan.
        if not monitored and best > 0:
            best = 0.0
            best_wait = NEVER
            best_action = WAIT
            shortfall = present

        wait = 0
        next_wait_to_try = 0
        expected_wait = 0.0  # Less than `wait`, since a failure cuts a wait short.
        while True:
            if wait == next_wait_to_try:
                advantage, action = _best_action(process, faces, envelope, shared, face, wait, best, mass, scratch)
                # A plan that is no better than an earlier one waits at least as long, so its shortfall is no larger.
                if advantage < best:
                    best = advantage
                    best_wait = wait
                    best_action = action
                    shortfall = max(shortfall, (present - advantage) / (1 + expected_wait))
                next_wait_to_try += 1
                if not envelope.interpolates:
                    next_wait_to_try += wait // _FINE_WAITS

            has_settled = process.settling > 0 and wait == process.settling
            if monitored or has_settled:
                break

            expected_wait += mass.sum()
            row_times(mass, process.wear[repairs], process.bands[repairs], process.discount, next_mass)
            mass, next_mass = next_mass, mass
            wait += 1

            lowest = dot(mass, shared.floor[repairs])  # No plan with this wait or a longer one is worth less.
            if lowest >= best - 2 * shared.tie:
                shortfall = max(shortfall, (present - lowest) / (1 + expected_wait))
                break

        result.plan.waits[row] = best_wait
        result.plan.actions[row] = best_action
        result.shortfalls[row] = shortfall


@inline_kernel
def _best_action(
    process: Process,
    faces: Faces,
    envelope: Envelope,
    shared: _Shared,
    face: int,
    wait: int,
    to_beat: float,
    mass: Floats,
    scratch: Floats,
) -> tuple[float, int]:
    """The least advantage of any allowed action after a ``wait`` from ``face``, and that action.

    ``mass`` is what survives the wait. If no action is worth less than ``to_beat``, the result is ``to_beat`` and WAIT.
    """
    repairs = faces.repairs[face]
    is_spent = wait == 0 and faces.phases[face] == SPENT
    inspection = INSPECTION_SPENT if is_spent else INSPECTION_LEFT

    best = to_beat
    best_action = WAIT
    for action in range(process.jumps.shape[1]):
        advantage = dot(mass, shared.base_advantages[repairs, inspection, action])
        if advantage < best and _is_allowed(process, faces, shared, face, wait, action, mass):
            if shared.has_correction[repairs, action]:
                advantage += _sum_of_corrections(
                    process, faces, envelope, shared, repairs, inspection, action, mass, best - advantage, scratch
                )
            if advantage < best:
                best = advantage
                best_action = action
    return best, best_action


@inline_kernel
def _is_allowed(
    process: Process, faces: Faces, shared: _Shared, face: int, wait: int, action: int, mass: Floats
) -> bool:
    """Whether an action may follow a ``wait`` from ``face``: it is usable, the unit is free, and it is not idle.

    The idle rule is applied in full only on the path from a known level. `idle_rule.py` says why that is safe.
    """
    repairs = faces.repairs[face]
    jump = process.jumps[repairs, action]
    must_run_first = wait == 0 and faces.phases[face] == COMMITTED and action != WAIT
    if must_run_first or not jump["usable"]:
        return False

    # `standing_of` also drops chances below 1e-30 from ``mass``, as the real belief does. That is far below rounding.
    standing = standing_of(mass, repairs) if faces.sizes[face] == 1 else UNCERTAIN
    if wait == 0 and faces.phases[face] == SPENT:
        standing = max(standing, INFORMED)
    moment = AFTER_A_WAIT if wait > 0 else AT_ONCE
    if shared.treat_as_new[face, moment] and not jump["inspects"]:
        standing = AS_NEW
    return not jump["idle"][standing]


@in_place_kernel
def _sum_of_corrections(
    process: Process,
    faces: Faces,
    envelope: Envelope,
    shared: _Shared,
    repairs: int,
    inspection: int,
    action: int,
    mass: Floats,
    enough: float,
    scratch: Floats,
) -> float:
    """What the envelope adds to its base, summed over the beliefs that an action's readings lead to from ``mass``.

    The sum is cut short once it is ``enough`` to show that the action is not the best. For grid points, a first pass
    tries only the mixtures that served the last belief, which is quick and often enough.
    """
    after_action = scratch[0]  # By level.
    after_reading = scratch[1]  # By place on the reading's face.
    corrections = scratch[2]  # By reading.
    jump = process.jumps[repairs, action]
    matrix = jump["matrix"]
    row_times(mass, process.matrices[matrix], process.matrix_bands[matrix], jump["carry"], after_action)
    chance_of_any_reading = 0.0
    for level in range(len(mass)):
        chance_of_any_reading += after_action[level]

    readings = faces.targets.shape[3]
    for reading in range(readings):
        corrections[reading] = 0.0

    total = 0.0
    for is_quick in (True, False):
        if is_quick and not envelope.interpolates:
            continue
        for reading in range(readings):
            face = faces.targets[repairs, inspection, action, reading]
            if face == NO_FACE or has_only_its_base(envelope, face):
                continue

            chance = 0.0
            for place in range(faces.sizes[face]):
                level = faces.levels[face, place]
                after_reading[place] = after_action[level] * faces.likelihoods[jump["sensor"], reading, level]
                chance += after_reading[place]
            if chance <= _UNLIKELY * chance_of_any_reading:
                continue

            from_other_readings = total - corrections[reading]
            sought = -np.inf if is_quick else enough - from_other_readings
            corrections[reading] = correction(envelope, face, after_reading, shared.hints[action, reading], sought)
            total = from_other_readings + corrections[reading]
            if total >= enough:
                return float(total)
    return total
