import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from cases import ROOT
from typer.main import get_command

from limited_repair.cli.app import app

PUBLIC = [
    "",
    ".models",
    ".models.fitting",
    ".envs",
    ".envs.fleet_parallel",
    ".baselines",
    ".baselines.paper",
    ".agents",
    ".cli.figures",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
NOTEBOOK = TUTORIAL.with_suffix(".ipynb")
MAIN_NAMES = {"load_model", "solve", "score_policy", "train", "load_agent", "LimitedRepairMaintenanceEnv"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def assert_prints_as_shown(code, printed):
    for shown in re.findall(r"^print\(.*\)  # (.+?)(?:\.\.\.)?$", code, re.MULTILINE):
        assert shown in printed


def public_things():
    """Each public name's full path, with its object."""
    for package in PUBLIC:
        module = importlib.import_module(f"limited_repair{package}")
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def test_everything_public_has_a_docstring():
    for path, thing in public_things():
        if inspect.isclass(thing) or inspect.isfunction(thing):
            assert thing.__doc__ and not thing.__doc__.startswith(f"{thing.__name__}("), path
        members = vars(thing).items() if inspect.isclass(thing) else ()
        for member, value in members:
            if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property)):
                assert inspect.getdoc(getattr(thing, member)), f"{path}.{member}"


def test_the_api_reference_lists_every_public_name_and_no_other():
    text = "".join(page.read_text() for page in (ROOT / "docs" / "api").glob("*.md"))
    listed = set(re.findall(r"^::: (.*)", text, re.MULTILINE))
    # The names at the top of the package are listed under `models`.
    assert listed == {path for path, _ in public_things() if path.count(".") > 1}


@pytest.mark.slow
def test_the_examples_in_public_docstrings_run_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    with_examples = set()
    for path, thing in public_things():
        if path.count(".") > 1 and (inspect.isclass(thing) or inspect.isfunction(thing)):
            for test in doctest.DocTestFinder().find(thing, globs={}):
                if runner.run(test).attempted:
                    with_examples.add(test.name)
    assert runner.failures == 0
    assert with_examples >= MAIN_NAMES
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", get_command(app).commands)
def test_a_commands_help_has_headings_and_examples_that_parse(cli, name):
    text = cli(name, "--help").out
    assert "\nOutput:\n" in text
    examples = text.partition("\nExamples:\n")[2].replace("\\\n", "").splitlines()
    assert examples
    command = get_command(app).commands[name]
    for example in examples:
        program, own_name, *arguments = shlex.split(example)
        assert (program, own_name) == ("limited-repair", name)
        command.make_context(name, arguments)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page != TUTORIAL], ids=lambda page: page.name
)
def test_the_python_in_the_docs_runs_as_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs", "docs")
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {})
    assert_prints_as_shown(code, capsys.readouterr().out)


def test_the_notebook_is_made_from_the_tutorial():
    import jupytext

    def cells(path):
        return [(cell.cell_type, cell.source) for cell in jupytext.read(path).cells]

    assert cells(NOTEBOOK) == cells(TUTORIAL), "Run `make notebook`."


@pytest.mark.slow
def test_the_notebook_runs_as_shown(tmp_path):
    import jupytext
    import nbclient

    notebook = nbclient.execute(jupytext.read(NOTEBOOK), cwd=str(tmp_path), kernel_name="python3")
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert len(code_cells) == len(blocks(TUTORIAL, "python"))
    for cell in code_cells:
        assert_prints_as_shown(cell.source, "".join(output.get("text", "") for output in cell.outputs))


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
