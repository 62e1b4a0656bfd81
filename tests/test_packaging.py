import ast
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from cases import ROOT

LAYERS = ["_utils", "models", "envs", "baselines", "agents", "cli"]
BASELINES = ["policies", "solvers", "scoring", "planning", "fleet", "paper", "problems"]
PUBLIC = ["", ".models", ".models.fitting", ".envs", ".baselines", ".baselines.paper", ".agents", ".cli.figures"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_python(code, folder):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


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


def test_imports_run_downwards_only_and_never_in_a_circle():
    graph = {path: set(imports_of(path)) for path in SOURCES}
    for path, imported in graph.items():
        assert all(LAYERS.index(each.parts[0]) <= LAYERS.index(path.parts[0]) for each in imported), path
        if path.parts[0] == "baselines" and path.parts[1] in BASELINES:
            own = (each.parts[1] for each in imported if each.parts[0] == "baselines" and each.parts[1] in BASELINES)
            assert all(BASELINES.index(each) <= BASELINES.index(path.parts[1]) for each in own), path
    TopologicalSorter(graph).prepare()


def test_everything_public_has_a_docstring():
    for package in PUBLIC:
        module = importlib.import_module(f"limited_repair{package}")
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) or inspect.isfunction(thing):
                assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), f"{package}.{name}"
            members = vars(thing).items() if inspect.isclass(thing) else ()
            for member, value in members:
                if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property)):
                    assert inspect.getdoc(getattr(thing, member)), f"{package}.{name}.{member}"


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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_in_the_docs_runs_as_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs", "docs")
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {})
    printed = capsys.readouterr().out
    for shown in re.findall(r"^print\(.*\)  # (.+?)(?:\.\.\.)?$", code, re.MULTILINE):
        assert shown in printed


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_each_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert "cost" in capsys.readouterr().out


def test_the_leaderboards_tables_are_made_from_its_runs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = runpy.run_path(str(ROOT / "benchmarks" / "leaderboard.py"))
    assert script["page_with_tables"]() == script["PAGE"].read_text()


def test_the_walk_through_runs_as_shown(cli):
    shutil.copytree(ROOT / "docs", "docs")
    commands = "".join(blocks(ROOT / "docs" / "your-asset.md", "sh")).replace("\\\n", "").splitlines()
    printed = ""
    for command in commands:
        ran = cli(*shlex.split(command)[1:])
        assert ran.code == 0, ran.err
        printed += ran.out
    for line in "".join(blocks(ROOT / "docs" / "your-asset.md", "text")).splitlines():
        assert " ".join(line.split()) in " ".join(printed.split())
    assert Path("report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
