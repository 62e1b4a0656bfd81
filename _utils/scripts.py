"""A user's Python file and the neighbours that it imports, held as text so that any process runs just that code.

A worker keeps the modules that it has imported, and may not have the files at all. So the text travels with the job, is
imported afresh from memory, and is forgotten afterwards.
"""

import ast
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from .errors import InputError, notify

_INSTALLED = {"site-packages", "dist-packages"}
_NEVER_NEIGHBOURS = {*sys.stdlib_module_names, "limited_repair", "__main__"}


class Source(NamedTuple):
    """One module's text."""

    path: str
    """Where it was read, which is its ``__file__``. For a package without an ``__init__.py``, where that would be."""
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


@dataclass(frozen=True)
class Script:
    """A module with its neighbours, as they were when `read_script` read them."""

    name: str
    sources: Mapping[str, Source]
    """By the modules' names."""
    folders: tuple[str, ...]
    """Where its neighbours are."""

    @property
    def digest(self) -> str:
        """Changes with any edit of any of the modules, but not with the place where they are."""
        digest = hashlib.sha256(self.sources[self.name].text)
        for name in sorted(self.sources.keys() - {self.name}):
            digest.update(repr((name, self.sources[name].text)).encode())
        return digest.hexdigest()[:10]

    @contextmanager
    def running(self) -> Iterator[ModuleType]:
        """Import the module afresh. Until the end, it and its neighbours can be imported, and so pickled, by name.

        Only one thread at a time may do this, since a process has one table of modules.
        """
        finder = _FromMemory(self.sources)
        displaced = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
        sys.meta_path.insert(0, finder)
        sys.path[:0] = self.folders  # For the processes that the script may start.
        try:
            yield importlib.import_module(self.name)
        finally:
            sys.meta_path.remove(finder)
            for folder in self.folders:
                if folder in sys.path:
                    sys.path.remove(folder)
            for name in self.sources:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)

    @contextmanager
    def leaving_no_trace(self) -> Iterator[list[str]]:
        """Around `running`: undo what the script does to ``sys.path``, and report its modules that were not read.

        By the end, the list that this gives has the folders that the script added.
        """
        path_before = list(sys.path)
        imported_before = set(sys.modules)
        added: list[str] = []
        try:
            yield added
        finally:
            folders = (str(Path(folder).resolve()) for folder in sys.path if folder not in path_before)
            added += [folder for folder in folders if not _is_installed(folder)]
            sys.path[:] = path_before
            imported = sorted(sys.modules.keys() - imported_before)
            unread = [name for name in imported if _is_from(name, [*self.folders, *added])]
            for name in unread:
                del sys.modules[name]
            if unread:
                notify(
                    f"{self.sources[self.name].path} imports {', '.join(unread)} in a way that cannot be followed. An "
                    "edit there goes unseen, and a worker on another machine will not have it."
                )


def _is_from(name: str, folders: Sequence[str]) -> bool:
    """Whether an imported module came from a source file in one of the folders."""
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or name.partition(".")[0] in _NEVER_NEIGHBOURS:
        return False
    return _root_of(name, str(Path(file).resolve())) in folders


def read_script(module: str, more_folders: Sequence[str] = ()) -> Script | None:
    """The script at a ``.py`` path, or of a module's name; None for a module that has no source file.

    Its neighbours are the modules that an import statement of it or of another neighbour names, in its own folder, the
    present one or ``more_folders``. Installed packages are never neighbours.
    """
    importlib.invalidate_caches()
    if module.endswith(".py"):
        path = Path(module).resolve()
        if not path.is_file():
            raise InputError(f"There is no file {module}.")
        name = _name_for(path)
        root = str(path.parent)
    else:
        package = module.partition(".")[0]
        if package in _NEVER_NEIGHBOURS:
            return None
        spec = _spec_of(module, [str(Path.cwd()), *sys.path, *_editable_root(package)])
        if spec is None or not str(spec.origin).endswith(".py"):
            return None
        name = module
        path = Path(str(spec.origin))
        root = _root_of(name, str(path))

    folders = tuple(
        folder for folder in dict.fromkeys([*more_folders, root, str(Path.cwd())]) if not _is_installed(folder)
    )
    sources = {name: Source(str(path), path.read_bytes())}
    waiting = [*_with_parents(name), *_imports_of(name, sources[name])]
    while waiting:
        wanted = waiting.pop()
        source = None if wanted in sources else _neighbour(wanted, folders)
        if source is not None:
            sources[wanted] = source
            waiting += _imports_of(wanted, source)
    return Script(name, sources, folders)


def _editable_root(package: str) -> list[str]:
    """The folder that a package is imported from, if any. After an editable install, it need not be on sys.path."""
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # A module that was made by hand.
        return []
    return [_root_of(package, spec.origin)] if spec and spec.origin and spec.has_location else []


def _name_for(path: Path) -> str:
    """The file's own name, unless that would hide a library."""
    name = path.stem.replace(".", "_")
    library = PathFinder.find_spec(name, [folder for folder in sys.path if _is_installed(folder)])
    return f"script_{name}" if library or name in _NEVER_NEIGHBOURS else name


def _neighbour(name: str, folders: Sequence[str]) -> Source | None:
    """The module's source, if Python would find it in one of the ``folders``."""
    if name.partition(".")[0] in _NEVER_NEIGHBOURS:
        return None
    spec = _spec_of(name, [*folders, *sys.path])
    if spec is None:
        return None
    if spec.origin is None:  # A package without an __init__.py.
        path = str(Path(next(iter(spec.submodule_search_locations or ())), "__init__.py"))
        return Source(path, b"") if _root_of(name, path) in folders else None
    if spec.origin.endswith(".py") and _root_of(name, spec.origin) in folders:
        return Source(spec.origin, Path(spec.origin).read_bytes())
    return None


def _spec_of(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    """Where a dotted name leads, without importing any of its packages."""
    spec = None
    for part in name.split("."):
        spec = PathFinder.find_spec(part, folders)
        if spec is None:
            return None
        # A package without an __init__.py keeps its folders in a list that follows sys.path, so they are copied.
        folders = list(spec.submodule_search_locations or ())
        spec.submodule_search_locations = folders
    return spec


def _imports_of(name: str, source: Source) -> Iterator[str]:
    """Every module that the source's import statements may mean, those inside functions too."""
    try:
        tree = ast.parse(source.text, source.path)
    except (SyntaxError, ValueError):  # Importing it will say what is wrong.
        return
    package = name if source.is_package else name.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _with_parents(alias.name)
        elif isinstance(node, ast.ImportFrom):
            try:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue
            for alias in node.names:
                yield from _with_parents(f"{base}.{alias.name}")


def _with_parents(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def _root_of(name: str, file: str) -> str:
    """The folder from which this file is imported by this name."""
    path = Path(file).absolute()
    depth = name.count(".") + (1 if path.name == "__init__.py" else 0)
    return str(path.parents[min(depth, len(path.parents) - 1)])


def _is_installed(folder: str) -> bool:
    return Path(folder).name in _INSTALLED


class _FromMemory(SourceLoader):
    """Imports the given sources, whatever is in their files now."""

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        return importlib.util.spec_from_file_location(name, self._sources[name].path, loader=self)

    def get_filename(self, name: str) -> str:
        return self._sources[name].path

    def get_resource_reader(self, name: str) -> Any:
        """A package's data stays on the disk."""
        return SourceFileLoader(name, self._sources[name].path).get_resource_reader(name)

    def get_data(self, path: str) -> bytes:
        for source in self._sources.values():
            if source.path == path:
                return source.text
        return Path(path).read_bytes()  # A package's data.
