"""The Weibull likelihood of lifetimes that may be censored and left-truncated (Meeker and Escobar, 1998).

With the cumulative hazard H(t) = (t / scale)^shape and the hazard h = H',

    log L = sum over failures of log h(age) - sum over all units of (H(age) - H(entry)).

For a given shape the best scale has a closed form, which leaves a search in one dimension.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.records.lives import Lives

# The range of the search. A best shape at either end of it is no true maximum, and is refused.
_LEAST_SHAPE = 0.05
_GREATEST_SHAPE = 200.0
_END_MARGIN = 0.01  # A shape within this share of an end counts as being at it.

_LOG_SHAPE_TOLERANCE = 1e-9  # Far finer than any shape is known, and cheap in one dimension.
_TINY_HAZARD = 1e-300  # Stands in for the cumulative hazard at age 0, which has no log.


class Weibull(NamedTuple):
    """A Weibull distribution of lifetimes."""

    shape: float
    scale: float

    def cumulative_hazard(self, ages: Floats) -> Floats:
        """H(age) for each of the ages."""
        return np.asarray((ages / self.scale) ** self.shape)

    def log_likelihood(self, lives: Lives) -> float:
        """The log likelihood of the lives, given that each unit still worked at its age of entry."""
        relative_failure_ages = lives.ages[lives.failed] / self.scale
        log_hazards = math.log(self.shape / self.scale) + (self.shape - 1) * np.log(relative_failure_ages)
        hazards_survived = self.cumulative_hazard(lives.ages) - self.cumulative_hazard(lives.entries)
        return float(log_hazards.sum() - hazards_survived.sum())


def likeliest_weibull(lives: Lives) -> Weibull:
    """Return the maximum-likelihood Weibull distribution, by a search over the log of its shape."""
    if len(np.unique(lives.ages[lives.failed])) < 2:
        raise InputError(f"{lives.path}: a Weibull fit needs failures at two different ages at least.")

    def objective(log_shape: float) -> float:
        return -_with_best_scale(math.exp(log_shape), lives).log_likelihood(lives)

    bounds = np.log([_LEAST_SHAPE, _GREATEST_SHAPE])
    result = minimize_scalar(objective, bounds=bounds, options={"xatol": _LOG_SHAPE_TOLERANCE})
    shape = math.exp(result.x)
    if not (1 + _END_MARGIN) * _LEAST_SHAPE < shape < (1 - _END_MARGIN) * _GREATEST_SHAPE:
        raise InputError(
            f"{lives.path}: no Weibull shape from {_LEAST_SHAPE:g} to {_GREATEST_SHAPE:g} suits these ages."
        )
    return _with_best_scale(shape, lives)


def _with_best_scale(shape: float, lives: Lives) -> Weibull:
    """The likeliest distribution of this shape, in which scale^shape = sum(age^shape - entry^shape) / failures."""
    oldest = float(lives.ages.max())  # Ages are taken relative to this, so that their powers cannot overflow.
    exposures = (lives.ages / oldest) ** shape - (lives.entries / oldest) ** shape
    exposure_per_failure = float(exposures.sum() / lives.failed.sum())
    return Weibull(shape, scale=oldest * exposure_per_failure ** (1 / shape))


def log_covariance(weibull: Weibull, lives: Lives) -> Floats:
    """(2, 2): the covariance of the logs of the shape and the scale.

    It is the inverse of the observed information. The formulas hold only where ``weibull`` is the maximum.
    """
    at_exit = np.maximum(weibull.cumulative_hazard(lives.ages), _TINY_HAZARD)
    at_entry = np.maximum(weibull.cumulative_hazard(lives.entries), _TINY_HAZARD)

    def moment(power: int) -> float:
        """The sum over the units of the growth in H * log(H)^power while they were at risk."""
        return float(at_exit @ np.log(at_exit) ** power) - float(at_entry @ np.log(at_entry) ** power)

    failures = float(lives.failed.sum())
    shape_information = failures + moment(2)
    scale_information = weibull.shape**2 * failures
    mixed_information = -weibull.shape * moment(1)
    information = [[shape_information, mixed_information], [mixed_information, scale_information]]
    return np.asarray(np.linalg.inv(information), dtype=float)
