"""The paper's state space: the sample paths that start at the known levels, and Eqs. (2)-(7) on them.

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
_MAX_ENTRIES = 50_000_000


class SamplePaths(NamedTuple):
    """Arrays over (repair count, start level, periods since)."""

    beliefs: Floats
    reliability: Floats
    """R_k(pi); 0 at a path's last point."""
    period_costs: Floats
    reach: Floats
    """The chance of surviving from the path's start to the point."""
    known: Bools
    as_new: Bools


def sample_paths(model: Model, longest: int | None = None) -> SamplePaths:
    """Eq. (1), from every known level, for at most ``longest`` periods."""
    wear, costs = notation.survival(model), notation.period_costs(model)
    belief = np.tile(np.eye(model.levels), (model.max_repairs + 1, 1, 1))
    length = _length(wear) if longest is None else min(_length(wear), longest + 1)
    if belief.size * length > _MAX_ENTRIES:
        raise InputError(
            f"The sample paths of {model.name!r} have {belief.size * length:,} entries, and the limit is "
            f"{_MAX_ENTRIES:,}. The default method of solve needs no paths."
        )
    steps, reliabilities = [], []
    for _ in range(length):
        moved = belief @ wear
        steps.append(belief)
        reliabilities.append(moved.sum(axis=2))
        belief = np.where(moved.any(axis=2, keepdims=True), normalised(moved), belief)
    beliefs, reliability = np.stack(steps, axis=2), np.stack(reliabilities, axis=2)
    reach = np.cumprod(np.concatenate([np.ones_like(reliability[..., :1]), reliability[..., :-1]], axis=2), axis=2)
    reliability[..., -1] = 0.0
    known = np.count_nonzero(beliefs, axis=3) == 1
    as_new = known & (beliefs[..., 0] > 0)
    as_new[1:] = False
    return SamplePaths(beliefs, reliability, np.einsum("kitj,kj->kit", beliefs, costs), reach, known, as_new)


def _length(wear: Floats) -> int:
    """Enough points for every path to fall below `CUT`, found by halving."""
    powers = [wear]
    while powers[-1].sum(axis=2).max() > CUT and len(powers) < 40:
        powers.append(powers[-1] @ powers[-1])
    alive, periods = np.ones((*wear.shape[:2], 1)), 0
    for exponent in range(len(powers) - 2, -1, -1):
        later = powers[exponent] @ alive
        if later.max() > CUT:
            alive, periods = later, periods + 2**exponent
    return periods + 2


def back_up(model: Model, paths: SamplePaths, previous: Floats) -> Floats:
    """Eqs. (3)-(7): (actions, K+1, m, points), the action values with n periods left, from V_{n-1}.

    Idle actions are worth infinity. Only waiting refers to ``previous``; the other actions take no time.
    """
    costs = model.costs
    values = np.empty((model.action_count, *previous.shape))
    following = np.concatenate([previous[..., 1:], previous[..., -1:]], axis=2)
    values[WAIT] = paths.period_costs + previous[0, 0, 0] + paths.reliability * (following - previous[0, 0, 0])
    values[MAINTAIN:] = costs.replacement + values[WAIT, 0, 0, 0]
    known_values = np.empty(0)
    for repairs in range(model.max_repairs, -1, -1):
        layer, beliefs = values[:, repairs], paths.beliefs[repairs]
        if repairs < model.max_repairs:
            layer[MAINTAIN] = costs.repair + beliefs @ (model.repair_effect @ known_values)
        layer[MAINTAIN:, paths.as_new[repairs]] = np.inf
        known_values = np.minimum(layer[WAIT, :, 0], layer[MAINTAIN:, :, 0].min(axis=0))
        layer[INSPECT] = np.where(paths.known[repairs], np.inf, costs.inspection + beliefs @ known_values)
    return values
