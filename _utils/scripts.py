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

_INSTALLATION_FOLDERS = {"site-packages", "dist-packages"}

# Modules of these packages are never read as a user's own, wherever they are.
_NEVER_NEIGHBOURS = {*sys.stdlib_module_names, "limited_repair", "__main__"}


class ModuleSource(NamedTuple):
    """One module's text."""

    path: str
    """Where it was read, which is its ``__file__``. For a package without an ``__init__.py``, where that would be."""
    text: bytes

    @property
    def is_package(self) -> bool:
        """Whether this is a package's ``__init__.py``."""
        return Path(self.path).name == "__init__.py"


@dataclass(frozen=True)
class Script:
    """A module with its neighbours, as they were when `read_script` read them."""

    name: str
    sources: Mapping[str, ModuleSource]
    """The module and its neighbours, by their names."""
    folders: tuple[str, ...]
    """Where its neighbours are."""

    @property
    def digest(self) -> str:
        """A short hash that changes with any edit of any of the modules, but not with the place where they are."""
        digest = hashlib.sha256(self.sources[self.name].text)
        for name in sorted(self.sources.keys() - {self.name}):
            digest.update(repr((name, self.sources[name].text)).encode())
        return digest.hexdigest()[:10]

    @contextmanager
    def running(self) -> Iterator[ModuleType]:
        """Import the module afresh. Until the end, it and its neighbours can be imported, and so pickled, by name.

        Only one thread at a time may do this, since a process has one table of modules.
        """
        # Modules of the same names that are already imported make way, and are put back at the end.
        displaced = {}
        for name in self.sources:
            if name in sys.modules:
                displaced[name] = sys.modules.pop(name)

        importer = _MemoryImporter(self.sources)
        sys.meta_path.insert(0, importer)
        sys.path[:0] = self.folders  # For the processes that the script may start.
        try:
            yield importlib.import_module(self.name)
        finally:
            sys.meta_path.remove(importer)
            for folder in self.folders:
                if folder in sys.path:
                    sys.path.remove(folder)
            for name in self.sources:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)

    @contextmanager
    def leaving_no_trace(self) -> Iterator[list[str]]:
        """Undo what the script does to ``sys.path``, and report the modules that it imports but that were not read.

        Use it around `running`. It yields a list that is empty at first. Once the block has ended, that list has the
        folders that the script added to ``sys.path``.
        """
        path_before = list(sys.path)
        imported_before = set(sys.modules)
        added_folders: list[str] = []
        try:
            yield added_folders
        finally:
            for entry in sys.path:
                if entry not in path_before:
                    folder = str(Path(entry).resolve())
                    if not _is_installed(folder):
                        added_folders.append(folder)
            sys.path[:] = path_before

            newly_imported = sorted(sys.modules.keys() - imported_before)
            self._forget_unread(newly_imported, [*self.folders, *added_folders])

    def _forget_unread(self, modules: Sequence[str], folders: Sequence[str]) -> None:
        """Unload those of the modules that came from the user's folders, and give a notice that they were not read."""
        unread = [name for name in modules if _is_from(name, folders)]
        for name in unread:
            del sys.modules[name]
        if unread:
            notify(
                f"{self.sources[self.name].path} imports {', '.join(unread)} in a way that cannot be followed. An "
                "edit there goes unseen, and a worker on another machine will not have it."
            )


def _is_from(name: str, folders: Sequence[str]) -> bool:
    """Whether an imported module came from a source file in one of the folders."""
    attributes = getattr(sys.modules[name], "__dict__", {})
    file = attributes.get("__file__")
    if not isinstance(file, str) or not file.endswith(".py"):
        return False
    if _top_package(name) in _NEVER_NEIGHBOURS:
        return False
    return _root_of(name, str(Path(file).resolve())) in folders


def read_script(module: str, more_folders: Sequence[str] = ()) -> Script | None:
    """Read the script at a ``.py`` path, or of a module's name. Return None for a module that has no source file.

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
        source_file = _source_file_of(module)
        if source_file is None:
            return None
        path = source_file
        name = module
        root = _root_of(name, str(path))

    distinct_folders = dict.fromkeys([*more_folders, root, str(Path.cwd())])
    folders = tuple(folder for folder in distinct_folders if not _is_installed(folder))
    source = ModuleSource(str(path), path.read_bytes())
    return Script(name, _with_neighbours(name, source, folders), folders)


def _source_file_of(module: str) -> Path | None:
    """Return the ``.py`` file of the module of this name, or None if it has none or is not a user's own."""
    package = _top_package(module)
    if package in _NEVER_NEIGHBOURS:
        return None
    spec = _spec_of(module, [str(Path.cwd()), *sys.path, *_editable_root(package)])
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        return None
    return Path(spec.origin)


def _with_neighbours(name: str, source: ModuleSource, folders: Sequence[str]) -> dict[str, ModuleSource]:
    """Return a module's source, and those of all the modules in the ``folders`` that its imports lead to, by name."""
    sources = {name: source}
    to_visit = [*_with_parents(name), *_imports_of(name, source)]
    while to_visit:
        imported = to_visit.pop()
        if imported in sources:
            continue
        neighbour = _neighbour(imported, folders)
        if neighbour is not None:
            sources[imported] = neighbour
            to_visit.extend(_imports_of(imported, neighbour))
    return sources


def _editable_root(package: str) -> list[str]:
    """Return a list of the one folder that a package is imported from, or an empty list if there is none.

    After an editable install, that folder need not be on ``sys.path``.
    """
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # A module that was made by hand.
        return []
    if spec is None or not spec.origin or not spec.has_location:
        return []
    return [_root_of(package, spec.origin)]


def _name_for(path: Path) -> str:
    """Return the name under which to import a file: its own, unless that would hide a library."""
    name = path.stem.replace(".", "_")
    installation_folders = [folder for folder in sys.path if _is_installed(folder)]
    is_installed_library = PathFinder.find_spec(name, installation_folders) is not None
    if is_installed_library or name in _NEVER_NEIGHBOURS:
        return f"script_{name}"
    return name


def _neighbour(name: str, folders: Sequence[str]) -> ModuleSource | None:
    """Return the module's source if Python would find it in one of the ``folders``, and otherwise None."""
    if _top_package(name) in _NEVER_NEIGHBOURS:
        return None
    spec = _spec_of(name, [*folders, *sys.path])
    if spec is None:
        return None

    if spec.origin is None:  # A package without an __init__.py.
        package_folders = spec.submodule_search_locations or []
        path = str(Path(package_folders[0], "__init__.py"))
        if _root_of(name, path) in folders:
            return ModuleSource(path, b"")
    elif spec.origin.endswith(".py") and _root_of(name, spec.origin) in folders:
        return ModuleSource(spec.origin, Path(spec.origin).read_bytes())
    return None


def _spec_of(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    """Find where a dotted name leads, starting from the ``folders``, without importing any of its packages."""
    spec = None
    for part in name.split("."):
        spec = PathFinder.find_spec(part, folders)
        if spec is None:
            return None
        # A package without an __init__.py keeps its folders in a list that follows sys.path, so they are copied.
        folders = list(spec.submodule_search_locations or ())
        spec.submodule_search_locations = folders
    return spec


def _imports_of(name: str, source: ModuleSource) -> Iterator[str]:
    """Yield the name of every module that the source's import statements may mean, those inside functions too."""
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
            as_written = "." * node.level + (node.module or "")
            try:
                base = importlib.util.resolve_name(as_written, package)
            except ImportError:
                continue
            for alias in node.names:  # Each may be a module, or a mere attribute that will not be found.
                yield from _with_parents(f"{base}.{alias.name}")


def _top_package(name: str) -> str:
    return name.partition(".")[0]


def _with_parents(name: str) -> list[str]:
    """For "a.b.c", return "a", "a.b" and "a.b.c"."""
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def _root_of(name: str, file: str) -> str:
    """Return the folder from which this file is imported by this name: for "a.b" and /x/a/b.py, that is /x."""
    path = Path(file).absolute()
    depth = name.count(".")
    if path.name == "__init__.py":
        depth += 1
    return str(path.parents[min(depth, len(path.parents) - 1)])


def _is_installed(folder: str) -> bool:
    """Whether this is a folder that libraries are installed into."""
    return Path(folder).name in _INSTALLATION_FOLDERS


class _MemoryImporter(SourceLoader):
    """A finder and loader for ``sys.meta_path``. It imports the given sources, whatever is in their files now."""

    def __init__(self, sources: Mapping[str, ModuleSource]) -> None:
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
