"""The values of all the actions on a noisy model, and not only that of the best."""

import numpy as np
import pytest
from cases import DATA, random_beliefs
from grid_solver import grid_action_values
from noisy_cases import PATIENT, random_noisy_model, two_levels

import limited_repair as lr
from limited_repair.baselines import solve

EXTRA_COST = DATA / "models" / "extra-cost.toml"


def extra_costs(values):
    return values - np.nanmin(values, axis=1, keepdims=True)


def assert_like_the_grids(model, resolution, least_error):
    """Each extra cost is within 1% of the grid's, or within the ``least_error`` that the grid itself can make."""
    solution = solve(model, time_limit=PATIENT)
    beliefs = 0.999 * random_beliefs(np.random.default_rng(0), 40, model.levels) + 0.001 / model.levels
    for repairs in range(model.max_repairs + 1):
        expected = extra_costs(grid_action_values(model, resolution, beliefs, repairs))
        errors = np.abs(extra_costs(solution.action_values(beliefs, repairs)) - expected)
        assert np.nanmax(errors / np.maximum(0.01 * expected, least_error)) <= 1


def test_advice_shows_the_true_extra_cost_of_an_action_that_the_plan_never_takes(cli):
    advice = cli("advise", EXTRA_COST, "--belief", "0.21,0.785,0.005", "--json").json
    assert advice["extra_costs"]["overhaul"] == pytest.approx(54.3, rel=0.01)


@pytest.mark.parametrize("seed", [seed for seed in range(24) if random_noisy_model(seed).levels == 2])
def test_extra_costs_are_those_of_a_fine_grid_on_two_levels(seed):
    assert_like_the_grids(random_noisy_model(seed), resolution=1000, least_error=0.05)


@pytest.mark.slow
def test_extra_costs_are_those_of_a_fine_grid_on_three_levels():
    assert_like_the_grids(lr.load_model(EXTRA_COST), resolution=160, least_error=0.05)


@pytest.mark.parametrize("name", ["wearout", "bridge"])
def test_a_perfect_sensor_gives_the_exact_solvers_values(name):
    model = lr.load_model(name)
    beliefs = random_beliefs(np.random.default_rng(0), 50, model.levels)
    bracketed = solve(model, "point-based", tolerance=1e-7, time_limit=PATIENT)
    for repairs in (0, model.max_repairs):
        expected = solve(model).action_values(beliefs, repairs)
        np.testing.assert_allclose(bracketed.action_values(beliefs, repairs), expected, rtol=1e-4, atol=1e-4)


def test_extra_costs_have_their_closed_form_where_doing_nothing_is_best():
    """A period costs 50, and the second level is worth 500. A look changes nothing, so it loses just its price."""
    second_level = np.array([0.1, 0.5, 0.9])
    beliefs = np.column_stack([1 - second_level, second_level])
    values = solve(two_levels(0.1), time_limit=PATIENT).action_values(beliefs, repairs=0)
    np.testing.assert_allclose(extra_costs(values)[:, 1], 5, rtol=1e-5)
    np.testing.assert_allclose(extra_costs(values)[:, 2], 900 - 50 - 500 * second_level, rtol=1e-5)
