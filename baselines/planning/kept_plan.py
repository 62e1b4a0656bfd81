"""A solution's plan held fixed, while the model around it changes."""

from typing import TYPE_CHECKING

import numpy as np

from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import FREE, process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import as_objective

if TYPE_CHECKING:
    from limited_repair.baselines.solvers.pomdp.controller import Controller


def kept_plan_cost(solution: Solution | GapSolution, truth: UnitModel) -> float | None:
    """The exact cost of today's waits and actions in another model with the same levels and actions.

    With another K, the last repair count keeps today's last plan, and added ones get the plan before it.
    A noisy model's controller has no such counterpart, which gives None.
    """
    kept = solution.certificate
    if isinstance(kept, Plan):
        kept = _fitted_to(kept, truth)
        if not truth.noisy:
            return as_objective(truth, plan_cost(process_of(truth), kept))
    elif kept is None or truth.max_repairs != solution.model.max_repairs:
        return None
    from limited_repair.baselines.solvers.pomdp.controller import controller_cost, restarting_process

    return as_objective(truth, controller_cost(truth, restarting_process(truth), as_controller(truth, kept)))


def as_controller(model: UnitModel, certificate: "Plan | Controller") -> "Controller":
    from limited_repair.baselines.solvers.pomdp.controller import plan_as_controller

    if isinstance(certificate, Plan):
        return plan_as_controller(process_of(model), model.table.likelihoods, certificate)
    return certificate


def _fitted_to(plan: Plan, truth: UnitModel) -> Plan:
    today, process = len(plan.waits) - 1, process_of(truth)
    counts = [*np.minimum(np.arange(truth.max_repairs), max(today - 1, 0)), today]
    waits, actions = plan.waits[counts], plan.actions[counts]
    if waits[0, FREE, 0] == 0 and truth.table.instant[0, actions[0, FREE, 0]]:
        # Maintaining a new unit is idle, so it comes a period later at the soonest.
        waits[0, FREE, 0], actions[0, FREE, 0] = (0, WAIT) if process.monitored else (1, actions[0, FREE, 0])
    return Plan(np.where(actions == WAIT, 0 if process.monitored else NEVER, waits), actions)
