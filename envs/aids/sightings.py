"""What has been seen of each unit, kept without Bayes' rule and without any of the model's numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.base import per_model
from limited_repair.models.table import EXACT, RENEWED, UNCHANGED, UNSEEN

NOTHING = -1
SIGHTING = np.dtype([(name, "i8") for name in ("reading", "source", "signal", "age")] + [("fresh", "?"), ("ran", "?")])
"""The last ``reading``, the action that was its ``source``, and the periods of wear since (``age``); a noisy monitor's
last ``signal``; and whether the latest step brought the reading (``fresh``) and took time (``ran``)."""
Sightings = NDArray[Any]


class Shown(NamedTuple):
    """What one step showed, with an entry for each unit."""

    moves: Ints
    """Indices into `all_moves`."""
    readings: Ints
    """The action's reading, where it has one."""
    signals: Ints
    """The monitor's reading, where it gave one."""
    failed: Bools


def known_sightings(levels: Ints, ages: ArrayLike = 0) -> Sightings:
    """The sightings of units that were known to be at ``levels``, ``ages`` periods ago."""
    sightings = np.zeros(len(levels), dtype=SIGHTING)
    sightings["reading"], sightings["signal"], sightings["age"] = levels, NOTHING, ages
    sightings["fresh"], sightings["ran"] = sightings["age"] == 0, sightings["age"] > 0
    return sightings


def sightings_after(model: UnitModel, before: Sightings, shown: Shown) -> Sightings:
    """The sightings after one step. A new unit counts as level 1 seen, and an unseen repair wipes the last reading."""
    reads, changes, runs, takes_time, source = _move_columns(model)[:, shown.moves]
    after, acted, monitor = np.empty_like(before), (reads | changes) > 0, model.table.monitor
    monitored = (runs > 0) & ~shown.failed
    known = shown.failed | (monitored & (monitor == EXACT))
    reading = np.where(reads, shown.readings, np.where(changes, NOTHING, before["reading"]))
    after["reading"] = np.where(known, shown.signals * monitored, reading)
    after["source"] = np.where(acted, source, before["source"]) * ~known
    after["age"] = (before["age"] * ~acted + runs) * ~known
    kept_signal = np.where(takes_time | changes, NOTHING, before["signal"])
    after["signal"] = np.where(monitored, shown.signals, kept_signal) if monitor > EXACT else NOTHING
    after["fresh"], after["ran"] = acted | known, takes_time
    return after


@per_model
def _move_columns(model: UnitModel) -> Ints:
    rows = [
        (
            move.sensor != UNSEEN,
            move.effect != UNCHANGED,
            move.runs,
            move.runs or move.duration > 0,
            WAIT if move.effect == RENEWED else number // 2 % model.action_count,
        )
        for number, move in enumerate(all_moves(model))
    ]
    return np.array(rows, dtype=np.int64).T.copy()
