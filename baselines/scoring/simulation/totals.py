"""What every method of simulation finds.

Each keeps two accounts of the cost, which have the same mean. The *paid* cost is what was drawn. The *expected* cost
charges each period the hidden level's risk of failure, in place of the failure that was drawn, and so has less noise.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.scoring.intervals import COUNT, MOMENT_COUNT, PERIODS, Interval, interval_from_moments

# The rows of an array that has one for each account.
PAID = 0
EXPECTED = 1
_ACCOUNT_COUNT = 2


class Totals(NamedTuple):
    """A simulation's estimates of the cost per period, and how much it ran."""

    charged: Interval
    """By the account with less noise: the expected cost, or the regret in a run of `estimate`."""
    paid: Interval
    periods: int
    cycles: int


def empty_moments() -> Floats:
    """The moments of no cycles at all, with a row for PAID and one for EXPECTED. `intervals.py` has the columns."""
    return np.zeros((_ACCOUNT_COUNT, MOMENT_COUNT))


def totals_from_moments(moments: Floats, reference_rate: float, cost_scale: float) -> Totals:
    """The totals of whole renewal cycles, from their moments as `empty_moments` lays them out."""
    return Totals(
        charged=interval_from_moments(moments[EXPECTED], reference_rate, cost_scale),
        paid=interval_from_moments(moments[PAID], reference_rate, cost_scale),
        periods=int(moments[PAID, PERIODS]),
        cycles=int(moments[PAID, COUNT]),
    )
