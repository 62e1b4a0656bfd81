"""Wear described by a few parameters, as in Eq. (20).

A transition matrix has two parts. The *hazard* is each level's chance of failing in one period, and the *drift* says
where a unit moves if it survives.
"""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import ROUNDING, Floats
from limited_repair._utils.errors import InputError

from .validation import check_size


@dataclass(frozen=True, eq=False)
class Deterioration:
    """Level i fails with ``hazard[i] * (1 + speed_up * k)`` after k repairs, or else moves by ``drift``."""

    drift: Floats
    hazard: Floats
    speed_up: float
    max_repairs: int

    def transitions(self) -> Floats:
        """(K+1, m+1, m+1): the transition matrix for each repair count."""
        check_size(len(self.hazard), self.max_repairs)
        factors = speed_up_factors(self.speed_up, self.max_repairs)
        return combine(self.drift, scaled_hazards(self.hazard, factors))


def speed_up_factors(speed_up: float, max_repairs: int) -> Floats:
    """(K+1,): Eq. (20)'s factor on the hazards after each number of repairs."""
    return np.asarray(1 + speed_up * np.arange(max_repairs + 1))


def scaled_hazards(hazard: Floats, factors: Floats) -> Floats:
    """(K+1, m): the hazards times a factor for each repair count. A certain failure stays certain."""
    is_certain = hazard == 1
    scaled: Floats = np.where(is_certain, 1.0, factors[:, None] * hazard)
    faulty = (scaled > 1 + ROUNDING) | (scaled < 0)
    if faulty.any():
        repairs, level = np.argwhere(faulty)[0]
        raise InputError(
            f"The hazard of level {level + 1} after {repairs} repairs would be {scaled[repairs, level]:.4g}, "
            "which is no probability. Change the hazard, the speed-up or the number of repairs."
        )
    return np.minimum(scaled, 1.0)


def combine(drift: Floats, hazards: Floats) -> Floats:
    """(K+1, m+1, m+1): transition matrices from (K+1, m) hazards and a drift, which is one matrix or a stack."""
    repair_counts, levels = hazards.shape
    survival = 1 - hazards
    transitions = np.zeros((repair_counts, levels + 1, levels + 1))
    np.multiply(survival[:, :, None], drift, out=transitions[:, :-1, :-1])
    transitions[:, :-1, -1] = hazards
    transitions[:, -1, -1] = 1.0
    return transitions


def split(transitions: Floats) -> tuple[Floats, Floats]:
    """Return the drift and the hazards of one transition matrix or of a stack. This is the inverse of `combine`.

    A level that is sure to fail says nothing of the drift, so it is given that of staying where it is.
    """
    working = transitions[..., :-1, :-1]
    hazards = transitions[..., :-1, -1]

    survival = working.sum(axis=-1, keepdims=True)
    can_survive = survival > 0
    given_survival = working / np.where(can_survive, survival, 1.0)
    staying = np.eye(working.shape[-1])
    drift = np.where(can_survive, given_survival, staying)
    return drift, hazards
