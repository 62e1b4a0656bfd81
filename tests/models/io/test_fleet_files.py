"""Fleet files are read back as they were written, and each fault is named with its place."""

import math

import pytest

import limited_repair as lr
from limited_repair.models import FLEET_SCENARIOS
from limited_repair.models.io.fleet.file import fleet_text, is_fleet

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
def test_a_built_in_fleet_survives_its_file_and_its_plain_values(name, written):
    fleet = lr.load_fleet(name)
    assert lr.load_fleet(written(fleet_text(name))) == fleet.replace(name="mine")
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
        ("format = 1", "format = 2", "newer limited-repair"),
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
