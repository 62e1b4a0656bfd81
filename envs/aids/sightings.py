"""What has been seen of each unit, kept without Bayes' rule and without any of the model's numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.envs.moves import all_moves, repairs_and_action
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.base import per_model
from limited_repair.models.table import EXACT, RENEWED, UNCHANGED, UNSEEN

NOTHING = -1
"""In place of a reading or a signal, where there is none."""

SIGHTING = np.dtype(
    [
        ("reading", "i8"),  # The last reading, or the last level that was known.
        ("source", "i8"),  # The action that gave or wiped it. It is WAIT for a new unit, and for an exact monitor.
        ("signal", "i8"),  # A noisy monitor's last signal.
        ("age", "i8"),  # The periods of wear since the reading.
        ("fresh", "?"),  # Whether the latest step gave or wiped the reading.
        ("ran", "?"),  # Whether the latest step took time.
    ]
)

Sightings = NDArray[Any]
"""A `SIGHTING` record for each unit."""


class Shown(NamedTuple):
    """What one step showed, with an entry for each unit."""

    moves: Ints
    """Indices into `all_moves`."""
    readings: Ints
    """The action's reading, where it has one."""
    signals: Ints
    """The monitor's reading, where it gave one."""
    failed: Bools


class _MoveTraits(NamedTuple):
    """What the sightings need to know of moves, with an entry for each of `all_moves`."""

    reads: Bools
    changes_level: Bools
    runs: Bools
    takes_time: Bools
    source: Ints
    """The move's action, or WAIT if it leaves a new unit."""


def known_sightings(levels: Ints, ages: ArrayLike = 0) -> Sightings:
    """The sightings of units that were known to be at ``levels``, ``ages`` periods ago."""
    sightings = np.zeros(len(levels), dtype=SIGHTING)
    sightings["reading"] = levels
    sightings["signal"] = NOTHING
    sightings["age"] = ages
    sightings["fresh"] = sightings["age"] == 0
    sightings["ran"] = sightings["age"] > 0
    return sightings


def sightings_after(model: UnitModel, before: Sightings, shown: Shown) -> Sightings:
    """The sightings after one step. A new unit counts as level 1 seen, and an unseen repair wipes the last reading."""
    monitor = model.table.monitor
    traits = _move_traits(model)
    reads = traits.reads[shown.moves]
    changes_level = traits.changes_level[shown.moves]
    runs = traits.runs[shown.moves]
    takes_time = traits.takes_time[shown.moves]

    # The action. A change of level wipes the old reading, and a new reading replaces it.
    acted = reads | changes_level
    reading = np.where(changes_level, NOTHING, before["reading"])
    reading = np.where(reads, shown.readings, reading)
    source = np.where(acted, traits.source[shown.moves], before["source"])
    age = np.where(acted, 0, before["age"])

    # The period. An exact monitor shows the level at its end.
    age += runs
    survived_a_period = runs & ~shown.failed
    level_is_known = shown.failed
    if monitor == EXACT:
        reading = np.where(survived_a_period, shown.signals, reading)
        level_is_known = shown.failed | survived_a_period
    reading[shown.failed] = 0  # The first level, since the unit is renewed.
    source[level_is_known] = WAIT
    age[level_is_known] = 0

    after = np.empty_like(before)
    after["reading"] = reading
    after["source"] = source
    after["age"] = age
    after["fresh"] = acted | level_is_known
    after["ran"] = takes_time

    # A noisy monitor's signal holds until time passes or an action changes the level.
    if monitor > EXACT:
        old_signal = np.where(takes_time | changes_level, NOTHING, before["signal"])
        after["signal"] = np.where(survived_a_period, shown.signals, old_signal)
    else:
        after["signal"] = NOTHING
    return after


@per_model
def _move_traits(model: UnitModel) -> _MoveTraits:
    """The traits of the model's moves, as arrays that a batch's move numbers can index."""
    moves = all_moves(model)
    sources = []
    for number, move in enumerate(moves):
        _, action = repairs_and_action(model, number)
        sources.append(WAIT if move.effect == RENEWED else action)

    return _MoveTraits(
        reads=np.array([move.sensor != UNSEEN for move in moves]),
        changes_level=np.array([move.effect != UNCHANGED for move in moves]),
        runs=np.array([move.runs for move in moves]),
        takes_time=np.array([move.runs or move.duration > 0 for move in moves]),
        source=np.array(sources, dtype=np.int64),
    )
