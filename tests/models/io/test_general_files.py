"""Model files of format 2, which can list any actions."""

import json
import pickle
from itertools import product

import numpy as np
import pytest
from cases import DATA, general_model, shared

import limited_repair as lr


@pytest.fixture
def edited(tmp_path):
    """A function that loads the sample file of format 2, with the first ``old`` in its text changed to ``new``."""

    def load(old, new):
        text = (DATA / "format-2.toml").read_text()
        assert old in text
        (tmp_path / "m.toml").write_text(text.replace(old, new, 1))
        return lr.load_model(tmp_path / "m.toml")

    return load


def test_a_file_of_format_2_opens_whole():
    model = lr.load_model(DATA / "format-2.toml")
    assert model.name == "machine"
    assert model.period_unit == "week"
    assert model.level_names[-1] == "inoperable"
    assert model.levels == 3
    assert model.max_repairs == 0
    assert model.failure == lr.Failure(6000, 1)
    assert model.monitoring == "exact"
    assert model.operating == (0, 1000, 3000)
    assert model.transitions[0, 0, 1] == 7 / 8

    actions = [(action.name, action.kind, action.duration) for action in model.actions]
    assert actions == [("overhaul", "repair", 1), ("replace", "replacement", 1)]


@pytest.mark.parametrize(
    "model", [lr.load_model("bridge", discount=0.9), *(general_model(seed, noisy=True) for seed in range(12))]
)
def test_saving_pickling_and_json_change_nothing(model, tmp_path):
    lr.save_model(model, tmp_path / "m.toml")
    assert "format = 2" in (tmp_path / "m.toml").read_text()

    from_file = lr.load_model(tmp_path / "m.toml")
    from_json = lr.load_model(json.loads(json.dumps(model.to_dict())))
    from_pickle = pickle.loads(pickle.dumps(model))
    for copy in (from_file, from_json, from_pickle):
        assert copy == model
        assert copy.table.names == model.table.names
    assert model != model.replace(discount=0.5)


def test_a_model_that_needs_nothing_new_is_saved_as_format_1(tmp_path):
    lr.save_model(lr.load_model("wearout-noisy"), tmp_path / "m.toml")
    assert "format = 1" in (tmp_path / "m.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("uses_repair", "use_repair", "'use_repair' in action 'overhaul'. Did you mean 'uses_repair'"),
        ('name = "replace"', 'name = "Overhaul"', "actions 1 and 2 are both named"),
        ('name = "replace"', 'name = "wait"', "cannot be named 'wait'"),
        ('name = "replace"\n', "", "'name' is missing from action 2"),
        ("[[1, 0, 0], [0, 1, 0], [0, 1, 0]]", "[[1, 0], [1, 0]]", r"'overhaul': effect has shape \(2, 2\)"),
        ("[4000, 4000, 4000]", "[4000, 4000]", "'overhaul': cost must be a list with one cost for each of the 3"),
        ('effect = "new"', 'effect = "neww"', "'replace': effect.*Did you mean 'new'"),
        ('effect = "new"', 'effect = "new"\nuses_repair = true', "'replace' cannot use a repair"),
        ('readings = "exact"', "readings = [[1, 0], [0, 1]]", "'overhaul': readings has shape"),
        ("duration = 1\nuses", "duration = 0.5\nuses", "'overhaul': duration must be a whole number"),
        ('monitoring = "exact"', 'monitoring = "exactly"', "monitoring.*Did you mean 'exact'"),
        ("[failure]\ncost = 6000\nduration = 1", "", r"4 working levels.*add a \[failure\] table"),
        ("one_action_per_period = false", "discount = 1.2", "discount must be above 0 and below 1"),
        ("[failure]\n", "[failure]\ndiscount = 0.9\n", "belongs above the first"),
        ("format = 2", "format = 1", "needs format = 2"),
    ],
)
def test_an_ill_posed_file_is_refused_by_action_and_cause(edited, old, new, message):
    with pytest.raises(lr.InputError, match=message):
        edited(old, new)


def test_a_sensor_may_include_the_failed_row(edited):
    full = edited('monitoring = "exact"', "monitoring = [[0.9, 0.1], [0.5, 0.5], [0.2, 0.8], [0, 1]]")
    assert full == edited('monitoring = "exact"', "monitoring = [[0.9, 0.1], [0.5, 0.5], [0.2, 0.8]]")


def test_there_is_a_limit_on_actions():
    actions = [lr.NamedAction(f"a{number}", 1, "new") for number in range(100)]
    assert lr.GeneralModel([[1]], actions[:99]).action_count == 100
    with pytest.raises(lr.InputError, match="limit is 100"):
        lr.GeneralModel([[1]], actions)


def test_the_bridge_scenario_has_the_published_numbers():
    published = json.loads(shared("published.json").read_text())["ellis_bridge"]
    model = lr.load_model("ellis-bridge")

    # Each published pair of a repair and an inspection is an action, but for the first, which is waiting.
    pairs = list(product(published["transition"], published["reading"]))[1:]
    for action, (repair, inspection) in zip(model.actions, pairs, strict=True):
        np.testing.assert_allclose(action.effect, published["transition"][repair])

        published_cost = np.add(published["action_cost"][repair], published["inspection_cost"][inspection])
        np.testing.assert_allclose(action.cost, published_cost)

        readings = np.ones((5, 1)) if isinstance(action.readings, str) else action.readings
        published_readings = np.array(published["reading"][inspection])
        np.testing.assert_allclose(readings, published_readings[:, : readings.shape[1]])
