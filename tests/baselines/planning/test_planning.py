"""Advice, sweeps and derivatives."""

import csv
from pathlib import Path

import numpy as np
import pytest
from cases import noisy_model, random_model, solved

import limited_repair as lr
from limited_repair.baselines import derivatives, evaluate, solve, sweep
from limited_repair.baselines.planning.kept_plan import kept_plan_cost
from limited_repair.models.history import after_history, known
from limited_repair.models.variation import present_value, varied


def test_advice_follows_the_schedule_and_adds_up_the_risk(cli):
    advice = cli("advise", "paper", "--level", 1, "--periods", 3, "--json").json
    alive = [np.linalg.matrix_power(lr.load_model("paper").transitions[0], periods)[0, :-1] for periods in (3, 13)]
    values = solved("paper").action_values(alive[0] / alive[0].sum(), 0)[0]
    assert (advice["action"], advice["wait"], advice["next_action"]) == ("wait", 10, "inspect")
    assert advice["risk"] == pytest.approx(1 - alive[1].sum() / alive[0].sum())
    assert list(advice["extra_costs"].values()) == pytest.approx(values - values[0])
    assert "wait 10 periods, then inspect" in cli("advise", "paper", "--history", "wait 3").out


def test_ratings_are_typed_and_shown_as_ratings(cli):
    lr.save_model(lr.load_model("bridge").replace(level_names=["9", "8", "7", "6", "5"]), "rated.toml")
    assert "the unit is at: level 8 100.0%" in cli("advise", "rated.toml", "--level", 8).out
    cli("advise", "rated.toml", "--level", 2).refused("Choose from: 9, 8, 7, 6")


def test_advice_to_act_says_what_follows(cli):
    advice = cli("advise", "wearout", "--belief", "0,0,0,50%,1/2", "--repairs", 1, "--json").json
    assert (advice["action"], advice["wait"]) == ("repair", 0)
    assert sum(outcome["chance"] for outcome in advice["afterwards"]) == pytest.approx(1)
    assert advice["afterwards"][0]["advice"]["wait"] == solved("wearout").schedule.waits[2, 0]


def test_a_history_of_readings_is_bayes_rule():
    model = noisy_model(0, repair_reveals_level=False)
    wear, sensor = model.transitions[:, :-1, :-1], model.inspection_matrix
    weights = ((wear[0] @ wear[0])[0] * sensor[:, 1]) @ model.repair_effect @ wear[1] * sensor[:, 2]
    unit = after_history(model, known(model), "wait 2, read 2; Repair, wait, read 3")
    assert unit.belief == pytest.approx(weights / weights.sum())
    assert (unit.repairs, unit.spent) == (1, True)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("wiat 2", "event 1.*Did you mean 'wait'"),
        ("wait 2, read 2, read 2", "event 3.*one reading a period"),
        ("read 4", "no chance"),
        ("wait -1", "whole number"),
        ("repair," * 9, "event 9.*only 8 repairs"),
    ],
)
def test_an_impossible_history_is_refused(history, message):
    with pytest.raises(lr.InputError, match=message):
        after_history(lr.load_model("paper-noisy"), known(lr.load_model("paper-noisy")), history)


def test_a_work_list_is_in_order_of_urgency(cli):
    rows = ["later;1;0;0", "=SUM(A1);1;2;0", "bad;5;0;1", "due;1;4;0", "gone;Failed;0;0"]
    Path("units.csv").write_text("\n".join(["Asset;Level;Periods;Repairs", *rows]))
    listed = cli("advise", "wearout", "--units", "units.csv", "--csv", "work.csv", "--json").json["units"]
    assert [unit["asset"] for unit in listed] == ["gone", "bad", "due", "=SUM(A1)", "later"]
    assert list(csv.reader(Path("work.csv").read_text().splitlines()))[4][0] == "'=SUM(A1)"
    Path("units.csv").write_text("asset,level,periods,repairs\na,1,0,0\nb,1,0,7")
    (odd,) = cli("advise", "wearout", "--units", "units.csv", "--json").json["odd_rows"]
    assert odd["line"] == 3 and "repairs" in odd["cause"]


def nudged(model, name, index, step):
    """The model with one entry raised by ``step``, at the expense of its row's diagonal."""
    matrix = getattr(model, name).copy()
    matrix[index] += step
    matrix[(*index[:-1], index[-2])] -= step
    return model.replace(**{name: matrix})


@pytest.mark.parametrize(
    "model", ["paper", "bridge", "wearout", noisy_model(0), noisy_model(1, repair_reveals_level=False)]
)
def test_derivatives_agree_with_finite_differences(model):
    model = lr.load_model(model)
    solution = solve(model, tolerance=0.01)
    slopes = derivatives(solution)

    def difference(changed):
        costs = [
            kept_plan_cost(solution, each) if model.noisy else solve(each).average_cost
            for each in map(changed, (1e-6, -1e-6))
        ]
        return pytest.approx((costs[0] - costs[1]) / 2e-6, rel=1e-5, abs=1e-6)

    for name, slope in slopes.costs.items():
        assert slope == difference(lambda step, name=name: varied(model, {name: present_value(model, name) + step}))
    for name, matrix in (("transitions", model.transitions[:, :-1]), ("repair_effect", model.repair_effect)):
        for index in map(tuple, np.argwhere(matrix > 1e-4)):
            assert getattr(slopes, name)[index] == difference(lambda step, at=(name, index): nudged(model, *at, step))
    if model.costs.operating:
        assert slopes.operating @ model.costs.operating == difference(
            lambda step: varied(model, {"operating": 1 + step})
        )


@pytest.mark.parametrize("seed", range(15))
def test_the_derivatives_by_the_costs_add_up_to_g(seed):
    solution = solve(random_model(seed))
    slopes, costs = derivatives(solution), solution.model.costs
    total = sum(slope * getattr(costs, name) for name, slope in slopes.costs.items())
    assert total + (slopes.operating * (costs.operating or 0)).sum() == pytest.approx(solution.average_cost)


def test_a_sweep_prices_the_best_plan_and_todays():
    result, model = sweep("wearout", {"K": [2, 3, 5], "failure": [500, 1000]}, jobs=2), lr.load_model("wearout")
    assert [list(point.values.values()) for point in result.points[:3]] == [[2, 500], [2, 1000], [3, 500]]
    assert all(point.kept_plan_cost >= point.average_cost - 1e-9 for point in result.points)
    cheap, today = result.points[2:4]
    truth = model.replace(costs=lr.Costs(3, 30, 120, 500))
    assert cheap.average_cost == solve(truth).average_cost
    assert cheap.kept_plan_cost == pytest.approx(evaluate(truth, solved("wearout").policy).average_cost)
    assert cheap.changes_from(today.plan) and not today.changes_from(list(solved("wearout").schedule))


def test_hazard_speed_up_and_k_follow_equation_20():
    model = varied(lr.load_model("paper"), {"max_repairs": 10, "hazard": 2})
    assert model.transitions[10, 1, -1] == pytest.approx(2 * 0.055 * 1.4)
    assert model.transitions[10, 1, 1] == pytest.approx((1 - 2 * 0.055 * 1.4) * 0.9)
    assert present_value(model, "speed_up") == 0.04
    assert present_value(varied(model, {"speed_up": 0.1}), "speed_up") == 0.1


@pytest.mark.slow
def test_a_sensor_is_worth_more_as_it_gets_better(cli):
    model = noisy_model(0)
    lr.save_model(model, "model.toml")
    arguments = ("--vary", "accuracy=1/3,0.7,1", "--jobs", 1, "--time-limit", 5, "--plot", "worth.png", "--json")
    useless, middling, perfect = cli("sweep", "model.toml", *arguments).json["points"]
    blind = solve(model.replace(inspection_matrix=None, costs=lr.Costs(1e6, 8, 25, 100))).average_cost
    assert useless["bounds"][0] - 1e-9 <= blind <= useless["bounds"][1] + 1e-9
    assert perfect["average_cost"] == solve(model.replace(inspection_matrix=None)).average_cost
    assert perfect["bounds"][1] < middling["bounds"][1] and middling["bounds"][0] < blind


def test_a_bad_sweep_is_refused_before_any_work(cli):
    cli("sweep", "wearout", "--vary", "hazzard=1,2").refused("Did you mean 'hazard'")
    cli("sweep", "wearout", "--vary", "hazard=1,9").refused("At hazard = 9", "no probability")
    cli("sweep", "wearout", "--vary", "failure=1:2:1e9").refused("count")
