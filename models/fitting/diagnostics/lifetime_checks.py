"""The test of a fitted Weibull distribution against its lifetimes."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from limited_repair._utils.arrays import Floats
from limited_repair.models.fitting.likelihoods.weibull import Weibull
from limited_repair.models.fitting.records.lives import Lives

from .significance import SIGNIFICANCE, Check, deviances, differ_materially

_AGE_SIGNIFICANCE = 2 * SIGNIFICANCE  # This is the only statistical check of lifetimes, so it may be less cautious.

# More bands show finer misfits, but leave fewer failures in each for the chi-squared approximation.
_FAILURES_PER_BAND = 8
_MOST_BANDS = 8
_FEWEST_BANDS = 3


class AgeBands(NamedTuple):
    """The failures in bands of age that hold about equally many."""

    edges: Floats
    """From 0 to infinity."""
    observed: Floats
    expected: Floats


def failures_by_age(weibull: Weibull, lives: Lives) -> AgeBands:
    """Count the failures in each band, beside those that the distribution expects. Their ages must be known."""
    failure_ages = lives.ages[lives.failed]
    counts = lives.counts[lives.failed]
    edges = _band_edges(failure_ages, counts)
    observed, _ = np.histogram(failure_ages, edges, weights=counts)
    return AgeBands(edges, observed, _expected_failures(weibull, lives, edges))


def check_failures_by_age(age_bands: AgeBands, lives: Lives) -> Check:
    """Test observed against expected failures in bands of age, as in Akritas (1988), and name the worst band."""
    name = "failures by age"
    edges, observed, expected = age_bands
    bands = len(observed)
    if bands < _FEWEST_BANDS:
        return Check(name, None, None)

    band_deviances = deviances(observed, expected)
    p_value = float(chdtrc(bands - 1, band_deviances.sum()))

    is_material = differ_materially(observed, expected)
    if p_value > _AGE_SIGNIFICANCE or not is_material.any():
        return Check(name, p_value, None)

    worst = np.argmax(np.where(is_material, band_deviances, 0.0))
    youngest = edges[worst]
    oldest = min(edges[worst + 1], lives.ages.max())
    problem = (
        f"{observed[worst]:,.0f} units failed at ages from {youngest:.3g} to {oldest:.3g}, "
        f"where the model expects {expected[worst]:,.0f}."
    )
    return Check(name, p_value, problem)


def _band_edges(failure_ages: Floats, counts: Floats) -> Floats:
    """Return the edges, from 0 to infinity, of bands of age that hold about equally many failures."""
    failures = counts.sum()
    bands = min(int(failures // _FAILURES_PER_BAND), _MOST_BANDS)
    inner_shares = np.linspace(0, 1, bands + 1)[1:-1]
    order = np.argsort(failure_ages)
    last_rows = np.searchsorted(np.cumsum(counts[order]), np.floor(inner_shares * (failures - 1)), side="right")
    last_ages_in_band = np.unique(failure_ages[order][last_rows])

    edges = [0.0]
    for age in last_ages_in_band:
        later_ages = failure_ages[failure_ages > age]
        if len(later_ages):
            # Midway to the next failure, so that ages which were rounded fall into the band that they stand for.
            edges.append((age + later_ages.min()) / 2)
    edges.append(np.inf)
    return np.array(edges)


def _expected_failures(weibull: Weibull, lives: Lives, edges: Floats) -> Floats:
    """Return the failures expected in each band of age: the hazard that the units accumulated while at risk in it."""
    at_exit = weibull.cumulative_hazard(lives.ages)
    at_entry = weibull.cumulative_hazard(lives.entries)

    expected_until_edge = []
    for at_edge in weibull.cumulative_hazard(edges):
        accumulated = np.minimum(at_exit, at_edge) - np.minimum(at_entry, at_edge)
        expected_until_edge.append(lives.counts @ accumulated)
    return np.diff(expected_until_edge)
