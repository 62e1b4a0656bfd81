"""Which options would mend a poor fit. They are tried on a sample of the assets, and kept if they pay their way."""

import math
from dataclasses import replace

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.likelihoods.chain import Structure
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.records.gaps import Gaps

# The sample. A larger one tells the structures apart more surely, and takes longer to fit.
_SAMPLE_GAPS = 4_000  # About so many gaps are drawn,
_MOST_SAMPLE_GAPS = 2 * _SAMPLE_GAPS  # and never more than this, even if one asset has them all.
_LONGEST_GAP_IN_MEDIANS = 15  # Longer gaps are slow, and tell little.

_PARAMETER_PENALTY = 2.0  # In log likelihood: twice Akaike's, since a simpler model is easier to act on.

# The gain in score that each option must bring. A higher one suggests the option less often, needed or not.
_GAIN_FOR_BOTH_EXPLANATIONS = 4  # To have both wrong readings and moves back, where the user chose one.
_GAIN_FOR_SUDDEN = 1
_GAIN_FOR_MORE_STAGES = 0.5

# Stages make a model slower to fit and to solve.
_STAGE_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24)  # Those that are tried.
_MOST_WORKING_STATES = 48
_SHARE_OF_GAIN_TO_SPARE = 0.1  # Fewer stages are preferred if they give up no more than this share of the gain,
_SCORE_TO_SPARE = 1  # or no more than this much score.


class _Trials:
    """Rough fits of several structures to the same gaps. Each structure is fitted once.

    Attributes:
        maxima: the fit of each structure that was tried and could be fitted.
    """

    def __init__(self, original: Maximum, gaps: Gaps) -> None:
        self.maxima: dict[Structure, Maximum] = {}
        self._scores: dict[Structure, float] = {}
        self._original = original
        self._gaps = gaps

    def score(self, structure: Structure) -> float:
        """The log likelihood less a penalty for each parameter, or -inf if the structure cannot be fitted."""
        if structure not in self._scores:
            self._scores[structure] = self._fit_and_score(structure)
        return self._scores[structure]

    def _fit_and_score(self, structure: Structure) -> float:
        """Fit one structure, keep its maximum, and return its score."""
        try:
            maximum = Maximum(self._gaps, self._original.levels, structure, self._original.given, rough=True)
        except InputError:
            return -math.inf
        self.maxima[structure] = maximum

        # This likelihood is conditional on each spell's first reading for every structure, so they can be compared.
        log_likelihood = maximum.forecasts(self._gaps).log_likelihood
        return log_likelihood - _PARAMETER_PENALTY * len(maximum.point)


def better_fit(original: Maximum, all_gaps: Gaps, explain_improvements: bool) -> Maximum:
    """Search for a structure that fits better, by settling its options one after another.

    Args:
        original: the poor fit. Its options stay on.
        all_gaps: the gaps, with those that the fit could not use.
        explain_improvements: whether the structure must explain improvements that the poor fit set aside.

    Returns:
        A rough fit of the best structure to a sample of the gaps, or ``original`` if there is no such fit.
    """
    structure = original.structure
    gaps = all_gaps.wear(explain_improvements or structure.explains_improvements)
    trials = _Trials(original, _sample(gaps))

    structure = _settle_improvements(trials, structure, explain_improvements)
    working_levels = original.levels - 1
    if working_levels > 1:
        with_sudden = replace(structure, sudden=True)
        if trials.score(with_sudden) > trials.score(structure) + _GAIN_FOR_SUDDEN:
            structure = with_sudden
    structure = _settle_stages(trials, structure, working_levels)
    return trials.maxima.get(structure, original)


def _settle_improvements(trials: _Trials, structure: Structure, must_explain: bool) -> Structure:
    """Choose how improvements are explained: by wrong readings, by moves back, by both, or not at all."""
    if must_explain:
        candidates = [replace(structure, misread=True), replace(structure, backward=True)]
        return max(candidates, key=trials.score)

    has_one_explanation = structure.backward != structure.misread
    if has_one_explanation:
        with_both = replace(structure, misread=True, backward=True)
        if trials.score(with_both) > trials.score(structure) + _GAIN_FOR_BOTH_EXPLANATIONS:
            return with_both
    return structure


def _settle_stages(trials: _Trials, structure: Structure, working_levels: int) -> Structure:
    """Add stages for as long as they help, and then take the fewest that bring nearly all of the gain."""
    candidates = [structure]  # Each has more stages and a higher score than the one before.
    for stages in _STAGE_COUNTS:
        if stages <= structure.stages or stages * working_levels > _MOST_WORKING_STATES:
            continue
        steadier = replace(structure, stages=stages)
        if trials.score(steadier) <= trials.score(candidates[-1]) + _GAIN_FOR_MORE_STAGES:
            break
        candidates.append(steadier)

    best_score = trials.score(candidates[-1])
    gain_from_stages = best_score - trials.score(replace(structure, stages=1))
    good_enough = best_score - max(_SHARE_OF_GAIN_TO_SPARE * gain_from_stages, _SCORE_TO_SPARE)
    for candidate in candidates:
        if trials.score(candidate) >= good_enough:
            return candidate
    return structure


def _sample(gaps: Gaps) -> Gaps:
    """Return the gaps of a random sample of whole assets, without the very long gaps. It is the same every time."""
    gaps = gaps.chosen(gaps.lengths <= _LONGEST_GAP_IN_MEDIANS * np.median(gaps.lengths))

    assets, asset_of_gap = np.unique(gaps.assets, return_inverse=True)
    place_in_draw = np.random.default_rng(0).permutation(len(assets))
    last_place_taken = (len(assets) - 1) * _SAMPLE_GAPS / len(asset_of_gap)
    is_sampled = place_in_draw[asset_of_gap] <= last_place_taken
    return gaps.chosen(is_sampled & (np.cumsum(is_sampled) <= _MOST_SAMPLE_GAPS))
