"""The chances in a chain, as functions of free parameters: those of each reading, and those of each first state.

Each row of chances is the softmax of a row of log odds, so it sums to 1 wherever the optimiser goes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.models.fitting.records.gaps import ORIGINS, Gaps

from .chain import Structure, state_levels

EXTREME_LOG_ODDS = 20.0
"""Log odds beyond which a chance is as good as 0."""

_NEAR_ERRORS = (-2, -1, 1, 2)  # A reading that is wrong by so many levels has odds of its own.
_LEAST_FIRST_STAGE_LOG_ODDS = -2.0  # Against each later stage, so a first stage is never ruled out at the start.

# First guesses. They decide where the search starts and how it is scaled, and are no part of the model.
_NEAR_ERROR_LOG_ODDS = -2.0  # Times the square of the error.
_FAR_ERROR_LOG_ODDS = -9.0
_PSEUDO_COUNT = 0.1  # Added to the spells that start at each level, so that no guess is the log of 0.
_SPELLS_PER_LEVEL_EVENT = 2  # So many spells tell about as much of a first level as one event tells of a rate,
_SPELLS_PER_STAGE_EVENT = 30  # and so many of a first stage, which is never seen.


class Parameter(NamedTuple):
    """One free parameter, with what the optimiser needs to know of it."""

    start: float
    """The first guess."""
    low: float
    high: float
    """The limits of the search."""
    events: float
    """About how many events in the records bear on it."""


class LogOdds:
    """A matrix of chances whose logs are linear in some parameters, up to a constant for each row.

    Args:
        possible: (rows, columns), the entries whose chance is not 0. Without parameters, those of a row are equal.

    Attributes:
        offset: (rows, columns), the log odds when all parameters are 0.
        design: (parameters, rows, columns), 1 where a parameter adds to the log odds, and 0 elsewhere.
        parameters: the parameters, in the order of ``design``.
    """

    def __init__(self, possible: Bools) -> None:
        self.offset = np.where(possible, 0.0, -np.inf)
        self.design: Floats = np.zeros((0, *possible.shape))
        self.parameters: list[Parameter] = []

    def add(self, entries: Bools, parameter: Parameter) -> None:
        """Add a parameter to the log odds of the marked entries. If none are marked, it is left out."""
        if entries.any():
            self.design = np.append(self.design, entries[None].astype(float), axis=0)
            self.parameters.append(parameter)

    def chances(self, values: Floats) -> Floats:
        """(rows, columns): the chances for these values of the parameters."""
        log_odds = self.offset + np.tensordot(values, self.design, axes=1)
        return np.asarray(softmax(log_odds, axis=1))

    def gradient(self, chances: Floats, chances_gradient: Floats) -> Floats:
        """Carry a gradient back from the chances to the parameters, through the softmax."""
        weighted = chances * chances_gradient
        log_odds_gradient = weighted - chances * weighted.sum(axis=1, keepdims=True)
        return np.asarray(np.tensordot(self.design, log_odds_gradient, axes=2))


def reading_odds(gaps: Gaps, levels: int, structure: Structure) -> LogOdds:
    """Set up the (states, levels) chances of each reading. Unless readings can be wrong, they have no parameters.

    Each reading within two levels of the truth has odds of its own, and the farther ones share theirs.
    Failure is never misread. No wrong reading is likelier than the right one, which ties the states to their names.
    """
    true_level = state_levels(levels, structure.stages)[:, None]
    reading = np.arange(levels)
    is_right = true_level == reading
    if not structure.misread:
        return LogOdds(is_right)

    failed_level = levels - 1
    both_working = (true_level < failed_level) & (reading < failed_level)
    odds = LogOdds(is_right | both_working)

    readings_seen = np.bincount(gaps.before, minlength=levels)
    for level in range(failed_level):
        for error in _NEAR_ERRORS:
            # A guess: about one reading in 16 is wrong by one level, and one in 500 by two.
            readings_per_error = 10 ** (error**2 / 2 + 0.7)
            near_error = Parameter(
                start=_NEAR_ERROR_LOG_ODDS * error**2,
                low=-EXTREME_LOG_ODDS,
                high=0.0,
                events=readings_seen[level] / readings_per_error,
            )
            odds.add(both_working & (true_level == level) & (reading == level + error), near_error)

    is_far = abs(true_level - reading) > max(_NEAR_ERRORS)
    far_error = Parameter(start=_FAR_ERROR_LOG_ODDS, low=-EXTREME_LOG_ODDS, high=0.0, events=0.0)
    odds.add(both_working & is_far, far_error)
    return odds


def start_odds(gaps: Gaps, levels: int, structure: Structure) -> LogOdds:
    """Set up the (origins, states) chances of each state at a spell's first visit.

    Each origin that occurs in the records has its own parameters: the odds of each level, if levels can be misread,
    and the odds of being in a level's first stage, if there are stages.
    """
    working_levels = levels - 1
    level_of_state = state_levels(levels, structure.stages)
    stage_of_state = np.arange(len(level_of_state)) % structure.stages
    is_working = level_of_state < working_levels
    is_first_stage = is_working & (stage_of_state == 0)
    odds = LogOdds(np.tile(is_working, (len(ORIGINS), 1)))

    opens_spell = ~gaps.follows
    for origin in np.unique(gaps.origins[opens_spell]).tolist():
        is_origin = (np.array(ORIGINS) == origin)[:, None]
        first_readings = gaps.before[opens_spell & (gaps.origins == origin)]
        spells = np.bincount(first_readings, minlength=working_levels) + _PSEUDO_COUNT

        if structure.misread:
            # The commonest level gets no parameter: the odds of the others are relative to it.
            for level in np.argsort(spells)[:-1]:
                first_level = Parameter(
                    start=math.log(spells[level] / spells.max()),
                    low=-EXTREME_LOG_ODDS,
                    high=EXTREME_LOG_ODDS,
                    events=spells[level] / _SPELLS_PER_LEVEL_EVENT,
                )
                odds.add(is_origin & (level_of_state == level), first_level)

        if structure.stages > 1:
            first_stage = Parameter(
                start=math.log(structure.stages) + 1,  # A guess that most spells start in a first stage.
                low=_LEAST_FIRST_STAGE_LOG_ODDS,
                high=EXTREME_LOG_ODDS,
                events=spells.sum() / _SPELLS_PER_STAGE_EVENT,
            )
            odds.add(is_origin & is_first_stage, first_stage)
    return odds
