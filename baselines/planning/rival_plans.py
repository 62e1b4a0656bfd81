"""Whether a fit's misfits matter: its plan is costed under other accounts of the same records.

Those may have other stages, or readings that can be wrong. But a plan acts only on what inspections and repairs show,
so it can be followed in any of them. As a finite-state controller, it has an exact cost there.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair._utils.errors import InputError
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.plan_verdict import PlanCase, PlanVerdict
from limited_repair.models.table import EXACT, UNSEEN

from .kept_plan import as_controller, controller_objective, kept_plan_cost

# At run time these are not imported, since they load scipy.
if TYPE_CHECKING:
    from limited_repair.models.fitting import Fit, LifetimeFit
    from limited_repair.models.fitting.rivals import RivalModel

# For each noisy model. Only its plan is needed, and that is good long before its lower bound is.
_TOLERANCE = 0.01
_SECONDS = 2.0


def judge_plan(fit: "Fit | LifetimeFit", model: UnitModel) -> PlanVerdict | None:
    """Cost a fitted model's plan under the other models that fit about as well, and under the worst-fitting records.

    Args:
        fit: a fit that was made with ``auto``, or that failed a check. No other has looked for such models.
        model: what the fit's ``model`` returned.

    Returns:
        The `PlanVerdict`, whose ``kept_in(model)`` stores it. It is None for any other fit, for one whose file is in
        doubt, and where the model or one of its rivals cannot be solved.
    """
    if model.level_names != fit.state_names:
        raise InputError(f"{model.name!r} is not a model of this fit. Make it with the fit's method `model`.")
    with warnings.catch_warnings(action="ignore"):  # Of wide bounds, and of oddities that `model` has warned of.
        try:
            rivals = fit._rival_models(model)
            return PlanVerdict(_cases(model, rivals)) if rivals else None
        except InputError:
            return None


def _cases(model: UnitModel, rivals: "list[RivalModel]") -> tuple[PlanCase, ...]:
    """Solve the model and each rival, and set the model's plan beside each rival's own."""
    cases = []
    with progress_bar("Trying the plan on other models", len(rivals)) as report:
        solution = _solved(model)
        for rival in rivals:
            kept = cost_in_rival(solution, rival)
            best = min(_solved(rival.model).objective, kept)
            case = PlanCase(
                case=rival.case,
                loss=_excess(kept, best),
                cost_change=_excess(kept, solution.objective),
                is_credible=rival.is_credible,
                is_for_all=rival.is_for_all,
            )
            cases.append(case)
            report(len(cases))
    return tuple(cases)


def cost_in_rival(solution: Solution, rival: "RivalModel") -> float:
    """The exact cost of following the solution's plan, reading by reading, if the rival were the truth."""
    if rival.fitted_levels is None:
        cost = kept_plan_cost(solution, rival.model)
        assert cost is not None  # A rival allows as many repairs as the fitted model.
        return cost

    assert solution.certificate is not None
    controller = as_controller(solution.model, solution.certificate)
    truth = rival.model
    nodes = (controller.repairs, controller.plan.actions)
    own_sensors = solution.model.table.sensor[nodes]
    true_sensors = truth.table.sensor[nodes]

    successors = np.empty((len(own_sensors), truth.table.likelihoods.shape[1]), dtype=np.int64)
    for own_sensor, true_sensor in set(zip(own_sensors.tolist(), true_sensors.tolist(), strict=True)):
        here = (own_sensors == own_sensor) & (true_sensors == true_sensor)
        own_readings = _own_readings(rival.fitted_levels, own_sensor, true_sensor, successors.shape[1])
        successors[here] = controller.successors[here][:, own_readings]

    no_further_levels = np.zeros((len(successors), truth.levels), dtype=bool)
    return controller_objective(truth, controller._replace(successors=successors, levels=no_further_levels))


def _own_readings(fitted_levels: Ints, own_sensor: int, true_sensor: int, width: int) -> Ints:
    """For each reading of the rival's sensor, the reading of the fitted model's sensor that says the same.

    An exact sensor reads its model's own levels. Any other reads the records' levels, or nothing. The rival's readings
    are padded to ``width`` with ones that never occur.
    """
    if own_sensor == UNSEEN:
        return np.zeros(width, dtype=np.int64)
    first_stages, levels_of_states = np.unique(fitted_levels, return_inverse=True)
    levels_read = levels_of_states if true_sensor == EXACT else np.arange(len(first_stages))
    readings = first_stages[levels_read] if own_sensor == EXACT else levels_read
    return np.pad(readings, (0, width - len(readings)))


def _solved(model: UnitModel) -> Solution:
    return solve_model(model, tolerance=_TOLERANCE if model.noisy else None, time_limit=_SECONDS)


def _excess(cost: float, reference: float) -> float:
    """A fitted model's costs are never negative. If the reference is 0, so is every cost that matters."""
    return cost / reference - 1 if reference > 0 else 0.0
