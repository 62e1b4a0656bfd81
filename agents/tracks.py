"""The environments in which a unit's agents learn on each track. `envs/tracks.py` has the tracks' rules."""

from typing import Any

from limited_repair.envs.aids.shaping import renewal_prices
from limited_repair.envs.tracks import TRACKS
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_rate

_HORIZON = 1000  # The periods in an episode that is no renewal cycle. It is the environments' default.
_EXPLORING_STARTS = 0.5  # The share of the informed track's episodes that start with a worn unit.
_VALUE_RANGE = 4  # Rewards are scaled so that a renewal's cost is about this large.


def horizon_of(cycle: bool) -> int | None:
    """The time limit of an episode in training. A renewal cycle ends by itself."""
    return None if cycle else _HORIZON


def recipe(model: UnitModel, track: str) -> dict[str, Any]:
    """The environments' arguments with which `train` learns on a track. Only the informed one reads ``model``."""
    informed = track == "informed"
    return {
        "observation": TRACKS[track],
        "cycle": True,
        "cost_rate": "own",
        "expected_costs": informed,
        "shaping": informed,
        "exploring_starts": _EXPLORING_STARTS if informed else 0.0,
        "reward_scale": _reward_scale(model) if informed else "running",
    }


def _reward_scale(model: UnitModel) -> float:
    """A cost that keeps values of order 1, since a state's value is within about one renewal of a new unit's."""
    renewal = float(abs(renewal_prices(model)).max())
    if model.table.failure_cost != 0:  # A failure renews the unit too.
        renewal = min(renewal, abs(model.table.failure_cost))
    scale = max(renewal / _VALUE_RANGE, abs(do_nothing_rate(model)))
    return scale or 1.0
