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
FleetLike = Fleet | str | os.PathLike[str] | Mapping[str, Any]
"""A fleet, a built-in fleet's name, a fleet file's path, or the result of `Fleet.to_dict`."""

_MAX_MEGABYTES = 1
_KEYS, _GROUP_KEYS = ("format", "kind", "name", "capacity", "groups"), ("model", "count", "work", "name")
_SIGN_OF_A_FLEET = re.compile(r"""^\s*(kind\s*=\s*["']fleet["']|\[\[\s*groups\s*\]\])""", re.MULTILINE)


def load_fleet(source: FleetLike) -> Fleet:
    """The fleet of a built-in name, a fleet file's path or `Fleet.to_dict`. A fleet is returned as it is."""
    if isinstance(source, Fleet):
        return source
    if isinstance(source, Mapping):
        return _fleet(source, Path(), "fleet")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A fleet must be a Fleet, a built-in fleet's name or a file's path, not {source!r}.")
    if isinstance(source, str) and source in FLEET_RECIPES:
        return _fleet(FLEET_RECIPES[source], Path(), source)
    if not os.path.isfile(source):
        hint = suggestion(str(source), FLEET_RECIPES)
        raise InputError(f"{str(source)!r} is neither a built-in fleet nor a fleet file. {hint}")
    return _read(Path(source))


def is_fleet(source: object) -> bool:
    """Whether something that may name a model names a fleet instead. The fleet itself may still be faulty."""
    if isinstance(source, Mapping):
        return "groups" in source
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Fleet)
    if source in FLEET_RECIPES or source in SCENARIOS:
        return source in FLEET_RECIPES
    try:
        with warnings.catch_warnings(action="ignore"):  # Whichever reader takes the file will give its notices.
            return bool(_SIGN_OF_A_FLEET.search(read_text(Path(source), _MAX_MEGABYTES)))
    except (InputError, OSError):
        return False


def _read(path: Path) -> Fleet:
    try:
        content = tomllib.loads(read_text(path, _MAX_MEGABYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a fleet file in TOML: {error}. Text and fractions need quotes.") from None
    if content.get("kind") != "fleet":
        raise InputError(f'{path} is not a fleet file: it needs kind = "fleet", above the first [[groups]].')
    check_format(path, content.get("format"), FORMAT)
    try:
        fleet = _fleet(content, path.parent, path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for number, group in enumerate(fleet.groups, 1):
        place = f"{path}: group {number} ({group.name})"
        if free := [name for name in group.action_names if name not in group.work]:
            warnings.warn(f"{place} gives no work for {', '.join(free)}, which is taken as 0.", InputNotice, 3)
        if group.model.discount:
            warnings.warn(f"{place} has a discount, but a fleet's aim is the average cost.", InputNotice, 3)
    return fleet


def _fleet(content: Mapping[str, Any], folder: Path, name: str) -> Fleet:
    _check_keys(content, _KEYS, required=("capacity", "groups"))
    entries, capacity = content["groups"], content["capacity"]
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError("a fleet lists its groups, each under a heading [[groups]] with double brackets.")
    # The size is checked first, since reading the models is what takes time.
    counts = (entry.get("count", 1) for entry in entries)
    check_size([whole_number(f"group {number}: count", count, 1, MAX_UNITS) for number, count in enumerate(counts, 1)])
    groups = []
    for number, entry in enumerate(entries, 1):
        try:
            groups.append(_group(entry, folder))
        except InputError as error:
            raise InputError(f"group {number}: {error}") from None
    capacity = math.inf if capacity in (None, math.inf) else read_number("capacity", capacity)
    return Fleet(groups, capacity, content.get("name", name))


def _group(entry: Mapping[str, Any], folder: Path) -> Group:
    _check_keys(entry, _GROUP_KEYS, required=("model", "count", "work"))
    source, work = entry["model"], entry["work"]
    if isinstance(source, str) and source not in SCENARIOS and os.path.isfile(folder / source):
        source = folder / source
    elif isinstance(source, str) and source not in SCENARIOS:
        raise InputError(f"{source!r} is neither a scenario nor a file in {folder}. {suggestion(source, SCENARIOS)}")
    if isinstance(work, Mapping):
        work = {action: read_number(f"work.{action}", amount) for action, amount in work.items()}
    return Group(load_model(source), entry["count"], work, entry.get("name", ""))


def _check_keys(table: Mapping[str, Any], known: Sequence[str], required: Sequence[str]) -> None:
    for key in (key for key in table if key not in known):
        hint = "It belongs above the first [[groups]]." if key in _KEYS else suggestion(str(key), known)
        raise InputError(f"unknown key {key!r}. {hint}")
    for key in (key for key in required if key not in table):
        raise InputError(f"the key {key!r} is missing.")


def fleet_text(scenario: str) -> str:
    """A built-in fleet's file, with comments that explain each key."""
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
