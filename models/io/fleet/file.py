"""Reading fleet files. `docs/fleets.md` describes the format."""

import math
import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, InputNotice, suggestion, whole_number
from limited_repair.models.fleet import GROUP_SYSTEM_KEYS, MAX_UNITS, SYSTEM_KEYS, Fleet, Group, check_size
from limited_repair.models.io.loading import load_model
from limited_repair.models.io.matrices import read_number
from limited_repair.models.io.stored import check_format, read_text
from limited_repair.models.scenarios.fleets import FLEET_RECIPES
from limited_repair.models.scenarios.units import SCENARIOS

FORMAT = 2
"""The newest format of a fleet file."""
FleetLike = Fleet | str | os.PathLike[str] | Mapping[str, Any]
"""A fleet, a built-in fleet's name, a fleet file's path, or the result of `Fleet.to_dict`."""

_MAX_MEGABYTES = 1  # A fleet file needs only a few lines for each group, whose model is in a file of its own.
_FLEET_KEYS = ("format", "kind", "name", "capacity", *SYSTEM_KEYS, "groups")
_GROUP_KEYS = ("model", "count", "work", "name", *GROUP_SYSTEM_KEYS)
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
        return _build_fleet(FLEET_RECIPES[source](), folder=Path(), default_name=source)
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


def oldest_format(content: Mapping[str, Any]) -> int:
    """Return the oldest format that can hold a fleet with these keys and values."""
    for table in (content, *content["groups"]):
        if any(table.get(key) is not None for key in (*SYSTEM_KEYS, *GROUP_SYSTEM_KEYS)):
            return 2
    return 1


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
        if content["format"] == 1:
            _check_format_1(content)
        return _build_fleet(content, folder=path.parent, default_name=path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_format_1(content: Mapping[str, Any]) -> None:
    """Format 1 has none of a system's keys, and its crew, counts and work cannot be left out."""
    tables: list[tuple[str, Mapping[str, Any], Sequence[str], Sequence[str]]] = []
    tables.append(("", content, _FLEET_KEYS, ("capacity",)))
    for number, table in enumerate(_group_tables(content), 1):
        tables.append((f"group {number}: ", table, _GROUP_KEYS, ("model", "count", "work")))

    for place, table, allowed, required in tables:
        for key in (*SYSTEM_KEYS, *GROUP_SYSTEM_KEYS):
            if key in table:
                raise InputError(f"{place}the key {key!r} needs format = 2.")
        try:
            _check_keys(table, allowed, required)
        except InputError as error:
            raise InputError(f"{place}{error}") from None


def _notices(path: Path, fleet: Fleet) -> list[str]:
    """Return a notice for each thing in a fleet file that is valid, but may not be meant."""
    notices = []
    if fleet.needs is not None and fleet.down_cost == 0:
        notices.append(f"{path} has needs but no down_cost, so it costs nothing when too few units work.")
    if fleet.setup_actions is not None and fleet.setup_cost == 0:
        notices.append(f"{path} has setup_actions but no setup_cost.")

    for number, group in enumerate(fleet.groups, 1):
        place = f"{path}: group {number} ({group.name})"
        actions_without_work = [name for name in group.action_names if name not in group.work]
        if actions_without_work and (group.work or math.isfinite(fleet.capacity)):
            notices.append(f"{place} gives no work for {', '.join(actions_without_work)}, which is taken as 0.")
        if group.model.discount and fleet.discount is None:
            notices.append(f"{place} has a discount, but the fleet has none, so its aim is the average cost.")
        elif group.model.discount and group.model.discount != fleet.discount:
            notices.append(f"{place} has a discount of its own, but the fleet's is used.")
        if fleet.needs is None and (group.down_levels or group.works_during):
            notices.append(f"{place} says when a unit works, but the fleet has no needs, so that changes nothing.")
        elif fleet.needs is not None and not group.down_levels and not _is_ever_out_of_service(group):
            notices.append(f"{place} has no down_levels and is never out of service, so its units always work.")
    return notices


def _is_ever_out_of_service(group: Group) -> bool:
    table = group.unit.table
    return bool(table.downtime > 0 or table.duration.max() > 0)


def _build_fleet(content: Mapping[str, Any], folder: Path, default_name: str) -> Fleet:
    """Return the fleet that these keys and values describe. The model files that they name are in ``folder``."""
    _check_keys(content, _FLEET_KEYS, required=("groups",))
    group_tables = _group_tables(content)
    check_size(_counts(group_tables))  # This comes first, since reading the models is what takes time.

    groups = []
    for number, table in enumerate(group_tables, 1):
        try:
            groups.append(_build_group(table, folder))
        except InputError as error:
            raise InputError(f"group {number}: {error}") from None

    if content.get("capacity") in (None, math.inf):  # TOML gives no limit as inf, and `Fleet.to_dict` as None.
        capacity = math.inf
    else:
        capacity = read_number("capacity", content["capacity"])

    system = {key: content[key] for key in SYSTEM_KEYS if content.get(key) is not None}
    for key in ("discount", "setup_cost", "down_cost"):
        if key in system:
            system[key] = _read_amount(key, system[key])
    return Fleet(groups, capacity, content.get("name", default_name), **system)


def _read_amount(key: str, value: object) -> float:
    """Return a number, which may be written as a fraction. A discount in percent would be taken for a factor."""
    if key == "discount" and isinstance(value, str) and "%" in value:
        raise InputError(f"discount is the factor for one period, such as 0.95, and not a rate such as {value!r}.")
    return read_number(key, value)


def _group_tables(content: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the tables under the headings [[groups]]."""
    if "groups" not in content:
        _check_keys(content, _FLEET_KEYS, required=("groups",))
    tables = content["groups"]
    if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError("a fleet lists its groups, each under a heading [[groups]] with double brackets.")
    return tables


def _counts(group_tables: Sequence[Mapping[str, Any]]) -> list[int]:
    """Return the number of units in each group."""
    counts = []
    for number, table in enumerate(group_tables, 1):
        counts.append(whole_number(f"group {number}: count", table.get("count", 1), 1, MAX_UNITS))
    return counts


def _build_group(table: Mapping[str, Any], folder: Path) -> Group:
    """Return the group in one [[groups]] table. A model that is named is a scenario, or a file in ``folder``."""
    _check_keys(table, _GROUP_KEYS, required=("model",))

    source = table["model"]
    if isinstance(source, str) and source not in SCENARIOS:
        if not os.path.isfile(folder / source):
            hint = suggestion(source, SCENARIOS)
            raise InputError(f"{source!r} is neither a scenario nor a file in {folder}. {hint}")
        source = folder / source

    work = table.get("work", {})
    if isinstance(work, Mapping):  # `Group` refuses anything else.
        work = {action: read_number(f"work.{action}", amount) for action, amount in work.items()}
    start = table.get("start")
    if isinstance(start, list):
        start = [read_number("start", chance) for chance in start]

    return Group(
        model=load_model(source),
        count=table.get("count", 1),
        work=work,
        name=table.get("name", ""),
        start=start,
        down_levels=table.get("down_levels", ()),
        works_during=table.get("works_during", ()),
    )


def _check_keys(table: Mapping[str, Any], allowed: Sequence[str], required: Sequence[str]) -> None:
    """Refuse a table that has a key that is not ``allowed``, or lacks one that is ``required``."""
    for key in table:
        if key not in allowed:
            if key in _FLEET_KEYS:
                hint = "It belongs above the first [[groups]]."
            elif key in _GROUP_KEYS:
                hint = "It belongs under a heading [[groups]]."
            else:
                hint = suggestion(str(key), allowed)
            raise InputError(f"unknown key {key!r}. {hint}")

    for key in required:
        if key not in table:
            raise InputError(f"the key {key!r} is missing.")
