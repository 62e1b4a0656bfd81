from pathlib import Path

import gymnasium as gym
import pytest
from cases import DATA

import limited_repair as lr
from limited_repair.models.history import after_history, known

MACHINE = DATA / "format-2.toml"


def test_a_discount_is_a_factor_or_a_yearly_interest_rate(cli):
    assert cli("solve", MACHINE, "--json").json["discounted_cost"] is None
    result = cli("solve", MACHINE, "--discount", 0.9, "--json").json
    assert [result["discounted_cost"], *result["bounds"]] == pytest.approx([14948.55463] * 3)
    assert cli("solve", MACHINE, "--discount", "4%", "--json").json["discount"] == pytest.approx(1.04 ** (-7 / 365.25))
    assert cli("solve", "ellis-bridge", "--discount", 1, "--json").json["discounted_cost"] is None
    cli("solve", "paper", "--discount", "4%").refused("period_unit")
    cli("solve", "bridge", "--discount", "95%").refused("yearly interest rate", "0.95")


@pytest.mark.slow
def test_with_a_discount_every_grade_refers_to_the_discounted_cost(cli):
    rows = cli("compare", MACHINE, "--discount", 0.9, "--plot", "c.png", "--json").json["policies"]
    assert all(row["excess"] == pytest.approx(row["discounted_cost"] / 14948.55463 - 1, abs=1e-8) for row in rows)
    found = cli("explain", MACHINE, "run-to-failure", "--discount", 0.9, "--plot", "e.png", "--json").json
    assert sum(row["loss"] for row in found["departures"]) == pytest.approx(found["discounted_cost"] - 14948.55463)
    run = cli("simulate", MACHINE, "--discount", 0.9, "--periods", 1e5, "--json").json
    assert run["discounted_cost"] == pytest.approx(run["exact_discounted_cost"], rel=0.05)


@pytest.mark.slow
def test_excess_is_null_where_the_optimum_is_a_revenue(cli):
    lr.save_model(lr.load_model(MACHINE).replace(operating=[-3000, -2000, 2000]), "earning.toml")
    rows = cli("compare", "earning.toml", "--plot", "c.png", "--json").json["policies"]
    assert {row["excess"] for row in rows} == {None} and rows[0]["score"] == 1 and rows[0]["average_cost"] < 0
    assert cli("solve", "earning.toml").code == cli("report", "earning.toml").code == 0


@pytest.mark.slow
def test_plans_speak_of_actions_by_their_names(cli):
    assert "(major wear): overhaul now" in cli("solve", MACHINE).out
    advice = cli("advise", MACHINE, "--history", "wait 2, monitor major wear", "--json").json
    assert (advice["action"], list(advice["extra_costs"])) == ("overhaul", ["wait", "overhaul", "replace"])
    points = cli("sweep", MACHINE, "--vary", "replace=3000,6000", "--plot", "s.png", "--json").json["points"]
    assert [point["plan"][2]["action"] for point in points] == ["replace", "overhaul"]
    assert cli("report", MACHINE).code == 0 and "overhaul" in Path("report.html").read_text()
    cli("sweep", MACHINE, "--vary", "overhual").refused("Did you mean 'overhaul'")
    cli("paper", "--model", MACHINE, "--out", "p").refused("paper's model alone")


def test_a_history_names_actions_and_their_readings():
    model = lr.load_model("ellis-bridge")
    visual, paint = model.actions[0], model.actions[2]
    weights = model.transitions[0, 0] @ visual.effect * visual.readings[:, 1] @ paint.effect
    unit = after_history(model, known(model), "wait, Visual-Inspect 2; clean-paint")
    assert unit.belief == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize("name", ["tijms", "ellis-bridge"])
def test_a_general_scenario_is_rendered_with_its_own_actions(name):
    text, picture = (
        gym.make("LimitedRepairMaintenance-v0", model=name, render_mode=mode) for mode in ("ansi", "rgb_array")
    )
    for env in (text, picture):
        env.reset(seed=0)
        env.step(1)
    assert lr.load_model(name).actions[0].name in text.render() and picture.render().std() > 0
