"""The Gymnasium and PettingZoo environments of a fleet."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from fleet_mdp import WORK, short_lived
from gymnasium.utils.env_checker import check_env

import limited_repair as lr
from limited_repair.envs.fleet.process import FleetProcess

MIXED = lr.Fleet([lr.Group(lr.load_model("wearout"), 3, WORK), short_lived(1, 2), short_lived(5, 2, noisy=True)], 9)


def make(fleet, **options):
    return gym.make("LimitedRepairFleet-v0", fleet=fleet, **options)


def certain(capacity, count=1, **readings):
    """A unit that goes from level 1 to 2 and then fails, for 100 and two periods. Its overhaul takes three."""
    wear = [[0, 1, 0], [0, 0, 1], [0, 0, 1]]
    actions = [lr.NamedAction("look", 1, **readings), lr.NamedAction("overhaul", 10, "new", duration=3)]
    model = lr.GeneralModel(wear, actions, failure=lr.Failure(100, 2), operating=[0.25, 0.5])
    return lr.Fleet([lr.Group(model, count, {"look": 0.1, "overhaul": 0.2})], capacity)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker():
    env = make(MIXED)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.action_space.nvec.tolist() == [3, 3, 3, 4, 4, 4, 4]
    assert env.observation_space.shape == (7, 7)
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).unwrapped.fleet == MIXED


@pytest.mark.parametrize("readings", ["exact", "none"])
def test_a_unit_that_is_out_of_service_ignores_its_action(readings):
    env = make(certain(1, readings=readings), horizon=9)
    env.reset(seed=0)
    steps = [env.step([action]) for action in (0, 2, 2, 1, 1, 0, 2, 2, 0)]
    observations, rewards, _, truncations, infos = zip(*steps, strict=True)

    assert [-reward for reward in rewards] == [0.25, 10, 0, 0, 1.25, 100.5, 0, 0, 0.25]
    assert [info["work"] for info in infos] == [0, 0.2, 0, 0, 0.1, 0, 0, 0, 0]
    assert [rows[0, -1] for rows in observations] == [0, 1, 0.5, 0, 0, 1, 0.5, 0, 0]  # The outage.
    assert [rows[0, 1] for rows in observations] == [1, 0, 0, 0, 1, 0, 0, 0, 1]  # The chance of level 2.
    assert list(truncations) == [False] * 8 + [True]
    assert sum(info["failures"] for info in infos) == 1


def test_requests_are_served_in_random_order_and_the_refused_wait_unpaid():
    env = make(certain(0.3, count=4))
    served = np.zeros(3)
    for seed in range(300):
        env.reset(seed=seed)
        observation, _, _, _, info = env.step([2, 2, 2, 1])
        # One overhaul fits, and the inspection always does, even after a larger request was refused.
        assert (info["refused"], info["cost"], info["work"]) == (2, 10 + 1 + 3 * 0.25, pytest.approx(0.3))
        served += observation[:3, -1]
    assert served.sum() == 300
    assert served.min() > 70


def test_with_room_for_all_a_unit_follows_the_single_environment():
    fleet = lr.Fleet([lr.Group(lr.load_model("wearout-noisy"), 1, WORK)], 8)
    fleet_env = make(fleet)
    single = gym.make("LimitedRepairMaintenance-v0", model=fleet.groups[0].unit)
    fleet_env.reset(seed=3)
    single.reset(seed=3)

    for action in np.random.default_rng(0).choice(3, 400, p=[0.7, 0.25, 0.05]):
        no_repair_left = fleet_env.unwrapped.observation()[0, -2] == 1
        rows, reward, *_, info = fleet_env.step([action])
        single_observation, single_reward, *_ = single.step(action)
        assert reward == single_reward
        assert rows[0] == pytest.approx(single_observation, abs=1e-6)
        assert info["work"] == [0, 1, 8 if no_repair_left else 4][action]


def test_a_copy_goes_on_alike():
    env = make(MIXED).unwrapped
    env.reset(seed=1)
    env.action_space.seed(1)
    actions = [env.action_space.sample() for _ in range(40)]
    for action in actions[:20]:
        env.step(action)
    twin = pickle.loads(pickle.dumps(env))
    assert [env.step(action)[4] for action in actions[20:]] == [twin.step(action)[4] for action in actions[20:]]


def test_so_does_a_copy_of_a_process_that_was_started_at_a_given_state():
    process = FleetProcess(MIXED)
    generator = np.random.default_rng(0)
    waiting = np.zeros((1, MIXED.size), dtype=int)
    process.start(generator)
    process.step(waiting, generator)
    process.start(generator, process.state())

    twin, twin_generator = pickle.loads(pickle.dumps((process, generator)))
    for _ in range(20):
        process.step(waiting, generator)
        twin.step(waiting, twin_generator)
        np.testing.assert_array_equal(twin.observations(), process.observations())


@pytest.mark.parametrize(
    ("action", "message"),
    [([0] * 6, "Expected 7"), ([0.0] * 7, "float64"), ([0, 3, 0, 0, 0, 0, 0], "Unit 1"), ([0] * 6 + [-1], "Unit 6")],
)
def test_a_bad_action_is_refused_and_nothing_moves(action, message):
    env = make(MIXED).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0] * 7)
    before = env.reset(seed=0)[0]
    with pytest.raises(lr.InputError, match=message):
        env.step(action)
    assert (env.observation() == before).all()


def test_rendering_shows_the_risks_and_the_load():
    def frames_around_a_step(mode):
        env = make(certain(0.3, count=4), render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        env.step([0, 1, 1, 0])
        return before, env.render()

    _, text = frames_around_a_step("ansi")
    assert "work 0.2 of 0.3, 0 refused" in text
    assert "unit 3: risk 1.0000" in text

    first_picture, picture = frames_around_a_step("rgb_array")
    assert picture.shape == (480, 800, 3)
    assert (first_picture != picture).mean() > 0.2


@pytest.mark.filterwarnings("error::UserWarning")
def test_pettingzoo_gets_the_same_process():
    checks = pytest.importorskip("pettingzoo.test")
    from limited_repair.envs.fleet.parallel import LimitedRepairParallelEnv

    checks.parallel_api_test(LimitedRepairParallelEnv(MIXED, horizon=20), num_cycles=50)
    checks.parallel_seed_test(lambda: LimitedRepairParallelEnv(MIXED, horizon=20), num_cycles=50)

    parallel = LimitedRepairParallelEnv(MIXED, horizon=30)
    central = make(MIXED)
    parallel.reset(seed=5)
    central.reset(seed=5)
    central.action_space.seed(0)
    while parallel.agents:
        action = central.action_space.sample()
        rows, rewards, _, _, infos = parallel.step(dict(zip(parallel.agents, action, strict=True)))
        observation, reward, *_, info = central.step(action)
        assert (parallel.state() == observation).all()
        assert (rows["unit_4"] == observation[4]).all()
        assert set(rewards.values()) == {reward}
        assert sum(unit_info["refused"] for unit_info in infos.values()) == info["refused"]


def parallel_env(fleet):
    pytest.importorskip("pettingzoo")
    from limited_repair.envs.fleet.parallel import LimitedRepairParallelEnv

    return LimitedRepairParallelEnv(fleet)


@pytest.mark.parametrize("parallel", [False, True])
def test_reseeded_copies_have_futures_of_their_own(parallel):
    env = parallel_env(MIXED) if parallel else make(MIXED)
    env.reset(seed=0)
    waiting = dict.fromkeys(env.agents, 0) if parallel else [0] * MIXED.size

    def future(seed):
        twin = copy.deepcopy(env)
        twin.np_random = np.random.default_rng(seed)
        return str([twin.step(waiting)[1] for _ in range(30)])

    assert len({future(seed) for seed in range(10)}) == 10
    assert future(3) == future(3)


def test_a_step_limit_beyond_the_default_horizon_is_reported():
    with pytest.warns(UserWarning, match="horizon of 1,000 periods can end an episode before max_episode_steps=1500"):
        make(MIXED, max_episode_steps=1500)
    with warnings.catch_warnings(action="error"):
        make(MIXED, max_episode_steps=1500, horizon=None)


def test_pettingzoos_reset_has_every_key_of_info_and_its_horizon_can_be_set():
    env = parallel_env(MIXED)
    env.horizon = 1
    at_rest = env.reset(seed=0)[1]["unit_0"]
    stepped = env.step(dict.fromkeys(env.agents, 0))[4]["unit_0"]
    assert at_rest == {key: type(value)() for key, value in stepped.items()}
    assert list(map(type, at_rest.values())) == list(map(type, stepped.values()))
    assert not env.agents
