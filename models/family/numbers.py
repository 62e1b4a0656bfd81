"""The chances and prices of many models of one shape, as arrays with a row for each model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair.models.base import UnitModel
from limited_repair.models.table import RENEWED, ActionTable

_SHARED_EFFECTS = RENEWED + 1  # Every table starts with the same effects: no change, and a renewal.


class ModelNumbers(NamedTuple):
    """All in which the models of a family can differ. Each field is that of `ActionTable`, with a first axis of n."""

    wear: Floats
    """(n, K+1, m, m)."""
    hazard: Floats
    """(n, K+1, m)."""
    own_effects: Floats
    """(n, effects, m, m): the table's effects after the two that all models have."""
    prices: Floats
    """(n, K+1, A-1, m): the table's costs, without that of waiting."""
    operating: Floats
    """(n, m)."""
    failure_cost: Floats
    """(n,)."""

    @classmethod
    def of(cls, models: Sequence[UnitModel]) -> "ModelNumbers":
        """The numbers of some models of one shape."""
        tables = [model.table for model in models]
        return cls(
            wear=np.array([table.wear for table in tables]),
            hazard=np.array([table.hazard for table in tables]),
            own_effects=np.array([table.effects for table in tables])[:, _SHARED_EFFECTS:],
            prices=np.array([table.cost[:, 1:] for table in tables]),
            operating=np.array([table.operating for table in tables]),
            failure_cost=np.array([table.failure_cost for table in tables]),
        )

    def as_contexts(self) -> Observations:
        """(n, entries): each model's *context*, which is its fields in order, each flattened."""
        count = len(self.wear)
        return np.concatenate([field.reshape(count, -1) for field in self], axis=1, dtype=np.float32)

    def from_contexts(self, contexts: Floats | Observations) -> "ModelNumbers":
        """The inverse of `as_contexts`, for other models of the same shape as these. Its fields are views."""
        fields = []
        start = 0
        for field in self:
            shape = field.shape[1:]
            stop = start + math.prod(shape)
            fields.append(contexts[:, start:stop].reshape(len(contexts), *shape))
            start = stop
        return ModelNumbers._make(fields)

    def effects(self, number: int, table: ActionTable) -> Floats:
        """(n, m, m): each model's matrix for one of the effects. ``table`` is that of any model of this shape."""
        if number < _SHARED_EFFECTS:
            return np.broadcast_to(table.effects[number], self.wear[:, 0].shape)
        return self.own_effects[:, number - _SHARED_EFFECTS]

    @property
    def chance_count(self) -> int:
        """How many entries at the start of a context are chances. The rest are costs."""
        return int(self.wear[0].size + self.hazard[0].size + self.own_effects[0].size)
