"""A built-in fleet as commented files to edit."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from limited_repair.models.base import UnitModel
from limited_repair.models.io.saving import model_text
from limited_repair.models.scenarios.fleets import FLEET_RECIPES, K_OUT_OF_N_SOURCE

from .file import oldest_format

_FLEET_COMMENTS = {
    "capacity": "The work that the crew can start in one period, or inf for no limit.",
    "discount": "The aim is the discounted cost from the start. Without it, the aim is the average cost.",
    "setup_cost": "Paid once in a period in which any action starts. List setup_actions if only some call for it.",
    "needs": "How many units must work.",
    "down_cost": "Paid at the start of each period in which fewer do.",
}
_GROUP_COMMENTS = {
    "model": "A scenario, or a model file beside this one.",
    "count": "",
    "work": "How much of the crew each action takes, by its name.",
    "start": "The chance of each level at the start. Without it, the units start new.",
    "down_levels": "The levels at which a unit does not work, by name or from 1.",
    "works_during": "The actions with a duration that do not stop the unit.",
}


def fleet_files(scenario: str, path: Path, discount: float | None) -> dict[Path, str]:
    """Return the text of each file of a built-in fleet: of any model that is no scenario, and last its own at ``path``.

    ``discount`` takes the place of the fleet's own. A fleet that needs nothing of format 2 is written in format 1.
    """
    recipe = FLEET_RECIPES[scenario]()
    recipe["discount"] = discount
    texts = {}
    group_lines = []
    for group in recipe["groups"]:
        model = group["model"]
        if isinstance(model, UnitModel):
            model_path = path.with_name(f"{path.stem}-{model.name}.toml")
            texts[model_path] = model_text(model, K_OUT_OF_N_SOURCE)
            model = model_path.name
        group_lines += ["", "[[groups]]", *_lines(group | {"model": model}, _GROUP_COMMENTS)]

    opening = [
        "# Units that are maintained together. Costs are the whole fleet's.",
        f"format = {oldest_format(recipe)}",
        'kind = "fleet"',
    ]
    texts[path] = "\n".join([*opening, *_lines(recipe, _FLEET_COMMENTS), *group_lines]) + "\n"
    return texts


def _lines(table: Mapping[str, Any], comments: Mapping[str, str]) -> list[str]:
    """Return a line of TOML for each of the keys in ``comments`` that the table sets."""
    lines = []
    for key, comment in comments.items():
        if table.get(key) is not None:
            line = f"{key} = {_toml_value(table[key])}"
            lines.append(f"{line}  # {comment}" if comment else line)
    return lines


def _toml_value(value: Any) -> str:
    """Numbers, text and lists are written in TOML as in JSON. A table is not."""
    if isinstance(value, Mapping):
        entries = ", ".join(f"{key} = {amount}" for key, amount in value.items())
        return f"{{ {entries} }}"
    return json.dumps(value, ensure_ascii=False)
