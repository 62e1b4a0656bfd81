"""Writing model files, with comments that explain each key."""

import os
import textwrap
from pathlib import Path
from typing import Any

from limited_repair._utils.arrays import same_numbers
from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputError
from limited_repair.models.actions import NamedAction
from limited_repair.models.base import UnitModel, plain
from limited_repair.models.deterioration import Deterioration, combine, split
from limited_repair.models.general import GeneralModel
from limited_repair.models.model import COST_NAMES

from .matrices import MAX_MEGABYTES

_ANY_MATRIX = (
    'Any matrix can also be the name of a CSV file beside this one, and any entry a fraction such as "7/8" or a '
    'percentage such as "5%".'
)
_COMMENTS = {
    "period_unit": "What one period is called in all output.",
    "level_names": "From best to worst; the failed level may be left out.",
    "discount": "What a cost counts for, for each period that it lies ahead. Without it the aim is the average cost.",
    "one_action_per_period": "Does a period run after every action, so that none is instant?",
    "early_replacement": "May a unit be replaced before its repairs are used up?",
    "repair_effect": f"Row: the level before a repair. Column: the level after it. {_ANY_MATRIX}",
    "repair_reveals_level": "Is the level that a repair leaves seen?",
    "inspection_matrix": "For inspections that can be wrong. Row: the true level. Column: the reading.",
    "operating": "A cost per period for each working level.",
    "monitoring": 'A free reading after each period that runs: "exact", or a matrix with a row for each level.',
    "failure": "Includes the new unit.",
    "matrices": "One period's wear after 0, 1, ... repairs. Row: the level now. Column: the next, any failure last.",
    "matrix": "One period's wear before any repair. Row: the level now. Column: the next level, any failure last.",
    "hazard": "Each working level's chance of failing in one period, before any repair.",
    "drift": "Where a unit that survives goes. Row: the level now. Column: the next level.",
    "speed_up": "After k repairs, the chance of failing is 1 + speed_up * k times as high.",
    "max_repairs": "The repairs that one unit can have before it must be replaced.",
}
_ABOUT_ACTIONS = (
    'Each action has a name and a cost, or a cost for each level. Its effect is a matrix or "new"; an inspection has '
    'none. Its readings are "exact", "none" or a matrix. It takes duration periods, and with uses_repair = true it '
    f"counts towards max_repairs. {_ANY_MATRIX}"
)


def save_model(model: UnitModel, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a model file that `load_model` reads back unchanged, in the oldest format that can hold the model."""
    if not isinstance(model, UnitModel):
        raise InputError(f"save_model takes a UnitModel and then a path, but got a {type(model).__name__} first.")
    write_atomically(Path(path), model_text(model), overwrite=overwrite)


def model_text(model: UnitModel, remark: str = "", compact: Deterioration | None = None) -> str:
    """The text of a model file. ``compact`` is a shorter way to give the same transitions."""
    too_large = InputError(f"{model.name!r} would take more than the {MAX_MEGABYTES} MB that a model file may have.")
    if compact is None and 3 * model.transitions.size > MAX_MEGABYTES * 1e6:
        raise too_large
    general = isinstance(model, GeneralModel)
    version = 2 if general or model.discount or model.one_action_per_period else 1
    unnamed = [f"level {level + 1}" for level in range(model.levels)] + ["failed"] * bool(model.table.failure)
    parts = [
        _comment(f"A model for limited-repair. {remark}") + _toml({"format": version, "name": model.name}),
        _entry("period_unit", model.period_unit),
        _entry("level_names", model.level_names, example=unnamed),
    ]
    if version == 2:
        parts += [
            _entry("discount", model.discount, 0.95),
            _entry("one_action_per_period", model.one_action_per_period),
        ]
    wear = "[deterioration]\n" + "\n".join(_entry(*item) for item in _wear(model, compact).items())
    parts += _general_parts(model, wear) if isinstance(model, GeneralModel) else _paper_parts(model, wear)
    if model.provenance:
        parts.append(
            _comment("Where the model came from. This changes no result.") + _toml({"provenance": model.provenance})
        )
    text = "\n".join(parts)
    if len(text.encode()) > MAX_MEGABYTES * 1e6:
        raise too_large
    return text


def _paper_parts(model: UnitModel, wear: str) -> list[str]:
    *prices, failure = (_toml({name: getattr(model.costs, name)}) for name in COST_NAMES)
    return [
        *(_entry(key, getattr(model, key)) for key in ("early_replacement", "repair_effect", "repair_reveals_level")),
        _entry("inspection_matrix", model.inspection_matrix, example="sensor.csv"),
        "[costs]\n" + "".join(prices) + f"{failure.rstrip()}  {_comment(_COMMENTS['failure'])}",
        _entry("operating", model.costs.operating, example=[0] * model.levels),
        wear,
    ]


def _general_parts(model: GeneralModel, wear: str) -> list[str]:
    parts = [
        _entry("operating", model.operating, [0] * model.levels),
        _entry("monitoring", model.monitoring, "exact"),
        wear,
    ]
    if model.failure:
        about = "The cost includes the new unit, and the duration is the periods out of service before it starts."
        parts.append("[failure]\n" + _comment(about) + _toml(vars(model.failure)))
    return [*parts, _comment(_ABOUT_ACTIONS), *map(_action, model.actions)]


def _action(action: NamedAction) -> str:
    return "[[actions]]\n" + _toml(vars(action) | {"uses_repair": action.uses_repair or None})


def _wear(model: UnitModel, compact: Deterioration | None) -> dict[str, Any]:
    if compact is None:
        one_serves = isinstance(model, GeneralModel) and (model.transitions == model.transitions[0]).all()
        if one_serves:
            return {"matrix": model.transitions[0], "max_repairs": model.max_repairs}
        return {"matrices": model.transitions}
    matrix = combine(compact.drift, compact.hazard[None])[0].round(3)
    rounded = Deterioration(*split(matrix), compact.speed_up, compact.max_repairs)
    is_round = same_numbers(rounded.transitions(), model.transitions)
    wear = {"matrix": matrix} if is_round else {"hazard": compact.hazard, "drift": compact.drift}
    return wear | {"speed_up": compact.speed_up, "max_repairs": compact.max_repairs}


def _entry(key: str, value: Any, example: Any = None) -> str:
    """A key under its comment. A key without a value is shown with an example, commented out."""
    return _comment(_COMMENTS[key]) + ("# " + _toml({key: example}) if value is None else _toml({key: value}))


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ") + "\n"


def _toml(entries: dict[str, Any]) -> str:
    import tomlkit

    def item(value: Any, depth: int = 0) -> Any:
        if isinstance(value, dict):  # TOML has no null.
            return {key: item(part) for key, part in value.items() if part is not None}
        if isinstance(value, list) and value and isinstance(value[0], list):  # A matrix has a line for each row.
            array = tomlkit.array()
            for row in value:
                array.add_line(item(row, depth + 1), indent="    " * (depth + 1))
            array.add_line(indent="    " * depth)
            return array
        if isinstance(value, list):
            return [item(part) for part in value]
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value

    return tomlkit.dumps(item(plain(entries)))
