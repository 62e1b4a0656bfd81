import json
import pickle

import numpy as np
import pytest
from families import small_wear

import limited_repair as lr
from limited_repair.models.bayes import after_periods, after_periods_in_each
from limited_repair.models.scenarios.families import RANGES

WEAROUT = lr.load_model("wearout")
FILE = """
format = 1
kind = "family"

[splits]
train = ["models/*.toml", "wearout"]
test = ["models/b.toml"]
"""


@pytest.mark.parametrize(
    ("split", "count", "sums"),
    [
        ("train", 2000, [5355.199869555, 11699.556796817, 1626.8537956075]),
        ("test", 600, [1591.0652373523, 3514.1937429899, 484.45887944785]),
        ("beyond", 600, [1741.318791892, 3127.8127689138, 479.39738811657]),
    ],
)
def test_the_splits_of_wear_are_frozen(split, count, sums):
    """These sums change with any model, and with their order. They must stay as they are in every release."""
    models = lr.load_family("wear").models(split)
    assert len(models) == count
    places = np.linspace(1, 2, count)
    hazards = [model.table.hazard.sum() for model in models]
    stays = [np.trace(model.table.wear[-1]) for model in models]
    repairs = [model.repair_effect[-1, 0] for model in models]
    assert [places @ hazards, places @ stays, places @ repairs] == pytest.approx(sums, rel=1e-11)
    assert {model.costs for model in models} == {WEAROUT.costs}


def test_only_the_models_of_beyond_lie_outside_the_ranges():
    def outside(model):
        drawn = model.provenance["drawn"]
        return any(not span.usual[0] <= drawn[name] <= span.usual[1] for name, span in RANGES.items())

    family = lr.load_family("wear")
    assert not any(outside(model) for model in family.models("train") + family.models("test"))
    assert all(outside(model) for model in family.models("beyond"))


@pytest.mark.parametrize(
    ("splits", "cause"),
    [
        ({"train": ["wearout", "paper"]}, "model 2 of 'train' .'paper'. has 4 working levels, and not 5"),
        ({"train": ["wearout"], "test": [WEAROUT.replace(transitions=WEAROUT.transitions[:2])]}, "allows 1 repairs"),
        ({"train": ["wearout", WEAROUT.replace(early_replacement=True)]}, "has the actions .wait, inspect, repair or"),
        ({"train": ["wearout", WEAROUT.replace(one_action_per_period=True)]}, "'inspect' of another kind or duration"),
        ({"train": ["wearout"], "test": []}, "The split 'test' is empty"),
        ({"train": "wearout"}, "must be a list of models"),
        ({"train": ["wearout-noisy"]}, "readings that can be wrong"),
        ({"train": [WEAROUT.replace(discount=0.9)]}, "has a discount"),
        ({"train": ["wearout", "wornout"]}, "Model 2 of the split 'train': 'wornout' is neither"),
        ({}, "named lists of models"),
        ([WEAROUT], "named lists of models"),
    ],
)
def test_a_faulty_family_is_refused_with_the_cause(splits, cause):
    with pytest.raises(lr.InputError, match=cause):
        lr.Family(splits)


def test_a_family_survives_json_and_pickling():
    family = small_wear(3, 2)
    assert lr.load_family(json.loads(json.dumps(family.to_dict()))) == family
    assert pickle.loads(pickle.dumps(family)) == family
    assert family != small_wear(3, 1)
    wear = lr.load_family("wear")
    assert pickle.loads(pickle.dumps(wear)) is lr.load_family(wear.to_dict()) is wear
    with pytest.raises(lr.InputError, match="no split 'tests'. Did you mean 'test'"):
        family.models("tests")
    with pytest.raises(lr.InputError, match="is a family, where the model of one unit is needed"):
        lr.load_model("wear")


@pytest.fixture
def family_file(tmp_path):
    first, second = small_wear(2, 1).models("train")
    lr.save_model(second, tmp_path / "models" / "b.toml")
    lr.save_model(first, tmp_path / "models" / "a.toml")
    path = tmp_path / "pumps.toml"
    path.write_text(FILE)
    return path


def test_a_family_file_names_scenarios_files_and_patterns(family_file):
    first, second = small_wear(2, 1).models("train")
    family = lr.load_family(family_file)
    assert (family.name, family) == ("pumps", lr.Family({"train": [first, second, WEAROUT], "test": [second]}))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "needs a newer limited-repair"),
        ("models/*", "model/*", "matches no file"),
        ("b.toml", "c.toml", "in the split 'test', 'models/c.toml' is no scenario"),
        ('"wearout"', '"paper"', "Unlike model 1 of 'train' .*a.toml'., model 3"),
        ('["models/b.toml"]', '"models/b.toml"', "must be a list of names"),
        ("[splits]", "", "Splits belong under"),
        ('kind = "family"', "", 'needs kind = "family"'),
    ],
)
def test_a_faulty_family_file_is_refused_with_the_cause(family_file, old, new, cause):
    family_file.write_text(FILE.replace(old, new))
    with pytest.raises(lr.InputError, match=cause):
        lr.load_family(family_file)


def test_beliefs_under_many_models_are_those_under_each():
    models = small_wear().models("train")
    generator = np.random.default_rng(0)
    levels = generator.integers(4, size=len(models))
    periods = generator.choice([0, 1, 2, 7, 64, 301], len(models))
    wear = np.array([model.table.wear[1] for model in models])
    beliefs, log_survival = after_periods_in_each(wear, levels, periods)
    for row, model in enumerate(models):
        belief, own = after_periods(model.table, np.eye(5)[levels[[row]]], np.array([1]), periods[[row]])
        assert beliefs[row] == pytest.approx(belief[0], abs=1e-12)
        assert log_survival[row] == pytest.approx(own[0], abs=1e-9)
