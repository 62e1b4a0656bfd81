"""What follows from "wait l periods, then act" at a belief: its cost and time, and the belief after each reading.

This is Bayes' rule without its division. It stays apart from `models/bayes.py`, because it works on the solvers'
discounted process, sums costs over the wait, and keeps each new belief on the few levels of its face.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER, BeliefStates, states_at
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import NEW, NEW_COMMITTED
from limited_repair.models.actions import WAIT

from .faces import NO_FACE, SPENT, Beliefs, Faces

LOST_IN_ROUNDING = 1e-25
"""An outcome with a smaller chance is left out of a linear system. Even a million of them move an equation by far less
than the rounding that both bounds allow for."""


class Outcomes(NamedTuple):
    """What follows from a plan at each of n beliefs, which are the *parents*."""

    amounts: Floats
    """(n, 4): COST, TIME, and the chances of ending at NEW and NEW_COMMITTED."""
    children: Beliefs
    """A belief for each parent and each reading that can follow. Its masses sum to the chance of that reading."""
    parents: Ints
    """The row of each child's parent."""
    readings: Ints
    """The reading that leads to each child."""


def follow_plan(process: Process, masses: Floats, repairs: Ints, plan: Plan) -> tuple[Floats, Floats]:
    """Carry out each row's wait and action from (n, m) beliefs, up to the reading.

    The result is the (n, 4) `Outcomes.amounts`, and the (n, m) chances that the same unit carries on at each level.
    """
    survivors, periods_at_level = wait_out(process, masses, repairs, plan.waits)
    amounts = np.zeros((len(masses), NEW_COMMITTED + 1))
    after_action = np.zeros_like(survivors)

    for rows in _rows_alike(process, repairs, plan):
        first = rows[0]
        repair_count = repairs[first]
        if plan.waits[first] == NEVER:
            amounts[rows, : NEW + 1] = masses[rows] @ process.alone[repair_count, :, : NEW + 1]
            continue

        action = plan.actions[first]
        from_waiting = periods_at_level[rows] @ process.amounts[repair_count, WAIT]
        from_acting = survivors[rows] @ process.amounts[repair_count, action]
        amounts[rows] = from_waiting + from_acting

        jump = process.jumps[repair_count, action]
        after_action[rows] = (jump["carry"] * survivors[rows]) @ process.matrices[jump["matrix"]]
    return amounts, after_action


def _rows_alike(process: Process, repairs: Ints, plan: Plan) -> list[Ints]:
    """Group the rows that have the same repair count and action, and that all act or all never do."""
    action_count = process.jumps.shape[1]
    kinds = 2 * (repairs * action_count + plan.actions)
    kinds[plan.waits == NEVER] += 1
    order = np.argsort(kinds, kind="stable")
    group_starts = np.flatnonzero(np.diff(kinds[order])) + 1
    return np.split(order, group_starts)


def outcomes_of(process: Process, faces: Faces, beliefs: Beliefs, plan: Plan, extra_mass: float = 0.0) -> Outcomes:
    """The `Outcomes` of a plan at each belief.

    ``extra_mass`` is added to every level before the reading. If it is above 0, every reading of the sensor gets a
    child, even one that cannot follow from this belief.
    """
    masses = faces.by_level(beliefs.faces, beliefs.masses)
    is_spent = faces.phases[beliefs.faces] == SPENT
    states = states_at(masses, faces.repairs[beliefs.faces], is_spent)
    return outcomes_from(process, faces, states, plan, extra_mass)


def outcomes_from(
    process: Process, faces: Faces, states: BeliefStates, plan: Plan, extra_mass: float = 0.0
) -> Outcomes:
    """As `outcomes_of`, from belief states that need not lie on any face."""
    repairs = states.repairs
    amounts, after_action = follow_plan(process, states.beliefs, repairs, plan)

    targets = faces.targets_from(repairs, states.spent, plan)
    acts = plan.waits != NEVER
    parents, readings = np.nonzero((targets != NO_FACE) & acts[:, None])
    child_faces = targets[parents, readings]
    sensors = process.jumps["sensor"][repairs, plan.actions][parents]

    # Each child, by place: the chance of a level, times that of the reading at that level.
    levels = faces.levels[child_faces]
    likelihoods = faces.likelihoods[sensors[:, None], readings[:, None], levels] * faces.used[child_faces]
    child_masses = (after_action[parents[:, None], levels] + extra_mass) * likelihoods

    least_chance = 0.0 if extra_mass else LOST_IN_ROUNDING
    kept = child_masses.sum(axis=1) > least_chance
    children = Beliefs(child_faces[kept], child_masses[kept])
    return Outcomes(amounts=amounts, children=children, parents=parents[kept], readings=readings[kept])
