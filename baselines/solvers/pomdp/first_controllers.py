"""The classical rules as controllers, so that the upper bound starts at the best of them.

Each of these controllers has one node for each face, so it remembers only the last reading.
"""

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.baselines.policies.rules import inspections, maintenance_by_count
from limited_repair.baselines.policies.search import coordinate_search
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, passive_wait
from limited_repair.baselines.solvers.smdp.process import COMMITTED, Process
from limited_repair.baselines.solvers.smdp.state_reduction import TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.kinds import maintenance_actions

from .faces import NO_FACE, Faces
from .nodes import Nodes
from .upper_bound import UpperBound

_LONGEST_WAIT_IN_LIVES = 3  # A rule's wait is tuned up to this many mean lives. Few units last for a longer one.
_NO_INSPECTION = WAIT


def offer_rules(model: UnitModel, process: Process, faces: Faces, upper: UpperBound) -> float:
    """Offer ``upper`` doing nothing, and every age and periodic rule that is tried in tuning them.

    Afterwards ``upper`` builds on the best of these. The result is the cost of doing nothing.
    """
    face_count = len(faces.sizes)
    doing_nothing = Plan(np.full(face_count, passive_wait(process)), np.full(face_count, WAIT))
    doing_nothing_cost = _offer_plan(faces, upper, doing_nothing)
    if _levels_blur(process) and maintenance_actions(model):
        _tune_rules(model, process, faces, upper)
    upper.start_from_best()
    return doing_nothing_cost


def _offer_plan(faces: Faces, upper: UpperBound, plan: Plan) -> float:
    """Offer the controller that has this plan for each face, and return its cost: infinite if it is rejected."""
    every_face = np.arange(len(faces.sizes))
    evaluated = upper.offer(Nodes(every_face, plan, successors=faces.targets_of(every_face, plan)))
    return np.inf if evaluated is None else evaluated.chain.rate


def _tune_rules(model: UnitModel, process: Process, faces: Faces, upper: UpperBound) -> None:
    """Search for the best age rule and the best periodic rule. ``upper`` keeps the best setting that it is offered."""
    typical_levels = _typical_levels(process, faces)

    def rule_cost(periods: int, worn_from: int, maintenance: int, inspection: int) -> float:
        """Offer one rule, and return its cost.

        It maintains at once after a reading of level ``worn_from`` or worse. Otherwise it waits ``periods``, and then
        inspects; or maintains, if it has no inspection. With a monitor, it just goes on to the next reading.
        """
        maintaining = maintenance_by_count(model, maintenance)[faces.repairs]  # WAIT where none is possible.
        if process.monitored:
            actions = np.full_like(maintaining, WAIT)
        elif inspection == _NO_INSPECTION:
            actions = maintaining.copy()
        else:
            actions = np.full_like(maintaining, inspection)
        waits = np.where(actions == WAIT, passive_wait(process), periods)

        at_once = (typical_levels >= worn_from) & (maintaining != WAIT) & (faces.phases != COMMITTED)
        waits[at_once] = 0
        actions[at_once] = maintaining[at_once]
        return _offer_plan(faces, upper, Plan(waits, actions))

    if process.monitored:
        longest = 1
    else:
        longest = int(process.settling or _LONGEST_WAIT_IN_LIVES * process.alone[..., TIME].max()) + 1
    periods = range(1, longest + 1)
    maintenance = maintenance_actions(model)

    # The age rule never inspects, and no level counts as worn for it.
    coordinate_search(rule_cost, [periods, (model.levels,), maintenance, (_NO_INSPECTION,)])
    if model.levels > 1:
        looks = inspections(model) or (_NO_INSPECTION,)
        coordinate_search(rule_cost, [periods, range(1, model.levels), maintenance, looks])


def _levels_blur(process: Process) -> bool:
    """Whether a new unit's level is uncertain after any wait, so that a rule's actions are never idle."""
    may_stay_new = process.wear[0, 0, 0] > 0
    may_wear = process.bands[0, 0, 1] > 1
    return bool(process.monitored or (may_stay_new and may_wear))


def _typical_levels(process: Process, faces: Faces) -> Ints:
    """For each face, the level that is likeliest to give a reading that leads there. A known level is its own."""
    repairs, inspection, actions, readings = np.nonzero(faces.targets != NO_FACE)
    targets = faces.targets[repairs, inspection, actions, readings]
    sensors = process.jumps["sensor"][repairs, actions]

    first_levels = faces.levels[:, 0]
    typical = first_levels.copy()
    typical[targets] = faces.likelihoods.argmax(axis=2)[sensors, readings]
    return np.where(faces.sizes == 1, first_levels, typical)
