"""The parts of the records that a fitted chain suits least, and how fast wear is in them.

A part is chosen by what was known when its gaps began, and never by how they ended. So a right chain suits every part.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.models.fitting.likelihoods.chain import LevelMove, generator_of
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.records.gaps import Gaps
from limited_repair.models.fitting.records.visits import Records

from .residuals import Residuals
from .significance import SIGNIFICANCE
from .trials import LARGE_SAMPLE, sample

_LEAST_SHARE = 0.1  # Of the gaps. A smaller part says little about what the plan costs.
_LEAST_VARIANCE = 3  # A level with less has too few events for the normal approximation.

# A level's factor on its rates has a normal prior on its log. That keeps it near 1 where the part tells little.
_PRIOR_DEVIATION = math.log(2)
_MOST_LOG_FACTOR = 3.0
_FACTOR_TOLERANCE = 1e-2  # Of the slope of the log likelihood.


class Part(NamedTuple):
    """Some of the gaps."""

    name: str
    """Such as "the records from 2006 on"."""
    has_gap: Bools
    """For each gap of the sample, whether it is in the part."""
    is_latest: bool = False
    """Whether it is the later half by the calendar, and so may be how all the assets will go on."""


class Misfit(NamedTuple):
    """A part of the records, with the wear that suits it."""

    part: Part
    beyond_chance: bool
    rates: dict[LevelMove, float]


def worst_parts(maximum: Maximum, records: Records, time_text: Callable[[float], str]) -> list[Misfit]:
    """Return the part that the chain suits least, and also the latest records if they differ beyond chance.

    ``time_text`` writes a time that is given in periods.
    """
    gaps = sample(maximum.gaps, LARGE_SAMPLE)
    residuals = Residuals(maximum, gaps)
    parts = [part for part in _parts(maximum, gaps, records, time_text) if _has_fair_size(part.has_gap)]
    if not parts:
        return []

    p_values = [_p_value(residuals, part.has_gap) for part in parts]
    worst = int(np.argmin(p_values))
    misfits = []
    for number, (part, p_value) in enumerate(zip(parts, p_values, strict=True)):
        beyond_chance = p_value * len(parts) < SIGNIFICANCE  # Bonferroni's correction, since every part is tried.
        if number == worst or (part.is_latest and beyond_chance):
            misfits.append(Misfit(part, beyond_chance, _rates_in(maximum, gaps, part.has_gap)))
    return misfits


def _parts(maximum: Maximum, gaps: Gaps, records: Records, time_text: Callable[[float], str]) -> list[Part]:
    """List the halves in time, the halves by the time at the level, and each kind of asset that a column names."""
    middle = float(np.quantile(gaps.times, 0.5, method="higher"))
    if records.has_calendar_times:  # The earlier half is over, so no plan can suffer from it.
        parts = [Part(f"the records from {time_text(middle)} on", gaps.times >= middle, is_latest=True)]
    else:
        time = f"{records.layout.time} {time_text(middle)}"
        parts = [
            Part(f"the records before {time}", gaps.times < middle),
            Part(f"the records from {time} on", gaps.times >= middle),
        ]

    if not maximum.structure.misread:  # Or else a long run of one reading says little of the true level.
        usual_stay = np.median(gaps.time_at_level())
        parts.append(Part("units that are new to their level", gaps.time_at_level() <= usual_stay))
        parts.append(Part("units that have long been at their level", gaps.time_at_level() > usual_stay))

    for column, trait in records.traits.items():
        for kind, name in enumerate(trait.names):
            parts.append(Part(f"the assets whose {column} is {name}", trait.kinds[gaps.assets] == kind))
    return parts


def _has_fair_size(in_part: Bools) -> bool:
    return bool(_LEAST_SHARE <= in_part.mean() < 1)


def _p_value(residuals: Residuals, in_part: Bools) -> float:
    """Test, by chi-squared, whether the part's units got worse at each level as often as the chain expects."""
    worsenings = residuals.worsenings
    levels = residuals.gaps.before[in_part]
    excesses = np.bincount(levels, weights=(worsenings.seen - worsenings.expected)[in_part])
    variances = np.bincount(levels, weights=worsenings.variances[in_part])
    is_tested = variances >= _LEAST_VARIANCE
    if not is_tested.any():
        return 1.0
    return float(chdtrc(is_tested.sum(), (excesses[is_tested] ** 2 / variances[is_tested]).sum()))


def _rates_in(maximum: Maximum, gaps: Gaps, in_part: Bools) -> dict[LevelMove, float]:
    """Return the rates of wear, with the factor for each level that makes the part's readings likeliest."""
    stages = maximum.structure.stages
    rates = maximum.parameters.rates(maximum.point)
    without_wear = maximum.chain.generator - generator_of(rates, maximum.levels, stages)
    spells = maximum.spells(gaps)

    def scaled(log_factors: Floats) -> dict[LevelMove, float]:
        return {(before, after): rate * math.exp(log_factors[before]) for (before, after), rate in rates.items()}

    def objective(log_factors: Floats) -> float:
        generator = without_wear + generator_of(scaled(log_factors), maximum.levels, stages)
        forecasts = spells.forecasts(maximum.chain._replace(generator=generator))
        log_prior = -0.5 * np.sum((log_factors / _PRIOR_DEVIATION) ** 2)
        return -float(forecasts.log_likelihoods[in_part].sum() + log_prior)

    working_levels = maximum.levels - 1
    bounds = [(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)] * working_levels
    options = {"gtol": _FACTOR_TOLERANCE}
    return scaled(minimize(objective, np.zeros(working_levels), method="L-BFGS-B", bounds=bounds, options=options).x)
