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

_MOST_REPAIR_THRESHOLDS = 16  # This bounds the number of features where K is large.

# Features are standardised over a sample: so many periods after each of so many known states. A larger sample would
# cover more of the beliefs, but take longer.
_MOST_SAMPLED_STATES = 256
_SAMPLED_PERIODS = 16

_LEAST_SPREAD = 0.05  # A feature that hardly varies in the sample is divided by no less than this.
_SPREAD_MARGIN = 1.001  # Keeps rounding from taking a feature past `BOUND`.
_ROUNDED_ZERO = 1e-6  # A square root that comes back from standardising no larger than this is taken for 0.

BOUND = 1 / _LEAST_SPREAD
"""No standardised feature is further from 0."""


class Features:
    """Turns a batch of default observations into standardised features. Each row has ``size`` of them."""

    def __init__(self, model: UnitModel) -> None:
        self._model = model

        # (K+1, m): the expected cost of one period, brought into the range from 0 to 1.
        period_costs = model.table.period_cost
        nonnegative_costs = period_costs - min(period_costs.min(), 0.0)
        highest_cost = nonnegative_costs.max() or 1.0
        self._period_costs = (nonnegative_costs / highest_cost).astype(np.float32)

        # (K+1, thresholds): a thermometer code, which is 1 for each threshold that the repair count has reached.
        # It lets neighbouring counts share what they learn, and k = K stand apart.
        threshold_count = min(model.max_repairs, _MOST_REPAIR_THRESHOLDS)
        thresholds = np.linspace(1, model.max_repairs, threshold_count)
        repairs = np.arange(model.max_repairs + 1)
        self._repair_codes = (repairs[:, None] >= thresholds).astype(np.float32)

        self.size = model.observation_size + model.levels + threshold_count + 2  # The parts of `unscaled`.

    def __setstate__(self, state: dict[str, Any]) -> None:
        """All else follows from the model, so a pickled agent does not depend on this class's other attributes."""
        vars(self).update(vars(Features(state["_model"])))

    def __call__(self, observations: Observations) -> Observations:
        """(n, size): the `unscaled` features, less their centres and over their spreads."""
        centre, spread = self.centre_and_spread
        return (self.unscaled(observations) - centre) / spread

    def unscaled(self, observations: Observations) -> Observations:
        """(n, size): the features before standardising, each from 0 to 1.

        They are the default observation itself, the square roots of the belief, the code of the repair count, the
        square root of the next period's expected cost, and whether the level is known.
        """
        levels = self._model.levels
        beliefs = observations[:, :levels]
        repairs = np.rint(observations[:, levels] * self._model.max_repairs).astype(np.intp)
        expected_costs = np.einsum("nl,nl->n", beliefs, self._period_costs[repairs])
        possible_levels = np.sign(beliefs) @ np.ones((levels, 1), dtype=np.float32)

        # Square roots spread out the small chances of bad levels, on which most decisions turn.
        parts = (
            observations,
            np.sqrt(beliefs),
            self._repair_codes[repairs],
            np.sqrt(expected_costs[:, None]),
            possible_levels == 1,
        )
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def default_observations(self, features: Floats | Observations) -> Any:
        """The observations that standardised ``features`` were made from, up to rounding."""
        levels = self._model.levels
        observation_size = self._model.observation_size
        centre, spread = self.centre_and_spread
        unscaled = features * spread + centre

        # The belief is rebuilt from its square roots, which keep small chances better.
        roots = unscaled[:, observation_size : observation_size + levels]
        beliefs = roots**2
        beliefs[roots <= _ROUNDED_ZERO] = 0.0
        after_the_belief = unscaled[:, levels:observation_size]
        return np.column_stack([beliefs, after_the_belief])

    @cached_property
    def centre_and_spread(self) -> tuple[Observations, Observations]:
        """Each unscaled feature's mean and standard deviation over the first periods after a known state."""
        model = self._model
        state_count = (model.max_repairs + 1) * model.levels
        evenly_spaced = np.linspace(0, state_count - 1, min(state_count, _MOST_SAMPLED_STATES))
        repairs, levels = np.divmod(evenly_spaced.round().astype(np.int64), model.levels)
        beliefs = np.eye(model.levels)[levels]

        features_by_period = []
        for period in range(_SAMPLED_PERIODS):
            spent = period % 2 == 1  # So that a noisy model's entry for it takes both values.
            features_by_period.append(self.unscaled(observe(model, beliefs, repairs, spent)))

            # A unit that is sure to fail has no later belief, so it keeps its last one.
            later_beliefs = after_waiting(model.table, beliefs, repairs)
            may_survive = later_beliefs.any(axis=1)
            beliefs[may_survive] = later_beliefs[may_survive]

        sample = np.concatenate(features_by_period)
        spread = np.maximum(sample.std(axis=0), _SPREAD_MARGIN * _LEAST_SPREAD)
        return sample.mean(axis=0), spread
