import json

import numpy as np
import pytest
from fleet_mdp import short_lived

import limited_repair as lr
from limited_repair.agents import load_fleet_agent, save_agent, train_fleet
from limited_repair.baselines import estimate_fleet, solve_fleet
from limited_repair.baselines.fleet.rules import FixedRounds, Neglect


@pytest.mark.slow
def test_the_shipped_agent_is_near_the_bound_and_runs_on_other_sizes():
    solution, agent = solve_fleet("fleet-100"), load_fleet_agent("fleet-100")
    run = estimate_fleet(solution, agent, periods=3000)
    rival = estimate_fleet(solution, FixedRounds(solution.fleet, [2, 2.2, 2]), periods=3000)
    assert run.excess < 0.03 < rival.excess and run.refused == 0
    assert estimate_fleet("fleet-20", agent, periods=3000).excess < 0.08
    assert load_fleet_agent("fleet-1000").fleet.size == 1000 and len(load_fleet_agent("fleet-mixed").fleet.groups) == 3
    with pytest.raises(lr.InputError, match="no group with the model and the work of 'fine-grained'"):
        agent.for_fleet("fleet-mixed")


@pytest.mark.slow
def test_training_learns_without_the_solver_and_survives_saving(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    fewer_actions = lr.Group(lr.load_model("tijms").replace(period_unit="period"), 2, {"repair": 1})
    fleet = lr.Fleet([short_lived(1, 10), fewer_actions], 5)
    with monkeypatch.context() as patch:
        for name in ("exact_solution", "bracketed_solution"):
            patch.setattr(f"limited_repair.baselines.solvers.optimum.{name}", pytest.fail)
        agent = train_fleet(fleet, 1, out=tmp_path, steps=80_000, envs=256, n_steps=8, batch_size=512)
    solution = solve_fleet(fleet)
    cost, neglect = (estimate_fleet(solution, each, periods=4000).average_cost for each in (agent, Neglect(fleet)))
    assert neglect - cost > 0.7 * (neglect - solution.lower_bound)
    observation = np.zeros((12, 6))
    observation[np.arange(12), np.arange(12) % 3] = 1
    assert (load_fleet_agent(tmp_path).predict(observation)[0] == agent.predict(observation)[0]).all()


def test_a_damaged_agent_is_refused(tmp_path):
    save_agent(load_fleet_agent("fleet-100"), tmp_path)
    content = json.loads((tmp_path / "agent.json").read_text())
    (tmp_path / "agent.json").write_text(json.dumps(content | {"layers": content["layers"][1:]}))
    with pytest.raises(lr.InputError, match="damaged: its network does not fit"):
        load_fleet_agent(tmp_path)
