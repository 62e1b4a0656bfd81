from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from cases import assert_near, cost_scale, general_model, noisy_model, scribble
from gymnasium.wrappers import FrameStackObservation, TransformObservation
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

import limited_repair as lr
from limited_repair.agents import LimitedRepairVecEnv, VecRecordRegret, load_agent
from limited_repair.baselines import (
    RecordRegret,
    VectorRecordRegret,
    estimate,
    evaluate,
    simulate,
    solve,
    tune_rules,
)
from limited_repair.baselines.planning.ladder import fully_observed, ladder, rule_costs
from limited_repair.baselines.policies.consistency import probe_states
from limited_repair.baselines.scoring.regret.regrets import Regrets
from limited_repair.envs import LimitedRepairVectorEnv

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair.baselines.WideBoundsWarning")
solved = cache(solve)


def every_third_period(rows):
    """On "last-seen": inspect three periods after a sighting, and maintain from level 3 on."""
    seen_worn = rows[:, :2].sum(axis=1) == 0
    inspection_due = rows[:, -2] > np.log(3.5)
    return np.where(seen_worn, 2, inspection_due)


class Remembers:
    """The same on "raw", by keeping count."""

    def predict(self, rows, state=None, episode_start=None, deterministic=True):
        shown = rows[:, :-2].any(axis=1)
        unseen_before = 0 if state is None else state
        unseen = np.where(shown, 0, unseen_before + 1)
        seen_worn = rows[:, 2:-2].any(axis=1)
        return np.where(seen_worn, 2, unseen >= 3), unseen


def from_frames(stacks):
    """The same on a stack of three "raw" frames."""
    frames = stacks.reshape(len(stacks), 3, -1)
    seen_worn = frames[:, -1, 2:-2].any(axis=1)
    ran_unseen = frames[:, :, -2] - frames[:, :, :-2].sum(axis=2) == 1
    return np.where(seen_worn, 2, ran_unseen.all(axis=1))


@cache
def exact_cost():
    return evaluate("wearout", every_third_period, observation="last-seen").average_cost


def test_last_seen_has_the_exact_cost_that_stepping_finds():
    envs = gym.make_vec("LimitedRepairMaintenance-v0", 1000, model="wearout", horizon=None, observation="last-seen")
    rows, _ = envs.reset(seed=0)
    cost = 0.0
    periods = 0
    for step in range(800):
        rows, *_, info = envs.step(every_third_period(rows))
        if step > 200:
            cost += info["expected_cost"].sum()
            periods += info["elapsed"].sum()
    assert cost / periods == pytest.approx(exact_cost(), rel=0.01)
    run = simulate("wearout", every_third_period, 10**5, observation="last-seen")
    assert_near(run.average_cost, run.interval, exact_cost(), within=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_last_seen_is_exact_on_general_models(seed):
    model = general_model(seed)

    def policy(rows):
        last_level = rows[:, : model.levels].argmax(axis=1)
        periods_unseen = np.rint(np.expm1(rows[:, -2])).astype(int)
        return (last_level + periods_unseen) % model.action_count

    found = estimate(model, policy, observation="last-seen", periods=8000)
    assert_near(
        found.objective,
        found.interval,
        evaluate(model, policy, observation="last-seen").objective,
        within=0.06,
        scale=cost_scale(model),
    )


def test_a_policy_that_counts_may_act_long_after_the_belief_has_settled():
    model = lr.GeneralModel([[0, 1], [0, 1]], [lr.NamedAction("swap", 0, "new")], operating=[0, 1])
    found = evaluate(model, lambda rows: rows[:, 2] > np.log(500.5), observation="last-seen")
    assert found.average_cost == pytest.approx(499 / 500)


@pytest.mark.parametrize(("model", "observation"), [("wearout", "raw"), ("wearout-noisy", "last-seen")])
def test_an_observation_of_the_history_has_no_exact_cost(model, observation):
    with pytest.raises(lr.InputError, match="or estimate"):
        evaluate(model, lambda rows: np.zeros(len(rows), dtype=int), observation=observation)


@pytest.mark.slow
def test_the_interval_covers_the_exact_cost_about_95_times_in_100():
    model = lr.load_model("fine-grained")  # The agent of wearout is optimal, so its regret has no noise.
    for policy in (tune_rules(model)["periodic inspection"], load_agent("fine-grained")):
        truth = evaluate(model, policy).average_cost
        runs = [estimate(model, policy, periods=9000, seed=seed, solution=solved(model)) for seed in range(40)]
        assert sum(run.interval[0] <= truth <= run.interval[1] for run in runs) >= 34
        assert np.median([np.ptp(run.interval) for run in runs]) < 5.5 * np.std([run.average_cost for run in runs])


def test_regret_is_far_less_noisy_than_cost():
    agent = load_agent("paper")
    found = estimate("paper", agent, periods=50_000)
    plain = simulate("paper", agent, 50_000)
    assert_near(found.average_cost, found.interval, evaluate("paper", agent).average_cost, within=1e-05)
    assert np.ptp(found.interval) < np.ptp(plain.interval) / 100


@pytest.mark.parametrize("seed", range(12))
def test_with_exact_readings_the_bellman_residual_is_the_regret(seed):
    model = general_model(seed)
    states = probe_states(model)
    regrets = Regrets(solve(model))
    if model.table.monitor:  # Under a monitor, only known levels occur.
        states = states.chosen(np.arange(8))
    actions = np.arange(len(states.repairs)) % model.action_count
    assert regrets.residuals(states, actions) == pytest.approx(regrets(states, actions), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("model", [noisy_model(1), *(general_model(seed, noisy=True) for seed in (1, 4))])
def test_on_a_noisy_model_a_rough_solution_brings_no_bias(model):
    policy = scribble(model, 0)
    found = estimate(model, policy, periods=10_000, solution=solve(model, tolerance=0.5))
    other = evaluate(model, policy)
    assert found.objective == pytest.approx(other.objective, abs=np.ptp(found.interval) + np.ptp(other.interval or 0))


@pytest.mark.parametrize("episode_start", ["once", "renewal"])
def test_a_policy_with_memory_costs_what_its_markov_twin_does(episode_start):
    found = estimate("wearout", Remembers(), observation="raw", periods=10_000, episode_start=episode_start)
    assert_near(found.average_cost, found.interval, exact_cost(), within=0.05)
    run = simulate("wearout", Remembers(), 10_000, observation="raw", episode_start=episode_start)
    assert_near(run.average_cost, run.interval, exact_cost(), within=0.15)


WRAPS = {
    "gymnasium": lambda env: FrameStackObservation(env, 3),
    "stable-baselines3": lambda envs: VecFrameStack(envs, 3),
    "its own DummyVecEnv": lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3),
}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "episode_start"), list(zip(WRAPS, ["renewal", "renewal", "once"], strict=True)))
def test_it_runs_through_a_frame_stack(kind, episode_start):
    found = estimate(
        "wearout", from_frames, observation="raw", wrap=WRAPS[kind], periods=10_000, episode_start=episode_start
    )
    assert_near(found.average_cost, found.interval, exact_cost(), within=0.12)


@pytest.mark.slow
def test_it_runs_through_a_vector_wrapper_and_on_a_discounted_model():
    model = lr.load_model("wearout").replace(discount=0.7)
    truth = evaluate(model, every_third_period, observation="last-seen")
    for wrap in (
        lambda envs: gym.wrappers.vector.TransformObservation(envs, np.negative, envs.observation_space),
        lambda env: TransformObservation(env, np.negative, None),
    ):
        arguments = {"observation": "last-seen", "wrap": wrap, "periods": 15_000, "episode_start": "renewal"}
        found = estimate(model, lambda rows: every_third_period(-rows), **arguments)
        assert_near(found.discounted_cost, found.interval, truth.discounted_cost, within=0.008)
        assert_near(found.average_cost, found.average_interval, truth.average_cost, within=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"wrap": lambda env: None}, "must return"),
        ({"wrap": lambda env: env.nothing}, "neither"),
        ({"periods": 0}, "periods"),
        ({"observation": "raw"}, "takes 'belief'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(lr.InputError, match=message):
        estimate("wearout", load_agent("wearout"), **arguments)
    with pytest.raises(lr.InputError, match="solution is for 'paper'"):
        estimate("wearout", load_agent("wearout"), solution=solved("paper"))


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'threads'"):
        estimate("wearout", every_third_period, threads=2)


def test_the_three_wrappers_give_the_same_regrets_and_they_sum_to_the_excess_cost():
    arguments = {"model": "wearout", "horizon": None, "cycle": True, "observation": "last-seen"}
    vector = VectorRecordRegret(LimitedRepairVectorEnv(300, **arguments))
    rows, _ = vector.reset(seed=0)
    regret = 0.0
    periods = 0
    regrets_of_first_copy = []
    for step in range(800):
        rows, *_, info = vector.step(every_third_period(rows))
        if step > 200:
            regret += info["regret"].sum()
            periods += info["elapsed"].sum()
        only_reset = info["cost"][0] == 0 and info["elapsed"][0] == 0
        if not only_reset:
            regrets_of_first_copy.append(info["regret"][0])
    assert regret / periods == pytest.approx(exact_cost() - solved("wearout").average_cost, rel=0.03)
    single = DummyVecEnv([lambda: RecordRegret(gym.make("LimitedRepairCycle-v0", **arguments))])
    for envs in (single, VecRecordRegret(LimitedRepairVecEnv(1, **arguments))):
        envs.seed(0)
        rows = envs.reset()
        for expected in regrets_of_first_copy[:150]:
            rows, *_, (info,) = envs.step(every_third_period(rows))
            assert info["regret"] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wearout", "bridge", "tijms"])
def test_the_ladder_descends(name):
    rungs = ladder(solved(name), rule_costs(lr.load_model(name)))
    assert rungs.run_to_failure > rungs.best_rule > rungs.optimum - 1e-9
    assert (rungs.fully_observed < 0.999 * rungs.optimum) == (name != "tijms")


def test_seeing_the_level_for_free_is_worth_as_much_as_a_free_inspection():
    free = lr.load_model("wearout").replace(costs=lr.Costs(0, 30, 120, 1000))
    assert solve(fully_observed(lr.load_model("wearout-noisy"))).average_cost == pytest.approx(solve(free).average_cost)
