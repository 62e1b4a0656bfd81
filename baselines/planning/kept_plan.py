"""The cost of keeping a solution's plan as it is, while the model around it changes."""

from typing import TYPE_CHECKING

from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import FREE, process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import as_objective

# At run time the controllers' module is imported only where it is needed, since it loads scipy.
if TYPE_CHECKING:
    from limited_repair.baselines.solvers.pomdp.controller import Controller


def kept_plan_cost(solution: Solution | GapSolution, truth: UnitModel) -> float | None:
    """Return the exact cost of the solution's waits and actions in ``truth``, a model with the same levels and actions.

    ``truth`` may allow another number of repairs, K, and the plan is then adapted as `_adapted_plan` says. A noisy
    model's controller cannot be adapted in that way, so for it another K gives None.
    """
    certificate = solution.certificate
    if certificate is None:
        return None
    if isinstance(certificate, Plan):
        plan = _adapted_plan(certificate, truth)
        if truth.noisy:
            return controller_objective(truth, as_controller(truth, plan))
        return as_objective(truth, plan_cost(process_of(truth), plan))
    if truth.max_repairs != solution.model.max_repairs:
        return None
    return controller_objective(truth, certificate)


def as_controller(model: UnitModel, certificate: "Plan | Controller") -> "Controller":
    """Return a solution's certificate as a finite-state controller, if it is not one already."""
    from limited_repair.baselines.solvers.pomdp.controller import plan_as_controller

    if isinstance(certificate, Plan):
        return plan_as_controller(process_of(model), model.table.likelihoods, certificate)
    return certificate


def controller_objective(model: UnitModel, controller: "Controller") -> float:
    """Return a controller's cost by the model's own aim, average or discounted."""
    from limited_repair.baselines.solvers.pomdp.controller import controller_cost, restarting_process

    return as_objective(model, controller_cost(model, restarting_process(model), controller))


def _adapted_plan(plan: Plan, truth: UnitModel) -> Plan:
    """Return the plan in a form that ``truth`` can run, although its K or its monitor may differ.

    The last repair count of ``truth`` gets the plan's last row, which needs no repair. Every other count keeps its own
    row or, if the plan has none for it, takes the plan's last row but one.
    """
    monitored = process_of(truth).monitored
    last_row = len(plan.waits) - 1
    last_row_but_one = max(last_row - 1, 0)
    rows = [min(repairs, last_row_but_one) for repairs in range(truth.max_repairs)]
    rows.append(last_row)
    waits = plan.waits[rows]
    actions = plan.actions[rows]

    # An instant action on a new unit is idle, so it comes a period later at the soonest.
    new_unit = (0, FREE, 0)
    if waits[new_unit] == 0 and truth.table.instant[0, actions[new_unit]]:
        if monitored:
            actions[new_unit] = WAIT
        else:
            waits[new_unit] = 1

    # Under a monitor, waiting means one period and then a new decision. Without one it means never acting.
    waits[actions == WAIT] = 0 if monitored else NEVER
    return Plan(waits, actions)
