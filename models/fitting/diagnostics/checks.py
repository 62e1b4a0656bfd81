"""Tests of a fitted chain against its records.

Each statistical one compares what happened in the gaps with what the chain forecast: see `residuals.py`. It fails only
if the difference is both beyond chance and large enough to matter: see `significance.py`.

Where a function takes ``all_gaps``, that has also the gaps which the fit could not use.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.models.fitting.likelihoods.chain import Structure
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.records.columns import Trait
from limited_repair.models.fitting.records.gaps import Gaps
from limited_repair.models.fitting.records.layout import Ledger

from .residuals import TINY, Events, Residuals, failure_events
from .significance import MATERIAL_RATIO, SIGNIFICANCE, Check, deviances, differ_materially
from .survival import Survival, spell_survival, survey_survival, time_indices

LOST_ROWS = "rows set aside"
"""The name of the one check that is about the file, and not about the model."""

# The limits below are tuned choices. Each trades misfits that are missed against good fits that are flagged.

# The table of moves.
_LEAST_EXPECTED_MOVES = 0.05  # An empty cell in which fewer moves are expected takes no part in the test.
_LEAST_SHARE_OF_CHANGES = 0.01  # A cell matters only if it is off by this share of all changes of level,
_LEAST_CELL_DEVIANCE = 6  # and if it is surprising by itself: by about 2.4 standard errors.

# Trends.
_TIE_DECIMALS = 6  # Values that agree to so many decimals share a rank, so that rounding makes no trend.
_LEAST_SCORE_DEVIATION = 0.6  # With less, there are too few events to test, or values that hardly differ.
_TINY_WEIGHT = 1e-12  # Added to the weights of a mean, which must not all be 0.
_HINT_SIGNIFICANCE = 0.05  # Enough for a hint that the user must confirm.

# Kinds of asset.
_LEAST_KIND_VARIANCE = 3  # A kind with less has too few events for the normal approximation.

# Survival.
_MOST_REPAIRS_PER_SPELL = 0.1  # With more, repairs cut too many lives short for a blind forecast to be fair.
_LEAST_FAILURES = 5  # The curve is tested only with so many failures, and if half of the spells end in one.
_LEAST_SURVIVAL_DIFFERENCE = 0.1  # Curves that stay closer than this do not differ enough to matter.

# What the fit had to set aside.
_LEAST_IMPROVEMENTS = 5  # Improvements matter from this number on,
_IMPROVEMENTS_PER_WORSENING = 0.1  # and only if they are at least this frequent.
_MOST_LOST_SHARE = 0.25  # Of the rows.


def check_moves(residuals: Residuals, level_names: tuple[str, ...]) -> Check:
    """Test the table of moves between visits with a G test, and name the move that is furthest off.

    No degrees of freedom are taken off for the fit, which is cautious.
    """
    name = "moves"
    observed = residuals.observed
    expected = residuals.expected
    cell_deviances = deviances(observed, expected)

    is_tested = (expected > _LEAST_EXPECTED_MOVES) | (observed > 0)
    tested_rows = is_tested.any(axis=1).sum()  # The total of each row is fixed, which takes a degree of freedom.
    degrees_of_freedom = max(is_tested.sum() - tested_rows, 1)
    p_value = float(chdtrc(degrees_of_freedom, cell_deviances[is_tested].sum()))

    level_changes = observed.sum() - observed.trace()
    is_far_off = abs(observed - expected) > _LEAST_SHARE_OF_CHANGES * level_changes
    material_deviances = np.where(differ_materially(observed, expected) & is_far_off, cell_deviances, 0.0)
    if p_value > SIGNIFICANCE or material_deviances.max() < _LEAST_CELL_DEVIANCE:
        return Check(name, p_value, None)

    before, after = np.unravel_index(np.argmax(material_deviances), observed.shape)
    if after == before:
        move = "stayed there"
    elif after == len(level_names) - 1:
        move = "failed"
    else:
        move = f"went to {level_names[after]}"
    problem = (
        f"Units at level {level_names[before]} {move} by the next visit {observed[before, after]:,.0f} times, "
        f"where the model expects {expected[before, after]:,.0f}."
    )
    return Check(name, p_value, problem)


def check_time_at_level(residuals: Residuals) -> Check:
    """Test whether the chance of getting worse depends on how long a unit has been seen at its level."""
    gaps = residuals.gaps
    wording = "Units long at their level got worse {high} as often as the model expects, and the others {low}."
    return _check_trend("time at the level", residuals.worsenings, gaps.time_at_level(), gaps.before, wording)


def check_trend_in_time(residuals: Residuals) -> Check:
    """Test whether the chance of getting worse depends on the time of the visit, be that a date or an age."""
    gaps = residuals.gaps
    wording = "Late in the records, units got worse {high} as often as the model expects, and early in them {low}."
    return _check_trend("trend in time", residuals.worsenings, gaps.times, gaps.before, wording)


def check_gap_lengths(residuals: Residuals) -> Check:
    """Test whether the excess of failures over their forecast depends on the length of the gap."""
    gaps = residuals.gaps
    shortness = -gaps.lengths
    wording = "Short gaps between visits ended in failure {high} as often as the model expects, and long ones {low}."
    return _check_trend("length of the gap", residuals.failures, shortness, gaps.before, wording)


def failures_cut_gaps_short(residuals: Residuals) -> bool:
    """Whether gaps that end in failure are shorter than the chain explains, as when a row has the failure's time."""
    failures = residuals.failures
    log_lengths = np.log(residuals.gaps.lengths)
    weights = failures.expected + _TINY_WEIGHT
    centred_log_lengths = log_lengths - np.average(log_lengths, weights=weights)
    excess_is_in_short_gaps = bool(centred_log_lengths @ (failures.seen - failures.expected) < 0)

    p_value = check_gap_lengths(residuals).p_value
    return excess_is_in_short_gaps and p_value is not None and p_value < _HINT_SIGNIFICANCE


def _check_trend(name: str, events: Events, covariate: Floats, start_levels: Ints, wording: str) -> Check:
    """Run a score test of whether the rate of some events changes with a covariate, by its rank within each level.

    Args:
        name: the check's name.
        events: the events in each gap.
        covariate: a number for each gap.
        start_levels: the level at which each gap starts.
        wording: the problem's text. ``{high}`` and ``{low}`` stand for the ratios of observed to expected events
            in the gaps with a high and with a low covariate.
    """
    ranks = np.zeros(len(covariate))
    for level in np.unique(start_levels).tolist():
        at_level = start_levels == level
        ranks[at_level] = _centred_ranks(covariate[at_level], weights=events.variances[at_level])

    score = ranks @ (events.seen - events.expected)
    score_deviation = math.sqrt(ranks**2 @ events.variances)
    if score_deviation < _LEAST_SCORE_DEVIATION:
        return Check(name, None, None)
    p_value = float(2 * ndtr(-abs(score) / score_deviation))

    is_high = ranks > 0
    high_ratio = events.seen[is_high].sum() / (events.expected[is_high].sum() + TINY)
    low_ratio = events.seen[~is_high].sum() / (events.expected[~is_high].sum() + TINY)
    if p_value > SIGNIFICANCE or not differ_materially(high_ratio, low_ratio):
        return Check(name, p_value, None)
    return Check(name, p_value, wording.format(high=f"{high_ratio:.2f} times", low=f"{low_ratio:.2f} times"))


def _centred_ranks(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mid-rank of each value, on a scale from -1/2 to 1/2. Their weighted mean is 0."""
    _, tie_of_value = np.unique(values.round(_TIE_DECIMALS), return_inverse=True)
    tie_shares = np.bincount(tie_of_value, weights=weights) / (weights.sum() + TINY)
    tie_ranks = np.cumsum(tie_shares) - (tie_shares + tie_shares.sum()) / 2
    return np.asarray(tie_ranks[tie_of_value])


class _TraitTest(NamedTuple):
    """The test of one column that sorts the assets into kinds."""

    p_value: float
    column: str
    lowest_ratio: float
    highest_ratio: float
    """Among the kinds, the least and the greatest ratio of observed to expected worsenings."""


def check_traits(residuals: Residuals, traits: Mapping[str, Trait]) -> tuple[Check, str | None]:
    """Test, by chi-squared, whether some other column of the file tells which assets wear faster.

    Args:
        residuals: the fit's residuals.
        traits: by a column's name, each asset's kind.

    Returns:
        The check and, if it failed, the name of the column that tells the most.
    """
    name = "kinds of asset"
    worsenings = residuals.worsenings

    tests = []
    for column, trait in traits.items():
        kind_of_gap = trait.kinds[residuals.gaps.assets]
        has_kind = kind_of_gap >= 0
        kinds = kind_of_gap[has_kind]
        seen = np.bincount(kinds, weights=worsenings.seen[has_kind])
        expected = np.bincount(kinds, weights=worsenings.expected[has_kind])
        variances = np.bincount(kinds, weights=worsenings.variances[has_kind])

        is_tested = variances >= _LEAST_KIND_VARIANCE
        if is_tested.sum() < 2:
            continue
        statistic = ((seen - expected)[is_tested] ** 2 / variances[is_tested]).sum()
        p_value = float(chdtrc(is_tested.sum() - 1, statistic))
        corrected_p_value = min(p_value * len(traits), 1.0)  # Bonferroni's correction, since every column is tried.
        ratios = seen[is_tested] / expected[is_tested]
        tests.append(
            _TraitTest(p_value=corrected_p_value, column=column, lowest_ratio=ratios.min(), highest_ratio=ratios.max())
        )

    if not tests:
        return Check(name, None, None), None
    strongest = min(tests)  # By the p-value, which is the first field.
    # Two kinds may each be off by the material ratio, in opposite directions.
    kinds_are_close = strongest.highest_ratio < MATERIAL_RATIO**2 * strongest.lowest_ratio
    if strongest.p_value > SIGNIFICANCE or kinds_are_close:
        return Check(name, strongest.p_value, None), None

    problem = (
        f"By their {strongest.column!r}, assets got worse from {strongest.lowest_ratio:.2f} to "
        f"{strongest.highest_ratio:.2f} times as often as the model expects."
    )
    return Check(name, strongest.p_value, problem), strongest.column


def allows_blind_forecasts(all_gaps: Gaps) -> bool:
    """Whether recorded repairs are rare. They single out worn units, which a blind forecast cannot know of."""
    spells = (~all_gaps.wear(improvements=True).follows).sum()
    return bool(all_gaps.repaired.sum() <= _MOST_REPAIRS_PER_SPELL * spells)


def check_survival(maximum: Maximum, residuals: Residuals, all_gaps: Gaps, by_age: bool) -> tuple[Check, Survival]:
    """Return a test of the survival curves' largest difference against that of a Brownian motion, and the curves.

    The fitted curve is blind: it knows only each unit's first reading. Where many lives are cut short by repairs,
    which single out worn units, that would be unfair to it. It then follows every reading, and is shown but not tested.
    ``by_age`` says that the records are a survey by age, in which most assets are seen once.
    """
    name = "survival"
    gaps = all_gaps.wear(improvements=True)
    blind = allows_blind_forecasts(all_gaps)
    if blind:
        forecasts = maximum.forecasts(gaps, blind=True).readings
        failures = failure_events(gaps, forecasts, maximum.structure.exact_failures)
    else:
        gaps = residuals.gaps
        failures = residuals.failures

    end_times = gaps.elapsed(~gaps.follows) + gaps.lengths  # Counted from the start of each gap's spell.
    ends_spell = ~np.roll(gaps.follows, -1)
    if by_age:
        survival = survey_survival(gaps.times + gaps.lengths, failures)
    else:
        survival = spell_survival(end_times, ends_spell, failures)
    if not blind or failures.seen.sum() < max(ends_spell.sum() / 2, _LEAST_FAILURES):
        return Check(name, None, None), survival

    _, time_of_gap = time_indices(end_times)
    excess_so_far = np.cumsum(np.bincount(time_of_gap, weights=failures.seen - failures.expected))
    largest_excess = abs(excess_so_far).max() / math.sqrt(failures.variances.sum() + 1)
    # By the reflection principle, a Brownian motion strays so far either way with at most four times this chance.
    p_value = min(float(4 * ndtr(-largest_excess)), 1.0)
    problem = _survival_problem(survival) if p_value < SIGNIFICANCE else None
    return Check(name, p_value, problem), survival


def _survival_problem(survival: Survival) -> str | None:
    """Say how the two curves differ, or return None if they differ too little to matter."""
    if survival.whole and differ_materially(survival.observed_life, survival.fitted_life):
        return f"Units lasted {survival.observed_life / survival.fitted_life:.2g} times as long as the model expects."

    widest = np.argmax(abs(survival.observed - survival.fitted))
    observed_failed = 1 - survival.observed[widest]
    fitted_failed = 1 - survival.fitted[widest]
    if abs(observed_failed - fitted_failed) < _LEAST_SURVIVAL_DIFFERENCE:
        return None
    return (
        f"By the time that {observed_failed:.0%} of the units had failed, "
        f"the model expects {fitted_failed:.0%} to have failed."
    )


def count_level_changes(gaps: Gaps) -> tuple[int, int]:
    """Return how often the level improved with no repair, and how often it worsened with none."""
    changes = (gaps.after - gaps.before)[~gaps.repaired]
    return int((changes < 0).sum()), int((changes > 0).sum())


def has_improvements_to_estimate(all_gaps: Gaps) -> bool:
    """Whether the level improved often enough with no recorded repair to tell what explains that."""
    improvements, _ = count_level_changes(all_gaps)
    return improvements >= _LEAST_IMPROVEMENTS


def check_improvements(structure: Structure, all_gaps: Gaps) -> Check:
    """Check that the fit did not have to set aside many improvements, which this kind of chain cannot explain."""
    name = "improvements"
    improvements, worsenings = count_level_changes(all_gaps)
    are_rare = improvements < max(_LEAST_IMPROVEMENTS, _IMPROVEMENTS_PER_WORSENING * worsenings)
    if structure.explains_improvements or are_rare:
        return Check(name, None, None)

    problem = (
        f"The level improved {improvements:,} times with no recorded repair, beside {worsenings:,} times that it got "
        "worse. The improvements were set aside, which overstates wear."
    )
    return Check(name, None, problem)


def check_lost_rows(ledger: Ledger, rows: int) -> Check:
    """Check that most of a file's rows could be used. This applies to lifetimes too."""
    if ledger.lost < _MOST_LOST_SHARE * rows:
        return Check(LOST_ROWS, None, None)
    return Check(LOST_ROWS, None, f"{ledger.lost:,} of the {rows:,} rows could not be used.")
