"""Finding a user's own object by a *reference* of the form module:attribute, such as "my_rules.py:Cautious"."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError, suggestion
from .scripts import Script, read_script


def script_of(reference: str, more_folders: Sequence[str] = ()) -> Script | None:
    """Read the module that a reference names as a `Script`. Return None if it has no source file."""
    return read_script(_module_name(reference), more_folders)


def importable_from_here() -> None:
    """Let modules in the present folder be imported, as they are under ``python -m``."""
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))


@contextmanager
def loaded(reference: str, script: Script | None) -> Iterator[Any]:
    """Yield the object that a reference names.

    It comes from the ``script``, which runs until the block ends. Without a script, it comes from a plain import.
    """
    importable_from_here()
    if script is None:
        module = importlib.import_module(_module_name(reference))
        yield _object_in(module, reference)
    else:
        with script.running() as module:
            yield _object_in(module, reference)


def imported_policy(reference: str) -> Any:
    """Return the object that a reference names, or an instance of it if it is a class.

    The module is a name that can be imported from the present folder, or the path of a ``.py`` file.
    """
    is_file = _module_name(reference).endswith(".py")
    script = script_of(reference) if is_file else None
    with loaded(reference, script) as policy:
        if isinstance(policy, type):
            return policy()
        return policy


def _module_name(reference: str) -> str:
    """The part before the last colon, since a path may have a colon of its own."""
    return reference.rpartition(":")[0]


def _object_in(module: ModuleType, reference: str) -> Any:
    """Follow the reference's attribute, which may be dotted as in "Rules.cautious", from its module."""
    module_name, _, attribute = reference.rpartition(":")
    first, *further = attribute.split(".")
    if first not in vars(module):
        public_names = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(f"{module_name} has no {first!r}. {suggestion(first, public_names)}")

    target = vars(module)[first]
    for name in further:
        target = getattr(target, name)
    return target
