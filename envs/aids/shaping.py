"""Reward shaping by what a unit would cost if it were left alone. Nothing here knows the optimum.

Adding the expected fall in any potential changes no policy's rank (Ng, Harada and Russell, 1999). The agent
then learns only how its plan differs from doing nothing, which is far less noisy than the whole cost.
"""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel, dynamics


def expected_falls(model: UnitModel, discount: float) -> Floats:
    """(moves, m): the potential of each level, less its discounted mean after each of `all_moves`."""
    table, values, moves = model.table, potential(model), all_moves(model)
    falls = np.zeros((len(moves), model.levels))  # The last move starts an episode, and earns nothing.
    for number, move in enumerate(moves[:-1]):
        later = values[move.next_repairs]
        if move.runs:
            later = discount * table.wear[move.next_repairs] @ later  # A failure leads to a new unit, worth 0.
        repairs = number // (2 * model.action_count)
        falls[number] = values[repairs] - discount**move.duration * table.effects[move.effect] @ later
    return falls


def potential(model: UnitModel) -> Floats:
    """(K+1, m): what an untouched unit costs over a new one, but no more than it costs to start afresh."""
    alone = np.array([_value_alone(model, repairs) for repairs in range(model.max_repairs + 1)])
    capped = np.minimum(alone - alone[0, 0], renewal_prices(model))
    return np.asarray(capped - capped[0, 0])


def renewal_prices(model: UnitModel) -> Floats:
    """(m,): the least price of an action that wipes out the wear for good; or the highest price, if none does."""
    table = model.table
    forgets = np.array([np.allclose(effect, effect[0]) for effect in table.effects])[table.effect[-1]]
    prices = table.cost[-1, forgets & ~table.used_up[-1] & (table.effect[-1] > 0)]
    return np.asarray(prices.min(axis=0) if len(prices) else np.full(model.levels, np.abs(table.cost).max()))


def _value_alone(model: UnitModel, repairs: int) -> Floats:
    table, rate = model.table, dynamics.do_nothing_rate(model)
    if table.failure or model.discount:
        net_costs = table.period_cost[repairs] - rate * (1 + table.hazard[repairs] * table.downtime)
        return dynamics.total_until_failure(model, repairs, net_costs)
    # Wear that never ends has no finite total, so this is the bias of its Markov chain (Puterman, 1994, section 8.2).
    wear, limit = table.wear[repairs], dynamics.long_run_levels(table.wear[repairs])
    return np.asarray(np.linalg.solve(np.eye(model.levels) - wear + limit, table.operating - limit @ table.operating))
