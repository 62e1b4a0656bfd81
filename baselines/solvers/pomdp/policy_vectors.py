"""From a controller to the alpha vectors of the policy that `solve` returns.

A controller has a memory, but a policy should need only the observation. So each node's action and successors become
one way to act, and `GreedyPolicy` takes the best of them at the present belief, after the best wait.
"""

import numpy as np

from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.greedy_policy import AlphaVectors, alpha_vectors
from limited_repair.baselines.solvers.smdp.improvement import Choices
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process

from .backups import alone_values
from .faces import INSPECTION_LEFT, INSPECTION_SPENT, SPENT, Beliefs, Faces, acts_while_spent
from .nodes import EvaluatedController, acting_values, choose_successors, envelope_of

_SAMPLE_POINTS = 24
"""The points of each repair count at which every action gets a vector. More give closer values for the actions that the
controller seldom takes, and a slower policy."""


def policy_vectors(process: Process, faces: Faces, evaluated: EvaluatedController, points: Beliefs) -> AlphaVectors:
    """A controller's ways to act, with a few more from the grid's ``points`` so that every action has some."""
    controller = evaluated.controller

    kept = controller.plan.waits != NEVER  # The nodes that act.

    extra_points, extra_plan = _every_action(process, faces, points)
    extra_successors = choose_successors(process, faces, envelope_of(faces, evaluated), extra_points, extra_plan)
    node_faces = np.concatenate([evaluated.faces[kept], extra_points.faces])
    waits = np.concatenate([controller.plan.waits[kept], extra_plan.waits])
    actions = np.concatenate([controller.plan.actions[kept], extra_plan.actions])
    successors = np.vstack([controller.successors[kept], extra_successors])
    repairs = faces.repairs[node_faces]

    # A node counts on this period's inspection if it still has it, and would lead to other faces without it.
    inspection_matters = (faces.targets[:, INSPECTION_LEFT] != faces.targets[:, INSPECTION_SPENT]).any(axis=2)
    has_inspection = ~acts_while_spent(faces.phases[node_faces] == SPENT, Plan(waits, actions))
    needs_inspection = has_inspection & inspection_matters[repairs, actions]

    # Nodes that differ only in their face or their wait are one way to act. This also sorts them by repair count.
    descriptions = np.column_stack([repairs, needs_inspection, actions, successors])
    _, distinct = np.unique(descriptions, axis=0, return_index=True)
    repairs = repairs[distinct]
    actions = actions[distinct]

    alone = alone_values(process, evaluated.chain.rate)
    advantages = acting_values(process, faces, evaluated, repairs, actions, successors[distinct]) - alone[repairs]
    zeros = np.zeros(alone.shape[1])
    choices = []
    for repair_count in range(len(alone)):
        rows = repairs == repair_count
        choices.append(Choices(advantages=advantages[rows], actions=actions[rows], drift=zeros, never=zeros))
    return alpha_vectors(process, choices, alone, needs_inspection[distinct])


def _every_action(process: Process, faces: Faces, points: Beliefs) -> tuple[Beliefs, Plan]:
    """Pairs of a point and a plan that cover every usable action at every repair count.

    Each action is taken after a period at a sample of the points, and at once at one point whose inspection is spent.
    """
    point_repairs = faces.repairs[points.faces]
    is_spent = faces.phases[points.faces] == SPENT
    sample_wait = 0 if process.monitored else 1  # With a monitor, no plan waits.

    chosen = []
    for repairs, jumps in enumerate(process.jumps):
        rows = np.flatnonzero(point_repairs == repairs)
        evenly_spaced = np.unique(np.linspace(0, len(rows) - 1, _SAMPLE_POINTS).astype(int))
        first_spent = rows[is_spent[rows]][:1]
        for action in np.flatnonzero(jumps["usable"]):
            chosen += [(row, sample_wait, action) for row in rows[evenly_spaced]]
            chosen += [(row, 0, action) for row in first_spent]

    chosen_rows, waits, actions = np.array(chosen).T
    return points.chosen(chosen_rows), Plan(waits, actions)
