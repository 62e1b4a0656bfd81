"""A model's levels, actions and periods in its own words."""

import re

import numpy as np

from limited_repair._utils.errors import InputError, suggestion, whole_number

from .actions import WAIT
from .base import UnitModel
from .table import EXACT, RENEWED, UNCHANGED

DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
"""The length of each unit of time, in days."""

_KIND_BY_EFFECT = {UNCHANGED: "inspection", RENEWED: "replacement"}  # Any other effect is a repair's.
_LENGTH_OF_TIME = re.compile(r"(?P<count>\d*\.?\d+)?\s*(?P<unit>[a-z]+?)s?")  # As in "month" or "6 months".
_STAGE_NAME = re.compile(r"(?P<level>.+), stage \d+")  # As `stage_name` writes it.
_WHOLE_WITH_DECIMALS = re.compile(r"(?P<whole>\d+)\.0{1,2}")  # As in "3.0".


def level_name(model: UnitModel, index: int) -> str:
    """Return a short label for the level at this array index, which may be the failed one."""
    names = model.level_names or ()
    if index < len(names):
        return names[index]
    if index == model.levels:
        return "failed"
    return str(index + 1)


def stage_name(level: str, stage: int) -> str:
    """Return the name of a model's level that is one unseen stage, counted from 1, of a level in the records."""
    return f"{level}, stage {stage}"


def staged_levels(model: UnitModel) -> dict[str, list[int]]:
    """Return each level of the records, with the array indices of its stages. It is empty if the model has none."""
    stages: dict[str, list[int]] = {}
    for index, name in enumerate((model.level_names or ())[: model.levels]):
        match = _STAGE_NAME.fullmatch(name)
        if match is not None:
            stages.setdefault(match["level"], []).append(index)
    return stages


def level_phrase(model: UnitModel, index: int) -> str:
    """Return words for the level at this array index, such as "level 2" or "level 2 (worn)"."""
    name = level_name(model, index)
    recorded_name, _, _ = name.partition(", stage ")
    if recorded_name.isdecimal():
        # A name that is a number, as a rating is, would be confused with the position beside it.
        return f"level {name}"
    return f"level {index + 1} ({name})"


def reading_phrase(model: UnitModel, sensor: int, reading: int) -> str:
    """Return words for a reading of one of the table's sensors: "reading 2", or the level if it is never wrong."""
    sensors = model.table.sensors
    if np.array_equal(sensors[sensor], sensors[EXACT]):
        return level_phrase(model, reading)
    recorded_names = list(staged_levels(model))
    if len(recorded_names) == sensors[sensor].shape[1]:
        return f"reading {recorded_names[reading]}"
    return f"reading {reading + 1}"


def action_labels(model: UnitModel) -> list[str]:
    """Return a label for each action's number.

    An action whose name changes with the repair count has both names, as in "repair or replace".
    """
    labels = []
    for action in range(model.action_count):
        distinct_names = dict.fromkeys(names[action] for names in model.table.names)
        labels.append(" or ".join(distinct_names))
    return labels


def action_kinds(model: UnitModel) -> dict[str, str]:
    """Return "inspection", "repair" or "replacement" for the name of each action but waiting."""
    table = model.table
    kinds = {}
    for repairs in (0, model.max_repairs):  # No other repair count has a name that these two lack.
        for action, name in enumerate(table.names[repairs]):
            if action != WAIT:
                kinds[name] = _KIND_BY_EFFECT.get(table.effect[repairs, action], "repair")
    return kinds


def counted(count: float, noun: str) -> str:
    """Return a number with its noun, such as "1 repair", "2.5 years" or "1,200 units"."""
    if count % 1 == 0 or count >= 1000:
        number = f"{count:,.0f}"
    else:
        number = f"{count:.4g}"
    if count == 1 or noun.endswith("s"):
        return f"{number} {noun}"
    return f"{number} {noun}s"


def state_phrase(model: UnitModel, level: int, repairs: int) -> str:
    """Return words such as "level 2 after 1 repair", where ``level`` counts from 1.

    The repairs are left out for a general model that counts none.
    """
    phrase = level_phrase(model, level - 1)
    if model.lists_own_actions and model.max_repairs == 0:
        return phrase
    return f"{phrase} after {counted(repairs, 'repair')}"


def periods_phrase(model: UnitModel, periods: float) -> str:
    """Return a number of periods in the model's unit, such as "3 years" or "3 periods of 6 months"."""
    unit = model.period_unit
    if unit.isalpha():
        return counted(periods, unit)
    # A unit such as "6 months" has no plural.
    return f"{counted(periods, 'period')} of {unit}"


def periods_per_year(model: UnitModel) -> float | None:
    """Return the periods in a year, or None unless the period is a length of time, such as "month" or "6 months"."""
    match = _LENGTH_OF_TIME.fullmatch(model.period_unit.strip().casefold())
    if match is None or match["unit"] not in DAYS:
        return None
    days = DAYS[match["unit"]] * float(match["count"] or 1)
    if days == 0:
        return None
    return DAYS["year"] / days


def level_index(model: UnitModel, level: object, what: str = "level") -> int:
    """Return the array index of a working level that is given by its name or, failing that, its number from 1.

    ``what`` is what a refusal calls the value.
    """
    if not isinstance(level, str):
        return whole_number(what, level, 1, model.levels) - 1

    names = model.level_names or ()
    text = as_named(names, level)
    index = _index_of_name(names, text)
    if index == model.levels:
        raise InputError(f"{what} {text!r} is the failed level: such a unit is renewed, not planned for.")
    if index is not None:
        return index

    # Where names are numbers, as ratings are, a position could be mistaken for one.
    if not text.isdecimal() or any(name.isdecimal() for name in names):
        working_names = [level_name(model, working) for working in range(model.levels)]
        raise InputError(f"{what} {text!r} is not a working level. {suggestion(text, working_names)}")
    return whole_number(what, int(text), 1, model.levels) - 1


def level_indices(model: UnitModel, level: object, what: str = "level") -> list[int]:
    """As `level_index`, but the name of a level in the records gives all of its stages."""
    stages = staged_levels(model)
    if not stages or not isinstance(level, str):
        return [level_index(model, level, what)]

    names = tuple(stages)
    text = as_named(names, level)
    index = _index_of_name(names, text)
    if index is not None:
        return stages[names[index]]
    if text.isdecimal() and any(name.isdecimal() for name in names) and text not in (model.level_names or ()):
        raise InputError(f"{what} {text!r} is not a working level. {suggestion(text, names)}")
    return [level_index(model, level, what)]


def as_named(names: tuple[str, ...], level: str) -> str:
    """Return a typed level without its spaces. A column of whole numbers with gaps is often exported as "3.0"."""
    text = level.strip()
    match = _WHOLE_WITH_DECIMALS.fullmatch(text)
    if text in names or match is None:
        return text
    return match["whole"]


def _index_of_name(names: tuple[str, ...], text: str) -> int | None:
    """Return the index of the name that is this text, or else of the first that differs only in letter case."""
    if text in names:
        return names.index(text)
    for index, name in enumerate(names):
        if name.casefold() == text.casefold():
            return index
    return None
