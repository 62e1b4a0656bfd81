"""The rewards from which a family's agents learn.

They are those of a unit's renewal cycles, ``cost_rate * elapsed - cost``, where the rate follows the agent's own cost
(Dinkelbach, 1967). But the models' costs differ tenfold, so each episode has a rate of its own. Dividing by that rate
makes each model count as it does in the family's score.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.envs.aids.shaping import expected_falls
from limited_repair.envs.moves import all_moves
from limited_repair.models import Family
from limited_repair.models.family.family import TRAIN

_PRIOR_PERIODS = 200.0  # An episode's rate starts from a guess, which counts as so many periods.
_POOL_DECAY = 0.99  # For each step, of the costs and periods of all the episodes together.
_REWARD_SCALE = 4.0  # In periods' costs. A renewal is worth a dozen or so, and values should be of order 1.


class EpisodeRates:
    """The cost per period of each episode that is being played.

    Attributes:
        guesses: the rate from which each episode started. It is NaN where that is the mean of all the episodes.
    """

    def __init__(self, size: int) -> None:
        self.guesses = np.full(size, np.nan)
        self._costs = np.zeros(size)
        self._periods = np.zeros(size)
        self._pooled_cost = 0.0
        self._pooled_periods = 0.0

    def rewards(self, costs: Floats, elapsed: Ints) -> Floats:
        """The rewards of one step, which is then added to the rates."""
        self._pooled_cost = _POOL_DECAY * self._pooled_cost + float(costs.sum())
        self._pooled_periods = _POOL_DECAY * self._pooled_periods + float(elapsed.sum())
        rates = self.rates()
        self._costs += costs
        self._periods += elapsed

        sizes = np.where(rates != 0, np.abs(rates), 1.0)
        return np.asarray((rates * elapsed - costs) / (_REWARD_SCALE * sizes))

    def rates(self) -> Floats:
        """Each episode's cost per period so far, drawn towards its guess."""
        pooled = self._pooled_cost / max(self._pooled_periods, 1.0)
        guesses = np.where(np.isnan(self.guesses), pooled, self.guesses)
        return np.asarray((self._costs + _PRIOR_PERIODS * guesses) / (self._periods + _PRIOR_PERIODS))

    def restart(self, ended: Bools) -> None:
        """Forget the episodes that have ended."""
        self._costs[ended] = 0.0
        self._periods[ended] = 0.0


def shaped_costs(family: Family) -> Floats:
    """(models, moves, m): for the any-model track, the expected cost of each of `all_moves`, with a unit's shaping."""
    costs = []
    for model in family.models(TRAIN):
        expected = np.array([model.table.expected_cost(move) for move in all_moves(model)])
        costs.append(expected - expected_falls(model, discount=1.0))
    return np.array(costs)
