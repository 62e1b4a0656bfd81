"""The "features" observation: the belief state in a form that a small network learns from easily.

The features follow from the belief state and the model, never from a solution. Saved agents depend on
`Features.unscaled`, so a change to it takes a new agent format.
"""

from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair.models import UnitModel
from limited_repair.models.bayes import after_waiting
from limited_repair.models.beliefs import observe

_REPAIR_STEPS = 16
_SAMPLED_STATES, _SAMPLED_PERIODS, _LEAST_SPREAD = 256, 16, 0.05
BOUND = 1 / _LEAST_SPREAD
"""No standardised feature is further from 0."""


class Features:
    """Turns a batch of default observations into standardised features."""

    def __init__(self, model: UnitModel) -> None:
        self._model = model
        costs = model.table.period_cost - min(model.table.period_cost.min(), 0.0)
        self._period_costs = (costs / (costs.max() or 1.0)).astype(np.float32)
        steps = min(model.max_repairs, _REPAIR_STEPS)
        # A step for each repair lets neighbouring counts share what they learn, and k = K stand apart.
        thresholds = np.linspace(1, model.max_repairs, steps)
        self._repair_steps = (np.arange(model.max_repairs + 1)[:, None] >= thresholds).astype(np.float32)
        self.size = model.observation_size + model.levels + steps + 2

    def __call__(self, observations: Observations) -> Observations:
        centre, spread = self.centre_and_spread
        return (self.unscaled(observations) - centre) / spread

    def unscaled(self, observations: Observations) -> Observations:
        """From 0 to 1: the observation, the belief's roots, the repair steps, the next period's cost, and certainty."""
        levels = self._model.levels
        beliefs = observations[:, :levels]
        repairs = np.rint(observations[:, levels] * self._model.max_repairs).astype(np.intp)
        risk = np.einsum("nl,nl->n", beliefs, self._period_costs[repairs])[:, None]
        known = (np.sign(beliefs) @ np.ones((levels, 1), dtype=np.float32)) == 1
        # Square roots spread out the small chances of bad levels, on which most decisions turn.
        parts = (observations, np.sqrt(beliefs), self._repair_steps[repairs], np.sqrt(risk), known)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def default_observations(self, features: Floats | Observations) -> Any:
        """The observations that standardised ``features`` were made from, up to rounding."""
        (centre, spread), levels, size = self.centre_and_spread, self._model.levels, self._model.observation_size
        unscaled = features * spread + centre
        roots = unscaled[:, size : size + levels]
        return np.column_stack([roots**2 * (roots > 1e-6), unscaled[:, levels:size]])

    @cached_property
    def centre_and_spread(self) -> tuple[Observations, Observations]:
        """Each unscaled feature's mean and deviation over the first periods after a known state."""
        model, count = self._model, self._model.table.hazard.size
        states = np.linspace(0, count - 1, min(count, _SAMPLED_STATES)).round().astype(np.int64)
        repairs, levels = np.divmod(states, model.levels)
        beliefs, seen = np.eye(model.levels)[levels], []
        for period in range(_SAMPLED_PERIODS):
            seen.append(self.unscaled(observe(model, beliefs, repairs, period % 2 == 1)))
            later = after_waiting(model.table, beliefs, repairs)
            beliefs = np.where(later.any(axis=1, keepdims=True), later, beliefs)
        sample = np.concatenate(seen)
        return sample.mean(axis=0), np.maximum(sample.std(axis=0), 1.001 * _LEAST_SPREAD)
