"""The compiled batch with the `Aids` around it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.envs.compiled.batch import Batch
from limited_repair.envs.compiled.results import StepResults
from limited_repair.envs.draws import STRIDE, uniforms_at
from limited_repair.models import UnitModel

from .aids import Aids
from .formulation import Formulation
from .rewards import Charges
from .sightings import Shown


def new_batch(model: UnitModel, size: int, formulation: Formulation, restart_ended: bool, recorded: bool) -> Batch:
    """An `AidedBatch` if the formulation needs one, and else a plain `Batch`, which is several times faster."""
    if formulation.needs_aids(model):
        return AidedBatch(model, size, formulation, restart_ended, recorded)
    return Batch(model, size, formulation, restart_ended, recorded)


class AidedBatch(Batch):
    """A `Batch` that also gives the observations, rewards and exploring starts that its `Formulation` asks for."""

    def __init__(
        self, model: UnitModel, size: int, formulation: Formulation, restart_ended: bool, recorded: bool
    ) -> None:
        super().__init__(model, size, formulation, restart_ended, recorded)
        self._aids = Aids(model, formulation, self.size)

    def note_seed(self, seed: object) -> None:
        """Pass the seed of a reset on to the aids."""
        self._aids.note_seed(seed)

    def restart(self, chosen: Ints, options: Mapping[str, Any] | None = None) -> None:
        """Start a new episode for the chosen units. Unless ``options`` give their state, some may explore."""
        if options:
            explorers = np.zeros(len(chosen), dtype=bool)
            started_new = np.zeros(len(chosen), dtype=bool)
        else:
            explorers = self._aids.draw_explorers(chosen, self._next_uniforms)
            started_new = ~explorers

        self.units["explores"][chosen] = explorers
        super().restart(chosen, options)
        self._aids.restart(chosen, self.levels[chosen], started_new)

    def outcome_at_rest(self) -> StepResults:
        """The present state, with the formulation's observations, as the outcome of a step that did nothing."""
        outcome = self.zero_outcome()
        super().show(outcome)
        return self._with_aided_observations(outcome)

    def show(self, outcome: StepResults) -> None:
        """Write the present state into an ``outcome`` that has the formulation's observations."""
        # The kernels write default observations, whose width may differ, so they get an array of their own.
        plain_outcome = outcome._replace(observations=self.blank_outcome().observations)
        super().show(plain_outcome)
        outcome.observations[:] = self._aids.observe(plain_outcome.observations)

    def step(self, actions: object) -> StepResults:
        """Take the plain step, and then put in the aids' rewards, ends of episodes, starts and observations."""
        restarting = np.flatnonzero(self.episodes.ended & self.restart_ended)
        outcome = super().step(actions)

        charges = Charges(
            paid=outcome.costs,
            expected=outcome.expected_costs,
            elapsed=outcome.elapsed,
            failed=outcome.failed,
        )
        outcome.rewards[:] = self._aids.step(shown_by(self, outcome), charges, outcome.rewards)

        ended_by_discount = self._aids.draw_ends_by_discount(charges.elapsed, self._next_uniforms)
        outcome.terminated[ended_by_discount] = True
        self.episodes.ended[ended_by_discount] = True

        if restarting.size:  # The kernel has made them new, but some may have to explore.
            self.restart(restarting)
            super().show(outcome)
        return self._with_aided_observations(outcome)

    def _with_aided_observations(self, outcome: StepResults) -> StepResults:
        """The outcome, with the formulation's observations in place of its default ones."""
        return outcome._replace(observations=self._aids.observe(outcome.observations))

    def _next_uniforms(self, chosen: Ints) -> Floats:
        """Advance the chosen units' streams, and return the next number of each."""
        self.units["stream"][chosen] += STRIDE
        return uniforms_at(self.units["stream"][chosen])


def shown_by(batch: Batch, outcome: StepResults) -> Shown:
    """What the batch's latest step showed. ``outcome`` is that step's."""
    readings, signals = batch.readings()
    return Shown(
        moves=batch.units["move"].astype(np.int64),
        readings=readings,
        signals=signals,
        failed=outcome.failed,
    )
