"""A back-test: fit the earlier records, forecast the later ones, and set the forecast beside what happened."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.likelihoods.weibull import likeliest_weibull
from limited_repair.models.fitting.records.dates import are_years
from limited_repair.models.fitting.records.gaps import Gaps
from limited_repair.models.fitting.records.lives import Lives
from limited_repair.models.fitting.records.times import Clock
from limited_repair.models.provenance import BackTest
from limited_repair.models.wording import DAYS

from .checks import allows_blind_forecasts
from .residuals import Residuals
from .trials import LARGE_SAMPLE, places_in_draw, sample

_EARLIER_SHARE = 2 / 3  # Of the records, those that are fitted.
_LEAST_YEARS = 3  # Records that span less time leave too little of it to forecast.

# Fewer would show only chance.
_FEWEST_GAPS = 30  # On either side.
_FEWEST_FAILURES = 5  # Among the later lifetimes.


def back_test_in_time(
    maximum: Maximum, all_gaps: Gaps, level_names: tuple[str, ...], time_text: Callable[[float], str]
) -> BackTest | None:
    """Forecast the last third of the visits. ``time_text`` writes a time that is given in periods.

    Each spell is forecast from its last earlier reading, or else from its first. The result is None if either side has
    too few records.
    """
    gaps = sample(all_gaps.wear(improvements=True), LARGE_SAMPLE)
    end_times = gaps.times + gaps.lengths
    last_earlier_time = float(np.quantile(end_times, _EARLIER_SHARE, method="lower"))
    is_later = (end_times > last_earlier_time) & ~np.isclose(end_times, last_earlier_time, rtol=1e-12)
    fitted_to = f"the records up to {time_text(last_earlier_time)}"
    return _back_test(maximum, gaps, is_later, allows_blind_forecasts(all_gaps), fitted_to, level_names)


def back_test_on_assets(maximum: Maximum, all_gaps: Gaps, level_names: tuple[str, ...]) -> BackTest | None:
    """For records without a calendar: forecast a third of the assets, each from its first reading."""
    gaps = sample(all_gaps.wear(improvements=True), LARGE_SAMPLE)
    places = places_in_draw(gaps)
    is_later = places > _EARLIER_SHARE * places.max()
    fitted_to = "two thirds of the assets"
    return _back_test(maximum, gaps, is_later, allows_blind_forecasts(all_gaps), fitted_to, level_names)


def back_test_of_lives(lives: Lives) -> BackTest | None:
    """Forecast the last third of the failures, where lifetimes have dates that span years. Else return None.

    The forecast is the hazard that the units met after the fit's records end, for as long as each was followed.
    """
    calendar = lives.calendar
    if calendar is None or lives.lie_between.any():
        return None
    end_times = calendar.installed + lives.ages * calendar.unit_length
    failure_counts = lives.counts * lives.failed
    cutoff = float(np.quantile(end_times, _EARLIER_SHARE, weights=failure_counts, method="inverted_cdf"))
    is_later = end_times > cutoff
    is_calendar = calendar.clock.spelling != "numbers" or are_years(end_times)
    if (
        not is_calendar
        or not spans_years(end_times, calendar.clock)
        or failure_counts[is_later].sum() < _FEWEST_FAILURES
    ):
        return None

    earlier_ages = np.where(is_later, np.maximum(calendar.ages_at(cutoff), 0.0), lives.ages)
    earlier = lives._replace(ages=earlier_ages, last_working=earlier_ages, failed=lives.failed & ~is_later)
    try:
        weibull = likeliest_weibull(earlier.chosen(lives.entries < earlier_ages))
    except InputError:
        return None

    hazards = weibull.cumulative_hazard(lives.ages) - weibull.cumulative_hazard(np.maximum(earlier_ages, lives.entries))
    units = float(lives.counts[is_later].sum())
    expected = float((lives.counts * hazards)[is_later].sum())
    failures = float(failure_counts[is_later].sum())
    return BackTest(
        fitted_to=f"the records up to {calendar.text(cutoff)}",
        outcomes=["working", "failed"],
        forecast=[max(units - expected, 0.0), expected],
        seen=[units - failures, failures],
    )


def spans_years(times: Floats, clock: Clock) -> bool:
    """Whether some dates or years span enough time for a back-test."""
    one_year = DAYS["year"] if clock.dated else 1.0
    return bool(np.ptp(times) >= _LEAST_YEARS * one_year)


def _back_test(
    maximum: Maximum, gaps: Gaps, is_later: Bools, blind: bool, fitted_to: str, level_names: tuple[str, ...]
) -> BackTest | None:
    """Fit the same kind of chain afresh to the earlier gaps, and forecast the later ones.

    Unless the forecast is ``blind``, it looks only one visit ahead.
    """
    is_usable = maximum.structure.explains_improvements | (gaps.after >= gaps.before) | (is_later & blind)
    gaps = gaps.chosen(is_usable)
    is_later = is_later[is_usable]
    if min(is_later.sum(), (~is_later).sum()) < _FEWEST_GAPS:
        return None
    try:
        earlier = Maximum(gaps.chosen(~is_later), maximum.levels, maximum.structure, maximum.given, rough=True)
    except InputError:
        return None

    is_blind = is_later & blind
    readings = Residuals(earlier, gaps, is_blind).readings[is_later]
    seen_levels = gaps.after[is_later]
    known_levels = gaps.before[_forecast_origins(gaps, is_blind)][is_later]
    forecast_falls = readings * (np.arange(maximum.levels) - known_levels[:, None])
    return BackTest(
        fitted_to=fitted_to,
        outcomes=list(level_names),
        forecast=readings.sum(axis=0).tolist(),
        seen=np.bincount(seen_levels, minlength=maximum.levels).tolist(),
        forecast_fall=float(forecast_falls.sum(axis=1).mean()),
        seen_fall=float((seen_levels - known_levels).mean()),
        one_visit_ahead=not blind,
    )


def _forecast_origins(gaps: Gaps, is_blind: Bools) -> Ints:
    """For each gap, the gap whose first reading is the latest that its forecast knows."""
    start_is_known = ~gaps.follows | ~np.roll(is_blind, 1)
    return np.maximum.accumulate(np.where(start_is_known, np.arange(len(is_blind)), 0))
