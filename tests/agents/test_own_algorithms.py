"""`benchmark` runs an algorithm's code as it is now, wherever it runs, and scores its policy as it was trained."""

import json
import os
import sys
import types
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from limited_repair._utils.errors import InputNotice
from limited_repair.agents.benchmark import benchmark
from limited_repair.baselines import AgeRule, evaluate

# Most of these algorithms return a rule without taking a step. Any other notice is an error.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::limited_repair._utils.errors.InputNotice", "ignore:No steps of"),
]
BY_AGE = """
from limited_repair.baselines import AgeRule

def train(envs, seed, steps, age={age}):
    return AgeRule("wearout", age)
"""
WITH_NEIGHBOURS = """
import pickle
from limited_repair.baselines import AgeRule

class Settings:
    pass

def train(envs, seed, steps):
    from parts.choice import age

    assert type(pickle.loads(pickle.dumps(Settings()))) is Settings
    return AgeRule("wearout", age())
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def cost(algo, **options):
    (result,) = benchmark(["wearout"], [algo], [0], "b", **{"settings": {"steps": 100}, "jobs": 1} | options)
    return result.runs[0].average_cost


def at_age(age, within=1e-9):
    return pytest.approx(evaluate("wearout", AgeRule("wearout", age)).average_cost, rel=within)


def write_neighbours(age):
    write("code/mine.py", WITH_NEIGHBOURS)
    write("code/parts/choice.py", "from . import numbers\n\ndef age():\n    return numbers.AGE\n")
    write("code/parts/numbers.py", f"AGE = {age}\n")


@pytest.mark.parametrize("algo", ["edited:train", "edited.py:train"])
def test_an_edit_is_run_even_within_the_same_second(algo):
    for age in (3, 9):
        write("edited.py", BY_AGE.format(age=age))
        assert cost(algo) == at_age(age)
    assert "edited" not in sys.modules


def test_an_edit_of_a_partial_counts():
    for age in (3, 9):
        write("mine.py", BY_AGE.format(age=1) + f"\nimport functools\nchosen = functools.partial(train, age={age})\n")
        assert cost("mine.py:chosen") == at_age(age)


def test_a_script_imports_its_neighbours_and_only_their_edits_count():
    for age in (3, 9):
        write_neighbours(age)
        assert cost("code/mine.py:train") == at_age(age)
    write("code/plots.py", "")
    cost("code/mine.py:train")
    assert len(list(Path("b/runs").iterdir())) == 2


def test_two_scripts_keep_their_own_neighbours_of_the_same_name(cli):
    for folder, age in (("a", 3), ("b", 9)):
        write(f"{folder}/chosen.py", f"AGE = {age}")
        write(f"{folder}/mine.py", f"from chosen import AGE\n{BY_AGE.format(age='AGE')}\nrule = train(0, 0, 0)")
    rows = cli("compare", "wearout", "a/mine.py:rule", "b/mine.py:rule", "--json").json["policies"]
    costs = {row["name"]: row["average_cost"] for row in rows}
    assert (costs["a/mine.py:rule"], costs["b/mine.py:rule"]) == (at_age(3), at_age(9))


def test_a_script_may_have_a_librarys_name_and_read_a_file_beside_it():
    write("code/age.txt", "9")
    age = "int(pathlib.Path(__file__).with_name('age.txt').read_text())"
    write("code/random.py", "import pathlib, random\nrandom.seed(0)\n" + BY_AGE.format(age=age))
    assert cost("code/random.py:train") == at_age(9)


def test_an_edit_counts_in_a_folder_that_the_script_adds_to_the_path():
    adding = "import pathlib, sys\nsys.path.insert(0, str(pathlib.Path(__file__).parent / '..' / 'common'))\n"
    write("code/mine.py", adding + "import chosen\n" + BY_AGE.format(age="chosen.AGE"))
    for age in (3, 9):
        write("common/chosen.py", f"AGE = {age}")
        assert cost("code/mine.py:train") == at_age(age)


def test_a_package_reads_its_own_data():
    write("package/__init__.py", "")
    write("package/age.txt", "9")
    age = "int(importlib.resources.files('package').joinpath('age.txt').read_text())"
    write("package/mine.py", "import importlib.resources\n" + BY_AGE.format(age=age))
    assert cost("package.mine:train") == at_age(9)


def test_a_module_that_the_caller_has_imported_is_not_passed_over_in_silence(monkeypatch):
    write("mine.py", BY_AGE.format(age=9))
    monkeypatch.setitem(sys.modules, "mine", theirs := types.ModuleType("mine"))
    with pytest.warns(InputNotice, match="imports mine afresh"):
        assert cost("mine:train") == at_age(9)
    assert sys.modules["mine"] is theirs


def test_an_import_that_cannot_be_followed_is_reported():
    write("code/hidden.py", "AGE = 9")
    write("code/mine.py", "import importlib\n" + BY_AGE.format(age="importlib.import_module('hidden').AGE"))
    with pytest.warns(InputNotice, match="imports hidden in a way that cannot be followed"):
        assert cost("code/mine.py:train") == at_age(9)


def test_a_worker_needs_no_file_and_keeps_no_old_code(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        for age in (3, 9):
            write("edited.py", BY_AGE.format(age=age))
            assert cost("edited:train", scheduler=cluster.scheduler_address) == at_age(age)

        def hide_the_files(text):
            Path("code").rename("gone")

        (tmp_path / "elsewhere").mkdir()
        client.run(os.chdir, tmp_path / "elsewhere")
        write_neighbours(9)
        said = iter([hide_the_files, str])  # The first report comes after the code is read, and before it is run.
        options = {"scheduler": cluster.scheduler_address, "report": lambda text: next(said)(text)}
        assert cost("code/mine.py:train", **options) == at_age(9)


COUNTER = """
import numpy as np

class Counter:
    def predict(self, rows, state=None, episode_start=None):
        steps = np.where(episode_start, 0, 0 if state is None else state)
        return 2 * ((steps % 10 == 9) & (steps < 40)), steps + 1

def stepped(env, count):
    env.reset(seed=0)
    for _ in range(count):
        env.step(0)

def tells(envs, seed, steps):
    stepped(envs.single(aids=False), 5)
    policy = Counter()
    policy.episode_start = "renewal"
    return policy

def looks_first(envs, seed, steps, looks=0):
    stepped(envs.single(aids=False), looks)
    stepped(envs.single(observation="belief"), 5)
    return Counter()
"""


@pytest.mark.parametrize("function", ["tells", "looks_first"])
def test_episodes_start_as_the_policy_tells_or_as_it_was_trained(function):
    write("mine.py", COUNTER)
    assert cost(f"mine.py:{function}") == at_age(9, 0.01)  # With one episode for good, it costs over 32.


def test_a_doubt_about_a_run_is_kept_with_it_and_repeated():
    write("mine.py", COUNTER)
    for _ in range(2):
        with pytest.warns(InputNotice, match="environments that differ in 'cycle'"):
            assert cost("mine.py:looks_first", settings={"steps": 100, "looks": 2}) == at_age(9, 0.01)


def test_a_run_of_an_earlier_release_is_reused_with_a_word_of_caution():
    write("mine.py", BY_AGE.format(age=9))
    cost("mine.py:train")
    (path,) = Path("b/runs").glob("*/run.json")
    assert path.parent.name == "wearout-mine_py_train-seed0-cacb107b17"  # As release 590e3a8 names it.
    record = json.loads(path.read_text())
    record.pop("notices", None)
    path.write_text(json.dumps(record | {"average_cost": 1.0}))
    with pytest.warns(InputNotice, match="earlier release"):
        assert cost("mine.py:train") == 1.0
