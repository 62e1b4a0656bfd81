"""The clock that a classical rule reads, as `BeliefStates.clocks` holds it.

It counts the periods since the last action's step ended, or since the unit was last known to be new.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.rules import ClockRule
from limited_repair.models.table import AS_NEW, standing

COMMITTED_CLOCK = -1
"""The clock of a unit that has had an action, and must still run the period of the same step. That brings it to 0."""


def clocks_after(clocks: Ints, periods: Ints | int, as_new: Bools, acted: Bools | bool = False) -> Ints:
    """The clocks some ``periods`` later.

    A clock is back at 0 if the unit is then known to be ``as_new``, or if the policy has just ``acted`` on it. An idle
    action does not count as acting.
    """
    return np.where(as_new | acted, 0, clocks + periods)


def is_as_new(beliefs: Floats, repairs: Ints) -> Bools:
    """Whether each unit is known to be at the first level, with no repairs."""
    return np.asarray(standing(beliefs, repairs, spent=False) == AS_NEW)


def clock_limit(policy: object) -> int:
    """The reading of the clock at which a rule is due to act, or 0 for a policy that reads no clock."""
    return policy.periods if isinstance(policy, ClockRule) else 0
