"""The plain environment of one unit."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import REFERENCE, assert_near, general_model, noisy_model, random_model, solved
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

import limited_repair as lr
from limited_repair.baselines.scoring.intervals import ratio_interval
from limited_repair.envs import single
from limited_repair.envs.step_cache import StepCache

MAINTENANCE = "LimitedRepairMaintenance-v0"
CYCLE = "LimitedRepairCycle-v0"


def play(env, actions):
    return [env.step(action) for action in actions]


def started(model="paper", options=None, env_id=MAINTENANCE, **arguments):
    env = gym.make(env_id, model=model, **arguments)
    env.reset(seed=0, options=options)
    return env


@pytest.mark.parametrize("env_id", [MAINTENANCE, CYCLE])
@pytest.mark.parametrize("model", ["paper", "bridge", "wearout-noisy", "tijms", "ellis-bridge"])
def test_both_checkers_pass_without_a_warning(env_id, model):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, model=model).unwrapped)
        check_env_for_sb3(gym.make(env_id, model=model))


@pytest.mark.parametrize(
    "model", [*map(random_model, range(12)), noisy_model(0), noisy_model(1, repair_reveals_level=False)]
)
def test_every_step_follows_the_rules_as_written_out_here(model):
    """An independent statement of the paper's process, which uses neither the action table nor `models/bayes.py`."""
    wait, inspect, maintain, _ = range(4)
    env = started(model, horizon=None)
    costs = model.costs
    operating = costs.operating or [0] * model.levels
    known_beliefs = np.eye(model.levels)

    belief = known_beliefs[0]
    repairs = 0
    spent = False
    level = 0
    for action in np.random.default_rng(0).choice([wait, wait, *range(model.action_count)], 1500):
        known = np.count_nonzero(belief) == 1
        as_new = known and belief[0] > 0 and repairs == 0
        idle = [False, known or spent, as_new, as_new][: model.action_count]
        assert env.unwrapped.action_masks().tolist() == [not is_idle for is_idle in idle]

        observation, reward, terminated, _, info = env.step(action)
        next_level = info["hidden_level"] - 1

        repairing = action == maintain and repairs < model.max_repairs
        prices = [0, costs.inspection, costs.replacement, costs.replacement]
        cost = costs.repair if repairing else prices[action]
        runs = action == wait or idle[action]
        if runs:
            cost += operating[level]
            spent = False
            if info["failed"]:
                cost += costs.failure
                belief = known_beliefs[0]
                repairs = 0
            else:
                belief = belief @ model.transitions[repairs, :-1, :-1]
        elif action == inspect and model.noisy:
            belief = belief * model.inspection_matrix[:, info["reading"] - 1]
            spent = True
        elif action == inspect:
            belief = known_beliefs[next_level]
        elif repairing:
            belief = known_beliefs[next_level] if model.repair_reveals_level else belief @ model.repair_effect
            repairs += 1
        else:
            belief = known_beliefs[0]
            repairs = 0
        belief = belief / belief.sum()
        level = next_level

        expected = [*belief, repairs / max(model.max_repairs, 1)]
        if model.noisy:
            expected.append(spent)
        assert np.allclose(observation, expected, atol=1e-6)
        assert info["elapsed"] == (1 if runs else 0)
        assert not terminated
        assert -reward == info["cost"] == pytest.approx(cost)
        assert belief[level] > 0


def test_the_seed_alone_decides_the_trajectory():
    actions = np.random.default_rng(0).choice([0, 0, 0, 1, 2], 300)
    used = started()
    play(used, [0] * 50)
    used.reset(seed=0)
    first = play(used, actions)
    assert data_equivalence(first, play(started(), actions), exact=True)
    used.reset(seed=1)
    assert not data_equivalence(first, play(used, actions))


def test_assigning_a_generator_takes_effect_at_once():
    def future(env, seed):
        env.np_random = np.random.default_rng(seed)
        return tuple(step[1] for step in play(env, [0] * 200))

    env = started()
    play(env, [0] * 3)
    assert len({future(copy.deepcopy(env), seed) for seed in range(20)}) == 20
    assert future(copy.deepcopy(env), 1) == future(env, 1)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_step_limit_that_the_default_horizon_would_cut_short_is_pointed_out(make):
    with pytest.warns(UserWarning, match="horizon=None"):
        make(MAINTENANCE, max_episode_steps=5000)
    with warnings.catch_warnings(action="error"):
        make(MAINTENANCE, max_episode_steps=5000, horizon=None)
        make(MAINTENANCE, max_episode_steps=500)


def test_options_choose_the_start():
    env = gym.make(MAINTENANCE)
    observation, info = env.reset(options={"level": 3, "repairs": 2})
    assert observation.tolist() == [0, 0, 1, 0, 0.25]
    assert (info["hidden_level"], info["action_mask"].dtype) == (3, np.int8)
    for options in ({"level": 0}, {"level": 5}, {"repairs": 9}, {"levle": 1}):
        with pytest.raises(lr.InputError, match="option"):
            env.reset(options=options)


def test_the_horizon_counts_periods_not_steps():
    steps = play(started("wearout", horizon=3), [0, 1, 0, 1, 0])
    assert [step[3] for step in steps] == [False] * 4 + [True]


def test_a_cycle_is_one_life_rewarded_at_the_cost_rate():
    env = started(options={"level": 2, "repairs": 8}, env_id=CYCLE)
    assert env.unwrapped.cost_rate == pytest.approx(REFERENCE["paper"]["run_to_failure_cost"])
    env.unwrapped.cost_rate = 10
    assert env.step(0)[1] == pytest.approx(10 - 500 * 0.055 * 1.32)
    assert env.step(2)[1:3] == (-120, True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("model", ["paper", "paper-noisy"])
def test_a_copy_in_mid_episode_goes_on_alike(clone, model):
    env = started(model, render_mode="ansi")
    actions = [0, 0, 0, 1, 0, 2] * 20
    play(env, actions[:9])
    twin = clone(env)
    assert data_equivalence(play(env, actions), play(twin, actions), exact=True)
    assert env.render() == twin.render()


@pytest.mark.parametrize("model", ["bridge", random_model(3)])
def test_the_spec_survives_json(model):
    env = gym.make(CYCLE, model=model)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.model == lr.load_model(model)


@pytest.mark.parametrize("action", [np.array(1), np.int64(1), np.array([1]), np.uint8(1), lr.Action.INSPECT])
def test_any_integer_is_an_action(action):
    assert started().step(action)[4]["cost"] % 500 == 1


@pytest.mark.parametrize("action", [7, -1, 3, 1.5, "wait", None, [0, 1], 2**70])
def test_anything_else_is_refused(action):
    with pytest.raises(lr.InputError, match="is not an action"):
        started().step(action)


def test_a_step_before_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(MAINTENANCE).unwrapped.step(0)


def test_results_are_not_overwritten_by_the_next_step():
    env = started("wearout")
    result = env.step(0)
    kept = copy.deepcopy(result)
    play(env, [0, 1])
    assert data_equivalence(result, kept, exact=True)


@pytest.mark.slow
def test_the_belief_sums_to_one_after_100_000_waits_without_a_failure():
    wear = [[0.9999, 0.0001 - 1e-9, 1e-9], [0.0001, 0.9999 - 2e-9, 2e-9], [0, 0, 1]]
    env = started(lr.Model([wear], np.eye(2), lr.Costs(1, 1, 1, 1)), horizon=None)
    steps = play(env, [0] * 100_000)
    assert not any(step[4]["failed"] for step in steps)
    assert steps[-1][0].tolist() == pytest.approx([0.5, 0.5, 0], abs=1e-4)
    assert steps[-1][0].sum() == pytest.approx(1, abs=1e-7)


def test_rendering_shows_the_episode():
    text = started("wearout", render_mode="ansi")
    picture = started("wearout", render_mode="rgb_array")
    before = picture.render()
    play(text, [0, 1])
    play(picture, [0, 1])
    assert "hidden level" in text.render()
    assert "wait, inspect" in text.render()
    assert (before.dtype, before.shape) == (np.uint8, (480, 800, 3))
    assert (picture.render() != before).any()


@pytest.mark.parametrize("name", ["paper", "bridge"])
def test_the_optimal_policy_averages_g_through_gym_make(name):
    """The policy's cost per period over many lives of a unit is the model's known optimum."""
    env = gym.make(MAINTENANCE, model=name, horizon=None)
    observation, _ = env.reset(seed=0)
    actions = {}  # By observation, since the policy is slow to ask.
    life_costs = [0.0]
    life_periods = [0.0]
    for _ in range(150_000):
        key = observation.tobytes()
        if key not in actions:
            actions[key], _ = solved(name).policy.predict(observation)
        observation, _, _, _, info = env.step(actions[key])

        life_costs[-1] += info["cost"]
        life_periods[-1] += info["elapsed"]
        is_new = not info["action_mask"][lr.Action.MAINTAIN]
        if is_new:
            life_costs.append(0.0)
            life_periods.append(0.0)

    estimate, interval = ratio_interval(np.array(life_costs[:-1]), np.array(life_periods[:-1]))
    assert_near(estimate, interval, REFERENCE[name]["average_cost"], within=0.06)


def trajectory(model, steps):
    """All that an environment gives under seeded actions, most of which wait."""
    env = started(model, horizon=None)
    generator = np.random.default_rng(0)
    actions = generator.integers(model.action_count, size=steps) * (generator.random(steps) < 0.3)
    results = []
    for action in actions:
        results.append((env.step(action), env.unwrapped.belief_states()))
    return results


@pytest.mark.parametrize("model", ["ellis-bridge", "wearout", *range(8)])
def test_the_kernel_gives_the_last_bits_of_bayes_rule_however_little_is_remembered(monkeypatch, model):
    model = lr.load_model(model) if isinstance(model, str) else general_model(model, noisy=True)
    monkeypatch.setattr(single, "step_cache_of", StepCache)
    monkeypatch.setenv("LIMITED_REPAIR_COMPILE", "never")
    by_numpy = trajectory(model, 600)

    monkeypatch.setenv("LIMITED_REPAIR_COMPILE", "always")
    monkeypatch.setattr("limited_repair.envs.step_cache._REMEMBERED_ENTRIES", 1000)
    assert data_equivalence(trajectory(model, 600), by_numpy, exact=True)


def test_changing_the_belief_that_is_handed_out_changes_no_later_step():
    env, other = started("ellis-bridge"), started("ellis-bridge")
    env.step(0)
    env.unwrapped.belief_states()[0][:] = 0.2
    assert data_equivalence(env.step(0), play(other, [0, 0])[-1], exact=True)
