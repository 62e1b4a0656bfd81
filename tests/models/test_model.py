"""The paper's model: its scenarios, its refusals, and its equality."""

import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest
from cases import EXACT_SCENARIOS, shared
from slow_wear import to_and_fro, with_failure, without_failure

import limited_repair as lr
from limited_repair.models.bayes import after_periods, after_waiting
from limited_repair.models.dynamics import wear_times

WEAR = [[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 1]]
COSTS = lr.Costs(1, 5, 20, 100)


def make(wear=WEAR, repair=((1, 0), (1, 0)), **options):
    """A model with two working levels and one repair, after which it wears by ``wear``."""
    return lr.Model([WEAR, wear], repair, COSTS, **options)


@pytest.mark.parametrize("name", EXACT_SCENARIOS)
def test_scenarios_have_the_reference_matrices(name):
    expected = json.loads(shared("scenarios.json").read_text())[name]
    model = lr.load_model(name)
    np.testing.assert_allclose(model.transitions, expected["transitions"], atol=1e-14)
    np.testing.assert_allclose(model.repair_effect, expected["repair_effect"], atol=1e-14)
    assert model.costs == lr.Costs(**expected["costs"])
    assert model.early_replacement == expected["early_replacement"]


def test_noisy_scenarios_misread_to_a_neighbour():
    expected = [[0.8, 0.2, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0.2, 0.8]]
    np.testing.assert_allclose(lr.load_model("paper-noisy").inspection_matrix, expected)
    assert lr.load_model("wearout-noisy").replace(inspection_matrix=None) == lr.load_model("wearout")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wear": [WEAR[0], [0.8, 0.6, 0.4], WEAR[2]]}, r"transitions\[1\].*row 2: sums to 1.8"),
        ({"wear": [[np.nan, 0.2, 0.1], *WEAR[1:]]}, r"transitions\[1\].*row 1, column 1: nan"),
        ({"wear": [[1.1, -0.2, 0.1], *WEAR[1:]]}, "row 1, column 2: -0.2 is negative"),
        ({"wear": [WEAR[0], [0, 1, 0], WEAR[2]]}, "row 2: failure can never be reached"),
        ({"wear": np.transpose(WEAR).tolist()}, "transposed"),
        ({"wear": [[1, 0], [0, 1]]}, "rows of equal length"),
        ({"repair": np.eye(4)}, r"repair_effect has shape \(4, 4\)"),
        ({"repair": WEAR}, "repair_effect, row 1: a repair cannot end in the failed level"),
        ({"inspection_matrix": [[1, 0]]}, "one row for each of the 2 working levels"),
        ({"inspection_matrix": [[1, 0], [0.5, 0.6]]}, "inspection_matrix, row 2: sums to 1.1"),
        ({"level_names": ["a", "a"]}, "must differ"),
        ({"early_replacement": "yes"}, "true or false"),
    ],
)
def test_a_bad_model_is_refused_by_place_and_cause(changes, message):
    with pytest.raises(lr.InputError, match=message):
        make(**changes)


@pytest.mark.parametrize("price", [-1, np.nan, np.inf, "1", None, True])
def test_a_bad_cost_is_refused(price):
    with pytest.raises(lr.InputError, match=r"costs\.repair"):
        lr.Costs(1, price, 20, 100)


def test_dust_and_the_papers_repair_matrix_are_accepted():
    assert 0.7 + 0.2 + 0.1 != 1
    assert make(repair=[[1, 0, 0], [1, 0, 0], [1, 0, 0]]) == make()


def test_a_model_past_the_size_limit_is_refused_before_it_is_copied():
    with pytest.raises(lr.InputError, match="too large"):
        lr.Model(np.broadcast_to(0.0, (1000, 2000, 2000)), np.eye(2), COSTS)


def test_models_are_immutable_even_as_copies():
    source = np.array([WEAR])
    model = lr.Model(source, np.eye(2), COSTS)
    source[0, 0, 0] = 0
    for version in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert version.transitions[0, 0, 0] == pytest.approx(0.7)
        with pytest.raises(ValueError, match="read-only"):
            version.transitions[0, 0, 0] = 0
        with pytest.raises(dataclasses.FrozenInstanceError):
            version.costs = COSTS


def test_an_unknown_scenario_gets_a_suggestion():
    with pytest.raises(lr.InputError, match="Did you mean 'wearout'"):
        lr.load_model("wearot")


def test_many_periods_at_once_equal_one_at_a_time():
    model = lr.load_model("wearout")
    repairs = np.array([0, 1, 2, 3, 3])
    hazards = model.transitions[repairs, :-1, -1]
    stepped = np.eye(5)
    survival = np.ones(5)
    for _ in range(37):
        survival *= 1 - (stepped * hazards).sum(axis=1)
        stepped = after_waiting(model.table, stepped, repairs)

    beliefs, log_survival = after_periods(model.table, np.eye(5), repairs, np.full(5, 37))
    np.testing.assert_allclose(beliefs, stepped, atol=1e-13)
    np.testing.assert_allclose(np.exp(log_survival), survival)

    after_an_age, _ = after_periods(model.table, np.eye(5), repairs, np.full(5, 10**9))
    assert after_an_age.sum(axis=1) == pytest.approx(1)


def test_models_that_differ_in_their_last_bits_are_the_same_problem():
    model = lr.load_model("wearout")
    rounded = model.replace(
        transitions=np.nextafter(model.transitions, 0), costs=dataclasses.replace(model.costs, repair=30 + 4e-15)
    )
    assert rounded.to_dict() != model.to_dict()
    assert rounded == model
    assert len({rounded, model}) == 1


def test_tiny_numbers_that_differ_make_another_problem():
    rare = [make([[0.7, 0.3, hazard], *WEAR[1:]]) for hazard in (0, 1e-20, 2e-20)]
    cheap = [make().replace(costs=lr.Costs(price, 0, 0, 0)) for price in (0, 1e-150, 2e-150)]
    sensed = [make(inspection_matrix=sensor) for sensor in (np.eye(2), [[1], [1]], None)]
    assert len({*rare, *cheap, *sensed}) == 9


def test_the_time_that_wear_takes_has_its_closed_forms():
    assert wear_times(without_failure(3000)) == pytest.approx([3000])
    assert wear_times(with_failure(3000)) == pytest.approx([3000])
    assert wear_times(to_and_fro(3000)) == pytest.approx([1500])
