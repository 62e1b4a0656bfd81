"""Checks of what a user hands to an environment, and the errors that all the environments raise."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from limited_repair._utils.errors import InputError, suggestion, whole_number
from limited_repair.models import UnitModel
from limited_repair.models.wording import action_labels, level_index

from .rendering import RENDER_MODES

_RESET_OPTIONS = ("level", "repairs")


def check_render_mode(render_mode: str | None) -> None:
    """Raise an `InputError` unless the mode is None or one of `RENDER_MODES`."""
    if render_mode is not None and render_mode not in RENDER_MODES:
        raise InputError(f"render_mode must be one of {RENDER_MODES} or None, not {render_mode!r}.")


def starting_state(model: UnitModel, options: Mapping[str, Any] | None) -> tuple[int, int]:
    """The level's index and the repair count that `reset`'s options ask for. By default the unit is new."""
    if not options:
        return 0, 0

    unknown = [key for key in options if key not in _RESET_OPTIONS]
    if unknown:
        raise InputError(f"Unknown reset option {unknown[0]!r}. {suggestion(str(unknown[0]), _RESET_OPTIONS)}")

    level = level_index(model, options.get("level", 1), "options['level']")
    repairs = whole_number("options['repairs']", options.get("repairs", 0), 0, model.max_repairs)
    return level, repairs


def bad_action(model: UnitModel, action: object) -> InputError:
    """The error to raise for something that is not one of the model's actions."""
    known = ", ".join(f"{number} ({label})" for number, label in enumerate(action_labels(model)))
    return InputError(f"{action!r} is not an action. The actions are the integers {known}.")


def reset_needed() -> gym.error.ResetNeeded:
    """The error to raise when an environment is used before its first reset."""
    return gym.error.ResetNeeded("Call reset() before using the environment.")
