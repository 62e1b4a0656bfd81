"""The classical rules as controllers, so that the upper bound starts at the best of them."""

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.policies.rules import inspections, maintenance_actions, maintenance_by_count
from limited_repair.baselines.policies.search import coordinate_search
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import COMMITTED, Process
from limited_repair.baselines.solvers.smdp.state_reduction import TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT

from .faces import SPENT, Faces
from .upper_bound import UpperBound


def offer_rules(model: UnitModel, process: Process, faces: Faces, upper: UpperBound) -> float:
    """Offer doing nothing, and the tuned age and periodic rules. Each has one node for each face.

    The result is the cost of doing nothing.
    """
    everywhere = np.arange(len(faces.sizes))
    waiting = np.full(len(everywhere), WAIT)
    idle = Plan(np.full_like(waiting, 0 if process.monitored else NEVER), waiting)

    def cost(plan: Plan) -> float:
        spent = (faces.phases == SPENT) & (plan.waits == 0)
        linked = upper.offer(everywhere, plan, faces.targets[faces.repairs, spent.astype(int), plan.actions])
        return linked.chain.rate if linked else np.inf

    def rule(periods: int, level: int, maintenance: int, inspection: int) -> float:
        """Maintain at once from ``level`` on. Else wait ``periods``, and then inspect; or maintain, if that is WAIT."""
        maintaining = maintenance_by_count(model, maintenance)[faces.repairs]
        worn = (typical_levels >= level) & (maintaining != WAIT) & (faces.phases != COMMITTED)
        later = maintaining if inspection == WAIT else np.full_like(waiting, inspection)
        acts = (later != WAIT) & (not process.monitored)
        waits, actions = np.where(acts, periods, idle.waits), np.where(acts, later, WAIT)
        return cost(Plan(np.where(worn, 0, waits), np.where(worn, maintaining, actions)))

    doing_nothing = cost(idle)
    upper.start_from_best()
    if not _levels_blur(process):
        return doing_nothing
    typical_levels = _typical_levels(process, faces)
    longest = 1 if process.monitored else int(process.settling or 3 * process.alone[..., TIME].max()) + 1
    for levels, looks in (((model.levels,), (WAIT,)), (range(1, model.levels), inspections(model) or (WAIT,))):
        if levels and maintenance_actions(model):
            coordinate_search(rule, [range(1, longest + 1), levels, maintenance_actions(model), looks])
    upper.start_from_best()
    return doing_nothing


def _levels_blur(process: Process) -> bool:
    """Whether a new unit's level is uncertain after any wait, so that a rule's actions are never idle."""
    return bool(process.monitored or (process.wear[0, 0, 0] > 0 and process.bands[0, 0, 1] > 1))


def _typical_levels(process: Process, faces: Faces) -> Ints:
    """For each face, the level that is likeliest to give a reading that leads there."""
    levels = faces.levels[:, 0].copy()
    repairs, spent, actions, readings = np.nonzero(faces.targets >= 0)
    likeliest = faces.likelihoods.argmax(axis=2)[process.jumps["sensor"][repairs, actions], readings]
    levels[faces.targets[repairs, spent, actions, readings]] = likeliest
    return np.where(faces.sizes == 1, faces.levels[:, 0], levels)
