"""The point-based method: its bounds, its policy and its limits."""

import dataclasses

import numpy as np
import pytest
from cases import assert_near, noisy_model, random_model, random_rows, scribble, solved
from noisy_cases import PATIENT
from scipy.optimize import linprog

import limited_repair as lr
from limited_repair.baselines import (
    PeriodicInspection,
    WideBoundsWarning,
    evaluate,
    explain,
    simulate,
    solve,
    tune_rules,
)
from limited_repair.baselines.paper import Boundaries, StructuralPolicy
from limited_repair.baselines.solvers.pomdp.envelopes import interpolation, mixtures
from limited_repair.baselines.solvers.pomdp.faces import Beliefs, corners, find_faces
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.models.dynamics import run_to_failure_cost


def rough(model):
    return solve(model, tolerance=0.01, time_limit=PATIENT)


@pytest.mark.parametrize(("sensor", "optimum"), [(np.eye(4), 28.302628134), (np.full((4, 4), 0.25), 28.389600391)])
def test_the_bounds_enclose_the_optimum_of_a_perfect_and_a_useless_sensor(sensor, optimum):
    model = lr.load_model("paper").replace(inspection_matrix=sensor)
    low, high = solve(model, tolerance=5e-4, time_limit=PATIENT).bounds
    assert low - 5e-10 <= optimum <= high + 5e-10
    assert high - optimum < 1e-4


@pytest.mark.parametrize("name", ["paper-noisy", "wearout-noisy"])
def test_the_scenarios_are_bracketed_tightly_and_simulation_agrees(name):
    solution = solve(name, time_limit=PATIENT)
    low, high = solution.bounds
    assert 0 <= high - low <= min(1e-3 * low, 0.02 * (run_to_failure_cost(solution.model) - high))
    assert low > solved(name.removesuffix("-noisy")).average_cost
    run = simulate(name, solution.policy, 10**6)
    assert_near(run.average_cost, run.interval, high, within=0.012)


@pytest.mark.filterwarnings("ignore::limited_repair.baselines.WideBoundsWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_general_method_encloses_the_exact_optimum(seed):
    model = random_model(seed)
    low, high = solve(model, "point-based", tolerance=0.01, time_limit=3).bounds
    assert low - 1e-9 <= solve(model).average_cost <= high + 1e-9


@pytest.mark.parametrize("seed", [10, 14, 24, 38])
def test_the_bounds_close_even_where_repairing_a_new_unit_would_pay(seed):
    model = random_model(seed)
    assert not Boundaries(solve(model), 0).regular
    low, high = rough(model.replace(inspection_matrix=np.eye(model.levels))).bounds
    assert low - 1e-9 <= solve(model).average_cost <= high + 1e-9 < 1.02 * low


@pytest.mark.parametrize("seed", range(6))
def test_a_garbled_sensor_is_never_certified_to_be_better(seed):
    model = noisy_model(seed)
    generator = np.random.default_rng(seed)
    garbling = 0.8 * np.eye(3, 3 + seed % 2) + 0.2 * random_rows(generator, 3, 3 + seed % 2)
    original = rough(model)
    garbled = rough(model.replace(inspection_matrix=model.inspection_matrix @ garbling))
    assert garbled.bounds[1] >= original.bounds[0]


@pytest.mark.parametrize(
    "changes", [{}, {"repair_reveals_level": False}, {"repair_reveals_level": False, "inspection_matrix": None}]
)
def test_the_returned_policy_costs_within_the_bounds(changes):
    solution = rough(noisy_model(1, **changes))
    evaluation = evaluate(solution.model, solution.policy)
    low, high = solution.bounds
    margin = np.ptp(evaluation.interval or 0) + 1e-9
    assert low - margin <= evaluation.average_cost <= high + margin
    run = simulate(solution.model, solution.policy, 200_000)
    assert_near(run.paid_cost, run.paid_interval, evaluation.average_cost, within=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_estimated_cost_says_so_and_agrees_with_the_hidden_process(seed):
    model = noisy_model(seed, repair_reveals_level=seed > 0)
    evaluation = evaluate(model, scribble(model, seed))
    run = simulate(model, scribble(model, seed), 400_000)
    assert not evaluation.exact
    assert np.ptp(evaluation.interval) < np.ptp(run.interval)
    assert_near(run.average_cost, run.interval, evaluation.average_cost, within=0.012)


def test_a_time_limit_gives_wide_bounds_that_still_hold():
    shown = []
    with pytest.warns(WideBoundsWarning, match="Allow more time"):
        solution = solve("wearout-noisy", tolerance=1e-9, time_limit=0.5, progress=lambda *bounds: shown.append(bounds))
    assert not solution.converged
    assert solution.bounds[0] < 8.8428
    assert solution.bounds[1] > 8.8402
    assert all(low <= high for low, high in shown)


@pytest.mark.filterwarnings("error")
def test_a_model_in_which_all_is_free_is_solved_without_a_warning():
    assert solve(noisy_model(0, costs=lr.Costs(0, 0, 0, 0))).bounds == (0, 0)


def test_what_holds_only_for_perfect_inspection_refuses():
    solution = rough(noisy_model(0))
    for attempt in (lambda: StructuralPolicy(solution), lambda: explain(solution.model, solution.policy)):
        with pytest.raises(lr.InputError, match="needs perfect inspection"):
            attempt()


def slowed(model, factor):
    """The same model with wear that is ``factor`` times as slow."""
    return model.replace(transitions=model.transitions / factor + (1 - 1 / factor) * np.eye(model.levels + 1))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 100])
@pytest.mark.parametrize("seed", range(4))
def test_short_and_long_lives_are_enclosed_for_a_perfect_and_a_useless_sensor(seed, factor):
    model = slowed(noisy_model(seed), factor)
    exact = model.replace(inspection_matrix=None)
    blind = exact.replace(costs=dataclasses.replace(model.costs, inspection=1e5))
    for sensor, same in ((np.eye(3), exact), (np.full((3, 3), 1 / 3), blind)):
        low, high = rough(model.replace(inspection_matrix=sensor)).bounds
        assert low - 1e-12 <= solve(same).average_cost <= high + 1e-12 < 1.01 * low


@pytest.mark.slow
@pytest.mark.parametrize("model", [slowed(lr.load_model("wearout-noisy"), 10), slowed(noisy_model(2), 100)])
def test_a_long_lived_policy_beats_the_tuned_rules_and_simulates_within_its_bounds(model):
    solution = solve(model, tolerance=0.005, time_limit=PATIENT)
    low, high = solution.bounds
    run = simulate(model, solution.policy, 3 * 10**6)
    assert solution.converged
    assert low - np.ptp(run.interval) <= run.average_cost <= high + np.ptp(run.interval)
    evaluation = evaluate(model, solution.policy)
    assert_near(run.average_cost, run.interval, evaluation.average_cost, within=0.04)
    assert high < evaluate(model, PeriodicInspection(model, 30, 2)).average_cost


def test_with_no_time_at_all_the_answer_is_still_as_good_as_the_age_rule():
    with pytest.warns(WideBoundsWarning):
        high = solve("wearout-noisy", time_limit=1e-9).bounds[1]
    assert high <= evaluate("wearout", tune_rules("wearout")["age"]).average_cost


def test_interpolation_finds_the_best_mixture_of_the_points():
    model = noisy_model(0)
    generator = np.random.default_rng(0)
    faces = find_faces(model, process_of(model))
    face = int(faces.sizes.argmax())

    # A grid of the corners and 30 random points on the largest face, with random values.
    grid = corners(faces)
    point_faces = np.concatenate([grid.faces, np.full(30, face)])
    masses = np.vstack([grid.masses, random_rows(generator, 30, 3)])
    order = np.argsort(point_faces, kind="stable")
    points = Beliefs(point_faces[order], masses[order])
    values = generator.random(len(order)) - (points.masses**2).sum(axis=1)

    asked = Beliefs(np.full(25, face), random_rows(generator, 25, 3, 0.8) * 0.3)
    chosen, weights = mixtures(interpolation(faces, points, values), asked)
    np.testing.assert_allclose(np.einsum("ns,nsl->nl", weights, points.masses[chosen]), asked.masses, atol=1e-12)

    here = points.faces == face
    best = [-linprog(-values[here], A_eq=points.masses[here].T, b_eq=mass).fun for mass in asked.masses]
    np.testing.assert_allclose((weights * values[chosen]).sum(axis=1), best, atol=1e-9)
