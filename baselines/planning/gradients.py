"""The exact derivatives of the least cost. The optimal plan can be held fixed for them, by the envelope theorem.

Each is a sum over the plan's states: how often the state is met, times what the change adds there (Schweitzer, 1968).
`flows.py` works out those two factors.
"""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Floats, frozen
from limited_repair.baselines.solvers.smdp.process import discounted_periods
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import as_objective
from limited_repair.models.kinds import price_names
from limited_repair.models.table import RENEWED, UNCHANGED
from limited_repair.models.wording import action_kinds

from .flows import PlanFlows


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The derivatives of `Solution.objective`. On a noisy model they are those of the upper bound.

    Where two plans tie, the cost has a corner, and these are the slopes under the solution's plan.

    Attributes:
        costs: by each price, which is how often it is paid. The paper's model has "inspection", "repair", "replacement"
            and "failure". A general model has its actions' names, and "failure" if it can fail.
        operating: (m,), by each level's operating cost.
        transitions: (K+1, m, levels with any failed one), by each chance of wear, as it is taken from its row's
            diagonal.
        repair_effect: (m, m), likewise, for the paper's model. It is None for a general one.
        effects: likewise, for each repair by its name.
    """

    costs: dict[str, float]
    operating: Floats
    transitions: Floats
    repair_effect: Floats | None
    effects: dict[str, Floats]


def derivatives(solution: Solution) -> Derivatives:
    """Work out how fast the least cost changes with each of the model's costs and chances.

    Args:
        solution: what `solve` returned. Nothing is solved again.

    Returns:
        The `Derivatives` by each price, each operating cost, each chance of wear and each chance of a repair's effect.

    Examples:
        The derivative by a price is how often that price is paid, so this unit fails 5.5 times in 100 periods.

        >>> from limited_repair.baselines import derivatives, solve
        >>> slopes = derivatives(solve("paper"))
        >>> round(slopes.costs["failure"], 3)
        0.055
        >>> slopes.transitions.shape
        (9, 4, 5)
    """
    model = solution.model
    flows = PlanFlows(solution)
    running_rates = np.array([flows.running_rates(repairs) for repairs in range(model.max_repairs + 1)])
    effects = _by_repair_effects(model, flows)

    if model.lists_own_actions:
        repair_effect = None
    elif "repair" in effects:
        repair_effect = effects["repair"]
    else:  # The paper's model with no repairs allowed.
        repair_effect = frozen(np.zeros((model.levels, model.levels)))

    return Derivatives(
        costs=_by_prices(model, flows, running_rates),
        operating=frozen(_objective_per_rate(model) * running_rates.sum(axis=0)),
        transitions=_by_wear(model, flows, running_rates),
        repair_effect=repair_effect,
        effects=effects,
    )


def _by_prices(model: UnitModel, flows: PlanFlows, running_rates: Floats) -> dict[str, float]:
    """Return the derivative by each action's price and by the cost of a failure: how often each is paid.

    ``running_rates`` is (K+1, m): how often a period of operation starts at each repair count and level.
    """
    table = model.table
    scale = _objective_per_rate(model)
    price_of = price_names(model)

    slopes = dict.fromkeys(price_of.values(), 0.0)
    for repairs, action in _actions_in_plan(flows):
        nodes = (flows.repairs == repairs) & (flows.actions == action)
        price = price_of[table.names[repairs][action]]
        slopes[price] += scale * float(flows.action_rates[nodes].sum())

    if table.failure:
        failure_rate = float((running_rates * table.hazard).sum())
        slopes["failure"] = scale * flows.discount * failure_rate  # It is paid at the end of the period.
    return slopes


def _by_repair_effects(model: UnitModel, flows: PlanFlows) -> dict[str, Floats]:
    """Return the (m, m) derivative by the matrix of each repair, under the repair's name."""
    table = model.table
    scale = _objective_per_rate(model) * flows.cost_scale
    slopes = {}
    for name, kind in action_kinds(model).items():
        if kind == "repair":
            slopes[name] = np.zeros((model.levels, model.levels))

    for repairs, action in _actions_in_plan(flows):
        is_repair = table.effect[repairs, action] not in (UNCHANGED, RENEWED)
        if is_repair:
            nodes = (flows.repairs == repairs) & (flows.actions == action)
            slopes[table.names[repairs][action]] += scale * flows.action_slopes(nodes)
    return {name: _taken_from_diagonal(matrix) for name, matrix in slopes.items()}


def _by_wear(model: UnitModel, flows: PlanFlows, running_rates: Floats) -> Floats:
    """Return the derivative by each chance of wear, as (K+1, m, m), or (K+1, m, m+1) if the unit can fail.

    Each chance is taken from its row's diagonal. ``running_rates`` (K+1, m) is how often a period runs at each state.
    """
    table = model.table
    slopes = np.array([flows.wear_slopes(repairs, rates) for repairs, rates in enumerate(running_rates)])

    if table.failure:
        # A failure costs its price and passes its downtime. It ends at a new unit, whose relative value is 0.
        downtime = discounted_periods(table.downtime, flows.discount)
        value_of_failing = table.failure_cost / flows.cost_scale - flows.average_cost * downtime
        by_hazards = flows.discount * value_of_failing * running_rates[..., None]
        slopes = np.concatenate([slopes, by_hazards], axis=2)

    scale = _objective_per_rate(model) * flows.cost_scale
    return _taken_from_diagonal(scale * slopes)


def _actions_in_plan(flows: PlanFlows) -> list[tuple[int, int]]:
    """List the distinct pairs of a repair count and an action other than waiting that the plan's nodes have."""
    acts = flows.actions != WAIT
    pairs = np.column_stack([flows.repairs[acts], flows.actions[acts]])
    return [(repairs, action) for repairs, action in np.unique(pairs, axis=0).tolist()]


def _objective_per_rate(model: UnitModel) -> float:
    """Return what a cost of 1 in every period adds to the objective: 1, or 1 / (1 - discount)."""
    return as_objective(model, 1.0)


def _taken_from_diagonal(slopes: Floats) -> Floats:
    """Return the slopes for raising each chance while its row's diagonal falls as much, so that the row sums to 1."""
    diagonal = np.diagonal(slopes, axis1=-2, axis2=-1)
    return frozen(slopes - diagonal[..., None])
