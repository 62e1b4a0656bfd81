"""The belief state in which every renewal cycle starts."""

import numpy as np

from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.models import UnitModel


def new_states(model: UnitModel, count: int = 1, spent: bool = False) -> BeliefStates:
    """The belief states of ``count`` new units: known to be at the first level, with no repairs."""
    beliefs = np.zeros((count, model.levels))
    beliefs[:, 0] = 1.0
    return states_at(beliefs, np.zeros(count, dtype=np.int64), spent)
