"""The benchmark's three tracks: what a learner may use on each, and the environments that give it no more."""

from collections.abc import Mapping
from typing import Any

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.envs.aids.shaping import renewal_prices
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_rate

TRACKS = {"informed": "features", "model-free": "last-seen", "memory": "raw"}
"""Each track, with its observation."""
_MODEL_AIDS = ("expected_costs", "shaping", "exploring_starts")
_HORIZON = 1000  # The periods in an episode that is no renewal cycle. It is the environments' default.
_EXPLORING_STARTS = 0.5  # The share of the informed track's episodes that start with a worn unit.
_VALUE_RANGE = 4  # Rewards are scaled so that a renewal's cost is about this large.


def track_name(track: str) -> str:
    """The track's name as `TRACKS` spells it."""
    name = str(track).casefold().replace("_", "-")
    if name not in TRACKS:
        raise InputError(f"Unknown track {track!r}. {suggestion(str(track), TRACKS)}")
    return name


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


def check_allowed(track: str, arguments: Mapping[str, Any]) -> None:
    """Refuse arguments of an environment that would hand the model to a track that must do without it."""
    if track == "informed":
        return
    for name in _MODEL_AIDS:
        if arguments.get(name):
            raise InputError(f"{name} uses the model, so the {track} track cannot have it.")
    if arguments["observation"] != TRACKS[track]:
        raise InputError(f"The {track} track sees {TRACKS[track]!r} observations, not {arguments['observation']!r}.")
    if arguments.get("cycle") and arguments["cost_rate"] is None:
        raise InputError(f'The default cost_rate comes from the model, so the {track} track needs "own" or a number.')
