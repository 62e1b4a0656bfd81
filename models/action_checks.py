"""Checks of what only a general model has: its actions, its failure, its monitor and its costs by level.

Each `checked_` function returns its argument in the standard form that the model keeps, or raises an `InputError`.
Any cost may be negative here, which is revenue.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from . import validation
from .actions import Failure, NamedAction

MAX_ACTIONS = 100  # Waiting included.
MAX_DURATION = 1_000_000  # In periods.

# Plans, histories and sweeps use these words, so no action may have one as its name.
_RESERVED_NAMES = ("wait", "never", "read", "monitor", "failure", "operating")


def checked_failure(failure: object) -> Failure:
    """Return the failure with its cost as a float and its duration as an int."""
    if not isinstance(failure, Failure):
        raise InputError(f"failure must be a limited_repair.Failure, not {type(failure).__name__}.")
    cost = finite_number("failure.cost", failure.cost, low=-math.inf)
    duration = whole_number("failure.duration", failure.duration, 0, MAX_DURATION)
    return Failure(cost, duration)


def checked_monitoring(monitoring: ArrayLike | None, levels: int, can_fail: bool) -> Floats | str | None:
    """Return the monitor as "exact" or a read-only matrix, or as None if there is none."""
    if monitoring is None:
        return None
    readings = _checked_readings("monitoring", monitoring, levels, can_fail)
    if isinstance(readings, str) and readings == "none":
        return None
    return readings


def checked_costs_by_level(place: str, costs: Any, levels: int) -> tuple[float, ...]:
    """Return one finite cost for each working level. ``place`` names the argument in a message."""
    is_list = isinstance(costs, list | tuple | np.ndarray)
    if not is_list or np.asarray(costs, dtype=object).shape != (levels,):
        raise InputError(
            f"{place} must be a list with one cost for each of the {levels} working levels, not {costs!r}."
        )
    return tuple(finite_number(f"{place}, level {level},", cost, low=-math.inf) for level, cost in enumerate(costs, 1))


def checked_actions(actions: object, levels: int, can_fail: bool) -> tuple[NamedAction, ...]:
    """Return checked copies of the actions, whose matrices are read-only."""
    if not isinstance(actions, list | tuple) or not all(isinstance(action, NamedAction) for action in actions):
        raise InputError("actions must be a list of limited_repair.NamedAction.")
    if not 1 <= len(actions) < MAX_ACTIONS:
        raise InputError(
            f"There are {len(actions):,} actions besides waiting. A model needs at least one, and the limit is "
            f"{MAX_ACTIONS} with waiting."
        )
    _check_names(actions)
    return tuple(_checked_action(action, levels, can_fail) for action in actions)


def _check_names(actions: Sequence[NamedAction]) -> None:
    """Refuse a name that is empty, reserved or used twice, whatever its letter case."""
    number_by_name: dict[str, int] = {}
    for number, action in enumerate(actions, 1):
        name = validation.label(f"The name of action {number}", action.name).strip().casefold()
        if name in _RESERVED_NAMES:
            raise InputError(f"action {number} cannot be named {action.name!r}: plans use that word themselves.")
        if name in number_by_name:
            raise InputError(f"actions {number_by_name[name]} and {number} are both named {action.name!r}.")
        number_by_name[name] = number


def _checked_action(action: NamedAction, levels: int, can_fail: bool) -> NamedAction:
    """Return a copy of one action with each of its fields checked."""
    place = f"action {action.name!r}"

    effect = action.effect
    if isinstance(effect, str):
        if effect != "new":
            raise InputError(f'{place}: effect must be a matrix or "new", not {effect!r}.')
    elif effect is not None:
        effect = frozen(validation.checked_effect(f"{place}: effect", effect, levels, can_fail))

    uses_repair = validation.flag(f"{place}: uses_repair", action.uses_repair)
    if uses_repair and action.kind != "repair":
        cause = "a new unit has had no repairs" if action.kind == "replacement" else "it has no effect"
        raise InputError(f"{place} cannot use a repair, since {cause}.")

    cost: float | tuple[float, ...]
    if isinstance(action.cost, list | tuple | np.ndarray):
        cost = checked_costs_by_level(f"{place}: cost", action.cost, levels)
    else:
        cost = finite_number(f"{place}: cost", action.cost, low=-math.inf)

    readings = _checked_readings(f"{place}: readings", action.readings, levels, can_fail)
    duration = whole_number(f"{place}: duration", action.duration, 0, MAX_DURATION)
    return NamedAction(
        name=action.name.strip(),
        cost=cost,
        effect=effect,
        readings=readings,
        duration=duration,
        uses_repair=uses_repair,
    )


def _checked_readings(place: str, readings: ArrayLike, levels: int, can_fail: bool) -> Floats | str:
    """Return "exact", "none" or a read-only (m, readings) matrix."""
    if not isinstance(readings, str):
        return frozen(validation.checked_sensor(place, readings, levels, can_fail))
    if readings not in ("exact", "none"):
        hint = suggestion(readings, ("exact", "none"))
        raise InputError(f'{place} must be "exact", "none" or a matrix, not {readings!r}. {hint}')
    return readings
