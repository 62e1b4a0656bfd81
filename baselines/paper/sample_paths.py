"""The paper's state space: the sample paths that start at the known levels, and Eqs. (2)-(7) on them.

A *sample path* is the sequence of beliefs about a unit that is left alone and does not fail. Every other action, and
every failure, leads to a known level, which is the first *point* of a path.

This shares no code with the default solver, so that each checks the other.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.models import InputError, Model
from limited_repair.models.bayes import normalised

from . import notation
from .notation import INSPECT, MAINTAIN, WAIT

CUT = 1e-14
"""A path ends where fewer units than this are left. The paper ends it where the belief stops moving."""

NEW_UNIT = (0, 0, 0)
"""The index of a new unit among the points: no repairs, the best level, and no periods since."""

_MAX_ENTRIES = 50_000_000  # Of all the paths' beliefs, which are held at once.
_MOST_POWERS = 40  # It ends the squaring for wear that hardly ever fails, whose paths are refused as too long anyway.


class SamplePaths(NamedTuple):
    """The points of all the paths. Each array is indexed by [repair count, starting level, periods since]."""

    beliefs: Floats
    """It has a further axis for the levels."""
    reliability: Floats
    """R_k(pi), the chance of surviving the next period. It is set to 0 at a path's last point."""
    period_costs: Floats
    """The expected cost of the next period."""
    reach: Floats
    """The chance of surviving from the path's start to the point."""
    known: Bools
    """Whether the level is known."""
    as_new: Bools
    """Whether the unit is known to be at level 1, with no repairs."""


def sample_paths(model: Model, longest: int | None = None) -> SamplePaths:
    """Follow Eq. (1) from every known level, until at most `CUT` of the units are left or for ``longest`` periods."""
    wear = notation.survival(model)
    points = _points_needed(wear)
    if longest is not None:
        points = min(points, longest + 1)
    entries = wear.size * points
    if entries > _MAX_ENTRIES:
        raise InputError(
            f"The sample paths of {model.name!r} have {entries:,} entries, and the limit is "
            f"{_MAX_ENTRIES:,}. The default method of solve needs no paths."
        )

    beliefs, reliability = _follow_paths(wear, points)
    reach = np.ones_like(reliability)
    reach[..., 1:] = np.cumprod(reliability[..., :-1], axis=2)
    reliability[..., -1] = 0.0

    known = np.count_nonzero(beliefs, axis=3) == 1
    as_new = known & (beliefs[..., 0] > 0)
    as_new[1:] = False  # A unit that has had a repair is not new.
    return SamplePaths(
        beliefs=beliefs,
        reliability=reliability,
        period_costs=np.einsum("kitj,kj->kit", beliefs, notation.period_costs(model)),
        reach=reach,
        known=known,
        as_new=as_new,
    )


def back_up(model: Model, paths: SamplePaths, previous: Floats) -> Floats:
    """Eqs. (3)-(7): return each action's value with n periods left, as (actions, K+1, m, points).

    ``previous`` is V_{n-1} at every point. Only waiting refers to it, since the other actions take no time and so lead
    to V_n at a known level. Idle actions are worth infinity.
    """
    costs = model.costs
    values = np.empty((model.action_count, *previous.shape))

    # A unit that waits either survives to the next point of its path, or fails and is renewed.
    if_it_fails = previous[NEW_UNIT]
    if_it_survives = np.concatenate([previous[..., 1:], previous[..., -1:]], axis=2)
    values[WAIT] = paths.period_costs + if_it_fails + paths.reliability * (if_it_survives - if_it_fails)

    # A replacement gives a new unit, which can only wait. Where maintaining is a repair, it is overwritten below.
    values[MAINTAIN:] = costs.replacement + values[WAIT][NEW_UNIT]

    # A repair leads to the next count, so the counts are taken from the last down.
    known_values_after_repair = None
    for repairs in range(model.max_repairs, -1, -1):
        at_count = values[:, repairs]
        beliefs = paths.beliefs[repairs]
        if known_values_after_repair is not None:
            at_count[MAINTAIN] = costs.repair + beliefs @ (model.repair_effect @ known_values_after_repair)
        at_count[MAINTAIN:, paths.as_new[repairs]] = np.inf

        # V_n at each known level, which is the first point of its path. Inspecting is idle there.
        best_maintenance = at_count[MAINTAIN:, :, 0].min(axis=0)
        known_values = np.minimum(at_count[WAIT, :, 0], best_maintenance)
        at_count[INSPECT] = np.where(paths.known[repairs], np.inf, costs.inspection + beliefs @ known_values)
        known_values_after_repair = known_values
    return values


def _follow_paths(wear: Floats, points: int) -> tuple[Floats, Floats]:
    """Return the belief and the reliability at the first so many points of every path, laid out as in `SamplePaths`."""
    counts, levels, _ = wear.shape
    beliefs = np.empty((counts, levels, points, levels))
    reliability = np.empty((counts, levels, points))

    current = np.tile(np.eye(levels), (counts, 1, 1))
    for point in range(points):
        survivors = current @ wear
        beliefs[:, :, point] = current
        reliability[:, :, point] = survivors.sum(axis=2)
        # Where failure is certain the path is never gone on with, and its last belief just stays.
        has_survivors = survivors.any(axis=2, keepdims=True)
        current = np.where(has_survivors, normalised(survivors), current)
    return beliefs, reliability


def _points_needed(wear: Floats) -> int:
    """Return enough points for the chance of surviving to fall to `CUT` on every path. It is found by bisection."""
    # powers[j] is the wear of 2^j periods, and the last of them leaves too few units.
    powers = [wear]
    while powers[-1].sum(axis=2).max() > CUT and len(powers) < _MOST_POWERS:
        powers.append(powers[-1] @ powers[-1])

    # Build up the most periods that some path outlasts, from the highest bit down.
    periods = 0
    survival = np.ones((*wear.shape[:2], 1))
    for exponent in reversed(range(len(powers) - 1)):
        later_survival = powers[exponent] @ survival
        if later_survival.max() > CUT:
            survival = later_survival
            periods += 2**exponent
    return periods + 2  # With the starting point, and the first point that too few units reach.
