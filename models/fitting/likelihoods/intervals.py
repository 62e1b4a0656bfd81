"""95% confidence intervals for the rates of wear and their speed-up.

They are Wald intervals on the log scale, from the curvature of the log likelihood at its maximum. A parameter that is
barely pinned down gets a likelihood-ratio interval instead, with the other parameters held fixed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from limited_repair._utils.arrays import Bools, Floats

from .chain import LevelMove
from .maximum import FLAT_SLOPE, Maximum

Z_95 = 1.959964
"""The standard errors from an estimate to either end of its 95% interval."""

_LOG_LIKELIHOOD_DROP = Z_95**2 / 2  # The fall in log likelihood at the end of a 95% interval.

_DIFFERENCE_STEP = 1e-5  # For the curvature. A smaller step has less bias, and more rounding error.
_LEAST_CURVATURE = 0.25  # With less, an entry's standard error is above 2 even if all the others are known.
_LEAST_EIGENVALUE = 1e-12  # So that a flat direction gets a huge variance, and no division by 0.
_UNBOUNDED_ERROR = 10  # A log with such a standard error has no limits worth giving.

_UPWARD_STEP = 3  # In the search for the upper end of a log rate: about 20 times as fast at each step.
_END_TOLERANCE = 1e-3  # The end of an interval is found to about one part in a thousand.


class FittedNumber(NamedTuple):
    """A fitted number with its 95% confidence interval."""

    value: float
    interval: tuple[float, float] | None
    """None for a value that was given. The upper end is infinite where the records set no limit."""


class WearEstimates(NamedTuple):
    """The fitted numbers that describe wear, with their intervals."""

    rates: dict[LevelMove, FittedNumber]
    """Per period, in the sorted order of the moves."""
    speed_up: FittedNumber | None
    """None if it is neither given nor fitted."""
    correlation: Floats
    """Of the errors in the rates, in their order, and then in the speed-up."""


class Covariance(NamedTuple):
    """The covariance of the errors in a maximum's point."""

    matrix: Floats
    """For the entries that are pinned down, the inverse of the observed information. Others get the identity's rows."""
    is_pinned_down: Bools


def wear_estimates(maximum: Maximum, point_covariance: Covariance) -> WearEstimates:
    """Collect the rates and the speed-up at a maximum, both given and fitted, with their intervals."""
    parameters = maximum.parameters
    log_intervals, covariance = _log_intervals(maximum, point_covariance)

    rates = {move: FittedNumber(rate, None) for move, rate in parameters.rates(maximum.point).items()}
    for move, (low, high) in zip(parameters.free_moves, log_intervals, strict=False):
        rates[move] = rates[move]._replace(interval=(math.exp(low), math.exp(high)))

    speed_up = None
    if parameters.fits_speed_up:
        low, high = log_intervals[-1]
        interval = (parameters.speed_up_from(low), parameters.speed_up_from(high))
        speed_up = FittedNumber(maximum.chain.speed_up, interval)
    elif maximum.given.speed_up is not None:
        speed_up = FittedNumber(maximum.given.speed_up, None)

    # The correlation has a row for every rate and for the speed-up. A number that was not fitted correlates with none.
    fitted_rows = [list(rates).index(move) for move in parameters.free_moves]
    if parameters.fits_speed_up:
        fitted_rows.append(len(rates))
    errors = np.sqrt(covariance.diagonal())
    correlation = np.eye(len(rates) + 1)
    correlation[np.ix_(fitted_rows, fitted_rows)] = covariance / np.outer(errors, errors)
    return WearEstimates(rates, speed_up, correlation)


def _log_intervals(maximum: Maximum, point_covariance: Covariance) -> tuple[list[tuple[float, float]], Floats]:
    """Return the intervals of the point's entries for the rates and the speed-up, and those entries' covariance."""
    covariance, is_pinned_down = point_covariance
    wear_entries = maximum.parameters.wear_entries

    intervals = []
    for index in range(wear_entries):
        estimate = float(maximum.point[index])
        error = math.sqrt(covariance[index, index])
        if not is_pinned_down[index]:
            low = _likelihood_ratio_end(maximum, index, upper=False)
            high = _likelihood_ratio_end(maximum, index, upper=True)
            intervals.append((low, high))
        elif error < _UNBOUNDED_ERROR:
            intervals.append((estimate - Z_95 * error, estimate + Z_95 * error))
        else:
            intervals.append((-math.inf, math.inf))
    return intervals, covariance[:wear_entries, :wear_entries]


def covariance_at(maximum: Maximum) -> Covariance:
    """Estimate the covariance from the curvature of the log likelihood, by finite differences of its gradient."""
    parameters = maximum.parameters
    size = len(maximum.point)

    _, slope = maximum.objective(maximum.point)
    curvature = np.empty((size, size))
    for index, step in enumerate(_DIFFERENCE_STEP * np.eye(size)):
        _, slope_after_step = maximum.objective(maximum.point + step)
        curvature[index] = (slope_after_step - slope) / _DIFFERENCE_STEP
    information = (curvature + curvature.T) / 2

    # Log odds that still have a slope at the maximum are held by one of their limits, so they count as fixed.
    is_log_odds = np.arange(size) >= parameters.wear_entries
    has_slope = np.abs(slope) > FLAT_SLOPE * parameters.scales
    is_pinned_down = (curvature.diagonal() > _LEAST_CURVATURE) & ~(is_log_odds & has_slope)

    pinned_block = np.ix_(is_pinned_down, is_pinned_down)
    eigenvalues, eigenvectors = np.linalg.eigh(information[pinned_block])
    covariance = np.eye(size)
    covariance[pinned_block] = (eigenvectors / np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ eigenvectors.T
    return Covariance(covariance, is_pinned_down)


def _likelihood_ratio_end(maximum: Maximum, index: int, upper: bool) -> float:
    """Find one end of an entry's interval: the value at which the log likelihood has fallen by the 95% drop.

    The other entries stay where they are. The end is infinite if the entry reaches its limit first.
    """
    parameters = maximum.parameters

    def excess_drop(value: float) -> float:
        point = maximum.point.copy()
        point[index] = value
        objective, _ = maximum.objective(point)
        return objective - maximum.least_objective - _LOG_LIKELIHOOD_DROP

    limits = parameters.upper_limits if upper else parameters.lower_limits
    limit = float(limits[index])
    inside = float(maximum.point[index])  # The farthest value that is known to be inside the interval.
    while inside != limit:
        if upper:  # In steps, since the fastest rates are the dearest to try.
            trial = min(max(inside, parameters.negligible_log_rate) + _UPWARD_STEP, limit)
        else:
            trial = limit
        if excess_drop(trial) > 0:
            return float(brentq(excess_drop, inside, trial, xtol=_END_TOLERANCE))
        inside = trial
    return math.inf if upper else -math.inf
