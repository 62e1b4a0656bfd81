"""Bounds, policies and scores of fleets with a discount, a start, a set-up cost or a need for working units."""

import math
import pickle
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from cases import ROOT
from fleet_mdp import monitored, random_system, relaxed_optimum, short_lived, true_optimum

import limited_repair as lr
from limited_repair.baselines import estimate_fleet, score_policy, solve, solve_fleet, tune_fleet_rules
from limited_repair.baselines.fleet.grid import joint
from limited_repair.baselines.fleet.grid.lookahead import JointValues, Situations
from limited_repair.baselines.fleet.grid.relaxation import relax_system
from limited_repair.baselines.fleet.rules import Neglect, Opportunistic, WorstFirst

SARSOP_UPPER_BOUNDS = {1: 51.8249, 2: 141.758, 3: 309.061, 4: 755.521}


def nothing():
    pass


@cache
def two_components():
    groups = lr.load_fleet("2-of-4").groups[:2]
    return solve_fleet(lr.Fleet(groups, discount=0.8, needs=2, down_cost=240), tolerance=1e-4)


def test_the_two_component_case_lies_inside_sarsops_bounds():
    solution = two_components()
    assert 193.398 <= solution.lower_bound <= 193.466
    assert solution.cost == pytest.approx(193.46, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("needs", SARSOP_UPPER_BOUNDS)
def test_the_published_systems_are_bracketed(needs):
    solution = solve_fleet(f"{needs}-of-4", time_limit=1000, tolerance=0.01)
    upper = SARSOP_UPPER_BOUNDS[needs]
    assert 0.98 * upper < solution.lower_bound < upper
    run = estimate_fleet(solution, solution.policy, periods=20_000)
    assert solution.lower_bound < run.discounted_cost < 1.01 * upper


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 30))])
def test_every_bound_and_the_policy_against_brute_force(seed):
    fleet = random_system(seed)
    optimum = true_optimum(fleet)
    solution = solve_fleet(fleet)
    assert 0.999 * optimum < solution.lower_bound <= optimum + 1e-7
    assert relax_system(fleet, 1e-3, 20, nothing).lower_bound <= optimum + 1e-7
    assert joint.revealed_bound(fleet, 1e-3, 20, nothing) <= optimum + 1e-7

    run = estimate_fleet(solution, solution.policy, periods=10_000)
    assert run.cost == pytest.approx(optimum, rel=0.002) and run.refused == 0
    assert abs(run.paid_cost - optimum) < run.paid_interval[1] - run.paid_interval[0]
    rival = estimate_fleet(solution, solution.index_policy, periods=2000)
    assert rival.refused == 0 and rival.interval[1] > 0.999 * optimum


@pytest.mark.parametrize("seed", [0, 6, 8])
def test_stepping_the_policy_through_gymnasium_agrees(seed):
    fleet = random_system(seed)
    solution = solve_fleet(fleet)
    envs = gym.make_vec("LimitedRepairFleet-v0", 3000, fleet=fleet)
    observations, _ = envs.reset(seed=0)
    returns = 0
    for period in range(80):
        observations, rewards, *_ = envs.step(solution.policy.predict(observations)[0])
        returns += fleet.discount**period * rewards
    assert abs(returns.mean() + true_optimum(fleet)) < 4 * returns.std() / 3000**0.5 < -0.06 * returns.mean()


@pytest.mark.parametrize("seed", range(6))
def test_the_backup_kernel_against_the_plain_lookahead(seed):
    fleet = random_system(seed)
    if seed % 2:  # With four units or more, the rest has several axes.
        fleet = fleet.replace(groups=[*fleet.groups, replace(monitored(3), down_levels=[2])])
    grids = joint._first_values(fleet, None).grids
    shape = joint._shape(fleet, grids)
    values = JointValues(fleet, grids, np.random.default_rng(seed).normal(0, 20, shape))

    least, best = joint.backup_of(values)(values.values)
    states = np.random.default_rng(0).integers(shape, size=(200, len(shape)))
    actions, expected = values.best_actions(Situations([grid.choices for grid in grids], states))
    assert least[tuple(states.T)] == pytest.approx(expected)
    assert (values.joint_actions[best[tuple(states.T)]] == actions).all()


def test_three_units_that_the_index_policy_fails():
    solution = solve_fleet(ROOT / "tests/data/models/three-units.toml")
    assert solution.method == "joint"
    assert solution.lower_bound == pytest.approx(14.765, abs=2e-3)
    assert estimate_fleet(solution, solution.policy, periods=1).cost == pytest.approx(14.765, abs=2e-3)


@pytest.mark.parametrize("name", ["wearout", "tijms", "wearout-noisy"])
def test_independent_units_cost_what_each_does_alone(name):
    model = lr.load_model(name).replace(one_action_per_period=True, discount=0.9)
    low, high = solve(model).bounds
    solution = solve_fleet(lr.Fleet([lr.Group(model, 30)], discount=0.9))
    assert 0.997 * 30 * low < solution.lower_bound <= 30 * high
    assert estimate_fleet(solution, solution.policy, periods=2000).cost == pytest.approx(30 * high, rel=0.005)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seconds", [1e-3, 20])
def test_where_acting_never_pays_the_bound_has_a_closed_form(discount, seconds):
    """Each unit is down with chance 1/2 in every period, whatever came before."""
    coin = lr.GeneralModel([[0.5, 0.5], [0.5, 0.5]], [lr.NamedAction("swap", 1e4, "new")], operating=[0, 2])
    group = lr.Group(coin, 3, start=[0.5, 0.5], down_levels=[2])
    fleet = lr.Fleet([group], discount=discount, needs=2, down_cost=10, setup_cost=1)
    optimum = (3 * 1 + 10 / 2) / (1 - (discount or 0))
    solution = solve_fleet(fleet, time_limit=seconds)
    assert solution.lower_bound <= optimum
    if seconds > 1:
        assert solution.lower_bound == pytest.approx(optimum, rel=1e-3)
        assert solution.cost == pytest.approx(optimum)


def test_a_model_that_can_be_stranded_needs_only_the_fleets_discount():
    wear = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    model = lr.GeneralModel(wear, [lr.NamedAction("look", 1)], operating=[0, 2, 6], discount=0.6)
    solution = solve_fleet(lr.Fleet([lr.Group(model, 2)], discount=0.9, setup_cost=1))
    assert solution.lower_bound == pytest.approx(2 * 4 * 0.9 / 0.1, rel=1e-3)


def test_a_start_that_a_new_unit_never_reaches():
    cheap_for_ever = lr.GeneralModel(np.eye(2), [lr.NamedAction("swap", 9, "new")], operating=[5, 1])
    solution = solve_fleet(lr.Fleet([lr.Group(cheap_for_ever, 2, start=[0, 1])]), time_limit=1)
    assert solution.lower_bound <= 2 == pytest.approx(estimate_fleet(solution, solution.policy, periods=1).cost)

    mend = lr.NamedAction("mend", 5, np.eye(3)[[0, 0, 2]])
    trapping = lr.GeneralModel([[0.9, 0.1, 0], [0, 1, 0], [0, 0, 1]], [mend], operating=[0, 1, 50])
    with pytest.raises(lr.InputError, match="depends on luck"):
        lr.Fleet([lr.Group(trapping, 20, start=[0.5, 0, 0.5])])


@pytest.mark.filterwarnings("ignore:The discount of")
@pytest.mark.parametrize(("life", "discount"), [(45, 0.8), pytest.param(7, 0.9999, marks=pytest.mark.slow)])
def test_a_discounted_score_covers_costs_that_come_late_or_by_the_clock(life, discount):
    ageing = np.eye(life + 1, k=1)
    ageing[-1, -1] = 1
    model = lr.GeneralModel(ageing, [lr.NamedAction("swap", 10, "new")], failure=lr.Failure(1e4))
    fleet = lr.Fleet([lr.Group(model, 2)], discount=discount)
    run = estimate_fleet(solve_fleet(fleet, time_limit=5), Neglect(fleet), periods=1)
    exact = 2e4 * discount**life / (1 - discount**life)
    assert run.cost == pytest.approx(exact, rel=1e-3)
    assert run.interval[0] <= exact * (1 + 1e-9) and exact <= run.interval[1] * (1 + 1e-9)


@pytest.mark.parametrize("small_first", [False, True])
def test_the_grids_keep_to_the_cap_on_memory(small_first, monkeypatch):
    monkeypatch.setattr(joint, "MEMORY_CAP", 2e6)
    fleet = lr.load_fleet("1-of-4")
    if small_first:  # The backup keeps most beside the values where the first two grids are small.
        fleet = fleet.replace(groups=[replace(monitored(3), count=2), *fleet.groups[:3]], needs=4)
    values = joint.solve_jointly(fleet, 1e-6, 1000, nothing).values
    backup = joint.backup_of(values)
    kept = [*backup._products.values(), *(array for rest in backup._rests.values() for array in rest)]
    assert 2e6 / 3 < 5 * values.values.nbytes + sum(array.nbytes for array in kept) <= 2e6


def test_the_relaxation_of_a_crew_is_that_of_a_linear_program():
    fleet = lr.Fleet([short_lived(0, 9), short_lived(4, 4)], 5.3)
    cost, price = relaxed_optimum(fleet)
    relaxed = relax_system(fleet, 1e-4, 60, nothing)
    assert 0.999 * cost < relaxed.lower_bound <= cost * (1 + 1e-7)
    assert relaxed.groups.prices.work == pytest.approx(price, rel=1e-3)


def test_a_price_for_each_period_closes_the_gap_of_a_discounted_crew():
    fleet = lr.Fleet([replace(monitored(3), count=200)], 40, discount=0.9)
    solution = solve_fleet(fleet)
    run = estimate_fleet(solution, solution.policy, periods=2000)
    assert solution.price > 0
    assert 0.98 * run.cost < solution.lower_bound < run.interval[1]


def test_many_units_do_not_all_stop_at_once():
    group = replace(monitored(1), count=14, down_levels=[3])
    fleet = lr.Fleet([group], 9, discount=0.8, needs=10, down_cost=400, setup_cost=5)
    solution = solve_fleet(fleet, time_limit=5)
    run = estimate_fleet(solution, solution.policy, periods=8000)
    assert solution.method == "relaxation" and run.refused == 0
    assert solution.lower_bound < run.cost < estimate_fleet(solution, Neglect(fleet), periods=8000).cost
    assert abs(run.paid_cost - run.cost) < run.paid_interval[1] - run.paid_interval[0]


def test_a_discounted_score_covers_the_exact_cost_of_doing_nothing():
    solution = two_components()
    beliefs = np.array([[0.6, 0.4, 0]] * 2)
    exact = 0
    for period in range(200):
        exact += 0.8**period * 240 * (1 - np.prod(1 - beliefs[:, 2]))
        beliefs = np.array([b @ g.model.transitions[0] for b, g in zip(beliefs, solution.fleet.groups, strict=True)])

    for policy in (Neglect(solution.fleet), lambda observation: [0, 0]):
        score = score_policy(solution, policy, periods=1)
        assert score.interval[0] <= exact <= score.interval[1] < 1.001 * exact
        assert (score.discounted_cost, score.average_cost) == (score.cost, None)


def test_a_policy_for_each_unit_has_its_own_memory_in_each_episode():
    class ReplaceEvery:
        observation = "raw"

        def __init__(self, periods):
            self.periods = periods

        def predict(self, rows, state=None, episode_start=None):
            assert rows.shape[1] == 9
            age = 1 if episode_start[0] else state + 1
            return np.full(len(rows), int(age % self.periods == 0)), age

    class ReplaceInTurn:
        def predict(self, observation, state=None, episode_start=None):
            age = 1 if episode_start[0] else state + 1
            return np.array([age % 4 == 0, age % 5 == 0], dtype=int), age

    solution = two_components()
    central = score_policy(solution, ReplaceInTurn(), periods=1)
    for policies in ([ReplaceEvery(4), ReplaceEvery(5)], {"unit_1": ReplaceEvery(5), "unit_0": ReplaceEvery(4)}):
        assert score_policy(solution, policies, periods=1).cost == pytest.approx(central.cost)
    with pytest.raises(lr.InputError, match="1 policies, but 'fleet' has 2 units"):
        score_policy(solution, [ReplaceEvery(4)])
    with pytest.raises(lr.InputError, match="'unit_1' is missing"):
        score_policy(solution, {"unit_0": ReplaceEvery(4), "pump": ReplaceEvery(4)})


def test_a_solution_survives_pickling():
    solution = two_components()
    observation, _ = gym.make("LimitedRepairFleet-v0", fleet=solution.fleet).reset(seed=0)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.policy.predict(observation)[0].tolist() == solution.policy.predict(observation)[0].tolist()


def test_the_opportunistic_rule_lowers_its_limits_only_when_the_setup_is_paid():
    rule = Opportunistic(lr.load_fleet("setup-3"), [math.inf, 4, 2, 0, 0.5])
    for levels, actions in [([3, 3, 1], [0, 0, 0]), ([4, 3, 2], [2, 2, 0])]:
        observation = np.zeros((3, 7))
        observation[np.arange(3), np.array(levels) - 1] = 1
        assert rule.predict(observation)[0].tolist() == actions


@pytest.mark.slow
def test_opportunities_pay_where_the_setup_is_dear():
    fleet = lr.Fleet([replace(monitored(7), count=3)], setup_cost=15)
    solution = solve_fleet(fleet)
    costs = {name: estimate_fleet(solution, rule).cost for name, rule in tune_fleet_rules(fleet).items()}
    assert 0.999 * solution.lower_bound < costs["opportunistic"] < 0.97 * costs["worst first"]


@pytest.mark.slow
def test_worst_first_is_tuned_at_the_fleets_own_size():
    from limited_repair.baselines.fleet.tuning import tune_fleet_rule

    solution = solve_fleet("fleet-1000")
    tuned = tune_fleet_rule(solution.fleet, "worst first")
    by_hand = WorstFirst(solution.fleet, [1.3, 2.1, 2])
    ours, theirs = (estimate_fleet(solution, rule, periods=2000).excess for rule in (tuned, by_hand))
    assert ours < theirs + 0.005 < 0.085
