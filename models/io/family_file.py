"""Turning whatever names a family into a family, and reading family files. `docs/families.md` has the format."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from glob import glob
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.family.built_in import built_in_family
from limited_repair.models.family.family import Family
from limited_repair.models.scenarios.families import FAMILY_RECIPES
from limited_repair.models.scenarios.units import SCENARIOS

from .loading import ModelLike
from .stored import check_format, read_text

FORMAT = 1
"""The newest format of a family file."""
FamilyLike = Family | str | os.PathLike[str] | Mapping[str, Any]
"""A family, a built-in family's name, a family file's path, or the result of `Family.to_dict`."""

_MAX_MEGABYTES = 10  # A family file only names its models' files.
_KEYS = ("format", "kind", "name", "splits")
_SIGN_OF_A_FAMILY = re.compile(r"""^\s*(kind\s*=\s*["']family["']|\[\s*splits\s*\])""", re.MULTILINE)
"""A line that starts with kind = "family" or with [splits]."""


def load_family(source: FamilyLike) -> Family:
    """Return the family that ``source`` names or describes.

    Args:
        source: the built-in family "wear", a family file's path, the result of `Family.to_dict`, or a family. The
            built-in family is preferred to a file of the same name.

    Returns:
        The `Family`. One that is given is returned as it is.

    Raises:
        InputError: if ``source`` names nothing, or describes a family that is not valid.

    Examples:
        >>> import limited_repair as lr
        >>> family = lr.load_family("wear")
        >>> family.splits, len(family.models("test"))
        (('train', 'test', 'beyond'), 600)
    """
    if isinstance(source, Family):
        return source
    if isinstance(source, Mapping):
        return _from_dict(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A family must be a Family, a built-in family's name or a file's path, not {source!r}.")
    if isinstance(source, str) and source in FAMILY_RECIPES:
        return built_in_family(source)
    if not os.path.isfile(source):
        hint = suggestion(str(source), FAMILY_RECIPES)
        raise InputError(f"{str(source)!r} is neither a built-in family nor a family file. {hint}")
    return _read_family_file(Path(source))


def is_family(source: object) -> bool:
    """Return whether something that may name a model names a family instead. The family may still be faulty."""
    if isinstance(source, Mapping):
        return "splits" in source or "built_in" in source
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Family)
    if source in SCENARIOS:
        return False
    # A model file that is named as the built-in family was a model before there were families.
    if source in FAMILY_RECIPES and not os.path.isfile(source):
        return True

    try:
        with warnings.catch_warnings(action="ignore"):  # Whichever reader takes the file will give its notices.
            text = read_text(Path(source), _MAX_MEGABYTES)
    except (InputError, OSError):
        return False
    return _SIGN_OF_A_FAMILY.search(text) is not None


def _from_dict(content: Mapping[str, Any]) -> Family:
    """The inverse of `Family.to_dict`."""
    if "splits" in content:
        return Family(content["splits"], content.get("name", "family"))
    name = content.get("built_in")
    if not isinstance(name, str) or name not in FAMILY_RECIPES:
        raise InputError("This is not the result of Family.to_dict. For lists of models, use Family({...}).")
    return built_in_family(name)


def _read_family_file(path: Path) -> Family:
    """Return the family in a TOML file. By default it is named after the file."""
    try:
        content = tomllib.loads(read_text(path, _MAX_MEGABYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a family file in TOML: {error}. The names of files need quotes.") from None

    if content.get("kind") != "family":
        raise InputError(f'{path} is not a family file: it needs kind = "family", above [splits].')
    check_format(path, content.get("format"), FORMAT)
    for key in content:
        if key not in _KEYS:
            raise InputError(f"{path}: unknown key {key!r}. {suggestion(key, _KEYS)} Splits belong under [splits].")
    if not isinstance(content.get("splits"), dict):
        raise InputError(f'{path} needs a heading [splits], and under it lines such as train = ["models/*.toml"].')

    try:
        splits = {split: _sources(path, split, entries) for split, entries in content["splits"].items()}
        return Family(splits, content.get("name", path.stem))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sources(path: Path, split: str, entries: object) -> list[ModelLike]:
    """The models that one split of the file at ``path`` names: scenarios, files beside it, or patterns of those."""
    if not isinstance(entries, list) or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'the split {split!r} must be a list of names in quotes, as in ["a.toml", "more/*.toml"].')

    folder = path.parent
    sources: list[ModelLike] = []
    for entry in entries:
        if entry in SCENARIOS:
            sources.append(entry)
        elif os.path.isfile(folder / entry):
            sources.append(folder / entry)
        else:
            matches = [folder / name for name in sorted(glob(entry, root_dir=folder))]
            matches = [match for match in matches if match.resolve() != path.resolve()]
            if not matches:
                raise InputError(f"in the split {split!r}, {entry!r} is no scenario, and matches no file in {folder}.")
            sources += matches
    return sources
