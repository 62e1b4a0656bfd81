"""A Weibull lifetime as a chain whose levels are ages in whole periods. Here, ``scale`` is in periods too."""

import math

import numpy as np
from scipy.integrate import quad

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError

MAX_AGES = 1_000  # Each age is a level of the model, whose matrix grows with the square of their number.

_UNITS_PER_LAST_SURVIVOR = 1000  # The ages go on until only one unit in so many is left, if MAX_AGES allows it.
_UNITS_PER_SURVIVOR_AT_LIMIT = 10  # If more than one in so many outlives MAX_AGES, too much ageing would be lost.
_FEWEST_AGES = 2  # A new unit, and all older ones.


def age_levels(shape: float, scale: float) -> int:
    """Return how many ages a model needs: as many as it takes until only one unit in a thousand is left."""

    def age_with_one_left_in(units: int) -> float:
        return float(scale * math.log(units) ** (1 / shape))

    risk_grows_with_age = shape > 1
    if risk_grows_with_age and age_with_one_left_in(_UNITS_PER_SURVIVOR_AT_LIMIT) > MAX_AGES:
        raise InputError(
            f"Many units last longer than {MAX_AGES:,} periods, which is the most ages that a model may have. "
            "Choose a longer `period`."
        )
    oldest = min(age_with_one_left_in(_UNITS_PER_LAST_SURVIVOR), MAX_AGES)
    return max(math.ceil(oldest), _FEWEST_AGES)


def age_names(levels: int) -> tuple[str, ...]:
    """Return the names of so many ages, and that of the failed level."""
    last_age = levels - 1
    return (*(f"age {age}" for age in range(last_age)), f"age {last_age} or more", "failed")


def with_hazards_scaled(transition: Floats, factors: Floats) -> Floats:
    """Return an `age_transition` in which the hazard at each age is so many times as high."""
    survival = 1 - transition[:-1, -1]
    ages = np.arange(len(survival))
    scaled = transition.copy()
    scaled[ages, np.minimum(ages + 1, ages[-1])] = survival**factors
    scaled[ages, -1] = 1 - survival**factors
    return scaled


def age_transition(shape: float, scale: float, levels: int) -> Floats:
    """(levels + 1, levels + 1): one period's matrix, in which a unit either gets a period older or fails.

    The last age stands for all later ones. A unit stays there until it fails, at a rate that keeps their mean life.
    """
    ages = np.arange(levels)
    cumulative_hazards = (ages / scale) ** shape
    failure_chances = np.empty(levels)
    failure_chances[:-1] = -np.expm1(-np.diff(cumulative_hazards))

    # A failure counts at the end of its period, which adds half a period to the mean life that remains.
    remaining_periods = _mean_remaining_life(shape, scale, float(cumulative_hazards[-1])) + 0.5
    failure_chances[-1] = min(1 / remaining_periods, 1.0)

    matrix = np.zeros((levels + 1, levels + 1))
    next_ages = np.minimum(ages + 1, levels - 1)
    matrix[ages, next_ages] = 1 - failure_chances
    matrix[ages, -1] = failure_chances
    matrix[-1, -1] = 1.0
    return matrix


def _mean_remaining_life(shape: float, scale: float, hazard_so_far: float) -> float:
    """Return the mean life that is left to a unit which has survived this cumulative hazard.

    It is the integral of the chance of surviving, with the further hazard as the variable in place of the age.
    """

    def integrand(further_hazard: float) -> float:
        return float(math.exp(-further_hazard) * (hazard_so_far + further_hazard) ** (1 / shape - 1))

    integral, _ = quad(integrand, 0, np.inf)
    return float(integral * scale / shape)
