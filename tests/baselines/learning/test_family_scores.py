"""A family's score, against the exact costs of its models and against the costs that are paid."""

import gymnasium as gym
import numpy as np
import pytest
from cases import solved
from families import small_wear, unruly_family

import limited_repair as lr
from limited_repair.agents import load_agent
from limited_repair.baselines import AgeRule, BayesianLearner, PeriodicInspection, evaluate, score_policy

LONG = {"horizon": 5000, "periods": 400_000}
TRANSIENT = 0.01  # Of the excess. The episodes start with new units, and the exact costs are for the long run.


def every_third_period(observations):
    """Inspect after three periods, and maintain from level 3 on."""
    is_worn = observations[:, 2:5].any(axis=1)
    is_due = observations[:, 5] > np.log1p(2.5)
    return np.select([is_worn, is_due], [lr.Action.MAINTAIN, lr.Action.INSPECT], lr.Action.WAIT)


def mean_exact_excess(models, policy_for, **options):
    costs = [evaluate(model, policy_for(model), **options).average_cost for model in models]
    return np.mean([cost / solved(model).average_cost - 1 for cost, model in zip(costs, models, strict=True)])


def assert_agrees(score, exact):
    low, high = score.details.excess_interval
    assert high - low < 0.08 * exact + 1e-6
    assert score.excess == pytest.approx(exact, abs=high - low + TRANSIENT * exact + 1e-6)


@pytest.mark.parametrize("observation", [None, "last-seen"])
def test_a_fixed_rule_scores_the_mean_of_the_models_exact_excesses(observation):
    family = small_wear()
    score = score_policy(family, every_third_period, observation=observation, **LONG)
    assert_agrees(
        score, mean_exact_excess(family.models("test"), lambda _: every_third_period, observation="last-seen")
    )
    assert score.lower_bound == pytest.approx(np.mean([solved(model).average_cost for model in family.models("test")]))
    assert score.interval[0] < score.cost < score.interval[1]


@pytest.mark.slow
def test_our_own_rules_act_on_a_family():
    family = small_wear()
    score = score_policy(family, AgeRule("wearout", 9), **LONG)
    assert_agrees(score, mean_exact_excess(family.models("test"), lambda model: AgeRule(model, 9)))


@pytest.mark.parametrize("seed", range(12))
def test_a_random_rule_scores_its_exact_excess_on_models_of_any_shape(seed):
    family = unruly_family(seed)
    model = family.template
    weights = np.random.default_rng(seed).normal(size=(model.levels + 2, model.action_count))

    def rule(observations):
        odds = np.exp(np.minimum(observations[:, : model.levels + 2], 1.5) @ weights)
        return odds / odds.sum(axis=1, keepdims=True)

    score = score_policy(family, rule, horizon=2000, periods=200_000)
    assert_agrees(score, mean_exact_excess(family.models("train"), lambda _: rule, observation="last-seen"))


def test_a_models_own_optimum_has_no_regret_and_its_agent_its_exact_excess():
    family = lr.Family({"test": ["wearout"]})
    assert score_policy(family, solved("wearout").policy, periods=20_000).excess == pytest.approx(0, abs=1e-9)
    agent = load_agent("wearout")
    exact = score_policy("wearout", agent).excess
    assert score_policy(family, agent, periods=50_000).excess == pytest.approx(exact, abs=2e-4)


@pytest.mark.slow
def test_a_learners_score_agrees_with_the_costs_that_it_pays():
    family = small_wear()
    learner = BayesianLearner(family)
    score = score_policy(family, learner, periods=300_000)

    envs = gym.make_vec("LimitedRepairFamily-v0", 3000, family=family, split="test", horizon=None)
    observations, _ = envs.reset(seed=1)
    costs = np.zeros(3000)
    periods = np.zeros(3000)
    state = None
    while periods.min() < 1000:
        actions, state = learner.predict(observations, state)
        observations, rewards, _, _, info = envs.step(actions)
        costs -= rewards * (periods < 1000)
        periods += info["elapsed"]
    # An episode ends with a worn unit, whose extra cost is not yet paid. That is about half a replacement.
    optima = np.array([solved(model).average_cost for model in family.models("test")])
    by_model = [((costs[envs.tasks == task].mean() + 60) / (1000 * optima[task]) - 1) for task in range(6)]
    assert np.mean(by_model) == pytest.approx(score.excess, abs=0.015)
    assert score.details.curve[-1] == (1000, pytest.approx(1000 * score.excess))


def test_the_interval_covers_the_mean_of_many_runs():
    runs = [score_policy(small_wear(), every_third_period, horizon=50, periods=3000, seed=seed) for seed in range(100)]
    truth = np.mean([run.excess for run in runs])
    assert 88 <= sum(low <= truth <= high for low, high in (run.details.excess_interval for run in runs)) <= 99


def test_memory_starts_afresh_with_each_batch_of_episodes(monkeypatch):
    monkeypatch.setattr("limited_repair.baselines.scoring.regret.family._MOST_EPISODES_AT_ONCE", 5)
    starts = []

    class Counter:
        def predict(self, observations, state=None, episode_start=None):
            assert (state is None) == episode_start.all() == episode_start.any()
            starts.append(episode_start.sum())
            return np.zeros(len(observations), dtype=int), (state or 0) + 1

    run = score_policy(small_wear(), Counter(), horizon=20, periods=240).details
    assert (run.episodes, sum(starts)) == (2, 12)


def test_a_policy_is_shown_the_context_only_if_asked():
    widths = set()

    def note(observations):
        widths.add(observations.shape[1])
        return np.zeros(len(observations), dtype=int)

    assert not score_policy(small_wear(), note, horizon=5, periods=50).details.context
    assert widths == {11}
    assert score_policy(small_wear(), note, horizon=5, periods=50, context=True).details.context
    assert widths == {11, 202}


@pytest.mark.parametrize(
    ("problem", "policy", "options", "cause"),
    [
        (small_wear(), every_third_period, {"split": "beyond"}, "no split 'beyond'"),
        (small_wear(), every_third_period, {"horizon": 0}, "must be a whole number from 1"),
        (small_wear(), every_third_period, {"observation": "belief"}, "gives no 'belief' observation"),
        (small_wear(), every_third_period, {"episode_start": "renewal"}, "does not apply to a family"),
        (small_wear(), PeriodicInspection("paper", 3, 2), {}, "has 4 working levels, and not 5"),
        ("wearout", every_third_period, {"split": "test"}, "anything but a family"),
        ("fleet-20", every_third_period, {"horizon": 10}, "anything but a family"),
    ],
)
def test_what_cannot_be_scored_is_refused(problem, policy, options, cause):
    with pytest.raises(lr.InputError, match=cause):
        score_policy(problem, policy, **options)


def test_without_a_test_split_the_score_is_not_on_train():
    family = lr.Family({"train": ["wearout"], "validation": ["wearout"]})
    assert score_policy(family, every_third_period, horizon=5, periods=10).details.split == "validation"


def test_a_model_that_costs_nothing_has_no_excess():
    free = lr.load_model("wearout").replace(costs=lr.Costs(0, 0, 0, 0))
    with pytest.raises(lr.InputError, match="Model 2 of the split 'test'.*must be above 0"):
        score_policy(lr.Family({"test": ["wearout", free]}), every_third_period)
