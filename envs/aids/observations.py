"""The four observations. `docs/environment.md` lists their entries.

"belief" is the default, and "features" is made from it. "last-seen" and "raw" are made from the unit's `Sightings`,
and have these columns:

    a one-hot of a reading | the time | k / K | spent | a one-hot of the reading's action | a one-hot of a signal

Only a noisy model has the last three.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Ints, Observations
from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models import UnitModel
from limited_repair.models.table import EXACT

from . import features
from .sightings import NOTHING, Sightings

OBSERVATIONS = ("belief", "features", "last-seen", "raw")
_MOST_LOG_AGE = 44.0  # No int64 has a larger logarithm.


def checked_observation(name: object) -> str:
    """``name``, if it is one of `OBSERVATIONS`."""
    if not isinstance(name, str) or name not in OBSERVATIONS:
        raise InputError(f"Unknown observation {name!r}. {suggestion(str(name), OBSERVATIONS)}")
    return name


class Observer:
    """Makes one kind of observation for a batch of units."""

    def __init__(self, model: UnitModel, name: str) -> None:
        self.name = checked_observation(name)
        self.needs_sightings = name in ("last-seen", "raw")
        self._model = model
        self._features = features.Features(model) if name == "features" else None

        # The widths of the one-hots. A known level counts as a reading, whichever sensors the actions have.
        table = model.table
        sensors_in_use = (EXACT, *np.unique(table.sensor))
        self._reading_count: int = max(table.sensors[sensor].shape[1] for sensor in sensors_in_use)
        self._signal_count: int = table.sensors[table.monitor].shape[1] if table.monitor > EXACT else 0

    def __call__(self, default: Observations, sightings: Sightings | None) -> Observations:
        """The observations of units with these ``default`` ("belief") observations and these sightings.

        Only "last-seen" and "raw" need the sightings. Of the default they take only the entries after the belief.
        """
        if self.needs_sightings:
            assert sightings is not None
            return self._from_sightings(default, sightings)
        if self._features is not None:
            return self._features(default)
        return default

    def _from_sightings(self, default: Observations, sightings: Sightings) -> Observations:
        """The "last-seen" or "raw" observations. "raw" leaves out all that the latest step did not itself show."""
        model = self._model
        is_raw = self.name == "raw"

        readings = sightings["reading"]
        if is_raw:
            readings = np.where(sightings["fresh"], readings, NOTHING)
            time = sightings["ran"]
        else:
            time = np.log1p(sightings["age"])
        after_the_belief = default[:, model.levels :]
        parts = [_one_hot(readings, 0, self._reading_count), time[:, None], after_the_belief]

        if model.noisy:
            sources = sightings["source"]
            signals = sightings["signal"]
            if is_raw:
                sources = np.where(sightings["fresh"], sources, NOTHING)
                signals = np.where(sightings["ran"], signals, NOTHING)
            parts.append(_one_hot(sources, 1, model.action_count))  # Waiting, which is action 0, has no column.
            parts.append(_one_hot(signals, 0, self._signal_count))
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def space(self) -> gym.spaces.Box:
        """The space of one unit's observation."""
        size = self._size()
        if self._features is not None:
            high = np.full(size, features.BOUND, dtype=np.float32)
            low = -high
        else:
            high = np.ones(size, dtype=np.float32)
            low = np.zeros(size, dtype=np.float32)
        if self.name == "last-seen":
            time_column = self._reading_count
            high[time_column] = _MOST_LOG_AGE

        space = gym.spaces.Box(low, high, dtype=np.float32)
        vars(space)["observation"] = self.name  # Learners save their space, so their files tell what they saw.
        return space

    def _size(self) -> int:
        """The number of entries in one unit's observation."""
        model = self._model
        if self._features is not None:
            return self._features.size
        if not self.needs_sightings:
            return model.observation_size

        entries_after_the_belief = model.observation_size - model.levels
        size = self._reading_count + 1 + entries_after_the_belief  # The 1 is the time.
        if model.noisy:
            source_count = model.action_count - 1
            size += source_count + self._signal_count
        return size

    def distance(self, rows: Observations) -> float:
        """The most by which any of ``rows`` breaks a rule that all observations of this kind keep.

        It is near 0 for true observations, and large for those that a wrapper has normalised.
        """
        if self._features is not None:
            rows = self._features.default_observations(rows)

        if self.needs_sightings:
            leading_entries = rows[:, : self._reading_count]
            repairs_column = self._reading_count + 1  # The time comes between, and may be above 1.
            leading_fault = abs(leading_entries - np.rint(leading_entries))  # A one-hot has whole entries.
        else:
            leading_entries = rows[:, : self._model.levels]
            repairs_column = self._model.levels
            leading_fault = abs(leading_entries.sum(axis=1) - 1)  # A belief sums to 1.

        max_repairs = max(self._model.max_repairs, 1)
        repair_shares = rows[:, repairs_column]
        nearest_shares = np.rint(repair_shares * max_repairs) / max_repairs

        faults: list[Any] = [
            -rows,  # No entry is below 0.
            leading_entries - 1,  # None but the time is above 1.
            rows[:, repairs_column:] - 1,
            abs(repair_shares - nearest_shares),  # k / K has a whole k.
            leading_fault,
        ]
        return max(float(np.max(fault)) for fault in faults)


def _one_hot(values: Ints, start: int, stop: int) -> Bools:
    """(n, stop - start): a column for each value in ``range(start, stop)``. Any other value gives a row of False."""
    return np.asarray(values[:, None] == np.arange(start, stop))
