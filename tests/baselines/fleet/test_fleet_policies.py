from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from cases import assert_near
from fleet_mdp import short_lived

import limited_repair as lr
from limited_repair.baselines import estimate_fleet, solve_fleet, tune_fleet_rules
from limited_repair.baselines.fleet.planning import best_policy_cost, forecast
from limited_repair.baselines.fleet.rules import FixedRounds, Neglect, WorstFirst
from limited_repair.envs.fleet.states import FleetState, GroupState
from limited_repair.models.dynamics import run_to_failure_cost

solved = cache(solve_fleet)
SMALL = lr.Fleet([short_lived(1, 6), short_lived(2, 4, noisy=True)], 6)


@pytest.mark.slow
@pytest.mark.parametrize(("units", "periods", "limit"), [(20, 20_000, 0.05), (100, 60_000, 0.006), (1000, 1200, 0.001)])
def test_the_index_policy_is_close_to_the_bound(units, periods, limit):
    solution = solved(f"fleet-{units}")
    run = estimate_fleet(solution, solution.policy, periods=periods)
    assert 0 < run.excess < limit and run.refused == 0 and run.work <= units / 2
    assert run.interval[1] - run.interval[0] < (run.paid_interval[1] - run.paid_interval[0]) / 5
    assert_near(run.paid_cost, run.paid_interval, run.average_cost, within=0.1)


def test_stepping_the_index_policy_through_gymnasium_agrees():
    solution, env = solved("fleet-20"), gym.make("LimitedRepairFleet-v0", fleet="fleet-20", horizon=None)
    observation, costs = env.reset(seed=0)[0], []
    for _ in range(3300):
        observation, *_, info = env.step(solution.policy.predict(observation)[0])
        assert info["refused"] == 0 and info["work"] <= 10
        costs.append(info["expected_cost"])
    batches = np.reshape(costs[300:], (10, -1)).mean(axis=1)
    estimate = estimate_fleet(solution, solution.policy, periods=20_000).average_cost
    assert abs(batches.mean() - estimate) < 4 * batches.std(ddof=1) / 10**0.5 < 0.08 * estimate


def test_the_estimate_is_unbiased_with_outages_and_noise():
    solution = solve_fleet(SMALL)
    run = estimate_fleet(solution, Neglect(SMALL), periods=20_000)
    assert_near(
        run.average_cost, run.interval, sum(g.count * run_to_failure_cost(g.model) for g in SMALL.groups), within=0.003
    )
    run = estimate_fleet(solution, solution.policy, periods=20_000)
    assert_near(run.paid_cost, run.paid_interval, run.average_cost, within=0.012)


def test_anybodys_policy_is_scored_with_its_memory_and_its_refusals():
    class EveryOther:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            assert episode_start[0] == (state is None)
            return np.full(len(observation), 3 * bool(state)), not state

    fleet = lr.Fleet([short_lived(0, 4)], 6)
    run = estimate_fleet(fleet, EveryOther(), periods=400)
    assert (run.work, run.refused, run.periods) == (3, 1, 400)
    with pytest.raises(lr.InputError, match="Expected 4 integer actions"):
        estimate_fleet(fleet, lambda observation: [0])
    with pytest.raises(lr.InputError, match="made for .*units=20"):
        estimate_fleet(fleet, solved("fleet-20").policy)


def test_the_rules_do_as_they_say():
    fleet, observation = lr.load_fleet("fleet-20"), np.zeros((20, 7))
    observation[np.arange(20), [2, 4, 3, 1, 1, 1] + [0] * 14] = 1
    # Two repairs take 8 of the 10, and the two inspections that then fit go to the riskiest.
    assert WorstFirst(fleet, [2, 3, 2]).predict(observation)[0].tolist() == [0, 2, 2, 1, 1, 0] + [0] * 14
    rounds = FixedRounds(fleet, [4, np.inf, 2])
    turns = np.array([rounds.predict(observation)[0] for _ in range(4)])
    assert (turns.sum(axis=0) == 1).all() and (turns.sum(axis=1) == 5).all()


@pytest.mark.slow
def test_tuning_beats_other_settings_and_loses_to_the_index_policy():
    solution = solve_fleet(lr.Fleet([short_lived(0, 8)], 9))
    others = {"index": solution.policy, "untuned": WorstFirst(solution.fleet, [1.5, 2.9, 3])}
    policies = tune_fleet_rules(solution.fleet) | others
    costs = {name: estimate_fleet(solution, each, periods=8000).average_cost for name, each in policies.items()}
    assert costs["index"] < min(costs["worst first"], costs["fixed rounds"], costs["own plans"])
    assert max(costs["worst first"], costs["fixed rounds"]) < costs["untuned"] < costs["run to failure"]


@pytest.mark.slow
def test_a_forecast_starts_from_the_given_beliefs():
    fleet, belief = lr.load_fleet("fleet-20"), np.array([0, 0.5, 0, 0, 0.5])
    state = FleetState([GroupState(np.tile(belief, (20, 1)), np.full(20, 2), np.zeros(20, dtype=int))])
    ahead, table = forecast(Neglect(fleet), state, 2), fleet.groups[0].unit.table
    failing = belief @ table.hazard[2]
    assert ahead.costs[0] == pytest.approx(20 * 1000 * failing)
    later = belief @ table.wear[2] @ table.hazard[2] + failing * table.hazard[0, 0]
    assert ahead.failures == pytest.approx([20 * failing, 20 * later], rel=0.04)


def test_a_large_fleets_cost_is_scaled_up_from_its_miniature(monkeypatch):
    for name, value in (
        ("planning._LARGE_FLEET", 50),
        ("planning._MINIATURE_UNITS", 20),
        ("runs._UNIT_PERIODS", 1),
    ):
        monkeypatch.setattr(f"limited_repair.baselines.fleet.{name}", value)
    solution = solve_fleet(lr.Fleet([short_lived(0, 100)], 60))
    with pytest.warns(UserWarning, match="in miniature"):
        scaled = best_policy_cost(solution)
    whole = estimate_fleet(solution, solution.policy)
    assert scaled.interval[0] == solution.lower_bound < whole.average_cost < scaled.interval[1]
    assert (scaled.average_cost, scaled.work) == pytest.approx((whole.average_cost, whole.work), rel=0.05)


def test_in_a_forecast_a_renewed_unit_is_maintained_again():
    state = FleetState([GroupState(np.eye(5)[[0] * 20], np.zeros(20, dtype=int), np.ones(20, dtype=int))])
    assert forecast(solved("fleet-20").policy, state, 5).work[-1] > 5
