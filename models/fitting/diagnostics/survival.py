"""The share of units that are still working, as the records show it and as the fit expects it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.models.fitting.likelihoods.weibull import Weibull
from limited_repair.models.fitting.records.lives import Lives

from .residuals import Events

_MOST_POINTS = 120  # Enough to draw a curve, however many times the records have.
_FEWEST_AT_RISK = 5  # With fewer units left, a curve tells too little, and is cut off.
_TIME_DECIMALS = 9  # Times that agree to so many decimals differ only by rounding.

# The records follow nearly all lives to their end if the observed curve falls this low:
_WHOLE_AT_THE_END = 0.05  # at its very end,
_WHOLE_AT_THE_CUT = 0.1  # and where it would be cut off.


class Survival(NamedTuple):
    """The Kaplan-Meier curve of the records, beside the fitted one. Times are in periods."""

    times: Floats
    observed: Floats
    """The share of units that still worked after each time."""
    fitted: Floats
    """The share that the fit expects."""
    observed_life: float
    """The area under the observed curve: the mean life, counted up to the last of ``times``."""
    fitted_life: float
    """The same for the fitted curve."""
    whole: bool
    """Whether the records follow nearly all lives to their end, so that ``observed_life`` is the mean life itself."""


def kaplan_meier(failures: Floats, at_risk: Floats) -> Floats:
    """Kaplan and Meier's (1958) estimate after each time, from the failures then and the number at risk."""
    return np.cumprod(1 - np.minimum(failures / at_risk, 1))


def time_indices(times: Floats) -> tuple[Floats, Ints]:
    """Return the distinct times in rising order, and the index among them of each given time."""
    return np.unique(times.round(_TIME_DECIMALS), return_inverse=True)


def spell_survival(end_times: Floats, ends_spell: Bools, failures: Events) -> Survival:
    """Return the survival curves of spells of inspection records.

    Both curves come from the same estimator and the same visits, so the timing of visits favours neither.

    Args:
        end_times: for each gap, the time from the start of its spell to the gap's end.
        ends_spell: for each gap, whether it is the last of its spell.
        failures: for each gap, its failure as seen and as expected.
    """
    times, time_of_gap = time_indices(end_times)
    spells_ending = np.bincount(time_of_gap, weights=ends_spell)
    at_risk = np.cumsum(spells_ending[::-1])[::-1].astype(float)  # The spells that end then or later.

    seen_failures = np.bincount(time_of_gap, weights=failures.seen).astype(float)
    expected_failures = np.bincount(time_of_gap, weights=failures.expected).astype(float)
    observed = kaplan_meier(seen_failures, at_risk)
    fitted = kaplan_meier(expected_failures, at_risk)
    return _summarise(times, observed, fitted, at_risk, start=0.0)


def survey_survival(ages: Floats, failures: Events) -> Survival:
    """Return the survival curves of a survey, in which each asset is seen at one age.

    Each is the falling curve that is nearest to the shares that still work: see Ayer and others (1955).
    """
    distinct_ages, age_of_asset = time_indices(ages)
    assets = np.bincount(age_of_asset).astype(float)

    def curve(failed: Floats | Bools) -> Floats:
        working_shares = 1 - np.bincount(age_of_asset, weights=failed) / assets
        return np.asarray(isotonic_regression(working_shares, weights=assets, increasing=False).x.clip(0, 1))

    at_least_as_old = np.cumsum(assets[::-1])[::-1]
    return _summarise(distinct_ages, curve(failures.seen), curve(failures.expected), at_least_as_old, start=0.0)


def lifetime_survival(weibull: Weibull, lives: Lives, period_length: float) -> Survival:
    """Return the survival curves of lifetimes, for the units that reached the earliest age at entry."""
    ages, age_of_unit = np.unique(lives.ages, return_inverse=True)
    by_entry = np.argsort(lives.entries)
    entered_so_far = np.append(0.0, np.cumsum(lives.counts[by_entry]))
    entered_before = entered_so_far[np.searchsorted(lives.entries[by_entry], ages)]
    leaving = np.bincount(age_of_unit, weights=lives.counts)
    left_before = np.cumsum(leaving) - leaving
    at_risk = entered_before - left_before
    failures = np.bincount(age_of_unit, weights=lives.counts * lives.failed).astype(float)
    observed = kaplan_meier(failures, at_risk)

    earliest_entry = float(lives.entries.min())
    hazards = weibull.cumulative_hazard(np.append(earliest_entry, ages))
    fitted = np.exp(hazards[0] - hazards[1:])
    return _summarise(ages / period_length, observed, fitted, at_risk, start=earliest_entry / period_length)


def _summarise(times: Floats, observed: Floats, fitted: Floats, at_risk: Floats, start: float) -> Survival:
    """Make both curves begin at 1 at ``start``, cut them off where too few units are left to tell, and thin them out.

    Curves that follow nearly all lives to their end are not cut off.
    """
    most_at_risk = at_risk.max()
    enough_at_risk = at_risk >= min(_FEWEST_AT_RISK, most_at_risk)
    last_reliable = int(np.flatnonzero(enough_at_risk)[-1])
    few_left_at_the_cut = observed[last_reliable] <= max(_WHOLE_AT_THE_CUT, _FEWEST_AT_RISK / most_at_risk)
    whole = bool(observed[-1] <= _WHOLE_AT_THE_END and few_left_at_the_cut)
    stop = len(times) if whole else last_reliable + 1

    times = np.append(start, times[:stop])
    observed = np.append(1.0, observed[:stop])
    fitted = np.append(1.0, fitted[:stop])

    # Each curve is a step function, which keeps its value until the next time.
    step_heights = np.array([observed[:-1], fitted[:-1]])
    observed_life, fitted_life = start + step_heights @ np.diff(times)

    even_times = np.linspace(start, times[-1], _MOST_POINTS)
    kept = np.unique(np.searchsorted(times, even_times, side="right") - 1)
    return Survival(
        times=times[kept],
        observed=observed[kept],
        fitted=fitted[kept],
        observed_life=float(observed_life),
        fitted_life=float(fitted_life),
        whole=whole,
    )
