"""A model's levels, actions and periods in its own words."""

import re

import numpy as np

from limited_repair._utils.errors import InputError, suggestion, whole_number

from .actions import WAIT
from .base import UnitModel
from .table import EXACT, RENEWED, UNCHANGED

DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}


def level_name(model: UnitModel, index: int) -> str:
    """A short label for the level at this array index, which may be the failed one."""
    names = model.level_names or ()
    if index < len(names):
        return names[index]
    return "failed" if index == model.levels else str(index + 1)


def level_phrase(model: UnitModel, index: int) -> str:
    name = level_name(model, index)
    # A name that is a number, as a rating is, would be confused with the position beside it.
    return f"level {name}" if name.isdecimal() else f"level {index + 1} ({name})"


def reading_phrase(model: UnitModel, sensor: int, reading: int) -> str:
    """A reading of one of the table's sensors: the level, if the sensor is never wrong."""
    perfect = np.array_equal(model.table.sensors[sensor], model.table.sensors[EXACT])
    return level_phrase(model, reading) if perfect else f"reading {reading + 1}"


def action_labels(model: UnitModel) -> list[str]:
    """A label for each action's number. An action whose name changes with the repair count has both names."""
    return [" or ".join(dict.fromkeys(names)) for names in zip(*model.table.names, strict=True)]


def action_kinds(model: UnitModel) -> dict[str, str]:
    """Whether each name but "wait" stands for an inspection, a repair or a replacement."""
    table, kinds = model.table, {UNCHANGED: "inspection", RENEWED: "replacement"}
    return {
        name: kinds.get(table.effect[repairs, action], "repair")
        for repairs in (0, model.max_repairs)
        for action, name in enumerate(table.names[repairs])
        if action != WAIT
    }


def counted(count: float, noun: str) -> str:
    number = f"{count:,.0f}" if count % 1 == 0 or count >= 1000 else f"{count:.4g}"
    return f"{number} {noun}" + ("" if count == 1 or noun.endswith("s") else "s")


def state_phrase(model: UnitModel, level: int, repairs: int) -> str:
    """``level`` counts from 1."""
    counts = model.max_repairs or not model.lists_own_actions
    return level_phrase(model, level - 1) + (f" after {counted(repairs, 'repair')}" if counts else "")


def periods_phrase(model: UnitModel, periods: float) -> str:
    unit = model.period_unit
    # A unit such as "6 months" has no plural.
    return counted(periods, unit) if unit.isalpha() else f"{counted(periods, 'period')} of {unit}"


def periods_per_year(model: UnitModel) -> float | None:
    """None unless the period is a unit of time, such as "month" or "6 months"."""
    found = re.fullmatch(r"(\d*\.?\d+)?\s*([a-z]+?)s?", model.period_unit.strip().casefold())
    days = found and DAYS.get(found[2], 0.0) * float(found[1] or 1)
    return DAYS["year"] / days if days else None


def level_index(model: UnitModel, level: object, what: str = "level") -> int:
    """The array index of a working level given by its name or, failing that, its number from 1."""
    if isinstance(level, str):
        text, names = level.strip(), model.level_names or ()
        if text not in names and (whole := re.fullmatch(r"(\d+)\.0{1,2}", text)):
            text = whole[1]  # As a column of numbers with gaps is often exported.
        matches = [index for index, name in enumerate(names) if name == text] or [
            index for index, name in enumerate(names) if name.casefold() == text.casefold()
        ]
        if matches and matches[0] == model.levels:
            raise InputError(f"{what} {text!r} is the failed level: such a unit is renewed, not planned for.")
        if matches:
            return matches[0]
        # Where names are numbers, as ratings are, a position could be mistaken for one.
        if not text.isdecimal() or any(name.isdecimal() for name in names):
            known = [level_name(model, index) for index in range(model.levels)]
            raise InputError(f"{what} {text!r} is not a working level. {suggestion(text, known)}")
        level = int(text)
    return whole_number(what, level, 1, model.levels) - 1
