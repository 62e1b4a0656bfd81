"""From a fitted model's provenance to other models that its records allow.

The draws are a parametric bootstrap from the estimates' normal approximation. Each is a correlated normal score,
mapped so that scores of -1.96, 0 and 1.96 give the low end of the interval, the estimate and its high end.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.base import UnitModel
from limited_repair.models.provenance import Provenance, provenance_of

from .ages import age_transition
from .likelihoods.intervals import Z_95
from .stored_fit import OPEN_INTERVAL_FACTOR, stored_wear

# The provenance can be edited like the rest of a model file, so reading it may raise any of these.
_DAMAGE = (InputError, LookupError, TypeError, ValueError)

# A model's matrices still count as those of its fit if they are this close to them.
_RELATIVE_TOLERANCE = 1e-3
_ABSOLUTE_TOLERANCE = 1e-7
_EFFECT_TOLERANCE = 1e-6

_TINY_WEIGHT = 1e-12  # Keeps a drawn row of a repair effect from being all zeros.


def plausible_models(model: UnitModel, count: int, seed: int = 0) -> Iterator[UnitModel]:
    """Yield up to ``count`` models that the records might as well have given.

    They differ in the rates, the speed-up and a fitted repair effect, or in the Weibull shape and scale. Each is made
    when it is asked for, since one can take many megabytes. A draw that gives no valid model is skipped.

    There are none unless the model was fitted, and its wear is still that of its fit.
    """
    provenance = provenance_of(model)
    if provenance is None:
        return
    try:
        if not _has_fitted_wear(model, provenance):
            return
        draw_repair_effect = _repair_effect_sampler(model, provenance.chain, np.random.default_rng(seed))
        drawn_estimates = _draw_estimates(provenance, count, seed)
    except _DAMAGE:
        return

    for values in drawn_estimates:
        try:
            changes = {"transitions": _transitions(model, provenance, values)}
            if draw_repair_effect is not None:
                changes["repair_effect"] = draw_repair_effect()
            drawn_model = model.replace(provenance=None, **changes)
        except _DAMAGE:
            continue
        yield drawn_model


def _has_fitted_wear(model: UnitModel, provenance: Provenance) -> bool:
    """Whether the stored estimates still give the model's transition matrices."""
    rebuilt = _transitions(model, provenance, np.array(provenance.estimates["value"], dtype=float))
    if rebuilt.shape != model.transitions.shape:
        return False
    return np.allclose(rebuilt, model.transitions, rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE)


def _transitions(model: UnitModel, provenance: Provenance, values: Floats) -> Floats:
    """Return the stack of transition matrices that the model would have if its estimates were ``values``."""
    if not provenance.chain:  # A fit to lifetimes.
        shape = values[0]
        scale_in_periods = values[1] / provenance.source.period
        return age_transition(shape, scale_in_periods, model.levels)[None]

    wear = stored_wear(provenance.chain, values).never_stopping(model.max_repairs)
    return wear.transitions(model.max_repairs)


def _draw_estimates(provenance: Provenance, count: int, seed: int) -> Floats:
    """(count, estimates): draw other values of the estimates.

    A score moves an estimate towards one end of its interval. It moves on the log scale where the estimate and that
    end are both positive. Otherwise, and always for the speed-up, it moves on the linear scale.
    """
    table = provenance.estimates
    estimates = np.array(table["value"], dtype=float)
    lows = np.array(table["low"], dtype=float)
    highs = np.array(table["high"], dtype=float)

    scores = _correlated_scores(table["correlation"], len(estimates), count, seed)
    ends = np.where(scores < 0, lows, highs)
    share_of_way = np.abs(scores) / Z_95

    widest_ratio = OPEN_INTERVAL_FACTOR**2  # No end counts as farther from its estimate than this factor.
    linear_draws = estimates + share_of_way * (ends - estimates)
    with np.errstate(all="ignore"):  # An estimate may be 0, and its draw on the log scale is then not used.
        end_ratios = np.clip(ends / estimates, 1 / widest_ratio, widest_ratio)
        log_draws = estimates * end_ratios**share_of_way

    has_log_scale = (ends > 0) & (estimates > 0)
    draws = np.where(has_log_scale, log_draws, np.maximum(linear_draws, estimates / widest_ratio))
    if provenance.chain:  # The last estimate is then the speed-up, which may be negative.
        draws[:, -1] = linear_draws[:, -1]
    return np.asarray(draws)


def _correlated_scores(correlation: Floats, size: int, count: int, seed: int) -> Floats:
    """(count, size): standard normal scores with this correlation."""
    # A Latin hypercube covers the tails more evenly than independent draws do.
    slice_midpoints = (np.arange(count) + 0.5) / count
    columns = np.tile(slice_midpoints[:, None], size)
    uniforms = np.random.default_rng(seed).permuted(columns, axis=0)

    # The symmetric square root is the same whichever signs the eigenvectors come with.
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    square_root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
    return np.asarray(ndtri(uniforms) @ square_root)


def _repair_effect_sampler(
    model: UnitModel, chain: dict[str, Any], generator: np.random.Generator
) -> Callable[[], Floats] | None:
    """Return a function that draws a repair effect, or None if the model's own is not that of its fit.

    Each row is drawn from a Dirichlet distribution that is as wide as the row's intervals.
    """
    if "repair_effect" not in chain or model.max_repairs == 0:
        return None
    wear = stored_wear(chain, np.zeros(len(chain["moves"]) + 1))  # Only its states are needed, and no rates.
    fitted_effect = np.array(chain["repair_effect"], dtype=float)
    current_effect = getattr(model, "repair_effect", math.nan)  # A general model has none.
    if not np.allclose(wear.repair_effect(fitted_effect), current_effect, atol=_EFFECT_TOLERANCE):
        return None

    def draw() -> Floats:
        # Independent gamma variables, divided by their sum, are a draw from a Dirichlet distribution.
        sample_sizes = np.array(chain["repairs_seen"])[:, None]
        weights = generator.gamma(fitted_effect * sample_sizes) + _TINY_WEIGHT * fitted_effect
        return wear.repair_effect(weights / weights.sum(axis=1, keepdims=True))

    return draw
