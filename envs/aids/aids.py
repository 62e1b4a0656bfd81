"""What a `Formulation` adds to the plain step, for one unit or for many: observations, rewards, starts and ends."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.models import UnitModel

from .formulation import Formulation
from .observations import Observer
from .rewards import Charges, Rewards
from .sightings import Shown, known_sightings, sightings_after

Draw = Callable[[Ints], Floats]
"""Gives the next uniform number from the stream of each of the chosen units."""


class Aids:
    """Follows a batch of units through their steps, and keeps what the aids must remember of each."""

    def __init__(self, model: UnitModel, formulation: Formulation, size: int) -> None:
        self._model, self._formulation = model, formulation
        self.observer = Observer(model, formulation.observation)
        self._rewards = Rewards(model, formulation) if formulation.changes_rewards(model) else None
        self._sightings, self._from_new = known_sightings(np.zeros(size, dtype=np.int64)), np.ones(size, dtype=bool)
        self._latest = np.zeros((size, model.observation_size), dtype=np.float32)

    def note_seed(self, seed: object) -> None:
        """Hear of the seed of a reset."""
        if self._rewards:
            self._rewards.note_seed(seed)

    def explorers(self, chosen: Ints, draw: Draw) -> Bools:
        """Which of the chosen units are to start their next episodes at a random known state."""
        share = self._formulation.exploring_starts
        return draw(chosen) < share if share else np.zeros(len(chosen), dtype=bool)

    def restart(self, chosen: Ints, levels: Ints, from_new: Bools | bool) -> None:
        """Note that the chosen units start episodes at known ``levels``."""
        self._from_new[chosen] = from_new
        if self.observer.needs_sightings:
            self._sightings[chosen] = known_sightings(levels)

    def observe(self, default: Observations) -> Observations:
        """The observations that stand in for the ``default`` ones. Call it after every step and restart."""
        self._latest = default.copy()
        return self.observer(default, self._sightings)

    def step(self, shown: Shown, charges: Charges, plain_rewards: Floats) -> Floats:
        """Take note of a step, and give its rewards."""
        if self.observer.needs_sightings:
            self._sightings = sightings_after(self._model, self._sightings, shown)
        return self._rewards(self._latest, shown.moves, charges, self._from_new) if self._rewards else plain_rewards

    def ended_by_discount(self, elapsed: Ints, draw: Draw) -> Bools:
        """A discount b is the same as a chance of 1 - b that each period ends the cycle, free (Puterman, 1994, 5.3)."""
        ended = np.zeros(len(elapsed), dtype=bool)
        if self._rewards and self._rewards.discount < 1:
            timed = np.flatnonzero(elapsed)
            ended[timed] = draw(timed) >= self._rewards.discount ** elapsed[timed]
        return ended
