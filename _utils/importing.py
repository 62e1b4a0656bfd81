"""Finding a user's own object by the words module:attribute."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

from .errors import InputError, suggestion
from .scripts import Script, read_script


def script_of(word: str, more_folders: Sequence[str] = ()) -> Script | None:
    """The script that the word's module is, if it has a source file."""
    return read_script(word.rpartition(":")[0], more_folders)


def importable_from_here() -> None:
    """Let modules in the present folder be imported, as they are under ``python -m``."""
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))


@contextmanager
def loaded(word: str, script: Script | None) -> Iterator[Any]:
    """The object, from its ``script`` while that runs, or else by a plain import."""
    importable_from_here()
    if script is None:
        yield _attribute(word, importlib.import_module(word.rpartition(":")[0]))
        return
    with script.running() as module:
        yield _attribute(word, module)


def imported_policy(word: str) -> Any:
    """The object, or one that is made from it if it is a class.

    The module is a name that can be imported from the present folder, or the path of a ``.py`` file.
    """
    is_file = word.rpartition(":")[0].endswith(".py")
    with loaded(word, script_of(word) if is_file else None) as found:
        return found() if isinstance(found, type) else found


def _attribute(word: str, module: Any) -> Any:
    name, _, attribute = word.rpartition(":")
    first, *rest = attribute.split(".")
    if first not in vars(module):
        public = (each for each in vars(module) if not each.startswith("_"))
        raise InputError(f"{name} has no {first!r}. {suggestion(first, public)}")
    return reduce(getattr, rest, vars(module)[first])
