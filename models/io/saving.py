"""Writing model files, with comments that explain each key.

A file is built as a list of paragraphs. Each ends with a newline, and a blank line separates it from the next.
"""

import os
import textwrap
from pathlib import Path
from typing import Any, cast

from limited_repair._utils.arrays import same_numbers
from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputError
from limited_repair.models.actions import NamedAction
from limited_repair.models.base import UnitModel, plain
from limited_repair.models.deterioration import Deterioration, combine, split
from limited_repair.models.general import GeneralModel
from limited_repair.models.model import COST_NAMES, Costs, Model

from .matrix_file import MAX_MEGABYTES

_MAX_BYTES = MAX_MEGABYTES * 1e6  # A larger file could not be read back.
_MIN_BYTES_PER_NUMBER = len("0, ")
_COMMENT_WIDTH = 100  # Characters in a line of comment.
_INDENT = "    "
_ROUND_DECIMALS = 3  # A matrix that is exact with this many decimals is short enough to be written whole.
_MAX_WRITTEN_INTEGER = 1e15  # Below this a float holds every whole number exactly, and it is written without ".0".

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
_ABOUT_FAILURE = "The cost includes the new unit, and the duration is the periods out of service before it starts."
_ABOUT_PROVENANCE = "Where the model came from. This changes no result."


def save_model(model: UnitModel, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a model file that `load_model` reads back unchanged.

    The file is TOML with a comment on each key, in the oldest format that can hold the model. It is written whole
    or not at all, and nothing is returned.

    Args:
        model: a `Model` or a `GeneralModel`.
        path: the file to write. Missing folders are made.
        overwrite: whether a file that exists may be replaced.

    Raises:
        InputError: if the file exists and may not be replaced, or if it would be too large to read back.

    Examples:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import limited_repair as lr
        >>> model = lr.load_model("paper").replace(early_replacement=True)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder) / "pump.toml"
        ...     lr.save_model(model, path)
        ...     lr.load_model(path) == model
        True
    """
    if not isinstance(model, UnitModel):
        raise InputError(f"save_model takes a Model and then a path, but got a {type(model).__name__} first.")
    write_atomically(Path(path), model_text(model), overwrite=overwrite)


def model_text(model: UnitModel, remark: str = "", compact: Deterioration | None = None) -> str:
    """Return the text of a model file.

    Args:
        model: the model to write.
        remark: a sentence for the comment that opens the file.
        compact: the few parameters that give the model's transitions, to be written in their place.
    """
    too_large = InputError(f"{model.name!r} would take more than the {MAX_MEGABYTES} MB that a model file may have.")
    if compact is None and _MIN_BYTES_PER_NUMBER * model.transitions.size > _MAX_BYTES:
        raise too_large

    if isinstance(model, GeneralModel):
        paragraphs = _general_paragraphs(model, remark, compact)
    else:
        paragraphs = _paper_paragraphs(cast(Model, model), remark, compact)
    if model.provenance:
        paragraphs.append(_comment(_ABOUT_PROVENANCE) + _toml({"provenance": model.provenance}))

    text = "\n".join(paragraphs)
    if len(text.encode()) > _MAX_BYTES:
        raise too_large
    return text


def _paper_paragraphs(model: Model, remark: str, compact: Deterioration | None) -> list[str]:
    """Return the paragraphs for the paper's model, in format 1 unless it has something that needs format 2."""
    version = 2 if model.discount or model.one_action_per_period else 1
    if compact is None:
        wear = {"matrices": model.transitions}
    else:
        wear = _compact_wear(model, compact)

    return [
        *_opening_paragraphs(model, remark, version),
        _entry("early_replacement", model.early_replacement),
        _entry("repair_effect", model.repair_effect),
        _entry("repair_reveals_level", model.repair_reveals_level),
        _entry("inspection_matrix", model.inspection_matrix, example="sensor.csv"),
        _costs_table(model.costs),
        _entry("operating", model.costs.operating, example=[0] * model.levels),
        _deterioration_table(wear),
    ]


def _general_paragraphs(model: GeneralModel, remark: str, compact: Deterioration | None) -> list[str]:
    """Return the paragraphs for a general model, which always needs format 2."""
    if compact is not None:
        wear = _compact_wear(model, compact)
    elif (model.transitions == model.transitions[0]).all():  # Repairs do not change the wear.
        wear = {"matrix": model.transitions[0], "max_repairs": model.max_repairs}
    else:
        wear = {"matrices": model.transitions}

    paragraphs = _opening_paragraphs(model, remark, version=2)
    paragraphs.append(_entry("operating", model.operating, example=[0] * model.levels))
    paragraphs.append(_entry("monitoring", model.monitoring, example="exact"))
    paragraphs.append(_deterioration_table(wear))
    if model.failure:
        paragraphs.append("[failure]\n" + _comment(_ABOUT_FAILURE) + _toml(vars(model.failure)))

    paragraphs.append(_comment(_ABOUT_ACTIONS))
    paragraphs.extend(_action_table(action) for action in model.actions)
    return paragraphs


def _opening_paragraphs(model: UnitModel, remark: str, version: int) -> list[str]:
    """Return the paragraphs that open the file of any model: its format, its labels and, in format 2, its discount."""
    example_names = [f"level {level + 1}" for level in range(model.levels)]
    if model.table.failure:
        example_names.append("failed")

    title = _comment(f"A model for limited-repair. {remark}")
    paragraphs = [
        title + _toml({"format": version, "name": model.name}),
        _entry("period_unit", model.period_unit),
        _entry("level_names", model.level_names, example=example_names),
    ]
    if version == 2:
        paragraphs.append(_entry("discount", model.discount, example=0.95))
        paragraphs.append(_entry("one_action_per_period", model.one_action_per_period))
    return paragraphs


def _compact_wear(model: UnitModel, compact: Deterioration) -> dict[str, Any]:
    """Return the keys and values of a [deterioration] table that gives the wear by the ``compact`` parameters.

    The wear before any repair is one `matrix` if round numbers give it exactly, and else a `hazard` and a `drift`.
    """
    first_matrix = combine(compact.drift, compact.hazard[None])[0]
    rounded_matrix = first_matrix.round(_ROUND_DECIMALS)
    drift, hazard = split(rounded_matrix)
    rounded = Deterioration(drift=drift, hazard=hazard, speed_up=compact.speed_up, max_repairs=compact.max_repairs)

    wear: dict[str, Any]
    if same_numbers(rounded.transitions(), model.transitions):
        wear = {"matrix": rounded_matrix}
    else:
        wear = {"hazard": compact.hazard, "drift": compact.drift}
    wear["speed_up"] = compact.speed_up
    wear["max_repairs"] = compact.max_repairs
    return wear


def _deterioration_table(wear: dict[str, Any]) -> str:
    entries = [_entry(key, value) for key, value in wear.items()]
    return "[deterioration]\n" + "\n".join(entries)


def _costs_table(costs: Costs) -> str:
    """Return the [costs] table with the four prices. The last is that of a failure, which has a comment beside it."""
    prices = _toml({name: getattr(costs, name) for name in COST_NAMES})
    return f"[costs]\n{prices.rstrip()}  {_comment(_COMMENTS['failure'])}"


def _action_table(action: NamedAction) -> str:
    entries = dict(vars(action))
    if not action.uses_repair:
        del entries["uses_repair"]
    return "[[actions]]\n" + _toml(entries)


def _entry(key: str, value: Any, example: Any = None) -> str:
    """Return a key and its value under their comment. If the value is None, the ``example`` is shown commented out."""
    comment = _comment(_COMMENTS[key])
    if value is None:
        return comment + "# " + _toml({key: example})
    return comment + _toml({key: value})


def _comment(text: str) -> str:
    """Return ``text`` as wrapped lines of TOML comment, with a space for each character that cannot be printed."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# ") + "\n"


def _toml(entries: dict[str, Any]) -> str:
    """Return keys and their values as TOML text. The values may hold arrays and dataclasses."""
    import tomlkit

    return tomlkit.dumps(_toml_value(plain(entries)))


def _toml_value(value: Any, depth: int = 0) -> Any:
    """Return a plain value in the form in which tomlkit is to write it.

    A key whose value is None is left out, since TOML has no null. A matrix gets a line for each row, and a whole
    float loses its ".0". ``depth`` is the number of lists around the value, which sets the indent of its rows.
    """
    if isinstance(value, dict):
        return {key: _toml_value(part) for key, part in value.items() if part is not None}
    if isinstance(value, list):
        if value and isinstance(value[0], list):
            return _toml_matrix(value, depth)
        return [_toml_value(part) for part in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < _MAX_WRITTEN_INTEGER:
        return int(value)
    return value


def _toml_matrix(rows: list[Any], depth: int) -> Any:
    """Return a tomlkit array with a line for each row, indented one step further than ``depth``."""
    import tomlkit

    array = tomlkit.array()
    for row in rows:
        array.add_line(_toml_value(row, depth + 1), indent=_INDENT * (depth + 1))
    array.add_line(indent=_INDENT * depth)  # The closing bracket has a line of its own.
    return array
