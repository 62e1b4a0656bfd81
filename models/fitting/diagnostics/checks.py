"""Tests of a fitted chain against its records.

Each compares what happened in the gaps with what the chain forecast from the readings before. Under the right
chain those differences are a martingale, whatever decided the visits and repairs, so their sums are about normal.
A check fails only if the difference is both beyond chance and large enough to matter.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.models.fitting.likelihoods.rates import Maximum
from limited_repair.models.fitting.records.gaps import Gaps

from .survival import Survival, spell_survival

SIGNIFICANCE = 0.005
"""For each check, so that all of them together flag a right model less than one time in twenty."""
_RATIO = 1.25  # Observed and expected counts that are closer than this do not matter.


class Check(NamedTuple):
    """One test of a fit."""

    name: str
    p_value: float | None
    """The chance of so large a difference if the model is right. None for a check that is not statistical."""
    problem: str | None
    """What is wrong, in plain words. None if the check passed."""


class _Events(NamedTuple):
    """For each gap: whether something happened, how often that was expected, and the variance of the difference."""

    seen: Bools
    expected: Floats
    variances: Floats


class Residuals:
    """What happened in each gap, beside the forecast."""

    def __init__(self, maximum: Maximum) -> None:
        self.gaps = gaps = maximum.gaps
        forecast, levels = maximum.spells(gaps).forecasts(maximum.chain).readings, maximum.levels
        self.failures = _failures(gaps, forecast, maximum.structure.exact_failures)
        if maximum.structure.exact_failures:  # A reading is then taken only of a unit that lasted until the visit.
            forecast *= (~self.failures.seen / (forecast[:, :-1].sum(axis=1) + 1e-300))[:, None]
            forecast[:, -1] = 0.0
        worse = np.sum(forecast, axis=1, where=np.arange(levels) > gaps.before[:, None])
        apart = maximum.structure.exact_failures * self.failures.expected
        self.wear = _Events(gaps.after > gaps.before, worse + apart, np.abs(worse * (1 - worse)) + apart)
        forecast[:, -1] = self.failures.expected
        self.expected = np.array([np.bincount(gaps.before, column, levels - 1) for column in forecast.T], float).T
        moves = np.bincount(gaps.before * levels + gaps.after, minlength=self.expected.size)
        self.observed = moves.reshape(self.expected.shape).astype(float)


def _failures(gaps: Gaps, forecast: Floats, exact: bool) -> _Events:
    failed, chances = gaps.after == forecast.shape[1] - 1, np.minimum(forecast[:, -1], 1 - 1e-12)
    if exact:  # The gap then ends when the unit fails, and what is expected is the hazard accumulated until then.
        return _Events(failed, -np.log1p(-chances), -np.log1p(-chances))
    return _Events(failed, chances, chances * (1 - chances))


def deviances(observed: Floats, expected: Floats) -> Floats:
    """Each count's share of the G statistic, which is about chi-squared."""
    return np.asarray(2 * (xlogy(observed, observed / np.maximum(expected, 1e-12)) - observed + expected))


def matters(observed: Floats, expected: Floats) -> Bools:
    return np.asarray(np.maximum(observed, expected) > _RATIO * np.minimum(observed, expected))


def check_moves(residuals: Residuals, names: tuple[str, ...]) -> Check:
    """The G test of the table of moves. No degrees of freedom are taken off for the fit, which is cautious."""
    observed, expected = residuals.observed, residuals.expected
    shares, cells = deviances(observed, expected), (expected > 0.05) | (observed > 0)
    p_value = float(chdtrc(max(cells.sum() - cells.any(axis=1).sum(), 1), shares[cells].sum()))
    large = matters(observed, expected) & (abs(observed - expected) > 0.01 * (observed.sum() - observed.trace()))
    before, after = np.unravel_index(np.argmax(shares * large), shares.shape)
    if p_value > SIGNIFICANCE or (shares * large).max() < 6:
        return Check("moves", p_value, None)
    move = "stayed there" if after == before else "failed" if after == len(names) - 1 else f"went to {names[after]}"
    return Check(
        "moves",
        p_value,
        f"Units at level {names[before]} {move} by the next visit {observed[before, after]:,.0f} times, "
        f"where the model expects {expected[before, after]:,.0f}.",
    )


def check_memory(residuals: Residuals) -> Check:
    gaps = residuals.gaps
    stayed = gaps.elapsed(~gaps.follows | (np.roll(gaps.before, 1) != gaps.before))
    words = "Units long at their level got worse {} as often as the model expects, and the others {}."
    return _trend("time at the level", residuals.wear, stayed, gaps.before, words)


def check_time(residuals: Residuals) -> Check:
    words = "Late in the records, units got worse {} as often as the model expects, and early in them {}."
    return _trend("trend in time", residuals.wear, residuals.gaps.times, residuals.gaps.before, words)


def check_gap_lengths(residuals: Residuals) -> Check:
    words = "Short gaps between visits ended in failure {} as often as the model expects, and long ones {}."
    return _trend("length of the gap", residuals.failures, -residuals.gaps.lengths, residuals.gaps.before, words)


def failures_cut_gaps_short(residuals: Residuals) -> bool:
    """Whether gaps that end in failure are shorter than the chain explains, as when a row has the failure's time."""
    lengths, (seen, expected, _) = np.log(residuals.gaps.lengths), residuals.failures
    shorter = (lengths - np.average(lengths, weights=expected + 1e-12)) @ (seen - expected) < 0
    p_value = check_gap_lengths(residuals).p_value
    return bool(shorter) and p_value is not None and p_value < 0.05


def _trend(name: str, events: _Events, values: Floats, levels: Ints, words: str) -> Check:
    """A score test of whether the events' rate changes with ``values``, by their rank within each level."""
    ranks = np.zeros(len(values))
    for level in np.unique(levels).tolist():
        own = levels == level
        order = np.unique(values[own].round(6), return_inverse=True)[1]
        weights = np.bincount(order, events.variances[own]) / (events.variances[own].sum() + 1e-300)
        ranks[own] = (np.cumsum(weights) - (weights + weights.sum()) / 2)[order]
    spread = math.sqrt(ranks**2 @ events.variances)
    if spread < 0.6:  # Too few events, or values that hardly differ.
        return Check(name, None, None)
    p_value = float(2 * ndtr(-abs(ranks @ (events.seen - events.expected)) / spread))
    high, low = (events.seen[half].sum() / (events.expected[half].sum() + 1e-300) for half in (ranks > 0, ranks <= 0))
    if p_value > SIGNIFICANCE or not matters(high, low):
        return Check(name, p_value, None)
    return Check(name, p_value, words.format(f"{high:.2f} times", f"{low:.2f} times"))


def check_traits(residuals: Residuals, traits: Mapping[str, Ints]) -> tuple[Check, str | None]:
    """Whether some other column tells which assets wear faster, and if so which column."""
    found = [(1.0, "", 1.0, 1.0)]
    for name, by_asset in traits.items():
        kinds = by_asset[residuals.gaps.assets] + 1
        seen, expected, variances = (np.bincount(kinds, each)[1:] for each in residuals.wear)
        if (firm := variances >= 3).sum() >= 2:
            p_value = chdtrc(firm.sum() - 1, ((seen - expected)[firm] ** 2 / variances[firm]).sum())
            ratios = seen[firm] / expected[firm]
            found.append((min(float(p_value) * len(traits), 1.0), name, ratios.min(), ratios.max()))
    p_value, name, low, high = min(found)
    if p_value > SIGNIFICANCE or high < _RATIO**2 * low:
        return Check("kinds of asset", p_value if len(found) > 1 else None, None), None
    problem = f"By their {name!r}, assets got worse from {low:.2f} to {high:.2f} times as often as the model expects."
    return Check("kinds of asset", p_value, problem), name


def check_survival(maximum: Maximum, residuals: Residuals, everything: Gaps) -> tuple[Check, Survival]:
    """The survival curves, and a test of their largest difference against that of a Brownian motion.

    The fitted curve knows only each unit's first reading. Where many lives are cut short by repairs, which single out
    worn units, that would be unfair to it. It then follows every reading, and is shown but not tested.
    """
    gaps, failures = everything.wear(improvements=True), residuals.failures
    blind = everything.repaired.sum() <= 0.1 * (~gaps.follows).sum()
    if blind:
        forecast = maximum.spells(gaps).forecasts(maximum.chain, blind=True).readings
        failures = _failures(gaps, forecast, maximum.structure.exact_failures)
    else:
        gaps = residuals.gaps
    ends, last = gaps.elapsed(~gaps.follows) + gaps.lengths, ~np.roll(gaps.follows, -1)
    survival = spell_survival(ends, last, failures.seen, failures.expected)
    if not blind or failures.seen.sum() < max(last.sum() / 2, 5):
        return Check("survival", None, None), survival
    excess = np.cumsum(np.bincount(np.unique(ends.round(9), return_inverse=True)[1], failures.seen - failures.expected))
    p_value = min(float(4 * ndtr(-abs(excess).max() / math.sqrt(failures.variances.sum() + 1))), 1.0)
    return Check("survival", p_value, _survival_problem(survival) if p_value < SIGNIFICANCE else None), survival


def _survival_problem(survival: Survival) -> str | None:
    if survival.whole and matters(np.array(survival.observed_life), np.array(survival.fitted_life)):
        return f"Units lasted {survival.observed_life / survival.fitted_life:.2g} times as long as the model expects."
    worst = np.argmax(abs(survival.observed - survival.fitted))
    observed, fitted = 1 - survival.observed[worst], 1 - survival.fitted[worst]
    if abs(observed - fitted) < 0.1:
        return None
    return f"By the time that {observed:.0%} of the units had failed, the model expects {fitted:.0%} to have failed."
