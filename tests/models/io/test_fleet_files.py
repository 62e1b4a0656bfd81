"""Fleet files are read back as they were written, and each fault is named with its place."""

import json
import math

import pytest

import limited_repair as lr
from limited_repair.models import FLEET_SCENARIOS
from limited_repair.models.io.fleet.file import is_fleet
from limited_repair.models.io.fleet.writing import fleet_files

TEXT = """format = 1
kind = "fleet"
capacity = 50

[[groups]]
model = "wearout"
count = 100
work = { inspect = 1, repair = 4, replace = 8 }
"""


@pytest.fixture
def written(tmp_path):
    """A function that writes a text to a fleet file, and returns its path."""

    def write(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(text, encoding)
        return tmp_path / "mine.toml"

    return write


@pytest.mark.parametrize("name", FLEET_SCENARIOS)
def test_a_built_in_fleet_survives_its_file_and_its_plain_values(name, tmp_path):
    fleet = lr.load_fleet(name)
    for path, text in fleet_files(name, tmp_path / "mine.toml", fleet.discount).items():
        path.write_text(text)
    assert f"format = {1 if name.startswith('fleet') else 2}" in text
    assert lr.load_fleet(path) == fleet.replace(name="mine")
    assert lr.load_fleet(fleet.to_dict()) == fleet


def test_a_model_file_is_found_beside_the_fleet(written, tmp_path):
    lr.save_model(lr.load_model("tijms"), tmp_path / "pump.toml")
    text = TEXT.replace('"wearout"', '"pump.toml"').replace("inspect = 1, repair = 4, replace = 8", 'repair = "1/2"')
    path = written(text.replace("50", "inf"), "utf-16")
    fleet = lr.load_fleet(path)
    assert fleet.capacity == math.inf
    assert fleet.period_unit == "day"
    assert fleet.groups[0].work_table.tolist() == [[0, 0.5]]

    assert is_fleet(path)
    assert not is_fleet(tmp_path / "pump.toml")
    assert not is_fleet(tmp_path / "nothing")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 50", "= -1", "capacity must be a finite number of at least 0"),
        ("= 50", "= nan", "capacity"),
        ("= 50", "= 7", r"group 1 \(wearout\): 'replace' takes 8 of work, which can never fit"),
        ("repair =", "repiar =", "group 1: work: 'wearout' has no action 'repiar'. Did you mean 'repair'"),
        ("= 4", "= -4", "group 1: work.repair"),
        ("= 100", "= 0", "group 1: count"),
        ("= 100", "= 1000000000000", "from 1 to 1000000"),
        ("count = 100", "", "group 1: the key 'count' is missing"),
        ("count", "capacity = 3\ncount", "belongs above the first"),
        ('"wearout"', '"wear-out"', "Did you mean 'wearout'"),
        ('"wearout"', '"mine.toml"', "is a fleet, where the model of one unit is needed"),
        ('"wearout"', "3", "group 1: A model must be"),
        ("[[groups]]", "[groups]", "double brackets"),
        ("format = 1", "format = 3", "newer limited-repair"),
        ("= 50", "= 50\nneeds = 3", "the key 'needs' needs format = 2"),
        ('kind = "fleet"', "", 'needs kind = "fleet"'),
    ],
)
def test_a_fault_is_named_with_its_place(old, new, message, written):
    with pytest.raises(lr.InputError, match=f"mine.toml.*{message}"):
        lr.load_fleet(written(TEXT.replace(old, new)))


def test_limits_are_checked_before_any_model_is_read(written):
    group = '[[groups]]\nmodel = "missing.toml"\ncount = 600000\nwork = {}\n'
    for copies, message in ((2, "the limit is 1,000,000"), (100, "from 1 to 100")):
        with pytest.raises(lr.InputError, match=message):
            lr.load_fleet(written(TEXT + group * copies))


def test_groups_share_one_period():
    with pytest.raises(lr.InputError, match="a day and a year"):
        lr.Fleet([lr.Group(lr.load_model(name), 1, {}) for name in ("tijms", "bridge")], 1)


def test_an_action_without_work_is_pointed_out(written):
    with pytest.warns(UserWarning, match="no work for replace"):
        fleet = lr.load_fleet(written(TEXT.replace(", replace = 8", "")))
    assert fleet.groups[0].work_table[-1].tolist() == [0, 1, 0]


SYSTEM = """format = 2
kind = "fleet"
discount = 0.9
setup_cost = 4
setup_actions = ["replace"]
needs = 2
down_cost = 750

[[groups]]
model = "wearout"
count = 3
start = [0.5, "1/4", "25%", 0, 0]
down_levels = [5, 4]
works_during = ["inspect"]
"""


def test_a_system_is_read_whole_and_needs_no_crew(written):
    fleet = lr.load_fleet(written(SYSTEM))
    (group,) = fleet.groups
    assert (fleet.discount, fleet.setup_cost, fleet.setup_actions) == (0.9, 4, ("replace",))
    assert (fleet.needs, fleet.down_cost, fleet.capacity) == (2, 750, math.inf)
    assert (group.start, group.down_levels, group.works_during) == ((0.5, 0.25, 0.25, 0, 0), (4, 5), ("inspect",))
    assert lr.load_fleet(json.loads(json.dumps(fleet.to_dict()))) == fleet


def test_a_plain_fleet_keeps_its_plain_values():
    content = lr.load_fleet("fleet-20").to_dict()
    assert set(content) == {"name", "capacity", "groups"}
    assert set(content["groups"][0]) == {"model", "count", "work", "name"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 0.9", "= 1.5", "discount must be above 0 and below 1"),
        ("= 0.9", "= 0", "discount must be"),
        ("= 0.9", '= "4%"', "discount is the factor"),
        ("cost = 4", "cost = -4", "setup_cost must be"),
        ('["replace"]', '["replaec"]', "setup_actions: .*Did you mean 'replace'"),
        ('["replace"]', '"replace"', "setup_actions must be a list"),
        ('["replace"]', "[]", "setup_actions names no action"),
        ("needs = 2", "needs = 4", "needs must be a whole number from 1 to 3"),
        ("needs = 2", "needs = 1.5", "needs must be a whole number"),
        ("needs = 2", "needs = true", "needs must be a whole number"),
        ("needs = 2", "", "down_cost .* give their number as needs"),
        ("= 750", "= nan", "down_cost"),
        ("[0.5,", "[0.6,", "group 1: start must sum to 1"),
        ("[0.5,", "[", "group 1: start has 4 chances"),
        ("0, 0]", "1, -1]", "group 1: start: the chance of level 5"),
        ("[5, 4]", "[6]", "group 1: down_levels: a level must be a whole number from 1 to 5"),
        ("[5, 4]", '["bad"]', "group 1: down_levels: a level 'bad' is not a working level"),
        ("[5, 4]", "5", "group 1: down_levels must be a list"),
        ("[5, 4]", "[1, 2, 3, 4, 5]", "group 1: down_levels has all the levels"),
        ('["inspect"]', '["look"]', "group 1: works_during: 'wearout' has no action 'look'"),
        ("count = 3", "count = 3\nneeds = 2", "belongs above the first"),
        ("needs = 2", "needs = 2\nstart = [1]", "belongs under a heading"),
    ],
)
def test_an_impossible_system_is_refused_by_its_key(old, new, message, written):
    with pytest.raises(lr.InputError, match=f"mine.toml.*{message}"):
        lr.load_fleet(written(SYSTEM.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "message"),
    [("down_cost = 750", "no down_cost"), ("setup_cost = 4", "no setup_cost"), ("down_levels = [5, 4]", "always work")],
)
def test_a_key_that_changes_nothing_is_pointed_out(old, message, written):
    with pytest.warns(UserWarning, match=message):
        lr.load_fleet(written(SYSTEM.replace(old, "")))
