"""The belief MDP written out in full, and its linear program. It uses nothing of the package but the model."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def belief_mdp(model, length):
    """For each state (repairs, start level, age), a list of (cost, periods, {next state: chance})."""
    levels, last, costs = model.levels, model.max_repairs, model.costs
    operating = np.zeros(levels) if costs.operating is None else np.array(costs.operating)

    def known(repairs, chances):
        return {(repairs * levels + level) * length: chance for level, chance in enumerate(chances) if chance > 0}

    states = []
    for repairs, start in itertools.product(range(last + 1), range(levels)):
        belief = np.eye(levels)[start]
        for age in range(length):
            *alive, failing = belief @ model.transitions[repairs, :-1]
            following = len(states) + (age + 1 < length)
            moves = {0: failing}
            moves[following] = moves.get(following, 0) + sum(alive)
            choices = [(costs.failure * failing + belief @ operating, 1, moves)]
            certain = np.count_nonzero(belief) == 1
            if not certain:
                choices.append((costs.inspection, 0, known(repairs, belief)))
            if not (certain and belief[0] > 0 and repairs == 0):
                if repairs < last:
                    choices.append((costs.repair, 0, known(repairs + 1, belief @ model.repair_effect)))
                if repairs == last or model.early_replacement:
                    choices.append((costs.replacement, 0, {0: 1.0}))
            states.append(choices)
            belief = np.array(alive) / sum(alive) if sum(alive) > 0 else belief
    return states


def linear_program(states):
    """Maximise g, subject to b(s) + g * periods <= cost + E b(next) and b(new) = 0."""
    entries, limits = [], []
    for state, choices in enumerate(states):
        for cost, periods, moves in choices:
            terms = [(state, 1.0), (len(states), periods), *((after, -chance) for after, chance in moves.items())]
            entries += [(len(limits), column, value) for column, value in terms]
            limits.append(cost)
    rows, columns, values = zip(*entries, strict=True)
    return {
        "c": -np.eye(1, len(states) + 1, len(states))[0],
        "A_ub": sparse.csr_array((values, (rows, columns))),
        "b_ub": limits,
        # Far wider than any bias. With free variables, HiGHS's presolve takes some of these for infeasible.
        "bounds": [(0, 0)] + [(-1e3 * max(limits), 1e3 * max(limits))] * len(states),
    }


def least_average_cost(model, length):
    return -linprog(**linear_program(belief_mdp(model, length))).fun
