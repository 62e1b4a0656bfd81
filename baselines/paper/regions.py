"""Theorem 2: the regions of the optimal action along a line of beliefs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.errors import whole_number
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import Action, dynamics
from limited_repair.models.beliefs import checked_states


class Region(NamedTuple):
    """A stretch of a line of beliefs on which one action is optimal."""

    action: Action
    start: float
    end: float
    """The first and last point of the region, as shares of the way along the line."""


def regions_along(
    solution: Solution, start: ArrayLike, end: ArrayLike, repairs: int, points: int = 2001
) -> list[Region]:
    """The runs of one optimal action on the straight line between two beliefs, seen at ``points`` places."""
    dynamics.require_papers_model(solution.model, "Theorem 2")
    (first,), (last,) = (checked_states(solution.model, belief, repairs)[0] for belief in (start, end))
    shares = np.linspace(0, 1, whole_number("points", points, 2, 10**6))
    beliefs = np.outer(1 - shares, first) + np.outer(shares, last)
    actions = solution.policy.decide(states_at(beliefs, np.full(points, repairs)))
    edges = np.flatnonzero(np.diff(actions, prepend=-1, append=-1))
    return [Region(Action(actions[low]), float(shares[low]), float(shares[high - 1])) for low, high in pairwise(edges)]


def has_four_region_order(regions: list[Region]) -> bool:
    """Eq. (17): whether the actions come as NA, OB, NA, PR, with any of these left out."""
    allowed = iter((Action.WAIT, Action.INSPECT, Action.WAIT, Action.MAINTAIN))
    return all(region.action in allowed for region in regions)
