"""The numbers of *origins*: the known states at which the belief's paths start, where readings are exact."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.models import UnitModel

_PHASE_COUNT = 2  # FREE and COMMITTED.


class OriginStates(NamedTuple):
    """What some origins stand for."""

    clocks: Ints
    phases: Ints
    """FREE, or COMMITTED to run a period before the policy is heard."""
    repairs: Ints
    levels: Ints


class OriginNumbering:
    """Numbers each origin by a rule's clock, its phase, its repair count and its level, in that order of importance.

    So the free states with a clock of 0 come first, as repairs * m + level, and origin 0 is a new unit. Under a monitor
    every period ends at an origin, which is why the clock has to be part of it.

    A path that never ends has a *tail*: its part after the belief has come to stand still or repeat. The tail counts as
    one more origin, whose number is that of the path's own origin plus `first_tail`.

    Attributes:
        known_count: the number of pairs of a repair count and a level.
        clock_limit: the highest clock that is told apart from later ones.
        first_tail: the number of origins that are not tails.
    """

    def __init__(self, model: UnitModel, clock_limit: int) -> None:
        self._levels = model.levels
        self._shape = (clock_limit + 1, _PHASE_COUNT, model.max_repairs + 1, model.levels)
        self.known_count = (model.max_repairs + 1) * model.levels
        self.clock_limit = clock_limit
        self.first_tail = (clock_limit + 1) * _PHASE_COUNT * self.known_count

    def number(self, clocks: Ints | int, phases: Ints | int, repairs: Ints | int, levels: Ints | int) -> Ints:
        """The origins of some known states. The arguments are broadcast together."""
        block = np.minimum(clocks, self.clock_limit) * _PHASE_COUNT + phases
        return np.asarray(block * self.known_count + repairs * self._levels + levels)

    def states_of(self, origins: Ints) -> OriginStates:
        """The inverse of `number`. A tail has the state of the origin that it belongs to."""
        clocks, phases, repairs, levels = np.unravel_index(origins % self.first_tail, self._shape)
        return OriginStates(clocks=clocks, phases=phases, repairs=repairs, levels=levels)
