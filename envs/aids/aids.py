"""What a `Formulation` adds to the plain step, for one unit or for many: observations, rewards, starts and ends."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.models import UnitModel

from .formulation import Formulation
from .observations import Observer
from .rewards import Charges, Rewards
from .sightings import Shown, known_sightings, sightings_after

NextUniforms = Callable[[Ints], Floats]
"""Gives the next uniform number from the stream of each of the chosen units."""


class Aids:
    """Follows a batch of units through their steps, and keeps what the aids must remember of each."""

    def __init__(self, model: UnitModel, formulation: Formulation, size: int) -> None:
        self._model = model
        self._formulation = formulation
        self.observer = Observer(model, formulation.observation)
        self._rewards = Rewards(model, formulation) if formulation.changes_rewards(model) else None

        self._sightings = known_sightings(np.zeros(size, dtype=np.int64))
        self._started_new = np.ones(size, dtype=bool)  # Whether each unit began its episode as a new one.
        self._default_observations = np.zeros((size, model.observation_size), dtype=np.float32)

    def note_seed(self, seed: object) -> None:
        """Pass the seed of a reset on to `Rewards.note_seed`."""
        if self._rewards is not None:
            self._rewards.note_seed(seed)

    def draw_explorers(self, chosen: Ints, next_uniforms: NextUniforms) -> Bools:
        """Draw which of the chosen units are to start their next episodes at a random known state."""
        chance = self._formulation.exploring_starts
        if chance == 0:  # No number of the streams is used.
            return np.zeros(len(chosen), dtype=bool)
        return next_uniforms(chosen) < chance

    def restart(self, chosen: Ints, levels: Ints, started_new: Bools | bool) -> None:
        """Note that the chosen units start episodes at known ``levels``, and whether that is the usual new start."""
        self._started_new[chosen] = started_new
        if self.observer.needs_sightings:
            self._sightings[chosen] = known_sightings(levels)

    def observe(self, default: Observations) -> Observations:
        """The observations that stand in for the ``default`` ones.

        Call it after every step and restart, since the next step's rewards need the beliefs that it keeps.
        """
        self._default_observations = default.copy()
        return self.observer(default, self._sightings)

    def step(self, shown: Shown, charges: Charges, plain_rewards: Floats) -> Floats:
        """Update the sightings by what a step showed, and return the rewards that stand in for its plain ones."""
        if self.observer.needs_sightings:
            self._sightings = sightings_after(self._model, self._sightings, shown)
        if self._rewards is None:
            return plain_rewards
        return self._rewards(self._default_observations, shown.moves, charges, self._started_new)

    def draw_ends_by_discount(self, elapsed: Ints, next_uniforms: NextUniforms) -> Bools:
        """Draw which units' cycles the discount ends, in a step that took ``elapsed`` periods.

        A discount b is the same as a chance of 1 - b that each period ends the cycle, at no cost (Puterman, 1994,
        section 5.3).
        """
        ended = np.zeros(len(elapsed), dtype=bool)
        if self._rewards is not None and self._rewards.discount < 1:
            took_time = np.flatnonzero(elapsed)
            chances_of_going_on = self._rewards.discount ** elapsed[took_time]
            ended[took_time] = next_uniforms(took_time) >= chances_of_going_on
        return ended
