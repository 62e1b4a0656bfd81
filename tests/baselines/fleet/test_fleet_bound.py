import math
from itertools import product

import numpy as np
import pytest
from cases import general_model
from fleet_mdp import WORK, relaxed_optimum, short_lived, true_optimum

import limited_repair as lr
from limited_repair.baselines import estimate_fleet, solve, solve_fleet
from limited_repair.baselines.fleet.bound import relax
from limited_repair.baselines.fleet.knapsack import Knapsack


@pytest.mark.parametrize("units", [20, 100, 1000])
def test_the_bound_of_the_built_in_fleets(units):
    solution = solve_fleet(f"fleet-{units}")
    assert solution.lower_bound / units == pytest.approx(11.22237, abs=5e-6)
    assert solution.price == pytest.approx(13.03, abs=5e-3)


@pytest.mark.parametrize("capacity", [math.inf, 1e6])
def test_a_limitless_crew_gives_the_sum_of_the_units_own_optima(capacity):
    groups = [lr.Group(lr.load_model("bridge"), 7, WORK), short_lived(1, 2)]
    solution = solve_fleet(lr.Fleet(groups, capacity))
    own = [solve(group.model.replace(one_action_per_period=True)).average_cost for group in groups]
    assert (solution.lower_bound, solution.price) == (pytest.approx(7 * own[0] + 2 * own[1]), 0)


@pytest.mark.parametrize(
    ("seeds", "noisy", "capacity"),
    [((0, 1), False, 3), ((2, 3), False, 3), ((4, 5), False, 4), ((0, 0, 6), False, 3), ((1, 2), True, 3)],
)
def test_the_true_optimum_lies_between_the_bound_and_the_index_policy(seeds, noisy, capacity):
    fleet = lr.Fleet([short_lived(seed, noisy=noisy) for seed in seeds], capacity)
    solution, optimum = solve_fleet(fleet), true_optimum(fleet)
    run = estimate_fleet(solution, solution.index_policy, periods=8000)
    assert (
        relax(fleet, solution.price).bound
        <= solution.lower_bound
        <= optimum
        <= run.average_cost + run.interval[1] - run.interval[0]
    )
    assert run.average_cost < 1.25 * optimum and run.refused == 0


def test_without_a_limit_the_bound_is_the_true_optimum():
    fleet = lr.Fleet([short_lived(1), short_lived(2)], 6)
    assert solve_fleet(fleet).lower_bound == pytest.approx(true_optimum(fleet), rel=1e-6)


@pytest.mark.parametrize(("seed", "noisy"), [(0, False), (1, False), (2, False), (3, True)])
def test_the_bound_and_the_price_are_those_of_a_linear_program(seed, noisy):
    fleet = lr.Fleet([short_lived(seed, 9, noisy), short_lived(seed + 4, 4)], 5.3)
    solution, (cost, price) = solve_fleet(fleet), relaxed_optimum(fleet)
    assert cost * (1 - (3e-3 if noisy else 1e-7)) <= solution.lower_bound <= cost * (1 + 1e-7)
    assert price > 0 and solution.price == pytest.approx(price, rel=0.05 if noisy else 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_no_other_price_gives_a_higher_bound_on_any_general_model(seed):
    model = general_model(seed, discount=None)
    fleet = lr.Fleet([lr.Group(model, 40, {action.name: 1 + n for n, action in enumerate(model.actions)})], 4)
    solution = solve_fleet(fleet)
    for price in (0, 0.9 * solution.price, 1.1 * solution.price + 0.01):
        assert relax(fleet, price).bound <= solution.lower_bound + 1e-7 * abs(solution.lower_bound)


@pytest.mark.parametrize(("step", "exact"), [(1, True), (0.1, True), (math.pi, False)])
def test_the_knapsack_against_every_choice(step, exact):
    generator, amounts = np.random.default_rng(0), step * np.array([0, 1, 2, 3])
    group = lr.Group(short_lived(0).model, 5, dict(zip(("look", "mend", "swap"), amounts[1:], strict=True)))
    gains = generator.normal(1, 2, (50, 5, 4)) * [0, 1, 1, 1]
    work = amounts[generator.integers(4, size=gains.shape)] * [0, 1, 1, 1]
    every, units = np.array(list(product(range(4), repeat=5))), np.arange(5)
    for gain, needed, chosen in zip(gains, work, Knapsack(lr.Fleet([group], 6 * step))(gains, work), strict=True):
        best = gain[units, every].sum(axis=1)[needed[units, every].sum(axis=1) <= 6.001 * step].max()
        assert needed[units, chosen].sum() <= 6.001 * step
        assert gain[units, chosen].sum() >= best - (1e-9 if exact else gain.max())
