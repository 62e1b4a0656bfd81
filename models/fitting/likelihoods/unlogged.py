"""Repairs that nobody logged, as moves to the first stage of any better level.

Records do not say when they were made, so there are two timings. Repairs that *follow visits* come at a gap's start,
with a chance for each move, as when an inspection calls out the crew. The others come at any time, with a rate for each
move. Each parameter is the log of those odds, or of that rate.
"""

import math

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.models.fitting.records.gaps import Gaps

from .chain import Chain, LevelMove, Structure, state_levels
from .log_odds import EXTREME_LOG_ODDS, LogOdds, Parameter

# First guesses. They decide where the search starts and how it is scaled, and are no part of the model.
_PSEUDO_COUNT = 0.1  # Added to each count, since later wear can hide where a repair led.
_REPAIRED_SHARE = 0.3  # Of the improvements, if readings can be wrong too.


class UnloggedRepairs:
    """The parameters of the unlogged repairs in one kind of chain. A chain without them has none.

    Args:
        gaps: the gaps that are fitted.
        levels: the number of levels, with the failed one.
        structure: the kind of chain.
        log_rate_limits: the least and the greatest log of a rate that the search may try.

    Attributes:
        moves: the move of each parameter, sorted by the level before it and then by the level after.
        parameters: their first guesses and their limits.
    """

    def __init__(self, gaps: Gaps, levels: int, structure: Structure, log_rate_limits: tuple[float, float]) -> None:
        self._working_levels = levels - 1
        self._follow_visits = bool(structure.unlogged_repairs and structure.repairs_follow_visits)
        self.moves: list[LevelMove] = []
        if structure.unlogged_repairs:
            self.moves = [(before, after) for before in range(self._working_levels) for after in range(before)]

        level_of_state = state_levels(levels, structure.stages)
        states = np.arange(len(level_of_state))
        entries_by_move = [
            np.outer(level_of_state == before, states == after * structure.stages) for before, after in self.moves
        ]
        self._odds = LogOdds(np.any([np.eye(len(states), dtype=bool), *entries_by_move], axis=0))

        low, high = (-EXTREME_LOG_ODDS, EXTREME_LOG_ODDS) if self._follow_visits else log_rate_limits
        for move, entries in zip(self.moves, entries_by_move, strict=True):
            guess, events = self._guess(gaps, move, structure.misread)
            self._odds.add(entries, Parameter(start=guess, low=low, high=high, events=events))
        self.parameters = self._odds.parameters

    def added_to(self, chain: Chain, values: Floats) -> Chain:
        """Return a chain of wear alone with the repairs that these values stand for."""
        if not self.moves:
            return chain
        if self._follow_visits:
            return chain._replace(after_visit=self._odds.chances(values))
        rates = np.tensordot(np.exp(values), self._odds.design, axes=1)
        return chain._replace(generator=chain.generator + rates - np.diag(rates.sum(axis=1)))

    def gradient(self, values: Floats, chain: Chain, chain_gradient: Chain) -> Floats:
        """Carry a gradient back from the chain's numbers to the values."""
        if chain.after_visit is not None and chain_gradient.after_visit is not None:
            return self._odds.gradient(chain.after_visit, chain_gradient.after_visit)
        # A rate adds to its own entry of the generator, and takes as much from the diagonal.
        rates_gradient = chain_gradient.generator - chain_gradient.generator.diagonal()[:, None]
        return np.asarray(np.exp(values) * np.tensordot(self._odds.design, rates_gradient, axes=2))

    def expected_counts(self, values: Floats, start_levels: Floats, lengths: Floats) -> Floats:
        """(m, m): about how many repairs made each move, in gaps with these (gaps, m) chances of the first level."""
        weights = np.zeros((self._working_levels, self._working_levels))
        for move, value in zip(self.moves, values, strict=True):
            weights[move] = math.exp(value)
        totals = weights.sum(axis=1)

        if self._follow_visits:
            repair_chances = totals / (1 + totals)
        else:
            repair_chances = -np.expm1(-np.outer(lengths, totals))
        repairs = (start_levels * repair_chances).sum(axis=0)
        repairs_per_weight = np.divide(repairs, totals, out=np.zeros_like(totals), where=totals > 0)
        return np.asarray(weights * repairs_per_weight[:, None])

    def _guess(self, gaps: Gaps, move: LevelMove, misread: bool) -> tuple[float, float]:
        """Guess a move's parameter from how often it was seen, and return the guess with that count."""
        before, after = move
        at_level = gaps.before == before
        events = float((at_level & (gaps.after == after)).sum())
        if misread:
            events *= _REPAIRED_SHARE

        if self._follow_visits:
            exposure = (at_level & (gaps.after >= before)).sum() + 1
        else:
            exposure = gaps.lengths[at_level].sum() + gaps.lengths.mean()
        return math.log((events + _PSEUDO_COUNT) / exposure), events
