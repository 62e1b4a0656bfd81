"""The Weibull likelihood of lifetimes that may be censored and left-truncated (Meeker and Escobar, 1998).

With the cumulative hazard H(t) = (t / scale)^shape and the hazard h = H', each unit adds

    H(entry) - H(last age at which it worked)

to the log likelihood. A failure at a known age adds log h(age) as well, and one between the ages a and b adds
log(1 - exp(H(a) - H(b))). Without the latter, the best scale for a given shape has a closed form, which leaves a search
in one dimension.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.records.lives import Lives

# The range of the search. A best shape at either end of it is no true maximum, and is refused.
LEAST_SHAPE = 0.05
GREATEST_SHAPE = 200.0
_END_MARGIN = 0.01  # A shape within this share of an end counts as being at it.

_LOG_TOLERANCE = 1e-9  # Far finer than any shape or scale is known, and cheap in one dimension.
_LOG_HAZARD_RANGE = 30.0  # The search for a scale moves every cumulative hazard by at most e to this power.
_TINY_CHANCE = 1e-300  # Stands in for a chance of 0, which has no log.
_DIFFERENCE_STEP = 1e-3  # For the curvature. A smaller step has less bias, and more rounding error.
_LEAST_CURVATURE = 1e-3  # With less in some direction, the lifetimes do not pin the two numbers down.
_POINTS_PER_INTERVAL = 8  # See `spread_over_intervals`.


class Weibull(NamedTuple):
    """A Weibull distribution of lifetimes."""

    shape: float
    scale: float

    def cumulative_hazard(self, ages: Floats) -> Floats:
        """H(age) for each of the ages."""
        return np.asarray((ages / self.scale) ** self.shape)

    def log_likelihood(self, lives: Lives) -> float:
        """The log likelihood of the lives, given that each unit still worked at its age of entry."""
        hazards_survived = self.cumulative_hazard(lives.last_working)
        terms = self.cumulative_hazard(lives.entries) - hazards_survived

        between = lives.lie_between
        hazards_between = self.cumulative_hazard(lives.ages[between]) - hazards_survived[between]
        terms[between] += np.log(np.maximum(-np.expm1(-hazards_between), _TINY_CHANCE))

        at_known_age = lives.failed & ~between
        relative_ages = lives.ages[at_known_age] / self.scale
        terms[at_known_age] += math.log(self.shape / self.scale) + (self.shape - 1) * np.log(relative_ages)
        return float(lives.counts @ terms)


def likeliest_weibull(lives: Lives) -> Weibull:
    """Return the maximum-likelihood Weibull distribution, by a search over the log of its shape."""
    if len(np.unique(lives.ages[lives.failed])) < 2:
        raise InputError(f"{lives.path}: a Weibull fit needs failures at two different ages at least.")

    def objective(log_shape: float) -> float:
        return -_with_best_scale(math.exp(log_shape), lives).log_likelihood(lives)

    bounds = np.log([LEAST_SHAPE, GREATEST_SHAPE])
    result = minimize_scalar(objective, bounds=bounds, options={"xatol": _LOG_TOLERANCE})
    shape = math.exp(result.x)
    if not (1 + _END_MARGIN) * LEAST_SHAPE < shape < (1 - _END_MARGIN) * GREATEST_SHAPE:
        raise InputError(f"{lives.path}: no Weibull shape from {LEAST_SHAPE:g} to {GREATEST_SHAPE:g} suits these ages.")
    return _with_best_scale(shape, lives)


def _with_best_scale(shape: float, lives: Lives) -> Weibull:
    """The likeliest distribution of this shape.

    With failures at known ages, scale^shape = sum(age^shape - entry^shape) / failures. For any others, a search
    starts from that.
    """
    oldest = float(lives.ages.max())  # Ages are taken relative to this, so that their powers cannot overflow.
    exposures = (lives.ages / oldest) ** shape - (lives.entries / oldest) ** shape
    exposure_per_failure = float(lives.counts @ exposures / (lives.counts @ lives.failed))
    scale = oldest * exposure_per_failure ** (1 / shape)
    if not lives.lie_between.any():
        return Weibull(shape, scale)

    def with_hazards_scaled(log_factor: float) -> Weibull:
        return Weibull(shape, scale * math.exp(-log_factor / shape))

    # The true ages are lower than those at which the failures were found, so the hazards can only be higher.
    result = minimize_scalar(
        lambda log_factor: -with_hazards_scaled(log_factor).log_likelihood(lives),
        bounds=(0.0, _LOG_HAZARD_RANGE),
        options={"xatol": _LOG_TOLERANCE},
    )
    return with_hazards_scaled(result.x)


def log_covariance(weibull: Weibull, lives: Lives) -> Floats:
    """(2, 2): the covariance of the logs of the shape and the scale, at the maximum.

    It is the inverse of the observed information, which comes from central differences.
    """
    sizes = np.array([1.0, 1 / weibull.shape])  # A step of either moves the hazards about alike.
    steps = _DIFFERENCE_STEP * np.diag(sizes)

    def log_likelihood(change: Floats) -> float:
        return Weibull(*np.multiply(weibull, np.exp(change))).log_likelihood(lives)

    information = np.empty((2, 2))
    for row, column in np.ndindex(2, 2):
        together = steps[row] + steps[column]
        apart = steps[row] - steps[column]
        difference = (
            log_likelihood(apart) + log_likelihood(-apart) - log_likelihood(together) - log_likelihood(-together)
        )
        information[row, column] = difference / (4 * _DIFFERENCE_STEP**2)

    if np.linalg.eigvalsh(information).min() < _LEAST_CURVATURE:
        raise InputError(f"{lives.path}: these ages do not tell a Weibull shape. Failures at more ages are needed.")
    return np.asarray(np.linalg.inv(information) * np.outer(sizes, sizes), dtype=float)


def spread_over_intervals(weibull: Weibull, lives: Lives) -> Lives:
    """Return the lives with each failure between two ages shared out among known ages, as the distribution has it.

    The checks need such ages. They then see a misfit between the intervals, but none within one.
    """
    between = lives.lie_between
    if not between.any():
        return lives
    rows = np.repeat(np.arange(len(between)), np.where(between, _POINTS_PER_INTERVAL, 1))
    is_spread = between[rows]
    shares = np.tile((np.arange(_POINTS_PER_INTERVAL) + 0.5) / _POINTS_PER_INTERVAL, between.sum())

    at_start = weibull.cumulative_hazard(lives.last_working[rows][is_spread])
    at_end = weibull.cumulative_hazard(lives.ages[rows][is_spread])
    at_failure = at_start - np.log1p(shares * np.expm1(at_start - at_end))
    ages = lives.ages[rows]
    ages[is_spread] = weibull.scale * at_failure ** (1 / weibull.shape)
    return lives._replace(
        lines=lives.lines[rows],
        ages=ages,
        failed=lives.failed[rows],
        last_working=ages,
        entries=lives.entries[rows],
        counts=lives.counts[rows] / np.where(is_spread, _POINTS_PER_INTERVAL, 1),
        calendar=None,
        labels={},
    )
