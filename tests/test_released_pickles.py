"""What the release 590e3a8 pickled on "wearout" still opens, and still works."""

import pickle

import numpy as np
import pytest
from cases import DATA, solved

from limited_repair import baselines
from limited_repair.baselines import score_policy


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((DATA / "released.pickle").read_bytes())


def test_a_solution_and_an_agent_act_as_they_did(stored):
    optimum = solved("wearout").average_cost
    assert stored["solution"].average_cost == pytest.approx(optimum)
    assert score_policy(stored["solution"], stored["solution"].policy).cost == pytest.approx(optimum)
    assert baselines.derivatives(stored["solution"]).costs == pytest.approx(stored["derivatives"].costs)
    shipped_cost = 8.3873729070711  # Of the agent that shipped with that release.
    assert score_policy("wearout", stored["agent"]).cost == pytest.approx(shipped_cost)
    assert stored["explanation"].average_cost == pytest.approx(shipped_cost)


def test_rules_cost_what_they_did(stored):
    tuned = baselines.tune_rules("wearout")
    for name, rule in stored["rules"].items():
        assert score_policy("wearout", rule).cost == pytest.approx(score_policy("wearout", tuned[name]).cost)
        assert rule.predict(np.array([1, 0, 0, 0, 0, 0], dtype=np.float32))[0] == 0


def test_results_keep_their_types_and_their_figures(stored):
    optimum = solved("wearout").average_cost
    for name in ("Evaluation", "Estimate", "Simulation", "Sweep"):
        assert isinstance(stored[name.lower()], getattr(baselines, name))
    assert sum(vars(stored["evaluation"].split).values()) == pytest.approx(optimum)
    assert stored["gap"].objective == pytest.approx(baselines.solve_with_max_gap("wearout", 2).objective)
