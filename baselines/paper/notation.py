"""The paper's model in the paper's own terms. This folder restates the rules, as a check on the action table."""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.models import Action, Model

WAIT = int(Action.WAIT)
"""The paper's NA."""
INSPECT = int(Action.INSPECT)
"""The paper's OB."""
MAINTAIN = int(Action.MAINTAIN)
"""The paper's PX: a repair, PM, while repairs are left, and then a replacement, PR."""
REPLACE = int(Action.REPLACE)
"""Early replacement, which the paper does not have."""


def survival(model: Model) -> Floats:
    """(K+1, m, m): P_k between the working levels. A row falls short of 1 by its hazard."""
    return model.transitions[:, :-1, :-1]


def hazards(model: Model) -> Floats:
    """(K+1, m): the chance of failing in one period."""
    return model.transitions[:, :-1, -1]


def with_absorbing_failure(model: Model, repairs: int) -> Floats:
    """(m + 1, m + 1): P_k with a failed unit that stays failed, as in Eq. (20)."""
    from_working_levels = model.transitions[repairs, :-1]
    from_failed_level = np.zeros(model.levels + 1)
    from_failed_level[-1] = 1.0
    return np.vstack([from_working_levels, from_failed_level])


def operating_costs(model: Model) -> Floats:
    """(m,): the cost of a period at each level, without the risk of failure. It is 0 in the paper."""
    return np.array(model.costs.operating or [0.0] * model.levels)


def period_costs(model: Model) -> Floats:
    """(K+1, m): the expected cost of running for one period."""
    return model.costs.failure * hazards(model) + operating_costs(model)


def active_actions(beliefs: Floats, repairs: Ints, action_count: int) -> Bools:
    """(n, actions): False for inspecting a known level, and for maintaining a unit that is known to be new."""
    is_known = np.count_nonzero(beliefs, axis=1) == 1
    is_new = is_known & (beliefs[:, 0] > 0) & (repairs == 0)
    active = np.ones((len(beliefs), action_count), dtype=bool)
    active[is_known, INSPECT] = False
    active[is_new, MAINTAIN:] = False
    return active


def inspection_values(model: Model, bias: Floats) -> Floats:
    """(K+1, m): Eq. (11), the relative value of inspecting a unit at each level. ``bias`` is b(e_i, k)."""
    return model.costs.inspection + bias


def maintenance_values(model: Model, bias: Floats) -> Floats:
    """(K+1, 1 or 2, m): the relative value of maintaining a unit at each level, and of any early replacement.

    These are Eqs. (13) and (14). A replacement is worth just its price, since b is 0 for a new unit.
    """
    ways_to_maintain = model.action_count - MAINTAIN
    values = np.full((model.max_repairs + 1, ways_to_maintain, model.levels), model.costs.replacement)
    bias_after_repair = bias[1:] @ model.repair_effect.T
    values[:-1, 0] = model.costs.repair + bias_after_repair  # Below k = K, to maintain is to repair.
    return values
