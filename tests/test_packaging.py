import ast
import re
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from cases import ROOT

LAYERS = ["_utils", "models", "envs", "baselines", "agents", "cli"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def run_python(code, folder):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_the_package_or_its_commands_loads_nothing_heavy(tmp_path):
    code = "import sys, limited_repair.cli; print({'torch', 'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    assert run_python(code, tmp_path).strip() == "set()"


@pytest.mark.slow
def test_all_but_training_works_without_the_agents_extra(tmp_path):
    code = "import sys; sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None, distributed=None)\n"
    code += "from limited_repair.cli import main; main(['compare', 'paper', '--plot', 'p.png'])"
    assert "shipped agent" in run_python(code, tmp_path)


def imports_of(path):
    """The source files that one imports, even from within a function, but not for its types alone."""
    tree = ast.parse((ROOT / path).read_text())
    for_types = {id(inner) for node in tree.body if isinstance(node, ast.If) for inner in ast.walk(node)}
    for node in ast.walk(tree):
        parts = (getattr(node, "module", None) or "").split(".")
        if (
            isinstance(node, ast.ImportFrom)
            and id(node) not in for_types
            and (node.level or parts[0] == "limited_repair")
        ):
            base = Path(*path.parts[: -node.level], *parts) if node.level else Path(*parts[1:])
            for alias in node.names:
                candidates = (
                    base / f"{alias.name}.py",
                    base / alias.name / "__init__.py",
                    Path(f"{base}.py"),
                    base / "__init__.py",
                )
                yield from [each for each in candidates if each in SOURCES][:1]


def test_imports_run_downwards_in_the_manuals_map_and_never_in_a_circle():
    page = (ROOT / "docs" / "contributing.md").read_text()
    table = page.partition("## The map of folders")[2].partition("\n## ")[0]
    from_the_top = [Path(place) for place in re.findall(r"^\| `([^`]+)` \|", table, re.MULTILINE)]

    @cache
    def depth(path):
        (place,) = [place for place in from_the_top if path.is_relative_to(place)]
        return from_the_top.index(place)

    graph = {path: set(imports_of(path)) for path in SOURCES}
    everything = Path("baselines/__init__.py")  # It gathers the public names, for the folders above it.
    for path in graph.keys() - {everything}:
        for imported in graph[path]:
            lowest_importer = depth(Path("agents")) if imported == everything else depth(imported)
            assert depth(path) <= lowest_importer, (path, imported)
    TopologicalSorter(graph).prepare()


def test_every_folder_of_source_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"limited_repair", *(".".join(["limited_repair", *path.parts[:-1]]) for path in SOURCES)}


def test_every_data_file_among_the_source_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]
    packaged = {
        path
        for name, globs in listed.items()
        for each in globs
        for path in ROOT.joinpath(*name.split(".")[1:]).glob(each)
    }
    data = {path for layer in LAYERS for path in (ROOT / layer).rglob("*") if path.suffix in (".html", ".css", ".json")}
    assert data and data <= packaged
