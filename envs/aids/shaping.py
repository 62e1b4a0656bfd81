"""Reward shaping by what a unit would cost if it were left alone. Nothing here knows the optimum.

Adding the expected fall in any potential changes no policy's rank (Ng, Harada and Russell, 1999). The agent
then learns only how its plan differs from doing nothing, which is far less noisy than the whole cost.
"""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.envs.moves import all_moves, repairs_and_action, start_move_number
from limited_repair.models import UnitModel, dynamics
from limited_repair.models.table import UNCHANGED


def expected_falls(model: UnitModel, discount: float) -> Floats:
    """(moves, m): for each of `all_moves` and each level, the potential before it less its discounted mean after it."""
    table = model.table
    potentials = potential(model)
    moves = all_moves(model)

    falls = np.zeros((len(moves), model.levels))
    for number, move in enumerate(moves):
        if number == start_move_number(model):  # The start of an episode earns nothing.
            continue

        # Work backwards from the end of the step: through the period of operation, and then through the action.
        after_action = potentials[move.next_repairs]
        if move.runs:  # A failure leads to a new unit, whose potential is 0.
            after_action = discount * table.wear[move.next_repairs] @ after_action
        mean_after = discount**move.duration * table.effects[move.effect] @ after_action

        repairs, _ = repairs_and_action(model, number)
        falls[number] = potentials[repairs] - mean_after
    return falls


def potential(model: UnitModel) -> Floats:
    """(K+1, m): what an untouched unit costs over a new one, but no more than it costs to start afresh."""
    costs = np.array([_cost_if_left_alone(model, repairs) for repairs in range(model.max_repairs + 1)])
    cost_over_new = costs - costs[0, 0]
    capped = np.minimum(cost_over_new, renewal_prices(model))
    return np.asarray(capped - capped[0, 0])  # A new unit's is 0, even where a renewal has a negative price.


def renewal_prices(model: UnitModel) -> Floats:
    """(m,): by level, the least price of an action that wipes out the wear and can be taken with no repairs left.

    An action wipes out the wear if the level that it leaves does not depend on the level before. If there is no such
    action, each entry is the largest of all the model's prices, in absolute value.
    """
    table = model.table
    repairs = model.max_repairs
    effect_wipes_wear = np.array([np.allclose(effect, effect[0]) for effect in table.effects])

    effects = table.effect[repairs]
    renews = effect_wipes_wear[effects] & (effects != UNCHANGED) & ~table.used_up[repairs]
    if not renews.any():
        return np.full(model.levels, np.abs(table.cost).max())
    return np.asarray(table.cost[repairs, renews].min(axis=0))


def _cost_if_left_alone(model: UnitModel, repairs: int) -> Floats:
    """(m,): from each level, the total cost of an untouched unit, less the do-nothing rate for each of its periods."""
    table = model.table
    if table.failure or model.discount:
        mean_periods = 1 + table.hazard[repairs] * table.downtime  # A period of operation, and a failure's downtime.
        net_costs = table.period_cost[repairs] - dynamics.do_nothing_rate(model) * mean_periods
        return dynamics.total_until_failure(model, repairs, net_costs)

    # Wear that never ends has no finite total, so this is the bias of its Markov chain (Puterman, 1994, section 8.2).
    wear = table.wear[repairs]
    limiting_matrix = dynamics.long_run_levels(wear)
    gains = limiting_matrix @ table.operating
    return np.asarray(np.linalg.solve(np.eye(model.levels) - wear + limiting_matrix, table.operating - gains))
