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


def track_name(track: str) -> str:
    """The track's name as `TRACKS` spells it."""
    name = str(track).casefold().replace("_", "-")
    if name not in TRACKS:
        raise InputError(f"Unknown track {track!r}. {suggestion(str(track), TRACKS)}")
    return name


def recipe(model: UnitModel, track: str) -> dict[str, Any]:
    """The environments' arguments with which `train` learns on a track. Only the informed one reads ``model``."""
    shared = {"observation": TRACKS[track], "cycle": True, "cost_rate": "own"}
    if track != "informed":
        return shared | {"expected_costs": False, "shaping": False, "exploring_starts": 0.0, "reward_scale": "running"}
    # A state's value is within about one renewal's cost of a new unit's.
    renewal = min(float(abs(renewal_prices(model)).max()), abs(model.table.failure_cost) or float("inf"))
    scale = max(renewal / 4, abs(do_nothing_rate(model))) or 1.0
    return shared | {"expected_costs": True, "shaping": True, "exploring_starts": 0.5, "reward_scale": scale}


def check_allowed(track: str, arguments: Mapping[str, Any]) -> None:
    """Refuse arguments of an environment that would hand the model to a track that must do without it."""
    if track == "informed":
        return
    for name in (name for name in _MODEL_AIDS if arguments[name]):
        raise InputError(f"{name} uses the model, so the {track} track cannot have it.")
    if arguments["observation"] != TRACKS[track]:
        raise InputError(f"The {track} track sees {TRACKS[track]!r} observations, not {arguments['observation']!r}.")
    if arguments["cycle"] and arguments["cost_rate"] is None:
        raise InputError(f'The default cost_rate comes from the model, so the {track} track needs "own" or a number.')
