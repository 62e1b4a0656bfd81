import itertools

import gymnasium as gym
import numpy as np
import pytest
from cases import solved, with_hazards
from families import small_wear, unruly_family

import limited_repair as lr
from limited_repair.baselines import BayesianLearner, evaluate, score_policy
from limited_repair.baselines.learning.plans import planned_actions
from limited_repair.baselines.learning.posterior import LikeliestModel, PosteriorSampling
from limited_repair.baselines.learning.single_plan import best_single_plan
from limited_repair.envs.family.observations import read_last_seen

ID = "LimitedRepairFamily-v0"
LEARNERS = (BayesianLearner, PosteriorSampling, LikeliestModel)


def play(family, policy, steps, split="train", copies=8):
    """The observations and the actions of each step, and the last memory."""
    envs = gym.make_vec(ID, copies, family=family, split=split, horizon=None)
    observations, _ = envs.reset(seed=0)
    history = []
    state = None
    for _ in range(steps):
        actions, state = policy.predict(observations, state)
        history.append((observations, actions))
        observations = envs.step(actions)[0]
    return history, state


def forward_log_likelihood(model, observations):
    """The forward algorithm, one step at a time, up to the last step that showed a level or a failure."""
    table = model.table
    masses = np.eye(model.levels)[0]
    log_chance = 0.0
    at_last_sighting = 0.0
    levels, ages, repairs = read_last_seen(model.levels, model.max_repairs, observations)
    for step in range(1, len(observations)):
        action = observations[step, model.levels + 2 : -1].argmax()
        failed = observations[step, -1]
        move = table.move(repairs[step - 1], action)
        if table.instant[repairs[step - 1], action] and (failed or ages[step] > 0):
            action = 0
            move = table.move(repairs[step - 1], action)
        seen = np.eye(model.levels)[levels[step]]
        masses = masses @ table.effects[move.effect]
        if failed:
            masses = seen * (masses @ table.hazard[move.next_repairs])
        elif move.runs and table.monitor:
            masses = seen * (masses @ table.wear[move.next_repairs])
        elif action:
            masses = seen * masses
        with np.errstate(divide="ignore"):
            if failed or action or table.monitor:
                at_last_sighting = log_chance + np.log(masses.sum())
        if move.runs and not failed and not table.monitor:
            masses = masses @ table.wear[move.next_repairs]
    return at_last_sighting


@pytest.mark.parametrize("seed", range(16))
def test_the_posterior_is_that_of_the_forward_algorithm(seed):
    family = unruly_family(seed)
    history, memory = play(family, PosteriorSampling(family), 40)
    for copy, log_weights in enumerate(memory.log_weights):
        observations = np.array([rows[copy] for rows, _ in history])
        exact = np.array([forward_log_likelihood(model, observations) for model in family.models("train")])
        possible = np.isfinite(exact)
        assert np.ptp(log_weights[possible] - exact[possible]) < 1e-3


@pytest.mark.parametrize("seed", range(16))
def test_with_one_model_there_is_nothing_to_learn_and_nothing_is_lost(seed):
    family = lr.Family({"train": unruly_family(seed).models("train")[:1]})
    for make in (*LEARNERS, best_single_plan):
        assert score_policy(family, make(family), horizon=200, periods=2000).excess == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_the_reference_improves_on_the_single_plan_on_any_shape(seed):
    """The models differ only in their wear, since no learner is shown prices."""
    first, *others = unruly_family(seed).models("train")
    family = lr.Family({"train": [first, *(first.replace(transitions=other.transitions) for other in others)]})
    learner = score_policy(family, BayesianLearner(family), horizon=400, periods=40_000).details
    single = score_policy(family, best_single_plan(family), horizon=400, periods=40_000).details
    assert learner.excess_interval[0] <= single.excess_interval[1] + 1e-6


@pytest.mark.slow
def test_the_single_plan_beats_each_neighbour_and_each_models_own_plan():
    family = small_wear(6, 1)
    models = family.models("train")

    def mean_excess(waits, actions):
        def policy(observations):
            levels, ages, repairs = read_last_seen(5, 3, observations)
            return planned_actions(waits[repairs, levels], actions[repairs, levels], ages)

        costs = [evaluate(model, policy, observation="last-seen").average_cost for model in models]
        return np.mean([cost / solved(model).average_cost for cost, model in zip(costs, models, strict=True)]) - 1

    best_waits, best_actions = (array[:, 0] for array in best_single_plan(family).plan)
    least = mean_excess(best_waits, best_actions)
    assert all(least <= mean_excess(solved(m).schedule.waits, solved(m).schedule.actions) for m in models)
    for repairs, change in itertools.product(range(4), (-1, 1)):
        waits = best_waits.copy()
        waits[repairs, 0] += change
        assert least <= mean_excess(waits, best_actions)


@pytest.mark.parametrize(("slow_leave", "inspection"), [(0, 0.3), (1e-5, 3)])
def test_the_single_plan_finds_a_compromise_with_a_model_that_never_acts(slow_leave, inspection):
    def model(leave):
        drift = np.array([[1 - leave, leave, 0], [0, 1 - leave, leave], [0, 0, 1]])
        transitions = with_hazards(drift, np.array([[0.002, 0.03, 0.2]] * 2))
        return lr.Model(transitions, np.eye(3)[[0, 0, 0]], lr.Costs(inspection, 8, 30, 200))

    def inspect_after(wait):
        def policy(observations):
            levels, ages, _ = read_last_seen(3, 1, observations)
            return np.where(levels > 0, 2, ages % (wait + 1) == wait)

        return policy

    family = lr.Family({"train": [model(0.1), model(slow_leave)]})
    best = score_policy(family, best_single_plan(family), periods=40_000).excess
    assert best < 1.03 * min(score_policy(family, inspect_after(wait), periods=40_000).excess for wait in (3, 10, 25))


@pytest.mark.slow
def test_learning_beats_the_single_plan_and_the_reference_beats_the_rest():
    family = small_wear(200, 40)
    makers = (*LEARNERS, best_single_plan)
    bayesian, sampling, likeliest, single = (score_policy(family, make(family), periods=200_000) for make in makers)
    assert bayesian.details.excess_interval[1] < min(sampling.excess, likeliest.excess, single.excess)
    curve = dict(bayesian.details.curve)
    assert curve[1000] - curve[800] < 0.8 * curve[200]


@pytest.mark.parametrize("make", [*LEARNERS, best_single_plan])
def test_no_reference_reads_the_models_that_it_is_scored_on(make):
    """A twin that was made without the test split takes the same actions from the observations alone."""
    family = small_wear()
    history, _ = play(family, make(family), 150, split="test")
    twin = make(lr.Family({"train": family.models("train")}))
    state = None
    for observations, actions in history:
        repeated, state = twin.predict(observations, state)
        assert np.array_equal(repeated, actions)


def test_one_observation_at_a_time_and_a_new_episode_forgets():
    family = small_wear()
    learner = BayesianLearner(family)
    env = gym.make(ID, family=family, split="test")
    episodes = []
    state = None
    for _ in range(2):
        observation, _ = env.reset(seed=3)
        actions = []
        for _ in range(100):
            action, state = learner.predict(observation, state)
            observation = env.step(action)[0]
            actions.append(int(action))
        episodes.append(actions)
    assert episodes[0] == episodes[1]
    assert set(episodes[0]) == {0, 1, 2}
    with pytest.raises(lr.InputError, match="Pass the state"):
        learner.predict(observation)
    with pytest.raises(lr.InputError, match="takes 11 finite numbers"):
        learner.predict(observation[:7], state)


@pytest.mark.slow
def test_the_reference_meets_its_target_on_wear():
    run = score_policy("wear", BayesianLearner("wear"), split="test", horizon=1000).details
    low, high = run.excess_interval
    assert high < 0.06
    assert high - low < 0.01
