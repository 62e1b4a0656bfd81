"""`solve` with exact readings, against reference values, closed forms and a linear program."""

import numpy as np
import pytest
from belief_mdp import least_average_cost
from cases import EXACT_SCENARIOS, REFERENCE, random_beliefs, random_model, solved, with_hazards

import limited_repair as lr
from limited_repair.baselines import WideBoundsWarning, evaluate, solve
from limited_repair.models.deterioration import Deterioration
from limited_repair.models.scenarios.units import geometric_repair, synthetic_wear


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration"])
@pytest.mark.parametrize("name", EXACT_SCENARIOS)
def test_scenarios_match_the_reference(name, method):
    solution = solve(name, method)
    expected = REFERENCE[name]
    low, high = solution.bounds
    assert solution.average_cost == pytest.approx(expected["average_cost"], rel=1e-9)
    assert low <= solution.average_cost <= high <= low * (1 + 1e-9)
    np.testing.assert_allclose(solution.bias, expected["bias"], atol=1e-6)
    assert list(solution.schedule) == list(solved(name).schedule)


@pytest.mark.parametrize("seed", range(25))
def test_a_linear_program_agrees(seed):
    model = random_model(seed)
    assert solve(model).average_cost == pytest.approx(least_average_cost(model, 250), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_both_methods_agree_and_the_policy_costs_g(seed):
    model = random_model(seed)
    default = solve(model)
    papers = solve(model, "value-iteration")
    assert papers.average_cost == pytest.approx(default.average_cost, rel=1e-9)
    assert max(default.bounds[0], papers.bounds[0]) <= min(default.bounds[1], papers.bounds[1])
    np.testing.assert_allclose(papers.bias, default.bias, atol=1e-6)
    assert evaluate(model, default.policy).average_cost == pytest.approx(default.average_cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_action_values_meet_the_optimality_equation_at_any_belief(seed):
    model = random_model(seed)
    generator = np.random.default_rng(seed)
    solution = solve(model)
    beliefs = random_beliefs(generator, 50, model.levels)
    for repairs, matrix in enumerate(model.transitions):
        moved = beliefs @ matrix[:-1, :-1]
        values = solution.action_values(beliefs, repairs)
        alive = moved.sum(axis=1)
        later = np.zeros(50)
        later[alive > 0] = solution.action_values(moved[alive > 0] / alive[alive > 0, None], repairs).min(axis=1)
        running = beliefs @ (model.costs.failure * matrix[:-1, -1] + (model.costs.operating or 0))
        np.testing.assert_allclose(values[:, 0], running - solution.average_cost + alive * later, atol=1e-8)
        known = solution.action_values(np.eye(model.levels), repairs).min(axis=1)
        np.testing.assert_allclose(known, solution.bias[repairs], atol=1e-8)


def test_one_level_without_repairs_has_a_closed_form():
    solution = solve(lr.Model([[[0.9, 0.1], [0, 1]]], [[1]], lr.Costs(0, 1, 2, 50, [3])))
    assert solution.average_cost == pytest.approx(0.1 * 50 + 3)
    assert str(solution.schedule) == "level 1 after 0 repairs: never act; run to failure"


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration"])
def test_a_deterministic_chain_is_maintained_just_in_time(method):
    chain = np.eye(5, k=1) + np.diag([0, 0, 0, 0, 1])
    solution = solve(lr.Model([chain, chain], np.eye(4)[[0] * 4], lr.Costs(0, 4, 20, 100)), method)
    assert solution.average_cost == pytest.approx((4 + 20) / 6)
    assert str(solution.schedule).startswith("level 1 after 0 repairs: wait 3 periods, then repair")


def test_the_schedule_reads_as_sentences():
    assert "level 1 after 0 repairs: wait 13 periods, then inspect" in str(solved("paper").schedule)


def test_a_daily_model_keeps_its_bounds():
    wear = synthetic_wear(levels=5, leave=2.5e-4, top_hazard=0.2, power=3, speed_up=0.5, max_repairs=3)
    daily = Deterioration(wear.drift, wear.hazard / 300, 0.5, 3).transitions()
    model = lr.Model(daily, geometric_repair(5, 0.3), lr.Costs(3, 30, 120, 1000))
    solution = solve(model)
    assert evaluate(model, lambda seen: np.zeros(len(seen), dtype=int)).mean_life > 10_000
    assert solution.bounds[1] - solution.bounds[0] <= 1e-9 * solution.average_cost
    assert evaluate(model, solution.policy).average_cost == pytest.approx(solution.average_cost, rel=1e-7)


def test_bounds_wider_than_asked_are_never_silent():
    with pytest.warns(WideBoundsWarning, match="wider than"):
        assert not solve("paper", tolerance=1e-16).converged


def test_an_endless_life_and_a_wrong_method_are_refused():
    with pytest.raises(lr.InputError, match="longer period"):
        solve(lr.Model(with_hazards(np.eye(1), np.array([[1e-9]])), [[1]], lr.Costs(1, 1, 1, 1)))
    with pytest.raises(lr.InputError, match="Did you mean 'value-iteration'"):
        solve("paper", "value_iteration")


@pytest.mark.parametrize(("belief", "repairs"), [([0.5, 0.6, 0, 0], 0), ([1, 0, 0], 0), ([1, 0, 0, 0], 9)])
def test_a_bad_state_is_refused(belief, repairs):
    with pytest.raises(lr.InputError):
        solved("paper").action_values(belief, repairs)


@pytest.mark.parametrize(("max_repairs", "optimum"), [(500, 5.105788), (2000, 5.088956)])
def test_hundreds_of_repairs_that_all_tie_are_solved(max_repairs, optimum):
    wear = np.eye(4) / 2 + np.eye(4, k=1) / 2 + np.diag([0, 0, 0, 0.5])
    solution = solve(lr.Model([wear] * (max_repairs + 1), np.eye(3)[[0] * 3], lr.Costs(2, 15, 60, 400)))
    assert solution.converged
    assert solution.average_cost == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e160, 1e290])
@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration", "point-based"])
def test_the_unit_of_cost_changes_nothing(method, scale):
    model = lr.load_model("wearout").replace(costs=lr.Costs(*(scale * np.array([3, 30, 120, 1000]))))
    solution = solve(model, method)
    optimum = REFERENCE["wearout"]["average_cost"]
    assert np.divide(solution.bounds, scale) == pytest.approx([optimum] * 2, rel=1e-6)
    assert evaluate(model, solution.policy).average_cost / scale == pytest.approx(optimum, rel=1e-9)
    assert list(solution.schedule) == list(solved("wearout").schedule)


@pytest.mark.parametrize("name", ["wearout", "tijms"])
def test_only_a_large_model_shows_progress_and_its_bounds_hold(monkeypatch, name):
    shown = []
    optimum = solve(name, progress=lambda *bounds: shown.append(bounds)).objective
    assert not shown

    monkeypatch.setattr("limited_repair.baselines.solvers.smdp.policy_iteration._SLOW_WORK", 0)
    solve(name, progress=lambda *bounds: shown.append(bounds))
    assert shown
    assert all(low <= optimum <= high for low, high in shown)
