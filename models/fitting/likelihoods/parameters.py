"""A chain's unknown numbers as one vector, in which an optimiser can move freely.

The vector holds, in this order:

1. the log of each rate that is not given;
2. if the speed-up is fitted, the log of the factor 1 + speed_up * k at the most repairs k that were seen;
3. the log odds of the wrong readings;
4. the log odds of the states at a spell's start;
5. the entries of any unlogged repairs.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.records.gaps import Gaps

from .chain import Chain, LevelMove, Structure, generator_of
from .log_odds import Parameter, reading_odds, start_odds
from .unlogged import UnloggedRepairs

_LIMIT_MARGIN = 1e-6  # An entry that is this close to one of its limits has reached it.
_MOST_LOG_SPEED_FACTOR = 4.0  # The most repairs seen make wear at most about 55 times as fast, or as slow.
_NEGLIGIBLE_MOVES = 1e-3  # A rate counts as 0 if it would not act once in a thousand such records.
_ROOM_BELOW_NEGLIGIBLE = 10  # The search may go this far below the log of such a rate, so that it can clearly pass it.

# A rate is limited by how many moves it would make in a typical gap. The work grows with the moves that fit into
# the longest gap, so those are limited too. The limits are lower where the slower, hidden likelihood is needed.
_MOST_MOVES_IN_TYPICAL_GAP = 100
_MOST_MOVES_IN_LONGEST_GAP = 20_000
_MOST_HIDDEN_MOVES_IN_TYPICAL_GAP = 20
_MOST_HIDDEN_MOVES_IN_LONGEST_GAP = 3_000  # Counting each stage as a move.
_FEW_MOVES_IN_TYPICAL_GAP = 5  # A limit of fewer moves than this may hold a true rate down.
_GIVEN_RATE_ALLOWANCE = 10  # A rate that the user gives may be this many times the limit.

# First guesses. They decide where the search starts and how it is scaled, and are no part of the model.
_SUDDEN_SHARE = 0.3  # Of the failures that passed a level, those that came straight from it.
_MISREAD_SHARE = 0.8  # Of the moves back, those that are wrong readings, if readings can be wrong.
_LEAST_TRUE_SHARE = 0.02  # Of any moves seen, those that are true at the least.


class Given(NamedTuple):
    """What the user knows, and need not be fitted."""

    stays: Mapping[int, float]
    """By a level's index, the mean periods until it wears on."""
    speed_up: float | None


class Parameters:
    """The layout of the vector for these gaps and this kind of chain, with a first guess and limits for each entry.

    One value of the vector is a *point*.

    Attributes:
        given_rates: the rates that follow from the stays that the user gave.
        free_moves: the moves whose rates are fitted, in the order of their entries.
        most_repairs: the highest repair count in the gaps.
        fits_speed_up: whether the vector has an entry for the speed-up.
        wear_entries: how many entries, from the first, are rates or the speed-up. Only those get intervals.
        negligible_log_rate: the log of a rate that counts as 0.
        unlogged: the parameters of any unlogged repairs.
        unlogged_entries: their place in the vector.
        start: the first guess.
        lower_limits: the least value of each entry.
        upper_limits: the greatest value of each entry.
        scales: about one over each entry's standard error.
    """

    def __init__(self, gaps: Gaps, levels: int, structure: Structure, given: Given) -> None:
        """Decide which numbers are free, and guess each from the gaps."""
        self.most_repairs = int(gaps.repairs.max())
        repair_counts_differ = self.most_repairs > int(gaps.repairs.min())
        self.fits_speed_up = given.speed_up is None and repair_counts_differ
        self._given_speed_up = given.speed_up or 0.0
        if 1 + self._given_speed_up * self.most_repairs <= 0:
            raise InputError(
                f"A speed-up of {self._given_speed_up:g} would stop all wear after {self.most_repairs} repairs."
            )

        # The generator is linear in the rates: the given part, plus each free rate times its generator at a rate of 1.
        self.given_rates = {(level, level + 1): 1 / stay for level, stay in given.stays.items()}
        self.free_moves = [move for move in structure.moves(levels) if move not in self.given_rates]
        self._given_generator = generator_of(self.given_rates, levels, structure.stages)
        self._unit_generators = np.zeros((len(self.free_moves), *self._given_generator.shape))
        for index, move in enumerate(self.free_moves):
            self._unit_generators[index] = generator_of({move: 1.0}, levels, structure.stages)

        self._rate_limit = _rate_limit(gaps, structure)
        if max(self.given_rates.values(), default=0) > _GIVEN_RATE_ALLOWANCE * self._rate_limit.fastest:
            raise InputError("A stay given with `stays` is too short beside the gaps in the records.")
        self.negligible_log_rate = math.log(_NEGLIGIBLE_MOVES / gaps.lengths.sum())

        log_rate_limits = (self.negligible_log_rate - _ROOM_BELOW_NEGLIGIBLE, math.log(self._rate_limit.fastest))
        wear_parameters = self._wear_parameters(gaps, structure, log_rate_limits)
        self.wear_entries = len(wear_parameters)
        self._reading_odds = reading_odds(gaps, levels, structure)
        self._start_odds = start_odds(gaps, levels, structure)
        self.unlogged = UnloggedRepairs(gaps, levels, structure, log_rate_limits)

        self._reading_entries = slice(self.wear_entries, self.wear_entries + len(self._reading_odds.parameters))
        first_start_entry = self._reading_entries.stop
        self._start_entries = slice(first_start_entry, first_start_entry + len(self._start_odds.parameters))
        self.unlogged_entries = slice(self._start_entries.stop, None)

        entries = wear_parameters + self._reading_odds.parameters + self._start_odds.parameters
        entries += self.unlogged.parameters
        self.lower_limits = np.array([entry.low for entry in entries])
        self.upper_limits = np.array([entry.high for entry in entries])
        guesses = np.array([entry.start for entry in entries])
        self.start = np.clip(guesses, self.lower_limits, self.upper_limits)
        events = np.array([entry.events for entry in entries])
        self.scales = np.sqrt(events + 1)

    def chain(self, point: Floats) -> Chain:
        """Return the chain that a point stands for."""
        if self.fits_speed_up:
            speed_up = self.speed_up_from(point[len(self.free_moves)])
        else:
            speed_up = self._given_speed_up

        wear_alone = Chain(
            generator=self._given_generator + np.tensordot(self._free_rates(point), self._unit_generators, axes=1),
            emission=self._reading_odds.chances(point[self._reading_entries]),
            starts=self._start_odds.chances(point[self._start_entries]),
            speed_up=speed_up,
        )
        return self.unlogged.added_to(wear_alone, point[self.unlogged_entries])

    def rates(self, point: Floats) -> dict[LevelMove, float]:
        """Return the rates of wear at a point, given and free, in the order of their moves. A negligible one is 0."""
        rates = dict(self.given_rates)
        for move, log_rate in zip(self.free_moves, point, strict=False):
            rates[move] = math.exp(log_rate) if log_rate > self.negligible_log_rate else 0.0
        return dict(sorted(rates.items()))

    def gradient(self, point: Floats, chain: Chain, chain_gradient: Chain) -> Floats:
        """Carry a gradient back from the numbers of ``chain`` to the point that it was made from."""
        rates_gradient = np.tensordot(self._unit_generators, chain_gradient.generator, axes=2)
        parts = [self._free_rates(point) * rates_gradient]
        if self.fits_speed_up:
            speed_factor = np.exp(point[len(self.free_moves) : self.wear_entries])
            parts.append(chain_gradient.speed_up * speed_factor / self.most_repairs)
        parts.append(self._reading_odds.gradient(chain.emission, chain_gradient.emission))
        parts.append(self._start_odds.gradient(chain.starts, chain_gradient.starts))
        parts.append(self.unlogged.gradient(point[self.unlogged_entries], chain, chain_gradient))
        return np.concatenate(parts)

    def speed_up_from(self, log_speed_factor: float) -> float:
        """Return the speed-up per repair that a value of its entry stands for."""
        return math.expm1(log_speed_factor) / self.most_repairs

    def inside_limits(self, point: Floats) -> Bools:
        """Mark the entries that have reached neither of their limits."""
        return np.asarray((point > self.lower_limits + _LIMIT_MARGIN) & (point < self.upper_limits - _LIMIT_MARGIN))

    def check_not_capped(self, point: Floats) -> None:
        """Refuse a rate that only one very long gap keeps from being higher."""
        line = self._rate_limit.long_gap_line
        at_upper_limit = point > self.upper_limits - _LIMIT_MARGIN
        if line and at_upper_limit[: len(self.free_moves)].any():
            raise InputError(
                f"The gap before the visit on line {line} is too long beside the others for this fit. "
                "Correct its time if that is wrong, or leave the row out."
            )

    def _free_rates(self, point: Floats) -> Floats:
        return np.exp(point[: len(self.free_moves)])

    def _wear_parameters(
        self, gaps: Gaps, structure: Structure, log_rate_limits: tuple[float, float]
    ) -> list[Parameter]:
        """List the entries for the free rates and, if it is fitted, for the speed-up."""
        lowest_log_rate, highest_log_rate = log_rate_limits

        parameters = []
        for move in self.free_moves:
            log_rate, events = _guess_log_rate(gaps, move, structure.misread)
            parameters.append(Parameter(start=log_rate, low=lowest_log_rate, high=highest_log_rate, events=events))

        if self.fits_speed_up:
            events = max((parameter.events for parameter in parameters), default=0.0)
            speed_up = Parameter(start=0.0, low=-_MOST_LOG_SPEED_FACTOR, high=_MOST_LOG_SPEED_FACTOR, events=events)
            parameters.append(speed_up)
        return parameters


class _RateLimit(NamedTuple):
    """The fastest rate that the search may try."""

    fastest: float
    long_gap_line: int | None
    """The line in the file of a gap that is so long that it makes this limit low. None if there is no such gap."""


def _rate_limit(gaps: Gaps, structure: Structure) -> _RateLimit:
    """Find the fastest rate that makes too many moves neither in a typical gap nor in the longest one."""
    typical_gap = float(np.exp(np.log(gaps.lengths).mean()))  # The geometric mean.
    longest_gap = float(gaps.lengths.max())
    if structure.seen_whole:
        limit_by_typical = _MOST_MOVES_IN_TYPICAL_GAP / typical_gap
        limit_by_longest = _MOST_MOVES_IN_LONGEST_GAP / longest_gap
    else:
        limit_by_typical = _MOST_HIDDEN_MOVES_IN_TYPICAL_GAP / typical_gap
        limit_by_longest = _MOST_HIDDEN_MOVES_IN_LONGEST_GAP / structure.stages / longest_gap
    fastest = min(limit_by_typical, limit_by_longest)

    if fastest * typical_gap < _FEW_MOVES_IN_TYPICAL_GAP:
        return _RateLimit(fastest, long_gap_line=int(gaps.lines[gaps.lengths.argmax()]))
    return _RateLimit(fastest, long_gap_line=None)


def _guess_log_rate(gaps: Gaps, move: LevelMove, misread: bool) -> tuple[float, float]:
    """Guess a move's rate as the number of such moves, over the time that was spent at the level that it leaves.

    Returns:
        The log of the guess, which is -inf if no such move was seen, and the number of moves behind it.
    """
    level, destination = move
    is_worsening = destination > level
    best_level = np.minimum(gaps.before, gaps.after)
    worst_level = np.maximum(gaps.before, gaps.after)
    passes_level = (best_level <= level) & (level <= worst_level)
    if is_worsening:
        reaches_destination = gaps.after >= destination
    else:
        reaches_destination = gaps.after <= destination

    events = float((passes_level & reaches_destination).sum())
    if events == 0:
        return -math.inf, 0.0
    if abs(destination - level) > 1:
        events *= _SUDDEN_SHARE
    if misread:  # Most moves back are then errors, and so are as many moves on.
        if is_worsening:
            errors = ((gaps.before > level) & (gaps.after <= level)).sum()
        else:
            errors = _MISREAD_SHARE * events
        events = max(events - errors, _LEAST_TRUE_SHARE * events)

    # A gap's time is shared equally among the levels that it passes through.
    time_per_level = gaps.lengths / (worst_level - best_level + 1)
    time_at_level = time_per_level[passes_level].sum()
    return math.log(events / time_at_level), events
