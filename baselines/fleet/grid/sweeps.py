"""Relative value iteration on the product of the grids, and the lower bound that each sweep proves.

The bound does not wait for the values to converge. For any values h, let d be the least entry of backup(h) - h. Then
the least average cost is at least d (Odoni, 1969). With a discount b, the least cost in every state is at least
backup(h) + d b / (1 - b) (MacQueen, 1966).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import working_seconds
from limited_repair.envs.fleet.process import starting_state

from .backup import Backup, JointActions
from .lookahead import JointValues

ROUNDING = 1e-10
"""A share of the largest value, for a backup's arithmetic and for mixtures that are off by their last bits."""

_SHARE_OF_LEAK = 0.5  # Sweeps end once more could add less than this share of the grids' leak to the bound,
_SHARE_OF_TOLERANCE = 0.1  # or this share of the tolerance,
_SETTLED_ROUNDINGS = 4  # or once the values move by no more than so many allowances for rounding.
_DAMPING = 0.8  # A sweep goes only this far, so that a periodic policy's values converge too,
_DAMPED_FROM = 0.98  # unless a discount of at most this sees to that.


class Swept(NamedTuple):
    """The last backup of some values."""

    backed_up: Floats
    policy: JointActions
    lower_bound: float
    unsettled: float
    """The most that further sweeps could add to the bound."""


def sweep(
    values: JointValues, backup: Backup, tolerance: float, leak: float, deadline: float, report: Callable[[], None]
) -> Swept:
    """Back the values up again and again, in place, until more could add little to the bound, or the time is up.

    Little is a part of the grids' ``leak``, unless that is infinite for unknown, or of the ``tolerance``.
    """
    discount = values.fleet.discount
    start_states, start_weights = _start_of(values)
    current = values.values
    lower_bound = -math.inf

    while True:
        started = working_seconds()
        backed_up, policy = backup(current)
        changes = backed_up - current
        rounding = ROUNDING * float(max(backed_up.max(), -backed_up.min()))
        least_change = float(changes.min()) - rounding
        span = float(changes.max()) - least_change

        if discount is None:
            lower_bound = max(lower_bound, least_change)
            unsettled = span
        else:
            later_periods = discount / (1 - discount)
            at_start = float(start_weights @ backed_up.flat[start_states])
            lower_bound = max(lower_bound, at_start + later_periods * least_change - rounding)
            unsettled = later_periods * span
        report()

        enough = _SHARE_OF_TOLERANCE * tolerance * abs(lower_bound)
        if math.isfinite(leak):
            enough = max(enough, _SHARE_OF_LEAK * leak)
        is_settled = unsettled <= enough or span <= _SETTLED_ROUNDINGS * rounding
        now = working_seconds()
        if is_settled or now + (now - started) > deadline:
            return Swept(backed_up, policy, lower_bound, unsettled)

        changes -= changes.flat[0]
        if discount is None or discount > _DAMPED_FROM:
            changes *= _DAMPING
        current += changes
        del backed_up, policy, changes  # So that the next backup does not need room beside them.


def _start_of(values: JointValues) -> tuple[Ints, Floats]:
    """The fleet's start as a mixture of joint states: their places among the values, and their weights."""
    places = np.zeros(1, dtype=np.int64)
    weights = np.ones(1)
    for group in values.group_of_unit:
        grid = values.grids[group]
        mixture = grid.mixtures(starting_state(values.fleet.groups[group]))
        places = np.add.outer(places * grid.size, mixture.indices).ravel()
        weights = np.multiply.outer(weights, mixture.data).ravel()
    return places, weights
