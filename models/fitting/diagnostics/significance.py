"""What a check of a fit is, and when a difference counts.

A statistical check fails only if the difference is both beyond chance and large enough to matter. So a million rows
do not condemn a model for a trifle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from limited_repair._utils.arrays import Bools, Floats

SIGNIFICANCE = 0.005
"""For each check, so that all of them together flag a right model less than one time in twenty."""

MATERIAL_RATIO = 1.25
"""Observed and expected counts that are within this factor of each other do not differ enough to matter."""

_LEAST_EXPECTED = 1e-12  # Stands in for an expected count of 0, so that its deviance is large but finite.


class Check(NamedTuple):
    """One test of a fit."""

    name: str
    p_value: float | None
    """The chance of so large a difference if the model is right. None for a check that is not statistical."""
    problem: str | None
    """What is wrong, in plain words. None if the check passed."""


def deviances(observed: Floats, expected: Floats) -> Floats:
    """Each count's share of the G statistic, which is about chi-squared."""
    ratios = observed / np.maximum(expected, _LEAST_EXPECTED)
    return np.asarray(2 * (xlogy(observed, ratios) - observed + expected))


def differ_materially(first: ArrayLike, second: ArrayLike) -> Bools:
    """Mark where one of two amounts is more than `MATERIAL_RATIO` times the other."""
    return np.asarray(np.maximum(first, second) > MATERIAL_RATIO * np.minimum(first, second))
