"""Rough fits of several kinds of chain to the same sample of the records, with a score for each.

A score is a log likelihood that is conditional on each spell's first reading, so any two kinds can be compared. It is
either that of assets which were held out of the fit (cross-validation), or that of the fit itself less a penalty.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.likelihoods.chain import Structure
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.likelihoods.parameters import Given
from limited_repair.models.fitting.records.gaps import Gaps

FOLDS = 4
"""Each asset is held out once, together with this part of the others."""
LARGE_SAMPLE = 25_000
"""The gaps for a single further fit, whose sampling error should not matter."""

_LONGEST_GAP_IN_MEDIANS = 15  # Longer gaps are slow, and tell little.
_PARAMETER_PENALTY = 2.0  # In log likelihood: twice Akaike's, since a simpler model is easier to act on.

# A kind fits about as well as the best if its score is lower by no more than one standard error of the difference
# (the one-standard-error rule), or by no more than this.
_SCORE_BEHIND = 2.0

_SAME_CHAIN = 0.02  # Two rough fits of one chain differ by less than this in log likelihood.


class Trial(NamedTuple):
    """One kind of chain, fitted to each group's sample."""

    maxima: list[Maximum]
    by_asset: Floats
    """Each asset's log likelihood."""
    score: float
    in_sample: float
    """The log likelihood of the samples themselves."""


class Trials:
    """Fits each kind of chain when its score is first asked for.

    Args:
        samples: the gaps of each group of assets. The groups are fitted apart, and their scores add up.
        levels: the number of levels, with the failed one.
        given: the numbers that are known.
        hold_out: whether to score on held-out assets. It is ignored if a group has too few assets for that.

    Attributes:
        holds_out: whether the scores are on held-out assets.
        samples: as given.
        results: the trial of each structure that was tried and could be fitted.
    """

    def __init__(self, samples: Sequence[Gaps], levels: int, given: Given, hold_out: bool) -> None:
        self.levels = levels
        self.holds_out = hold_out and all(len(np.unique(gaps.assets)) >= 2 * FOLDS for gaps in samples)
        self.results: dict[Structure, Trial] = {}
        self.samples = samples
        self._given = given
        self._failed: set[Structure] = set()

    def score(self, structure: Structure) -> float:
        """The structure's score, or -inf if it cannot be fitted."""
        if structure not in self.results and structure not in self._failed:
            try:
                self.results[structure] = self._trial(structure)
            except InputError:
                self._failed.add(structure)
        return self.results[structure].score if structure in self.results else -math.inf

    def about_as_good_as(self, reference: Structure) -> list[Structure]:
        """This structure, and then from the highest score down, those that were tried and are not clearly worse.

        One is left out if it came to the same chain as an earlier one, as when an option's rates are all 0.
        """
        if reference not in self.results:
            return []
        standard = self.results[reference]
        structures = [reference]
        for structure in sorted(self.results, key=self.score, reverse=True):
            trial = self.results[structure]
            differences = trial.by_asset - standard.by_asset
            standard_error = differences.std() * math.sqrt(len(differences))
            is_close = standard.score - trial.score <= max(standard_error, _SCORE_BEHIND)
            is_new = all(abs(trial.in_sample - self.results[other].in_sample) > _SAME_CHAIN for other in structures)
            if is_close and is_new:
                structures.append(structure)
        return structures

    def _trial(self, structure: Structure) -> Trial:
        """Fit one structure to each sample, and score it."""
        maxima = []
        parts = []
        penalty = 0.0
        in_sample = 0.0
        for gaps in self.samples:
            maximum = Maximum(gaps, self.levels, structure, self._given, rough=True)
            maxima.append(maximum)
            log_likelihoods = maximum.forecasts(gaps).log_likelihoods
            in_sample += float(log_likelihoods.sum())
            if self.holds_out:
                log_likelihoods = _held_out_log_likelihoods(maximum)
            else:
                penalty += _PARAMETER_PENALTY * len(maximum.point)
            _, asset_of_gap = np.unique(gaps.assets, return_inverse=True)
            parts.append(np.bincount(asset_of_gap, weights=log_likelihoods))

        by_asset = np.concatenate(parts, dtype=float)
        return Trial(maxima, by_asset, score=float(by_asset.sum()) - penalty, in_sample=in_sample)


def _held_out_log_likelihoods(whole: Maximum) -> Floats:
    """(gaps,): each gap's log likelihood, under a fit to the assets of the other folds."""
    gaps = whole.gaps
    fold_of_gap = places_in_draw(gaps) % FOLDS
    log_likelihoods = np.empty(len(fold_of_gap))
    for fold in range(FOLDS):
        is_held_out = fold_of_gap == fold
        others = Maximum(gaps.chosen(~is_held_out), whole.levels, whole.structure, whole.given, rough=True, near=whole)
        log_likelihoods[is_held_out] = others.forecasts(gaps.chosen(is_held_out)).log_likelihoods
    return log_likelihoods


def places_in_draw(gaps: Gaps) -> Ints:
    """(gaps,): the place of each gap's asset in a random order of the assets. It is the same every time."""
    assets, asset_of_gap = np.unique(gaps.assets, return_inverse=True)
    return np.random.default_rng(0).permutation(len(assets))[asset_of_gap]


def sample(gaps: Gaps, size: int) -> Gaps:
    """Return about so many gaps, of a random sample of whole assets, without the very long gaps.

    Even if one asset has them all, there are never more than twice as many.
    """
    gaps = gaps.chosen(gaps.lengths <= _LONGEST_GAP_IN_MEDIANS * np.median(gaps.lengths))
    places = places_in_draw(gaps)
    is_sampled = places <= places.max() * size / len(places)
    return gaps.chosen(is_sampled & (np.cumsum(is_sampled) <= 2 * size))
