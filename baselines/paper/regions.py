"""Theorem 2: the regions of the optimal action along a line of beliefs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.errors import whole_number
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import Action
from limited_repair.models.beliefs import checked_states
from limited_repair.models.kinds import require_papers_model

_MOST_POINTS = 10**6  # All of a line's beliefs are held at once.
_FOUR_REGIONS = (Action.WAIT, Action.INSPECT, Action.WAIT, Action.MAINTAIN)


class Region(NamedTuple):
    """A stretch of a line of beliefs on which one action is optimal."""

    action: Action
    start: float
    """The region's first point, as a share of the way along the line."""
    end: float
    """Its last point, likewise."""


def regions_along(
    solution: Solution, start: ArrayLike, end: ArrayLike, repairs: int, points: int = 2001
) -> list[Region]:
    """Divide the straight line between two beliefs into runs of one optimal action.

    Args:
        solution: the solution of a model of the paper's kind, with perfect inspection.
        start: the belief at which the line starts.
        end: the belief at which it ends.
        repairs: the repair count.
        points: at how many evenly spaced places to look. A region that lies between two of them is missed.

    Returns:
        The regions, in order from ``start`` to ``end``.
    """
    model = require_papers_model(solution.model, "Theorem 2")
    (start_belief,), _ = checked_states(model, start, repairs)
    (end_belief,), _ = checked_states(model, end, repairs)
    shares = np.linspace(0, 1, whole_number("points", points, 2, _MOST_POINTS))
    beliefs = np.outer(1 - shares, start_belief) + np.outer(shares, end_belief)
    actions = solution.policy.decide(states_at(beliefs, np.full(points, repairs)))

    changes = np.flatnonzero(actions[1:] != actions[:-1]) + 1
    regions = []
    for first, after_last in pairwise([0, *changes, len(actions)]):
        regions.append(Region(Action(actions[first]), float(shares[first]), float(shares[after_last - 1])))
    return regions


def has_four_region_order(regions: list[Region]) -> bool:
    """Test Eq. (17) on what `regions_along` gives.

    Returns:
        Whether the actions come in the order NA, OB, NA, PR, with any of these left out.
    """
    still_allowed = list(_FOUR_REGIONS)
    for region in regions:
        if region.action not in still_allowed:
            return False
        place = still_allowed.index(region.action)
        still_allowed = still_allowed[place + 1 :]
    return True
