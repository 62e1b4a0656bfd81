"""The compiled batch with the `Aids` around it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.envs.compiled.batch import Batch, StepResults
from limited_repair.envs.draws import STRIDE, uniforms_at
from limited_repair.models import UnitModel

from .aids import Aids
from .formulation import Formulation
from .rewards import Charges
from .sightings import Shown


def new_batch(model: UnitModel, size: int, formulation: Formulation, restart_ended: bool, recorded: bool) -> Batch:
    """A plain `Batch` wherever that will do, since it is several times faster."""
    kind = AidedBatch if formulation.needs_aids(model) else Batch
    return kind(model, size, formulation, restart_ended, recorded)


class AidedBatch(Batch):
    """A `Batch` that heeds all of its `Formulation`."""

    def __init__(
        self, model: UnitModel, size: int, formulation: Formulation, restart_ended: bool, recorded: bool
    ) -> None:
        super().__init__(model, size, formulation, restart_ended, recorded)
        self._aids = Aids(model, formulation, self.size)

    def note_seed(self, seed: object) -> None:
        self._aids.note_seed(seed)

    def restart(self, chosen: Ints, options: Mapping[str, Any] | None = None) -> None:
        exploring = self.units["explores"][chosen] = False if options else self._aids.explorers(chosen, self._draw)
        super().restart(chosen, options)
        self._aids.restart(chosen, self.levels[chosen], not options and ~np.asarray(exploring))

    def outcome_at_rest(self) -> StepResults:
        outcome = self.zero_outcome()
        super().show(outcome)
        return self._observed(outcome)

    def show(self, outcome: StepResults) -> None:
        plain = outcome._replace(observations=self.blank_outcome().observations)
        super().show(plain)
        outcome.observations[:] = self._aids.observe(plain.observations)

    def step(self, actions: object) -> StepResults:
        restarting = np.flatnonzero(self.episodes.ended & self._restart_ended)
        outcome = super().step(actions)
        step = outcome.columns()
        charges = Charges(step["cost"], step["expected_cost"], step["elapsed"], step["failed"])
        outcome.rewards[:] = self._aids.step(shown_by(self, outcome), charges, outcome.rewards)
        ended = self._aids.ended_by_discount(step["elapsed"], self._draw)
        outcome.terminated[ended] = self.episodes.ended[ended] = True
        if restarting.size:  # The kernel has made them new, but some may have to explore.
            self.restart(restarting)
            super().show(outcome)
        return self._observed(outcome)

    def _observed(self, outcome: StepResults) -> StepResults:
        return outcome._replace(observations=self._aids.observe(outcome.observations))

    def _draw(self, chosen: Ints) -> Floats:
        self.units["stream"][chosen] += STRIDE
        return uniforms_at(self.units["stream"][chosen])


def shown_by(batch: Batch, outcome: StepResults) -> Shown:
    """What the batch's latest step showed."""
    return Shown(batch.units["move"].astype(np.int64), *batch.readings(), outcome.columns()["failed"])
