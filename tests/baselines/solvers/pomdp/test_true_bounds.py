"""No bound may contradict a closed form, or a solver that shares no code with ours."""

import numpy as np
import pytest
from cases import general_model
from general_mdp import least_cost
from grid_solver import grid_bounds
from noisy_cases import KINDS, long_lived, two_levels, with_a_noisy_inspection

import limited_repair as lr
from limited_repair.baselines import solve, solve_fleet
from limited_repair.baselines.solvers.pomdp.envelopes import interpolation, mixtures
from limited_repair.baselines.solvers.pomdp.faces import Beliefs, corners, find_faces
from limited_repair.baselines.solvers.pomdp.lower_bound import LowerBound
from limited_repair.baselines.solvers.smdp.process import process_of

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair.baselines.WideBoundsWarning")
RESOLUTIONS = {2: 100, 3: 16, 4: 7}  # Of the grid solver's grid, by the number of levels.


def assert_no_contradiction(model):
    """Bounds must hold at any moment, so those on the way are checked too, and the machine's speed cannot matter."""
    grid_low, grid_high = grid_bounds(model, RESOLUTIONS[model.levels])
    on_the_way = []
    solution = solve(model, time_limit=1, progress=lambda *bounds: on_the_way.append(bounds))
    assert grid_low <= grid_high
    for low, high in [*on_the_way, solution.bounds]:
        assert low <= grid_high
        assert high >= grid_low
        assert low <= high


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_grid_solver_itself_encloses_the_linear_programs_optimum(seed):
    model = general_model(seed)
    low, high = grid_bounds(model, RESOLUTIONS[model.levels])
    optimum = least_cost(model)
    assert low - 1e-7 <= optimum <= high + 1e-7
    assert high - low < 0.15 * abs(optimum)


@pytest.mark.parametrize("chance", [0.1, 1e-3, 1e-5])
def test_the_bounds_enclose_the_cost_of_doing_nothing_where_that_is_best(chance):
    low, high = solve(two_levels(chance), time_limit=1e4).bounds
    assert 0.997 * 500 * chance < low <= 500 * chance <= high < 1.003 * 500 * chance


@pytest.mark.parametrize("chance", [0.5, 1e-2, 1e-4])
def test_restarts_do_not_lift_the_lower_bound_above_the_optimum(chance):
    """A unit costs 100 a period until it is run in, and then 1 for ever. The optimum is 1, and a restart hurts."""
    look = lr.NamedAction("look", cost=1, readings=[[0.9, 0.1], [0.2, 0.8]])
    swap = lr.NamedAction("swap", cost=40, effect="new", duration=1)
    model = lr.GeneralModel([[1 - chance, chance], [0, 1]], [look, swap], operating=[100, 1])
    low, high = solve(model, time_limit=1e4).bounds
    assert 0.98 < low <= 1 <= high < 1.02


def test_a_fleets_bound_is_no_more_than_doing_nothing_costs():
    fleet = lr.Fleet([lr.Group(two_levels(0.1), 10, {"replace": 1})], 1)
    assert 499.99 < solve_fleet(fleet, time_limit=1e4).lower_bound <= 500


@pytest.mark.parametrize("model", [with_a_noisy_inspection(0), long_lived(12)])
def test_a_first_round_that_values_a_new_unit_below_0_is_no_proof(model):
    """Taken for one, it gives lower bounds that are 5% and 13% above what the grid's controller costs."""
    assert_no_contradiction(model)


def test_an_inspection_cannot_hide_that_a_unit_is_new():
    """The monitor confuses levels 1 and 3, but level 3 is never reached. So a sale at level 1 is always idle."""
    look = lr.NamedAction("look", 0.1, readings=np.full((3, 2), 0.5))
    sell = lr.NamedAction("sell", -10, "new")
    wear = [[0.9, 0.1, 0], [0, 1, 0], [0, 0, 1]]
    model = lr.GeneralModel(wear, [look, sell], monitoring=[[1, 0], [0, 1], [1, 0]], discount=0.9)
    optimum = -10 * 0.1 * 0.9 / (1 - 0.9)  # Each period ends in a sale with a chance of 0.1.
    low, high = solve(model, time_limit=1e4).bounds
    assert low <= optimum <= high < optimum + 1e-6


def test_a_mixture_has_no_trace_of_a_level_that_its_belief_lacks():
    model = two_levels(0.1)
    faces = find_faces(model, process_of(model))
    face = int(faces.sizes.argmax())

    # The corners are worth 0. One more point has a trace of the second level, and is worth 1.
    grid = corners(faces)
    point_faces = np.append(grid.faces, face)
    masses = np.vstack([grid.masses, [1 - 1e-15, 1e-15]])
    order = np.argsort(point_faces, kind="stable")
    points = Beliefs(point_faces[order], masses[order])
    values = np.append(np.zeros(len(grid.faces)), 1.0)[order]

    first_level = Beliefs(np.array([face]), np.array([[1.0, 0.0]]))
    chosen, weights = mixtures(interpolation(faces, points, values), first_level)
    assert (weights * values[chosen]).sum() == 0
    assert weights.sum() == 1


def test_bounds_that_cross_are_never_returned(monkeypatch):
    monkeypatch.setattr(LowerBound, "_proven_by", lambda self, shortfalls: 1.0)
    with pytest.raises(RuntimeError, match="contradict each other"):
        solve(two_levels(0.1))


@pytest.mark.parametrize("seed", [1, 2, 6, 11, 14])
@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_contradicts_the_grid_solver(kind, seed):
    assert_no_contradiction(kind(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 180))
@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_contradicts_the_grid_solver_on_hundreds_of_models(kind, seed):
    assert_no_contradiction(kind(seed))
