"""Confidence intervals for an average cost, by the regenerative method (Crane and Iglehart, 1975).

The data are independent samples, each with a cost and a number of periods, such as the renewal cycles of a unit. The
average cost is the ratio of their totals. Its error is that of the mean of cost - ratio * periods, which is close to
normal, divided by the mean periods.

A long run keeps only the samples' *moments*: six sums, which can be added from one batch of samples to the next. So
that their squares keep their digits, they are sums of each sample's *excess*,

    cost / cost_scale - reference_rate * periods,

where ``cost_scale`` is about the size of the costs, and ``reference_rate`` is near the result in multiples of it.
"""

import math
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats

# The places of the moments.
COUNT = 0
PERIODS = 1
PERIODS_SQUARED = 2
EXCESS = 3
EXCESS_SQUARED = 4
EXCESS_TIMES_PERIODS = 5
MOMENT_COUNT = 6

_UPPER_QUANTILE = 0.975  # A 95% interval leaves 2.5% on each side.
_LEAST_RELATIVE_MARGIN = 1e-12  # For rounding, which is all the error that a process without chance has.


class Interval(NamedTuple):
    """An estimated value, and its 95% confidence limits as (low, high)."""

    value: float
    limits: tuple[float, float]


def width_of(interval: Interval) -> float:
    """The distance between an interval's limits."""
    _, (low, high) = interval
    return high - low


def ratio_interval(costs: Floats, periods: Floats) -> Interval:
    """The total cost over the total periods, from the cost and the periods of each independent sample."""
    cost_scale = float(np.abs(costs).max()) or 1.0
    scaled_costs = costs / cost_scale
    reference_rate = float(scaled_costs.sum() / periods.sum())
    moments = moments_of(scaled_costs, periods, reference_rate)
    return interval_from_moments(moments, reference_rate, cost_scale)


def stratified_mean(samples: Floats) -> Interval:
    """The mean of (strata, samples of each) values, where the strata are fixed and only the samples are random.

    The degrees of freedom are Satterthwaite's (1946), since a few strata may hold most of the noise.
    """
    from scipy.special import stdtrit

    strata, count = samples.shape
    mean = float(samples.mean())
    variances = samples.var(axis=1, ddof=1)
    margin = _LEAST_RELATIVE_MARGIN * abs(mean)
    if variances.any():
        shares = variances / variances.sum()
        degrees_of_freedom = (count - 1) / float(shares @ shares)
        standard_error = math.sqrt(variances.sum() / count) / strata
        margin = max(margin, float(stdtrit(degrees_of_freedom, _UPPER_QUANTILE)) * standard_error)
    return Interval(mean, (mean - margin, mean + margin))


def moments_of(scaled_costs: Floats, periods: Floats, reference_rate: float) -> Floats:
    """The moments of some samples, whose costs are already divided by the cost scale."""
    excess = scaled_costs - reference_rate * periods
    moments = np.empty(MOMENT_COUNT)
    moments[COUNT] = len(periods)
    moments[PERIODS] = periods.sum()
    moments[PERIODS_SQUARED] = periods @ periods
    moments[EXCESS] = excess.sum()
    moments[EXCESS_SQUARED] = excess @ excess
    moments[EXCESS_TIMES_PERIODS] = excess @ periods
    return moments


def interval_from_moments(moments: Floats, reference_rate: float, cost_scale: float) -> Interval:
    """The total cost over the total periods, from the samples' moments. The limits use Student's t distribution."""
    from scipy.special import stdtrit

    count, periods, periods_squared, excess, excess_squared, excess_times_periods = moments.tolist()
    excess_rate = excess / periods
    rate = reference_rate + excess_rate

    # The sum of (excess - excess_rate * periods)^2 over the samples, multiplied out.
    sum_of_squares = excess_squared - 2 * excess_rate * excess_times_periods + excess_rate**2 * periods_squared
    variance = max(sum_of_squares, 0.0) / (count - 1)

    quantile = float(stdtrit(count - 1, _UPPER_QUANTILE))
    margin = quantile * math.sqrt(variance * count) / periods
    margin = max(margin, _LEAST_RELATIVE_MARGIN * abs(rate))

    low = (rate - margin) * cost_scale
    high = (rate + margin) * cost_scale
    return Interval(rate * cost_scale, (low, high))
