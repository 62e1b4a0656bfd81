"""Confidence intervals for an average cost, by the regenerative method (Crane and Iglehart, 1975)."""

import math

import numpy as np

from limited_repair._utils.arrays import Floats

Interval = tuple[float, tuple[float, float]]
"""A value and its 95% interval."""

COUNT, PERIODS, PERIODS_SQUARED, EXCESS, EXCESS_SQUARED, PRODUCT = range(6)
"""Sums over independent samples, which can be added. A sample's *excess* is cost / unit - reference * periods."""


def ratio_interval(costs: Floats, periods: Floats) -> Interval:
    """Total cost over total periods, from independent pairs."""
    unit = float(np.abs(costs).max()) or 1.0
    reference = float((costs / unit).sum() / periods.sum())
    return interval_from_moments(moments_of(costs / unit, periods, reference), reference, unit)


def width_of(found: Interval) -> float:
    low, high = found[1]
    return high - low


def moments_of(costs: Floats, periods: Floats, reference: float) -> Floats:
    excess = costs - reference * periods
    return np.array([len(costs), periods.sum(), periods @ periods, excess.sum(), excess @ excess, excess @ periods])


def interval_from_moments(moments: Floats, reference: float, unit: float) -> Interval:
    """The same from sums.

    With a ``reference`` near the result, and costs near ``unit``, the squares keep their digits.
    """
    from scipy.special import stdtrit

    count, periods, periods_squared, excess, excess_squared, product = moments.tolist()
    shift = excess / periods
    variance = max(excess_squared - 2 * shift * product + shift**2 * periods_squared, 0.0) / (count - 1)
    rate, margin = reference + shift, float(stdtrit(count - 1, 0.975)) * math.sqrt(variance * count) / periods
    margin = max(margin, 1e-12 * abs(rate))  # Rounding is all the error that a process without chance has.
    return rate * unit, ((rate - margin) * unit, (rate + margin) * unit)
