"""A chain's unknown numbers as one vector, in which an optimiser can move freely.

The vector holds the log of each free rate; then, if it is fitted, the log of the speed-up factor at the most repairs
seen; then the log odds of the wrong readings, and those of the states at a spell's start.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.records.gaps import ORIGINS, Gaps

from .chain import Chain, Structure, generator_of, state_levels

_RARE = 20.0  # Log odds beyond which a chance is as good as 0.


class Given(NamedTuple):
    """What the user knows, and need not be fitted."""

    stays: Mapping[int, float]
    """By a level's index, the mean periods until it wears on."""
    speed_up: float | None


class _Parameter(NamedTuple):
    start: float
    low: float
    high: float
    events: float
    """About how many events in the records bear on it."""


class _Odds:
    """Rows of chances whose logs are linear in some parameters, up to a constant for each row."""

    def __init__(self, possible: np.ndarray) -> None:
        self.offset = np.where(possible, 0.0, -np.inf)
        self.design, self.parameters = np.zeros((0, *possible.shape)), list[_Parameter]()

    def add(self, entries: np.ndarray, parameter: _Parameter) -> None:
        if entries.any():
            self.design = np.append(self.design, entries[None], axis=0)
            self.parameters.append(parameter)

    def chances(self, values: Floats) -> Floats:
        return np.asarray(softmax(self.offset + np.tensordot(values, self.design, 1), axis=1))

    def gradient(self, chances: Floats, by_chances: Floats) -> Floats:
        weighted = chances * by_chances
        return np.asarray(np.tensordot(self.design, weighted - chances * weighted.sum(axis=1, keepdims=True), 2))


class Parameters:
    """The vector for these gaps, with a first guess and limits for each entry."""

    def __init__(self, gaps: Gaps, levels: int, structure: Structure, given: Given) -> None:
        self.most_repairs, self.speed_up = int(gaps.repairs.max()), given.speed_up or 0.0
        self.fits_speed_up = given.speed_up is None and self.most_repairs > int(gaps.repairs.min())
        if 1 + self.speed_up * self.most_repairs <= 0:
            raise InputError(f"A speed-up of {self.speed_up:g} would stop all wear after {self.most_repairs} repairs.")
        self.given = {(level, level + 1): 1 / stay for level, stay in given.stays.items()}
        self.moves = [move for move in structure.moves(levels) if move not in self.given]
        self._fixed = generator_of(self.given, levels, structure.stages)
        bases = [generator_of({move: 1.0}, levels, structure.stages) for move in self.moves]
        self._bases = np.reshape(bases, (len(bases), *self._fixed.shape))
        self._emission, self._starts = _reading_odds(gaps, levels, structure), _start_odds(gaps, levels, structure)
        self.zero = math.log(1e-3 / gaps.lengths.sum())  # A rate that would not act once in a thousand such records.
        entries = self._rates(gaps, structure)
        if self.fits_speed_up:
            entries.append(_Parameter(0.0, -4.0, 4.0, max((each.events for each in entries), default=0.0)))
        self.reported = len(entries)
        """How many entries, from the first, are rates or the speed-up."""
        table = np.reshape(entries + self._emission.parameters + self._starts.parameters, (-1, 4))
        self.limits = table[:, 1:3]
        self.start = np.clip(table[:, 0], *self.limits.T)
        self.scales = np.sqrt(table[:, 3] + 1)
        """About one over each entry's standard error."""

    def chain(self, point: Floats) -> Chain:
        rates, misreadings, starts = self._parts(point)
        speed_up = math.expm1(point[len(rates)]) / self.most_repairs if self.fits_speed_up else self.speed_up
        generator = self._fixed + np.tensordot(rates, self._bases, 1)
        return Chain(generator, self._emission.chances(misreadings), self._starts.chances(starts), speed_up)

    def gradient(self, point: Floats, chain: Chain, by_chain: Chain) -> Floats:
        """The derivatives by the vector, from those by the chain's numbers."""
        parts = [self._parts(point)[0] * np.tensordot(self._bases, by_chain.generator, 2)]
        if self.fits_speed_up:
            parts.append(by_chain.speed_up * np.exp(point[[len(self.moves)]]) / self.most_repairs)
        parts.append(self._emission.gradient(chain.emission, by_chain.emission))
        return np.concatenate([*parts, self._starts.gradient(chain.starts, by_chain.starts)])

    def check_not_capped(self, point: Floats) -> None:
        """Refuse a rate that only one very long gap keeps from being higher."""
        if self._odd_line and (point > self.limits[:, 1] - 1e-6)[: len(self.moves)].any():
            raise InputError(
                f"The gap before the visit on line {self._odd_line} is too long beside the others for this fit. "
                "Correct its time if that is wrong, or leave the row out."
            )

    def _parts(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        middle = self.reported + len(self._emission.parameters)
        return np.exp(point[: len(self.moves)]), point[self.reported : middle], point[middle:]

    def _rates(self, gaps: Gaps, structure: Structure) -> list[_Parameter]:
        """Each rate starts at the moves seen, over the time that was spent at its level."""
        typical, longest = float(np.exp(np.log(gaps.lengths).mean())), float(gaps.lengths.max())
        # The work grows with the moves that fit into the longest gap, so that is limited too.
        in_typical, in_longest = (100, 20_000) if structure.seen_whole else (20, 3_000 / structure.stages)
        fastest = min(in_typical / typical, in_longest / longest)
        self._odd_line = int(gaps.lines[gaps.lengths.argmax()]) if fastest * typical < 5 else None
        if max(self.given.values(), default=0) > 10 * fastest:
            raise InputError("A stay given with `stays` is too short beside the gaps in the records.")
        low, high = np.minimum(gaps.before, gaps.after), np.maximum(gaps.before, gaps.after)
        shared, entries = gaps.lengths / (high - low + 1), []
        for before, after in self.moves:
            passing = (low <= before) & (before <= high)
            leaving = passing & (gaps.after >= after if after > before else gaps.after <= after)
            events = float(leaving.sum()) * (1.0 if abs(after - before) == 1 else 0.3)
            if structure.misread and events:  # Most moves back are then errors, and so are as many moves on.
                back = ((gaps.before > before) & (gaps.after <= before)).sum() if after > before else 0.8 * events
                events = max(events - back, 0.02 * events)
            start = math.log(events / shared[passing].sum()) if events else -np.inf
            entries.append(_Parameter(start, self.zero - 10, math.log(fastest), events))
        return entries


def _reading_odds(gaps: Gaps, levels: int, structure: Structure) -> _Odds:
    """Each reading within two levels of the truth has odds of its own, and the farther ones share theirs.

    Failure is never misread. No wrong reading is likelier than the right one, which ties the states to their names.
    """
    truth, reading = state_levels(levels, structure.stages)[:, None], np.arange(levels)
    working = (truth < levels - 1) & (reading < levels - 1) & structure.misread
    odds, seen = _Odds((truth == reading) | working), np.bincount(gaps.before, minlength=levels)
    for level in range(levels - 1):
        for error in (-2, -1, 1, 2):
            guess = _Parameter(-2.0 * error**2, -_RARE, 0.0, seen[level] / 10 ** (error**2 / 2 + 0.7))
            odds.add(working & (truth == level) & (reading == level + error), guess)
    odds.add(working & (abs(truth - reading) > 2), _Parameter(-9.0, -_RARE, 0.0, 0.0))
    return odds


def _start_odds(gaps: Gaps, levels: int, structure: Structure) -> _Odds:
    """For each origin, the odds of each level if it can be misread, and those of being in a level's first stage."""
    level_of = state_levels(levels, structure.stages)
    odds = _Odds(np.tile(level_of < levels - 1, (len(ORIGINS), 1)))
    first_stages = (level_of < levels - 1) & (np.arange(len(level_of)) % structure.stages == 0)
    for origin in np.unique(gaps.origins[~gaps.follows]).tolist():
        own = (np.array(ORIGINS) == origin)[:, None]
        seen = np.bincount(gaps.before[~gaps.follows & (gaps.origins == origin)], minlength=levels - 1) + 0.1
        for level in np.argsort(seen)[:-1] if structure.misread else ():
            guess = _Parameter(math.log(seen[level] / seen.max()), -_RARE, _RARE, seen[level] / 2)
            odds.add(own & (level_of == level), guess)
        if structure.stages > 1:
            odds.add(own & first_stages, _Parameter(math.log(structure.stages) + 1, -2.0, _RARE, seen.sum() / 30))
    return odds
