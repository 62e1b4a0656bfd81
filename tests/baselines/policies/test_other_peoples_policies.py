import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pytest
from cases import REFERENCE, assert_near, noisy_model, solved

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.agents import load_agent
from limited_repair.baselines import AgeRule, evaluate, explain, score_policy, simulate

COIN_COST = 19.2125


def chance_of_maintaining(seen):
    best = seen[:, 0]
    return np.where((seen[:, 5] > 0) & (best == 0), 1.0, 0.2 * ((best > 0) & (best < 0.4)))


def with_hidden_coin(seed, one_for_the_batch=False):
    coin = np.random.default_rng(seed)
    return lambda seen: 2 * (coin.random(1 if one_for_the_batch else len(seen)) < chance_of_maintaining(seen))


def riskiest_tenth(seen):
    actions = np.zeros(len(seen), dtype=int)
    actions[np.argsort(seen[:, 0])[: len(seen) // 10]] = 2
    return actions


def above_the_mean(seen):
    return 2 * (seen[:, 0] < seen[:, 0].mean() - 0.3)


class Counter:
    """Maintains at every tenth step of an episode, four times: on wearout, that is one life of the age rule."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        steps = np.where(episode_start, 0, 0 if state is None else state)
        return 2 * ((steps % 10 == 9) & (steps < 40)), steps + 1


def test_a_coin_that_is_declared_is_evaluated_exactly():
    def declared(seen):
        chance = chance_of_maintaining(seen)
        return np.column_stack([1 - chance, 0 * chance, chance])

    assert evaluate("wearout", declared).average_cost == pytest.approx(COIN_COST, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("one_for_the_batch", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_coin_is_refused_by_evaluate_and_simulated_right(seed, one_for_the_batch):
    for judge in (evaluate, explain):
        with pytest.raises(lr.InputError, match="Use simulate"):
            judge("wearout", with_hidden_coin(seed, one_for_the_batch))
    run = simulate("wearout", with_hidden_coin(seed, one_for_the_batch), 100_000, seed)
    assert_near(run.average_cost, run.interval, COIN_COST, within=0.2)


def test_a_hidden_coin_is_found_on_a_noisy_model():
    with pytest.raises(lr.InputError, match="Use simulate"):
        evaluate("wearout-noisy", with_hidden_coin(0))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["wearout", "wearout-noisy"])
@pytest.mark.parametrize("policy", [riskiest_tenth, above_the_mean])
def test_a_policy_that_compares_the_units_of_a_batch_is_refused_by_all(model, policy):
    for judge in (evaluate, simulate, lambda *given: simulate(*given, 20_000, stepwise=True)):
        with pytest.raises(lr.InputError, match="rest of the batch"):
            judge(model, policy)


def test_memory_does_not_hide_that_a_policy_compares_units():
    class Ranking:
        def predict(self, observation, state=None):
            return riskiest_tenth(observation), 1

    with pytest.raises(lr.InputError, match="rest of the batch"):
        score_policy(solved("wearout"), Ranking(), periods=20_000)


def test_rounding_that_tips_a_tie_is_not_taken_for_comparing_units():
    edge = np.float32(lr.load_model("wearout").transitions[0, 0, 0] / (1 - 0.0005))

    def rounds_by_batch_size(seen):
        return 2 * (seen[:, 0] + (1e-6 if len(seen) % 64 else -1e-6) < edge)

    assert evaluate("wearout", rounds_by_batch_size).exact


@pytest.mark.slow
def test_the_caller_chooses_when_episodes_start_or_is_told_what_was_assumed():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        each_life, once = (simulate("wearout", Counter(), 100_000, episode_start=when) for when in ("renewal", "once"))
        simulate(noisy_model(0), lambda seen: np.zeros(len(seen), dtype=int), 1000)
    assert_near(
        each_life.average_cost, each_life.interval, evaluate("wearout", AgeRule("wearout", 9)).average_cost, within=0.08
    )
    assert once.average_cost == pytest.approx(REFERENCE["wearout"]["run_to_failure_cost"], rel=0.03)
    with pytest.warns(InputNotice, match="starts only once"):
        assert simulate("wearout", Counter(), 100_000) == once
    with pytest.raises(lr.InputError, match="Did you mean 'renewal'"):
        simulate("wearout", Counter(), episode_start="renewals")


@pytest.mark.filterwarnings("default")
def test_the_commands_choose_when_episodes_start(cli):
    word = f"{Path(__file__)}:Counter"
    simulating = ("simulate", "wearout", "--policy", word, "--periods", 20_000, "--json")
    assert "--episode-start" in cli(*simulating).json["warnings"][0]
    run = cli(*simulating, "--episode-start", "renewal").json
    rows = cli("compare", "wearout", word, "--periods", 20_000, "--episode-start", "renewal", "--json").json["policies"]
    assert not run["warnings"] and run["average_cost"] < 20
    assert [row["average_cost"] for row in rows if row["name"] == word] == [
        pytest.approx(run["average_cost"], rel=0.03)
    ]
    cli("compare", "wearout", "--episode-start", "never").refused("once, renewal")


def test_python_warns_of_an_agent_trained_on_other_costs():
    dearer = lr.load_model("wearout").replace(costs=lr.Costs(3, 30, 120, 5000))
    for judge in (evaluate, explain, lambda *given: simulate(*given, 1000)):
        with pytest.warns(InputNotice, match="trained on another model"):
            judge(dearer, load_agent("wearout"))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["wearout", noisy_model(0)])
def test_the_optimal_policy_is_evaluated_and_not_taken_on_trust(model):
    right = solved(model)
    wrong = dataclasses.replace(right, average_cost=right.average_cost / 2, bounds=(0, right.average_cost / 2))
    score = score_policy(wrong, wrong.policy)
    assert score.cost == pytest.approx(right.average_cost, rel=0.02)
    assert score.method != "bounded"
