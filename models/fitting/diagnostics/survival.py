"""The share of units that are still working, as the records show it and as the fit expects it."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats

_POINTS, _FEWEST_AT_RISK = 120, 5


class Survival(NamedTuple):
    """The Kaplan-Meier curve of the records, beside the fitted one. Times are in periods."""

    times: Floats
    observed: Floats
    fitted: Floats
    observed_life: float
    fitted_life: float
    """The areas under the curves: the mean life, counted up to the last of ``times``."""
    whole: bool
    """Whether the records follow nearly all lives to their end, so that ``observed_life`` is the mean life itself."""


def product_limit(failures: Floats, at_risk: Floats) -> Floats:
    """Kaplan and Meier's (1958) estimate after each time, from the failures then and the number at risk."""
    return np.cumprod(1 - np.minimum(failures / at_risk, 1))


def spell_survival(ends: Floats, last: Bools, failed: Bools, expected: Floats) -> Survival:
    """From each gap's end in its spell's time, whether it is the spell's last, and its failure, seen and expected.

    Both curves come from the same estimator and the same visits, so the timing of visits favours neither.
    """
    times, moments = np.unique(ends.round(9), return_inverse=True)
    at_risk = np.cumsum(np.bincount(moments, last)[::-1])[::-1].astype(float)
    observed, fitted = (product_limit(np.bincount(moments, each).astype(float), at_risk) for each in (failed, expected))
    return compared_survival(times, observed, fitted, at_risk)


def compared_survival(times: Floats, observed: Floats, fitted: Floats, at_risk: Floats, start: float = 0.0) -> Survival:
    """The curves from ``start``, cut off where too few units are left to tell, and thinned out."""
    count = int(np.flatnonzero(at_risk >= min(_FEWEST_AT_RISK, at_risk.max()))[-1]) + 1
    whole = bool(observed[-1] <= 0.05 and observed[count - 1] <= max(0.1, _FEWEST_AT_RISK / at_risk.max()))
    count = len(times) if whole else count
    curves = np.column_stack([[start, 1.0, 1.0], np.array([times, observed, fitted])[:, :count]])
    lives = start + curves[1:, :-1] @ np.diff(curves[0])
    kept = np.unique(np.searchsorted(curves[0], np.linspace(start, curves[0, -1], _POINTS), side="right") - 1)
    return Survival(curves[0, kept], curves[1, kept], curves[2, kept], float(lives[0]), float(lives[1]), whole)
