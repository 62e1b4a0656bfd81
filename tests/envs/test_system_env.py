"""A fleet with a discount, a start, a set-up cost and a need for working units, in all its environments."""

import copy
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from fleet_mdp import monitored, random_system, short_lived
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from pettingzoo.test import parallel_api_test

import limited_repair as lr
from limited_repair.envs.aids.observations import OBSERVATIONS
from limited_repair.envs.compiled.redundancy import chances_of_too_few
from limited_repair.envs.fleet_parallel import LimitedRepairParallelEnv

ID = "LimitedRepairFleet-v0"
WAIT, LOOK, OVERHAUL = range(3)

# It goes from good to bad in one period, and fails in the next. An overhaul takes three periods, and a look one.
CLOCKWORK = lr.GeneralModel(
    [[0, 1, 0], [0, 0, 1], [0, 0, 1]],
    [lr.NamedAction("look", 1, duration=1), lr.NamedAction("overhaul", 10, "new", duration=3)],
    failure=lr.Failure(100, duration=2),
    level_names=["good", "bad"],
)


def infos_of(fleet, actions, **options):
    env = gym.make(ID, fleet=fleet, **options)
    env.reset(seed=0)
    return [env.step(action)[4] for action in actions]


@pytest.mark.parametrize(("needs", "published"), [(1, 222.23), (2, 640.79), (3, 1231.83), (4, 2039.27)])
def test_doing_nothing_costs_what_is_published(needs, published):
    envs = gym.make_vec(ID, 4000, fleet=f"{needs}-of-4")
    envs.reset(seed=0)
    infos = [envs.step(np.zeros((4000, 4), dtype=int))[4] for _ in range(20)]
    weights = 0.8 ** np.arange(20)
    assert weights @ [info["expected_cost"][0] for info in infos] == pytest.approx(published, abs=0.01)
    paid = weights @ np.array([info["cost"] for info in infos])
    assert abs(paid.mean() - published) < 4 * paid.std() / len(paid) ** 0.5


@pytest.mark.parametrize(
    ("group", "actions", "down"),
    [
        ({}, [WAIT] * 5, [0, 0, 1, 1, 0]),  # It works in the period in which it fails, and not in its downtime.
        ({"down_levels": ["bad"]}, [WAIT] * 5, [0, 1, 1, 1, 0]),
        ({}, [OVERHAUL, WAIT, WAIT, LOOK, WAIT], [1, 1, 1, 1, 0]),
        ({"works_during": ["look"]}, [OVERHAUL, WAIT, WAIT, LOOK, WAIT], [1, 1, 1, 0, 0]),
        ({"works_during": ["overhaul"]}, [OVERHAUL, WAIT, WAIT, LOOK, WAIT], [0, 0, 0, 1, 0]),
        # The level that counts is the one before the action.
        ({"down_levels": [2], "works_during": ["overhaul"], "start": [0, 1]}, [OVERHAUL, WAIT, WAIT], [1, 0, 0]),
    ],
)
def test_when_a_unit_works(group, actions, down):
    fleet = lr.Fleet([lr.Group(CLOCKWORK, **group)], needs=1, down_cost=1000)
    infos = infos_of(fleet, [[action] for action in actions])
    assert [info["down"] for info in infos] == down
    assert [info["cost"] // 1000 for info in infos] == [info["expected_cost"] // 1000 for info in infos] == down


def test_the_setup_is_paid_once_and_only_for_actions_that_start():
    group = lr.Group(CLOCKWORK, 2, {"look": 0, "overhaul": 1})
    actions = [[LOOK, LOOK], [OVERHAUL, OVERHAUL], [WAIT, WAIT], [OVERHAUL, OVERHAUL]]
    assert [info["cost"] for info in infos_of(lr.Fleet([group], setup_cost=7), actions)] == [9, 27, 0, 0]
    only_overhauls = lr.Fleet([group], 1, setup_cost=7, setup_actions=["overhaul"])
    assert [info["cost"] for info in infos_of(only_overhauls, actions[:2])] == [2, 17]


def test_under_a_discount_a_failure_falls_at_the_end_of_its_period():
    infos = infos_of(lr.Fleet([lr.Group(CLOCKWORK)], discount=0.9), [[WAIT], [WAIT]])
    assert [info["cost"] for info in infos] == pytest.approx([0, 90])


@pytest.mark.parametrize("units", [1, 3, 7])
def test_the_chance_of_too_few_against_every_outcome(units):
    chances = np.random.default_rng(units).choice([0, 1e-30, 0.2, 0.7, 0.99, 1], (40, units))
    outcomes = np.array(list(product((0, 1), repeat=units)))
    by_outcome = np.where(outcomes, chances[:, None], 1 - chances[:, None]).prod(axis=2)
    for needs in range(-1, units + 2):
        expected = by_outcome[:, outcomes.sum(axis=1) < needs].sum(axis=1)
        assert chances_of_too_few(chances, needs) == pytest.approx(expected, abs=1e-15)


def test_the_chance_of_too_few_among_many_is_binomial():
    from scipy.stats import binom

    assert chances_of_too_few(np.full((1, 600), 0.6), 350)[0] == pytest.approx(binom.cdf(349, 600, 0.6))


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_a_row_is_what_a_single_unit_would_show(observation):
    model = lr.load_model("wearout").replace(one_action_per_period=True)
    whole = gym.make(ID, fleet=lr.Fleet([lr.Group(model)]), observation=observation)
    single = gym.make("LimitedRepairMaintenance-v0", model=model, observation=observation)
    rows, info = whole.reset(seed=0)
    row, own_info = single.reset(seed=0)
    for action in np.random.default_rng(0).choice(3, 300, p=[0.7, 0.2, 0.1]):
        assert rows[0, :-1] == pytest.approx(row)
        assert info["action_mask"][0].tolist() == own_info["action_mask"].tolist()
        rows, _, _, _, info = whole.step([action])
        row, _, _, _, own_info = single.step(action)


def test_a_start_that_is_uncertain_shows_no_level():
    shown = {gym.make(ID, fleet="2-of-4", observation="last-seen").reset(seed=seed)[0].tobytes() for seed in range(9)}
    assert len(shown) == 1


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_mixed_groups_pass_the_libraries_checks(observation):
    groups = [short_lived(2, 2, noisy=True), monitored(4), lr.Group(CLOCKWORK, works_during=["overhaul"])]
    fleet = lr.Fleet(groups, 4, needs=2, down_cost=9, setup_cost=1)
    options = {"observation": observation, "show_group": True}
    env = gym.make(ID, fleet=fleet, **options)
    check_env(env.unwrapped, skip_render_check=True)
    parallel_api_test(LimitedRepairParallelEnv(fleet, 20, **options), 50)

    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(100):
        rows = env.step(env.action_space.sample())[0]
        assert rows in env.observation_space
    assert rows[:, -3:].argmax(axis=1).tolist() == [0, 0, 1, 2]


def test_masks_rule_out_what_is_ignored_and_what_a_unit_lacks():
    env = gym.make(ID, fleet=lr.Fleet([lr.Group(CLOCKWORK), short_lived(0)]), mask_in_info=True)
    env.reset(seed=0)
    info = env.step([OVERHAUL, 2])[4]  # The second unit uses up its one repair.
    assert info["action_mask"].tolist() == [[1, 0, 0, 0], [1, 1, 0, 1]]
    assert env.unwrapped.action_masks().tolist() == [1, 0, 0, 1, 1, 0, 1]


@pytest.mark.parametrize(("seed", "expected_costs"), list(product(range(3), (False, True))))
def test_the_three_environments_agree_and_own_rewards_add_up(seed, expected_costs):
    arguments = {"fleet": random_system(seed), "own_rewards": True, "expected_costs": expected_costs}
    single = gym.make(ID, **arguments)
    vector = gym.make_vec(ID, 1, **arguments)
    parallel = LimitedRepairParallelEnv(**arguments)
    for env in (single, vector, parallel):
        env.reset(seed=seed)
    single.action_space.seed(0)
    for _ in range(60):
        action = single.action_space.sample()
        rows, reward, _, _, info = single.step(action)
        assert reward == -info["expected_cost" if expected_costs else "cost"]
        assert info["unit_rewards"].sum() == pytest.approx(reward)

        batch, rewards, *_ = vector.step(action[None])
        assert (batch[0] == rows).all() and rewards[0] == reward
        by_agent, own_rewards, *_ = parallel.step(dict(zip(parallel.agents, action, strict=True)))
        assert (np.array(list(by_agent.values())) == rows).all()
        assert list(own_rewards.values()) == info["unit_rewards"].tolist()


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_ends_and_restarts_as_gymnasiums_does(mode):
    arguments = {"fleet": lr.Fleet([lr.Group(CLOCKWORK, 2)], setup_cost=3), "horizon": 3}
    ours = gym.make_vec(ID, 2, autoreset_mode=mode, **arguments)
    theirs = gym.make_vec(ID, 2, "sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    assert data_equivalence(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(3, size=(9, 2, 2)):
        *step, info = ours.step(actions)
        *their_step, their_info = theirs.step(actions)
        assert data_equivalence(step, their_step)
        assert ("final_obs" in info) == ("final_obs" in their_info)
        if mode == AutoresetMode.DISABLED and step[3].any():
            with pytest.raises(gym.error.ResetNeeded):
                ours.step(actions)
            for envs in (ours, theirs):
                envs.reset(options={"reset_mask": step[3]})


@pytest.mark.parametrize("fleet", ["fleet-20", "2-of-4", random_system(7)], ids=["plain", "system", "mixed"])
def test_each_copy_follows_a_single_environment_under_its_own_seed(fleet):
    ours = gym.make_vec(ID, 3, fleet=fleet, horizon=15)
    theirs = gym.make_vec(ID, 3, "sync", fleet=fleet, horizon=15)
    assert data_equivalence(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    for _ in range(40):
        actions = ours.action_space.sample()
        assert data_equivalence(ours.step(actions), theirs.step(actions))
    assert ours.get_attr("horizon") == theirs.get_attr("horizon")


def test_bad_arguments_are_refused():
    envs = gym.make_vec(ID, 2, fleet="2-of-4")
    envs.reset(seed=[1, 2])
    with pytest.raises(lr.InputError, match=r"Unit 3 \(component-4\)"):
        envs.step([[0, 0, 0, 0], [0, 0, 0, 3]])
    with pytest.raises(lr.InputError, match="2 rows of 4 integer actions"):
        envs.step([0, 0, 0, 0])
    with pytest.raises(lr.InputError, match="start together"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(TypeError, match="Did you mean 'own_rewards'"):
        gym.make(ID, own_reward=True)


def test_a_copy_of_a_system_goes_on_alike():
    env = gym.make(ID, fleet="3-of-4", observation="last-seen")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for action in np.random.default_rng(0).integers(3, size=(20, 4)):
        assert data_equivalence(env.step(action), twin.step(action))


def test_the_text_says_whether_the_system_is_down():
    env = gym.make(ID, fleet=lr.Fleet([lr.Group(CLOCKWORK, 2)], needs=2, down_cost=5, setup_cost=3), render_mode="ansi")
    env.reset(seed=0)
    env.step([LOOK, WAIT])
    assert "set-up: 3 paid, 1 started\nsystem down: 1 working, 2 needed" in env.render()
