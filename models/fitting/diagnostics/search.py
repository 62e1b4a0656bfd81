"""The search for the kind of chain that fits best. It settles the options one after another.

It serves both the advice on a poor fit and the automatic choice. Improvements are explained by unlogged repairs or by
wrong readings, and never by healing, which only the owner can vouch for.
"""

from dataclasses import replace
from typing import NamedTuple

from limited_repair.models.fitting.likelihoods.chain import Structure
from limited_repair.models.fitting.likelihoods.maximum import GAIN_FOR_REPAIRS_AT_ANY_TIME

from .trials import Trials

# The gain in score that each option must bring. A higher one takes the option less often, needed or not.
_GAIN_FOR_BOTH_EXPLANATIONS = 4  # To have wrong readings beside another explanation of improvements.
_GAIN_FOR_SUDDEN = 1
_GAIN_FOR_MORE_STAGES = 0.5
_HOPELESS_SCORE = 30  # An explanation that is so far behind is not tried again with stages.

# Stages make a model slower to fit and to solve.
MOST_WORKING_STATES = 48
_STAGE_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24)  # Those that are tried.
_SHARE_OF_GAIN_TO_SPARE = 0.1  # Fewer stages are preferred if they give up no more than this share of the gain,
_SCORE_TO_SPARE = 1  # or no more than this much score.


class Search(NamedTuple):
    """The best structure, and all that were tried."""

    best: Structure
    trials: Trials


def search(trials: Trials, least: Structure, must_explain: bool, most_states: int = MOST_WORKING_STATES) -> Search:
    """Find a structure with a high score, and with no option that does not pay its way.

    Args:
        trials: gives the scores.
        least: its options stay on.
        must_explain: whether the structure must explain improvements.
        most_states: the most working states that a chain may have if it hides its state.
    """
    working_levels = trials.levels - 1
    explanations = _explanations(least, must_explain, may_misread=working_levels <= most_states)
    structure = _best_of(trials, explanations)
    worst_hopeful = trials.score(structure) - _HOPELESS_SCORE
    hopefuls = [each for each in explanations if trials.score(each) >= worst_hopeful]

    structure = _settle_sudden(trials, structure)
    structure = _settle_stages(trials, structure, most_states)
    if structure.stages == least.stages:
        return Search(structure, trials)

    # Steadier wear changes what else is needed.
    restated = [replace(each, stages=structure.stages, sudden=structure.sudden) for each in hopefuls]
    revised = _settle_sudden(trials, replace(_best_of(trials, restated), sudden=least.sudden))
    if revised != structure:
        revised = _settle_stages(trials, replace(revised, stages=least.stages), most_states)
    return Search(_best_of(trials, [structure, revised]), trials)


def next_stages(structure: Structure) -> int:
    """The number of stages that the search would try after this structure's."""
    return next((stages for stages in _STAGE_COUNTS if stages > structure.stages), 2 * structure.stages)


def _explanations(least: Structure, must_explain: bool, may_misread: bool) -> list[Structure]:
    """List the structures that differ from the ``least`` one only in how they explain improvements."""
    if not must_explain and not least.explains_improvements:
        return [least]

    candidates = [least]
    if not least.backward:
        for follow_visits in (True, False):
            candidates.append(replace(least, unlogged_repairs=True, repairs_follow_visits=follow_visits))
    if may_misread:
        candidates += [replace(candidate, misread=True) for candidate in candidates]
    return [candidate for candidate in dict.fromkeys(candidates) if _is_whole_explanation(candidate)]


def _is_whole_explanation(structure: Structure) -> bool:
    lacks_timing = structure.unlogged_repairs and structure.repairs_follow_visits is None
    return structure.explains_improvements and not lacks_timing


def _best_of(trials: Trials, candidates: list[Structure]) -> Structure:
    """The candidate with the highest score, less the gains that its options must bring."""

    def net_score(structure: Structure) -> float:
        score = trials.score(structure)
        if structure.misread and (structure.backward or structure.unlogged_repairs):
            score -= _GAIN_FOR_BOTH_EXPLANATIONS
        if structure.unlogged_repairs and not structure.repairs_follow_visits:
            score -= GAIN_FOR_REPAIRS_AT_ANY_TIME
        if structure.sudden:
            score -= _GAIN_FOR_SUDDEN
        return score

    return max(candidates, key=net_score)


def _settle_sudden(trials: Trials, structure: Structure) -> Structure:
    """Add sudden failures if they help. With one working level, every failure is sudden already."""
    working_levels = trials.levels - 1
    if working_levels == 1:
        return structure
    return _best_of(trials, [structure, replace(structure, sudden=True)])


def _settle_stages(trials: Trials, structure: Structure, most_states: int) -> Structure:
    """Add stages for as long as they help, and then take the fewest that bring nearly all of the gain."""
    working_levels = trials.levels - 1
    candidates = [structure]  # Each has more stages and a higher score than the one before.
    for stages in _STAGE_COUNTS:
        if stages <= structure.stages or stages * working_levels > most_states:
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
