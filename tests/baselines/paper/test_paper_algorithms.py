import gymnasium as gym
import numpy as np
import pytest
from cases import EXACT_SCENARIOS, ordered_model, random_beliefs, random_model, solved

import limited_repair as lr
from limited_repair.baselines import evaluate, solve
from limited_repair.baselines.paper import Boundaries, StructuralPolicy, finite_horizon
from limited_repair.baselines.paper.algorithms import RULES

MODELS = [*EXACT_SCENARIOS, *map(random_model, range(30)), *map(ordered_model, range(10))]


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_algorithms_1_and_2_take_an_action_of_least_value(model):
    solution = solve(model)
    policy, beliefs = (
        StructuralPolicy(solution),
        random_beliefs(np.random.default_rng(0), 10_000, solution.model.levels),
    )
    for repairs in range(solution.model.max_repairs + 1):
        values, actions = solution.action_values(beliefs, repairs), policy.explain(beliefs, repairs).actions
        assert (values[np.arange(len(beliefs)), actions] - values.min(axis=1)).max() <= 1e-8


def test_every_rule_decides_somewhere_and_the_recursion_alone_agrees():
    used = set()
    for model in map(ordered_model, range(6)):
        solution, beliefs = solve(model), random_beliefs(np.random.default_rng(0), 1000, model.levels)
        for repairs in range(model.max_repairs + 1):
            quick, slow = (
                StructuralPolicy(solution, shortcuts=flag).explain(beliefs, repairs) for flag in (True, False)
            )
            np.testing.assert_array_equal(quick.actions, slow.actions)
            assert set(slow.rules) == {"recursion"}
            used |= set(quick.rules)
    assert used == set(RULES)


def test_the_structural_policy_costs_g():
    assert evaluate("paper", StructuralPolicy(solved("paper"))).average_cost == pytest.approx(28.302628134, rel=1e-9)


@pytest.mark.parametrize("repairs", [6, 8])
def test_the_boundaries_are_the_papers_inequalities(repairs):
    solution, beliefs = solved("paper"), np.random.default_rng(0).dirichlet(np.ones(4), 2000)
    model, g, lines = solution.model, solution.average_cost, Boundaries(solution, repairs)
    moved = beliefs @ model.transitions[repairs, :-1, :-1]
    reliability, own = moved.sum(axis=1), solution.bias[repairs]
    later = moved / reliability[:, None]
    if repairs == 8:
        wait_beats_maintaining = reliability >= 1 - g / (500 - 120)
        wait_is_out, inspecting_wins = ~wait_beats_maintaining, beliefs @ own < 120 - 1
    else:
        repaired = model.repair_effect @ solution.bias[repairs + 1]
        wait_beats_maintaining = reliability >= (500 - 30 - beliefs @ repaired - g) / (500 - 30 - later @ repaired)
        wait_is_out = reliability <= 1 - g / (500 - 30 - later @ repaired)
        inspecting_wins = beliefs @ (own - repaired) <= 30 - 1
    wait_beats_inspecting = (1 + later @ own - 500) * reliability <= g + 1 + beliefs @ own - 500
    np.testing.assert_array_equal(lines.wait_over_maintain(beliefs) <= 0, wait_beats_maintaining)
    np.testing.assert_array_equal(lines.wait_is_ruled_out(beliefs) > 0, wait_is_out)
    np.testing.assert_array_equal(lines.inspect_over_maintain(beliefs) <= 0, inspecting_wins)
    np.testing.assert_array_equal(lines.wait_over_inspect(beliefs) <= 0, wait_beats_inspecting)


def test_one_period_costs_its_risk_of_failure():
    assert finite_horizon("paper", 1).total_cost == pytest.approx(500 * 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bridge", "wearout"])
def test_v_h_is_the_mean_cost_of_an_episode(model):
    plan, envs = finite_horizon(model, 12), gym.make_vec("LimitedRepairMaintenance-v0", 5000, model=model, horizon=12)
    (observations, _), state, totals, running = envs.reset(seed=0), None, np.zeros(5000), np.ones(5000, dtype=bool)
    while running.any():
        actions, state = plan.predict(observations, state)
        observations, _, _, truncated, info = envs.step(actions)
        totals += running * info["expected_cost"]
        running &= ~truncated
    assert totals.mean() == pytest.approx(plan.total_cost, abs=4 * totals.std() / np.sqrt(5000))


@pytest.mark.parametrize("seed", range(15))
def test_v_n_at_any_belief_agrees_with_the_table(seed):
    model = random_model(seed)
    plan = finite_horizon(model, 9)
    for repairs in range(model.max_repairs + 1):
        for left in (1, 4, 9):
            values = plan.action_values(np.eye(model.levels), repairs, left).min(axis=1)
            np.testing.assert_allclose(values, plan.known_values[left, repairs], atol=1e-9)


def test_equation_8_holds_up_to_the_constant_in_the_bias():
    solution, plan = solved("paper"), finite_horizon("paper", 600)
    beliefs = random_beliefs(np.random.default_rng(0), 20, 4)
    assert plan.total_cost - plan.known_values[-2, 0, 0] == pytest.approx(solution.average_cost, abs=1e-8)
    relative = plan.action_values(beliefs, 3, 600) - plan.total_cost
    np.testing.assert_allclose(relative, solution.action_values(beliefs, 3), atol=1e-7)


def test_what_needs_perfect_inspection_refuses_a_noisy_model():
    with pytest.raises(lr.InputError, match="needs perfect inspection"):
        finite_horizon("paper-noisy", 5)
    with pytest.raises(lr.InputError, match="needs perfect inspection"):
        solve("paper-noisy", "value-iteration")
