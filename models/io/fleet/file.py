"""Reading and writing fleet files. `docs/fleets.md` describes the format."""

import math
import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, InputNotice, suggestion, whole_number
from limited_repair.models.fleet import MAX_UNITS, Fleet, Group, check_size
from limited_repair.models.io.loading import load_model
from limited_repair.models.io.matrices import read_number
from limited_repair.models.io.stored import check_format, read_text
from limited_repair.models.scenarios.fleets import FLEET_RECIPES
from limited_repair.models.scenarios.units import SCENARIOS

FORMAT = 1
"""The newest format of a fleet file."""
FleetLike = Fleet | str | os.PathLike[str] | Mapping[str, Any]
"""A fleet, a built-in fleet's name, a fleet file's path, or the result of `Fleet.to_dict`."""

_MAX_MEGABYTES = 1  # A fleet file needs only a few lines for each group, whose model is in a file of its own.
_FLEET_KEYS = ("format", "kind", "name", "capacity", "groups")
_GROUP_KEYS = ("model", "count", "work", "name")
_SIGN_OF_A_FLEET = re.compile(r"""^\s*(kind\s*=\s*["']fleet["']|\[\[\s*groups\s*\]\])""", re.MULTILINE)
"""A line that starts with kind = "fleet" or with [[groups]]."""


def load_fleet(source: FleetLike) -> Fleet:
    """Return the fleet that ``source`` names or describes.

    Args:
        source: a built-in fleet's name, a fleet file's path, the result of `Fleet.to_dict`, or a fleet. A built-in
            fleet is preferred to a file of the same name.

    Returns:
        The `Fleet`, with the model of each group loaded. A fleet that is given is returned as it is.

    Raises:
        InputError: if ``source`` names nothing, or describes a fleet that is not valid.

    Examples:
        >>> import limited_repair as lr
        >>> pumps = {"model": "wearout", "count": 20, "work": {"inspect": 1, "repair": 4, "replace": 8}}
        >>> fleet = lr.load_fleet({"capacity": 10, "groups": [pumps]})
        >>> fleet.groups[0].model.name, fleet.groups[0].count
        ('wearout', 20)
        >>> lr.load_fleet(fleet.to_dict()) == fleet
        True
    """
    if isinstance(source, Fleet):
        return source
    if isinstance(source, Mapping):
        return _build_fleet(source, folder=Path(), default_name="fleet")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A fleet must be a Fleet, a built-in fleet's name or a file's path, not {source!r}.")
    if isinstance(source, str) and source in FLEET_RECIPES:
        return _build_fleet(FLEET_RECIPES[source], folder=Path(), default_name=source)
    if not os.path.isfile(source):
        hint = suggestion(str(source), FLEET_RECIPES)
        raise InputError(f"{str(source)!r} is neither a built-in fleet nor a fleet file. {hint}")

    path = Path(source)
    fleet = _read_fleet_file(path)
    for notice in _notices(path, fleet):
        warnings.warn(notice, InputNotice, stacklevel=2)
    return fleet


def is_fleet(source: object) -> bool:
    """Return whether something that may name a model names a fleet instead. The fleet itself may still be faulty."""
    if isinstance(source, Mapping):
        return "groups" in source
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Fleet)
    if source in FLEET_RECIPES:
        return True
    if source in SCENARIOS:
        return False

    try:
        with warnings.catch_warnings(action="ignore"):  # Whichever reader takes the file will give its notices.
            text = read_text(Path(source), _MAX_MEGABYTES)
    except (InputError, OSError):
        return False
    return _SIGN_OF_A_FLEET.search(text) is not None


def _read_fleet_file(path: Path) -> Fleet:
    """Return the fleet in a TOML file. By default it is named after the file."""
    text = read_text(path, _MAX_MEGABYTES)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a fleet file in TOML: {error}. Text and fractions need quotes.") from None

    if content.get("kind") != "fleet":
        raise InputError(f'{path} is not a fleet file: it needs kind = "fleet", above the first [[groups]].')
    check_format(path, content.get("format"), FORMAT)

    try:
        return _build_fleet(content, folder=path.parent, default_name=path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _notices(path: Path, fleet: Fleet) -> list[str]:
    """Return a notice for each thing in a fleet file that is valid, but may not be meant."""
    notices = []
    for number, group in enumerate(fleet.groups, 1):
        place = f"{path}: group {number} ({group.name})"
        actions_without_work = [name for name in group.action_names if name not in group.work]
        if actions_without_work:
            notices.append(f"{place} gives no work for {', '.join(actions_without_work)}, which is taken as 0.")
        if group.model.discount:
            notices.append(f"{place} has a discount, but a fleet's aim is the average cost.")
    return notices


def _build_fleet(content: Mapping[str, Any], folder: Path, default_name: str) -> Fleet:
    """Return the fleet that these keys and values describe. The model files that they name are in ``folder``."""
    _check_keys(content, _FLEET_KEYS, required=("capacity", "groups"))
    group_tables = content["groups"]
    if not isinstance(group_tables, list) or not all(isinstance(table, Mapping) for table in group_tables):
        raise InputError("a fleet lists its groups, each under a heading [[groups]] with double brackets.")

    # The size is checked first, since reading the models is what takes time.
    counts = []
    for number, table in enumerate(group_tables, 1):
        counts.append(whole_number(f"group {number}: count", table.get("count", 1), 1, MAX_UNITS))
    check_size(counts)

    groups = []
    for number, table in enumerate(group_tables, 1):
        try:
            groups.append(_build_group(table, folder))
        except InputError as error:
            raise InputError(f"group {number}: {error}") from None

    if content["capacity"] in (None, math.inf):  # TOML gives no limit as inf, and `Fleet.to_dict` as None.
        capacity = math.inf
    else:
        capacity = read_number("capacity", content["capacity"])
    return Fleet(groups, capacity, content.get("name", default_name))


def _build_group(table: Mapping[str, Any], folder: Path) -> Group:
    """Return the group in one [[groups]] table. A model that is named is a scenario, or a file in ``folder``."""
    _check_keys(table, _GROUP_KEYS, required=("model", "count", "work"))

    source = table["model"]
    if isinstance(source, str) and source not in SCENARIOS:
        if not os.path.isfile(folder / source):
            hint = suggestion(source, SCENARIOS)
            raise InputError(f"{source!r} is neither a scenario nor a file in {folder}. {hint}")
        source = folder / source

    work = table["work"]
    if isinstance(work, Mapping):  # `Group` refuses anything else.
        work = {action: read_number(f"work.{action}", amount) for action, amount in work.items()}
    return Group(model=load_model(source), count=table["count"], work=work, name=table.get("name", ""))


def _check_keys(table: Mapping[str, Any], allowed: Sequence[str], required: Sequence[str]) -> None:
    """Refuse a table that has a key that is not ``allowed``, or lacks one that is ``required``."""
    for key in table:
        if key not in allowed:
            hint = "It belongs above the first [[groups]]." if key in _FLEET_KEYS else suggestion(str(key), allowed)
            raise InputError(f"unknown key {key!r}. {hint}")

    for key in required:
        if key not in table:
            raise InputError(f"the key {key!r} is missing.")


def fleet_text(scenario: str) -> str:
    """Return the text of a built-in fleet's file, with comments that explain each key."""
    recipe = FLEET_RECIPES[scenario]
    lines = [
        "# Units that share one crew. Costs are the whole fleet's, per period.",
        f"format = {FORMAT}",
        'kind = "fleet"',
        f"capacity = {recipe['capacity']}  # The work that the crew can start in one period, or inf for no limit.",
    ]
    for group in recipe["groups"]:
        work = ", ".join(f"{action} = {amount}" for action, amount in group["work"].items())
        lines += [
            "",
            "[[groups]]",
            f'model = "{group["model"]}"  # A scenario, or a model file beside this one.',
            f"count = {group['count']}",
            f"work = {{ {work} }}  # How much of the crew each action takes, by its name.",
        ]
    return "\n".join(lines) + "\n"
