"""The compiled batch, with a model of its own for each unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair._utils.errors import InputError, suggestion, whole_number
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.compiled.batch import MOST_UNITS, Batch
from limited_repair.envs.compiled.packed_table import packed_table_of
from limited_repair.envs.compiled.results import StepResults
from limited_repair.envs.compiled.state import OPERATIONS_PER_UNIT
from limited_repair.models import Family
from limited_repair.models.family.family import numbers_of

from . import kernels
from .observations import FamilyObserver
from .tables import split_tables

_TABULATED_AGES = 1024  # Units are seldom left unseen for longer.


class FamilyBatch(Batch):
    """Units that each follow a model of one split, which is drawn at the start of each episode.

    It keeps no beliefs, so its outcomes have no masks and no expected costs.
    """

    hides_model = True

    def __init__(
        self, family: Family, split: str, context: bool, size: int, formulation: Formulation, restart_ended: bool
    ) -> None:
        self._family = family
        self._split = split
        self._assets = np.zeros(whole_number("num_envs", size, 1, MOST_UNITS), dtype=kernels.ASSET)
        super().__init__(family.template, size, formulation, restart_ended)

        self.observer = FamilyObserver(family, context)
        self._observations_shape = (self.size, self.observer.size)
        self._contexts = numbers_of(family, split).as_contexts() if context else None

    def _choose_tables(self) -> None:
        model = self.model
        self._uses_filter = False
        self._kernels = kernels
        self._assets = self._assets.astype(kernels.ASSET)  # Pickling may change the type's alignment.
        self._tracker = kernels.Tracker(
            tables=split_tables(self._family, self._split),
            assets=self._assets,
            log_ages=np.log1p(np.arange(_TABULATED_AGES)).astype(np.float32),
            repair_shares=np.linspace(0, 1, model.max_repairs + 1, dtype=np.float32),
        )
        # The kernels add each model's own costs.
        self._packed = packed_table_of(model)._replace(operating=np.zeros(model.levels))
        self._failure_cost = 0.0

    def restart(self, chosen: Ints, options: Mapping[str, Any] | None = None) -> None:
        """Start new episodes with new units. Each draws a model, unless ``options["task"]`` gives it."""
        task = _chosen_task(options, len(self._family.models(self._split)))
        self.assign(chosen, np.full(len(chosen), task))

    def assign(self, chosen: Ints, tasks: Ints) -> None:
        """`restart`, with a task for each of the chosen units."""
        super().restart(chosen)
        begin_episodes = kernels.begin_episodes.for_work(self.size * OPERATIONS_PER_UNIT)
        begin_episodes(self._tracker, self.units, chosen, tasks)

    def step_into(self, actions: Ints, outcome: StepResults) -> None:
        super().step_into(actions, outcome)
        self._add_contexts(outcome)

    def show(self, outcome: StepResults) -> None:
        super().show(outcome)
        self._add_contexts(outcome)

    @property
    def tasks(self) -> Ints:
        """Each unit's model, as a place in the split."""
        self.require_started()
        return self._assets["task"].astype(np.int64)

    def _add_contexts(self, outcome: StepResults) -> None:
        if self._contexts is not None:
            self.observer.contexts(outcome.observations)[:] = self._contexts[self._assets["task"]]


def _chosen_task(options: Mapping[str, Any] | None, task_count: int) -> int:
    """The model that `reset`'s options ask for, or `DRAWN`."""
    if not options:
        return kernels.DRAWN
    unknown = [key for key in options if key != "task"]
    if unknown:
        raise InputError(f"Unknown reset option {unknown[0]!r}. {suggestion(str(unknown[0]), ['task'])}")
    return whole_number("options['task']", options["task"], 0, task_count - 1)
