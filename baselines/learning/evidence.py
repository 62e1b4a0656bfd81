"""How likely each of a family's training models makes what an owner has seen.

With exact readings, a history is a chain of stretches. Each starts at a known level, passes some periods unseen, and
ends in a failure or at a known level. A model's likelihood is the product of its chances for the stretches.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.envs.family.observations import Seen
from limited_repair.models import Family
from limited_repair.models.bayes import after_periods_in_each, after_step_in_each
from limited_repair.models.family.family import numbers_of
from limited_repair.models.table import EXACT

# No stretch counts against a model by more than this, beside the likeliest. The true model may be none of them, and
# then one event that all but a few rule out must not settle the matter for ever.
_MOST_LOG_ODDS = 20.0
_MOST_CACHED_ENTRIES = 50_000_000  # Beyond this the cache is emptied, to save memory.
_FAILED = -1


class _Stretch(NamedTuple):
    """From one sighting to the next."""

    repairs: int
    level: int
    age: int
    """The periods that had passed when the last step began."""
    action: int
    """That of the last step."""
    end: int
    """The level that the last step showed, or `_FAILED`."""


class Evidence:
    """Gives the log-likelihoods of stretches under each model of one split."""

    def __init__(self, family: Family, split: str) -> None:
        self._table = family.template.table
        self._numbers = numbers_of(family, split)
        self.model_count = len(self._numbers.wear)
        self._cache: dict[_Stretch, NDArray[np.float32]] = {}

    def log_likelihoods(self, before: Seen, after: Seen, actions: Ints) -> NDArray[np.float32]:
        """(n, models), up to a constant for each row. Each row's step, by one of ``actions``, must end a stretch."""
        if len(self._cache) * self.model_count > _MOST_CACHED_ENTRIES:
            self._cache.clear()

        ends = np.where(after.failed, _FAILED, after.levels)
        columns = (before.repairs, before.levels, before.ages, actions, ends)
        rows = []
        for stretch in map(_Stretch._make, np.column_stack(columns).tolist()):
            if stretch not in self._cache:
                self._cache[stretch] = _relative(self._log_chances(stretch))
            rows.append(self._cache[stretch])
        return np.array(rows)

    def _log_chances(self, stretch: _Stretch) -> Floats:
        """(models,): the log of each model's chance for a stretch."""
        numbers = self._numbers
        levels = np.full(self.model_count, stretch.level)
        ages = np.full(self.model_count, stretch.age)
        beliefs, log_survival = after_periods_in_each(numbers.wear[:, stretch.repairs], levels, ages)

        move = self._table.move(stretch.repairs, stretch.action)
        effects = numbers.effects(move.effect, self._table)
        left, survivors = after_step_in_each(beliefs, effects, numbers.wear[:, move.next_repairs])
        if stretch.end == _FAILED:
            chances = np.einsum("nl,nl->n", left, numbers.hazard[:, move.next_repairs])
        elif move.runs and self._table.monitor == EXACT:
            chances = survivors[:, stretch.end]
        else:  # If a period ran unseen, surviving it belongs to the next stretch.
            chances = left[:, stretch.end]

        with np.errstate(divide="ignore"):
            return np.asarray(log_survival + np.log(chances))


def _relative(log_chances: Floats) -> NDArray[np.float32]:
    """Log chances less the largest, and none below the limit. What no model allows tells nothing."""
    if not np.isfinite(log_chances.max()):
        return np.zeros(len(log_chances), dtype=np.float32)
    return np.asarray(np.maximum(log_chances - log_chances.max(), -_MOST_LOG_ODDS), dtype=np.float32)
