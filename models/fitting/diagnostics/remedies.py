"""Which options would mend a poor fit. They are tried on a sample of the assets, and kept if they pay their way."""

from dataclasses import replace
from functools import cache

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.likelihoods.chain import Structure
from limited_repair.models.fitting.likelihoods.rates import Maximum
from limited_repair.models.fitting.records.gaps import Gaps

_SAMPLE_GAPS = 4_000
_PRICE = 2.0  # In log likelihood, of each parameter: twice Akaike's, since a simpler model is easier to act on.
_STAGES, _MOST_STATES = (2, 3, 4, 6, 8, 12, 16, 24), 48


def better_fit(fitted: Maximum, everything: Gaps, explain_improvements: bool) -> Maximum:
    """The fit to a sample under the best structure, whose options are settled one after another."""
    best = fitted.structure
    gaps = _sample(everything.wear(explain_improvements or best.explains_improvements))
    trials: dict[Structure, Maximum] = {}

    @cache
    def score(structure: Structure) -> float:
        try:
            trial = trials[structure] = Maximum(gaps, fitted.levels, structure, fitted.given, rough=True)
        except InputError:
            return -np.inf
        return trial.spells(gaps).forecasts(trial.chain).log_likelihood - _PRICE * len(trial.point)

    if explain_improvements:
        best = max(replace(best, misread=True), replace(best, backward=True), key=score)
    elif best.backward != best.misread and score(both := replace(best, misread=True, backward=True)) > score(best) + 4:
        best = both
    if fitted.levels > 2 and score(sudden := replace(best, sudden=True)) > score(best) + 1:
        best = sudden
    tried = [best]
    for stages in (count for count in _STAGES if best.stages < count <= _MOST_STATES / (fitted.levels - 1)):
        if score(steadier := replace(best, stages=stages)) <= score(tried[-1]) + 0.5:
            break
        tried.append(steadier)
    # Stages make a model slower to solve, so take the fewest that bring nearly all of the gain.
    enough = score(tried[-1]) - max(0.1 * (score(tried[-1]) - score(replace(best, stages=1))), 1)
    return trials.get(next((each for each in tried if score(each) >= enough), best), fitted)


def _sample(gaps: Gaps) -> Gaps:
    gaps = gaps.chosen(gaps.lengths <= 15 * np.median(gaps.lengths))  # Very long gaps are slow, and tell little.
    ranks = np.unique(gaps.assets, return_inverse=True)[1]
    kept = np.random.default_rng(0).permutation(ranks.max() + 1)[ranks] <= ranks.max() * _SAMPLE_GAPS / len(ranks)
    return gaps.chosen(kept & (np.cumsum(kept) <= 2 * _SAMPLE_GAPS))
