"""The aids that change rewards and starts: shaping, the own cost rate, the running scale and exploring starts."""

import gymnasium as gym
import numpy as np
import pytest
from cases import general_model, noisy_model, random_model, scribble
from gymnasium.utils.env_checker import check_env

import limited_repair as lr
from limited_repair.agents import LimitedRepairVecEnv
from limited_repair.baselines import evaluate
from limited_repair.baselines.policies.protocol import sample_actions
from limited_repair.envs import LimitedRepairMaintenanceEnv, LimitedRepairVectorEnv
from limited_repair.envs.aids.shaping import potential

MODELS = [*map(random_model, range(2)), noisy_model(1, repair_reveals_level=False), *map(general_model, range(7))]


def cycle_envs(model, size, **aids):
    return LimitedRepairVectorEnv(size, model, None, cycle=True, autoreset_mode="SameStep", **aids)


def first_returns(model, **aids):
    """Each copy's return in its first episode, under a random policy."""
    size = 3000
    envs = cycle_envs(model, size, **aids)
    generator = np.random.default_rng(0)
    policy = scribble(envs.model, 0)

    returns = np.zeros(size)
    in_first_episode = np.ones(size, dtype=bool)
    observations, _ = envs.reset(seed=0)
    while in_first_episode.any():
        observations, rewards, terminated, *_ = envs.step(sample_actions(policy(observations), generator))
        returns[in_first_episode] += rewards[in_first_episode]
        in_first_episode &= ~terminated
    return returns


def assert_mean_is_zero(values):
    assert values.mean() == pytest.approx(0, abs=4 * values.std() / np.sqrt(len(values)) + 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", [model for model in MODELS if not model.one_action_per_period or model.discount])
def test_shaping_adds_nothing_to_a_cycles_mean_return(model):
    assert_mean_is_zero(first_returns(model, shaping=True) - first_returns(model))


def test_shaping_takes_the_noise_out_of_doing_nothing():
    model = lr.load_model("paper")
    envs = cycle_envs(model, 50, shaping=True)
    envs.reset(seed=0)
    assert np.abs([envs.step(np.zeros(50, dtype=int))[1] for _ in range(30)]).max() < 1e-4
    assert potential(lr.load_model("wearout")).max() == 120


@pytest.mark.parametrize("expected_costs", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_with_a_discount_a_cycle_breaks_even_at_the_policys_discounted_cost(seed, expected_costs):
    model = general_model(seed, discount=0.8)
    rate = 0.2 * evaluate(model, scribble(model, 0)).discounted_cost
    assert_mean_is_zero(first_returns(model, cost_rate=rate, expected_costs=expected_costs))


@pytest.mark.parametrize("discount", [None, 0.9])
def test_the_own_cost_rate_finds_the_policys_cost_though_units_explore(discount):
    def policy(rows):
        return np.where(rows[:, :2].sum(axis=1) < 0.6, 2, 0)

    model = lr.load_model("wearout").replace(discount=discount)
    envs = cycle_envs(model, 500, cost_rate="own", exploring_starts=0.5)
    observations = envs.reset(seed=0)[0]
    for _ in range(500):
        observations = envs.step(policy(observations))[0]
    cost_per_period = evaluate(model, policy).objective * (1 - (discount or 0))
    assert envs.cost_rate == pytest.approx(cost_per_period, rel=0.03)

    envs.cost_rate = 5
    envs.step(policy(observations))
    assert envs.cost_rate == 5


def test_exploring_starts_reach_every_known_state_with_the_chance_asked_for():
    rows = cycle_envs("wearout", 8000, exploring_starts=0.4).reset(seed=0)[0]
    shares = np.unique(rows, axis=0, return_counts=True)[1] / 8000
    assert np.sort(shares) == pytest.approx([0.02] * 19 + [0.62], abs=0.015)


@pytest.mark.parametrize("unit", [1e-150, 1e9, 1e160])
def test_running_rewards_do_not_depend_on_the_unit_of_cost(unit):
    def rewards(scale):
        model = lr.load_model("wearout").replace(costs=lr.Costs(*scale * np.array([3, 30, 120, 1000])))
        envs = cycle_envs(model, 40, cost_rate="own", expected_costs=False, reward_scale="running")
        envs.reset(seed=0)

        acting = np.arange(40) % 7 >= 5  # These copies inspect and maintain by turns, and the others wait.
        actions_by_turn = [np.where(acting, 1, 0), np.where(acting, 2, 0)]
        return np.array([envs.step(actions)[1] for actions in actions_by_turn * 100])

    np.testing.assert_allclose(rewards(unit), rewards(1), atol=1e-9)
    assert np.sqrt(np.mean(rewards(1)[100:] ** 2)) == pytest.approx(1, abs=0.3)


AIDS = [
    {"cost_rate": "own"},
    {"reward_scale": "running"},
    {"cost_rate": "own", "reward_scale": "running", "expected_costs": False, "observation": "raw"},
    {"cost_rate": "own", "shaping": True, "exploring_starts": 0.5, "reward_scale": 30, "observation": "features"},
    {"cost_rate": "own", "rate_memory": 2, "observation": "last-seen"},
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("aids", AIDS)
@pytest.mark.parametrize("model", ["wearout", "wearout-noisy", "ellis-bridge"])
def test_gymnasiums_checker_passes_with_every_aid(model, aids):
    env = gym.make("LimitedRepairCycle-v0", model=model, **aids).unwrapped
    for seed in range(10):
        env.action_space.seed(seed)
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize("kind", ["single", "vector", "stable-baselines3"])
def test_the_same_seed_again_gives_the_same_rewards(kind):
    aids = {"model": "wearout", "cycle": True, "cost_rate": "own", "reward_scale": "running"}
    makers = {"vector": LimitedRepairVectorEnv, "stable-baselines3": LimitedRepairVecEnv}
    env = LimitedRepairMaintenanceEnv(**aids) if kind == "single" else makers[kind](1, **aids)

    def rewards():
        if kind == "stable-baselines3":
            env.seed(4)
            env.reset()
        else:
            env.reset(seed=4)
        return np.ravel([env.step(np.array([step % 3]))[1] for step in range(9)]).tolist()

    assert rewards() == rewards()


def test_a_new_seed_for_each_episode_lets_the_rate_go_on_following_the_cost():
    env = gym.make("LimitedRepairCycle-v0", model="wearout", cost_rate="own").unwrapped
    rates = []
    for seed in range(3):
        env.reset(seed=seed)
        rates.append(env.cost_rate)
        for _ in range(3):
            env.step(0)
        rates.append(env.cost_rate)
    assert rates[0] != rates[1] == rates[2]
