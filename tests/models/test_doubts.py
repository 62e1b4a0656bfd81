"""What is valid but seldom meant gets one notice, and a fleet's refusals name the group."""

import pickle
from pathlib import Path

import pytest

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines import solve_fleet

pytestmark = pytest.mark.filterwarnings("error")
FILE = """format = 2
{top}
[deterioration]
matrix = [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]
[failure]
cost = {failure}
[[actions]]
cost = 10
{action}
"""
SOUND = {"top": "", "failure": 100, "action": 'name = "replace"\neffect = "new"'}


@pytest.mark.parametrize(
    ("slip", "notice"),
    [
        ({"action": 'name = "mend"\neffect = [[1, 0], [1, 0]]\nuses_repair = true'}, "'mend' uses a repair, but max_"),
        ({"action": 'name = "replace"'}, "'replace' has no effect, so it only inspects"),
        ({"action": 'name = "Overhaul pump"'}, "'Overhaul pump' has no effect"),
        ({"top": "discount = 0.05"}, "interest rate of 5% a period, the discount is 0.9524"),
        ({"failure": -100}, "a failure has a negative cost"),
    ],
)
def test_a_likely_slip_gets_a_notice_once(cli, slip, notice):
    Path("pump.toml").write_text(FILE.format(**SOUND | slip))
    (told,) = cli("solve", "pump.toml", "--json").json["warnings"]
    assert "'pump'" in told
    assert notice in told
    with pytest.warns(InputNotice, match=notice):
        model = lr.load_model("pump.toml")
    assert pickle.loads(pickle.dumps(model.replace(name="copy"))) == model


@pytest.mark.parametrize("fine", [{}, {"top": "discount = 0.5"}, {"action": 'name = "repair check"'}])
def test_a_sound_model_gets_none(cli, fine):
    Path("pump.toml").write_text(FILE.format(**SOUND | fine))
    assert cli("solve", "pump.toml", "--json").json["warnings"] == []


def test_a_slip_in_python_or_in_a_flag_gets_one_too(cli):
    with pytest.warns(InputNotice, match="discount of 0.05") as notices:
        lr.load_model("paper").replace(discount=0.05)
    assert notices[0].filename == __file__
    assert "discount of 0.05" in cli("solve", "paper", "--discount", 0.05, "--json").json["warnings"][0]


def test_a_fleet_whose_cost_depends_on_luck_names_the_group():
    sound = lr.Group(lr.load_model("wearout"), 2, {})
    split = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    look = lr.NamedAction("look", 1)
    mend = lr.NamedAction("mend", 1, [[1, 0], [1, 0]], uses_repair=True)
    refused_at_once = lr.GeneralModel(split, [look], operating=[3, 1, 9], discount=0.9)
    refused_in_solving = lr.GeneralModel([[[0.5, 0.5], [0.5, 0.5]], [[0, 1], [0, 1]]], [mend], operating=[0, 9])
    for model in (refused_at_once, refused_in_solving):
        with pytest.raises(
            lr.InputError, match=r"^group 2 \(seals\): .*depends on luck.*the fleet's, and not its model's\.$"
        ):
            solve_fleet(lr.Fleet([sound, lr.Group(model, 2, {}, "seals")], 5))
