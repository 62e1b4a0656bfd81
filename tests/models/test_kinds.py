"""The paper's model and a general one share a base, and each stays the value that users know."""

import copy
import dataclasses
import pickle

import pytest

import limited_repair as lr
from limited_repair.models import UnitModel, kinds
from limited_repair.models.general import PaperOnlyError
from limited_repair.models.table import EXACT
from limited_repair.models.variation import prices_of, with_surcharges

PAPER_FIELDS = ["repair_effect", "costs", "early_replacement", "inspection_matrix", "repair_reveals_level"]
each_kind = pytest.mark.parametrize("name", ["paper-noisy", "bridge", "tijms", "ellis-bridge"])


class Pump(lr.Model):
    """A user's own kind of the paper's model."""

    def price_of_a_repair(self):
        return self.costs.repair


def test_every_model_of_a_unit_counts_as_a_model():
    paper = lr.load_model("paper")
    general = lr.load_model("tijms")
    for model in (paper, general):
        assert isinstance(model, lr.Model)
        assert isinstance(model, UnitModel)
    assert issubclass(lr.GeneralModel, lr.Model)
    assert not isinstance(paper, lr.GeneralModel)
    assert not isinstance(lr.load_fleet("fleet-20"), lr.Model | UnitModel)
    assert general.lists_own_actions
    assert not paper.lists_own_actions


@pytest.mark.parametrize(
    ("module", "classes"),
    [
        ("model", [lr.Model, lr.Costs]),
        ("general", [lr.GeneralModel]),
        ("actions", [lr.NamedAction, lr.Failure]),
        ("fleet", [lr.Fleet, lr.Group]),
    ],
)
def test_classes_stay_where_stored_pickles_look_for_them(module, classes):
    assert {stored.__module__ for stored in classes} == {f"limited_repair.models.{module}"}


def test_a_subclass_of_the_papers_model_survives_copying():
    paper = lr.load_model("paper")
    pump = Pump(paper.transitions, paper.repair_effect, paper.costs)
    copies = [
        pump.replace(name="copy"),
        dataclasses.replace(pump, name="copy"),
        pickle.loads(pickle.dumps(pump)),
        kinds.with_perfect_observation(pump),
        with_surcharges(pump, {}),
    ]
    for copied in copies:
        assert type(copied) is Pump
        assert copied.price_of_a_repair() == 30
        assert copied == paper


def test_the_papers_model_is_a_dataclass():
    paper = lr.load_model("paper")
    labels = ["name", "level_names", "period_unit"]
    options = ["discount", "one_action_per_period", "provenance"]
    assert [field.name for field in dataclasses.fields(paper)] == ["transitions", *PAPER_FIELDS, *labels, *options]
    assert dataclasses.replace(paper, discount=0.9) == paper.replace(discount=0.9) != paper
    with pytest.raises(lr.InputError, match="discount"):
        dataclasses.replace(paper, discount=2)


@each_kind
def test_a_model_is_an_immutable_value(name):
    model = lr.load_model(name)
    for same in (model.replace(name="other"), pickle.loads(pickle.dumps(model)), copy.copy(model)):
        assert same == model
        assert hash(same) == hash(model)
        assert not same.transitions.flags.writeable
    assert model != model.replace(discount=0.875)
    assert model != name

    for attribute in ("name", "lists_own_actions", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(model, attribute, 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        del model.name


@pytest.mark.parametrize("field", PAPER_FIELDS)
def test_a_general_model_says_why_it_lacks_the_papers_fields(field):
    general = lr.load_model("tijms")
    with pytest.raises(PaperOnlyError, match=f"lists its own actions, and only the paper's model has {field}"):
        getattr(general, field)
    assert not hasattr(general, field)


def test_only_the_papers_kind_passes_as_the_papers_model():
    paper = lr.load_model("paper")
    noisy = lr.load_model("paper-noisy")
    assert kinds.require_papers_model(paper, "This") is paper
    assert kinds.require_papers_model(noisy, "This", noisy=True) is noisy

    refusals = {
        "lists its own actions": lr.load_model("tijms"),
        "has a discount": paper.replace(discount=0.9),
        "takes one action a period": paper.replace(one_action_per_period=True),
        "has an inspection_matrix": noisy,
        "hides what a repair leaves": paper.replace(repair_reveals_level=False),
    }
    for cause, model in refusals.items():
        with pytest.raises(lr.InputError, match=cause):
            kinds.require_papers_model(model, "This")


def test_each_kind_has_its_own_words():
    bridge = lr.load_model("bridge")
    assert kinds.action_verbs(lr.load_model("paper")) == ("wait", "inspect", "maintain")
    assert kinds.action_verbs(bridge) == ("wait", "inspect", "maintain", "replace")
    assert kinds.maintenance_actions(bridge) == (lr.Action.MAINTAIN,)
    assert kinds.price_names(bridge) == {"inspect": "inspection", "repair": "repair", "replace": "replacement"}

    tijms = lr.load_model("tijms")
    general = tijms.replace(actions=[lr.NamedAction("look", 1), *tijms.actions, lr.NamedAction("swap", 9, "new")])
    assert kinds.action_verbs(general) == ("wait", "look", "repair", "swap")
    assert kinds.maintenance_actions(general) == (2, 3)
    assert kinds.price_names(general) == {"look": "look", "repair": "repair", "swap": "swap"}


def test_a_surcharge_goes_by_the_actions_name():
    paper = with_surcharges(lr.load_model("paper"), {"replace": 5})
    assert prices_of(paper) == {"inspection": 1, "repair": 30, "replacement": 125, "failure": 500}
    general = with_surcharges(lr.load_model("tijms"), {"repair": 5})
    assert prices_of(general) == {"repair": (12, 12, 12, 10), "failure": 10}


@each_kind
def test_a_fully_observed_model_differs_only_in_what_is_seen(name):
    model = lr.load_model(name)
    observed = kinds.fully_observed(model)
    assert not observed.noisy
    assert observed.table.monitor == EXACT
    assert observed.table.names == model.table.names
    assert prices_of(observed) == prices_of(model)
    assert (observed == model) == (name == "tijms")
