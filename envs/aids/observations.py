"""The four observations. `docs/environment.md` lists their entries."""

from typing import Any

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Observations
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
        self.name, self._model = checked_observation(name), model
        self.needs_sightings = name in ("last-seen", "raw")
        self._features = features.Features(model) if name == "features" else None
        table = model.table
        self._readings = max(table.sensors[sensor].shape[1] for sensor in (EXACT, *np.unique(table.sensor)))
        self._signals = table.sensors[table.monitor].shape[1] if table.monitor > EXACT else 0

    def space(self) -> gym.spaces.Box:
        """The space of one unit's observation."""
        model = self._model
        if self._features:
            high = np.full(self._features.size, features.BOUND, dtype=np.float32)
        else:
            size = self._readings + 2 + model.noisy * (model.action_count + self._signals)
            high = np.ones(size if self.needs_sightings else model.observation_size, dtype=np.float32)
        if self.name == "last-seen":
            high[self._readings] = _MOST_LOG_AGE
        space = gym.spaces.Box(-high if self._features else 0 * high, high, dtype=np.float32)
        vars(space)["observation"] = self.name  # Learners save their space, so their files tell what they saw.
        return space

    def distance(self, rows: Observations) -> float:
        """How far the worst of ``rows`` is from being an observation of this kind, as normalised ones are."""
        scale, known = (
            max(self._model.max_repairs, 1),
            self._readings + 1 if self.needs_sightings else self._model.levels,
        )
        rows = self._features.default_observations(rows) if self._features else rows
        shown = rows[:, : known - self.needs_sightings]
        faults: list[Any] = [
            -rows,
            shown - 1,
            rows[:, known:] - 1,
            abs(rows[:, known] - np.rint(rows[:, known] * scale) / scale),
        ]
        faults.append(abs(shown - np.rint(shown)) if self.needs_sightings else abs(shown.sum(axis=1) - 1))
        return max(float(np.max(fault)) for fault in faults)

    def __call__(self, default: Observations, sightings: Sightings | None) -> Observations:
        """``default`` is the "belief" observation. "last-seen" and "raw" take only its entries after the belief."""
        if not self.needs_sightings:
            return self._features(default) if self._features else default
        assert sightings is not None
        raw, model = self.name == "raw", self._model

        def one_hot(column: str, first: int, past: int, this_step: str) -> Observations:
            values = np.where(sightings[this_step], sightings[column], NOTHING) if raw else sightings[column]
            return np.asarray(values[:, None] == np.arange(first, past))

        time = sightings["ran"] if raw else np.log1p(sightings["age"])
        parts = [one_hot("reading", 0, self._readings, "fresh"), time[:, None], default[:, model.levels :]]
        if model.noisy:
            parts += [one_hot("source", 1, model.action_count, "fresh"), one_hot("signal", 0, self._signals, "ran")]
        return np.concatenate(parts, axis=1, dtype=np.float32)
