import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from cases import EXACT_SCENARIOS, REFERENCE, assert_near, random_model, scribble, solved

import limited_repair as lr
from limited_repair.baselines import (
    AgeRule,
    PeriodicInspection,
    RiskThreshold,
    RunToFailure,
    evaluate,
    explain,
    simulate,
    tune_rules,
)
from limited_repair.baselines.scoring.intervals import ratio_interval


def always(action):
    return lambda observations: np.full(len(observations), action)


@pytest.mark.parametrize("name", EXACT_SCENARIOS)
def test_doing_nothing_and_the_optimum_match_the_reference(name):
    nothing = evaluate(name, RunToFailure(name))
    best = evaluate(name, solved(name).policy)
    assert nothing.average_cost == pytest.approx(REFERENCE[name]["run_to_failure_cost"], rel=1e-9)
    assert nothing.mean_life * nothing.failure_rate == pytest.approx(1)
    assert best.average_cost == pytest.approx(REFERENCE[name]["average_cost"], rel=1e-9)
    assert sum(dataclasses.astuple(best.split)) == pytest.approx(best.average_cost)


def test_idle_actions_are_paid_for_and_cannot_stall_the_clock():
    assert evaluate("paper", always(1)).split.inspection > 1
    model = lr.Model([[[0.9, 0.1], [0, 1]]], [[1]], lr.Costs(2, 5, 7, 50))
    assert [evaluate(model, always(action)).average_cost for action in range(3)] == pytest.approx([5, 7, 12])


@pytest.mark.parametrize("seed", range(20))
def test_any_stochastic_policy_costs_what_the_hidden_process_pays(seed):
    model = random_model(seed)
    policy = scribble(model, seed)
    exact = evaluate(model, policy)
    run = simulate(model, policy, 300_000, seed)
    assert_near(run.paid_cost, run.paid_interval, exact.average_cost, within=0.025)
    assert_near(run.average_cost, run.interval, exact.average_cost, within=0.012)
    assert run.periods / run.lives == pytest.approx(exact.mean_life, rel=0.03)


def test_a_policy_with_memory_is_sent_to_simulate():
    calls = itertools.count()

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.zeros(len(observation), dtype=int), (np.zeros(len(observation)),)

    for policy in (Recurrent(), lambda seen: np.full(len(seen), next(calls) % 30 == 29)):
        with pytest.raises(lr.InputError, match="Use simulate"):
            evaluate("paper", policy)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (always(3), "returned 3"),
        (always(0.5), "returned 0.5"),
        (lambda seen: 0, "must return"),
        (lambda seen: np.ones((len(seen), 3)), "no distribution"),
        ("optimal", "needs a predict method"),
        (RunToFailure("wearout"), "was made for 'wearout'"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(lr.InputError, match=message):
        evaluate("paper", policy)


def test_tuned_rules_match_the_reference():
    costs = {name: evaluate("paper", rule).average_cost for name, rule in tune_rules("paper").items()}
    assert (costs["age"], costs["periodic inspection"]) == pytest.approx((28.39228, 28.31232), abs=5e-6)
    assert 28.389600391 - 1e-8 <= costs["risk threshold"] < costs["run to failure"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bridge", *map(random_model, range(4))])
def test_no_setting_of_a_rule_beats_the_tuned_one(model):
    tuned = tune_rules(model)
    model = lr.load_model(model)
    others = {
        "age": [AgeRule(model, periods) for periods in range(1, 9)],
        "periodic inspection": [
            PeriodicInspection(model, periods, level) for periods in range(1, 5) for level in range(2, model.levels + 1)
        ],
        "risk threshold": [RiskThreshold(model, risk) for risk in np.linspace(0.05, 0.9, 12)],
    }
    for name, rules in others.items():
        best = evaluate(model, tuned[name]).average_cost
        assert all(best <= evaluate(model, rule).average_cost * (1 + 1e-7) for rule in rules)


@pytest.mark.slow
@pytest.mark.parametrize("keep_state", [True, False])
@pytest.mark.parametrize("name", ["age", "periodic inspection", "risk threshold"])
def test_rules_act_in_the_environment_at_their_exact_cost(name, keep_state):
    rule = tune_rules("bridge")[name]
    envs = gym.make_vec("LimitedRepairCycle-v0", 200, model="bridge")
    observations, _ = envs.reset(seed=0)
    state = None
    costs = np.zeros(200)
    periods = np.zeros(200)
    lives = np.zeros(200)
    while lives.min() < 5:
        actions, state = rule.predict(observations, state if keep_state else None)
        observations, _, ended, _, info = envs.step(actions)
        counting = lives < 5
        costs[counting] += info["expected_cost"][counting]
        periods[counting] += info["elapsed"][counting]
        lives += ended
    cost, limits = ratio_interval(costs, periods)
    assert_near(cost, limits, evaluate("bridge", rule).average_cost, within=0.04)


@pytest.mark.parametrize("seed", range(15))
def test_the_losses_of_a_policy_sum_to_its_excess_cost(seed):
    model = random_model(seed)
    found = explain(model, scribble(model, seed))
    assert sum(each.loss for each in found.departures) == pytest.approx(found.average_cost - found.optimum, abs=1e-8)
    assert all(each.advantage > 0 for each in found.departures)


def test_the_optimal_policy_loses_nowhere():
    found = explain("wearout", solved("wearout").policy)
    assert (found.departures, list(found.schedule)) == ((), list(found.optimal_schedule))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [2, 3])
def test_a_rules_clock_waits_for_the_first_period_of_a_replaced_unit(periods):
    """A perfect sensor that is given as a matrix sends the same problem through the belief tree."""

    def cost(readings):
        actions = [lr.NamedAction("look", 5, readings=readings, duration=1), lr.NamedAction("swap", 10, "new")]
        wear = [[0.8, 0.2], [0, 1]]
        model = lr.GeneralModel(wear, actions, operating=[0, 3], discount=0.9, one_action_per_period=True)
        return evaluate(model, PeriodicInspection(model, periods, 2)).discounted_cost

    assert cost(np.eye(2)) == pytest.approx(cost("exact"), rel=1e-9)
