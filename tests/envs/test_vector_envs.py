"""The vector environments, held to the plain environment and to the libraries' own ways of batching it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from cases import REFERENCE, assert_near, general_model, random_model, solved, with_hazards
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

import limited_repair as lr
from limited_repair.agents import LimitedRepairVecEnv
from limited_repair.baselines.scoring.intervals import ratio_interval
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.compiled import bayes_filter, path_table
from limited_repair.envs.compiled.batch import Batch
from limited_repair.models.bayes import updated_belief

MAINTENANCE = "LimitedRepairMaintenance-v0"
CYCLE = "LimitedRepairCycle-v0"


def some_actions(steps, size):
    return np.random.default_rng(0).choice([0, 0, 0, 1, 2], (steps, size))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "model"), [(MAINTENANCE, "paper"), (CYCLE, "bridge"), (CYCLE, "wearout-noisy")])
def test_the_native_vector_env_matches_gymnasiums_own(env_id, model, mode):
    native = gym.make_vec(env_id, 5, model=model, horizon=9, autoreset_mode=mode)
    plain = gym.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, model=model, horizon=9)
    assert isinstance(native, lr.envs.LimitedRepairVectorEnv)
    np.testing.assert_array_equal(native.reset(seed=3)[0], plain.reset(seed=3)[0])
    for actions in some_actions(150, 5):
        *ours, info = native.step(actions)
        *theirs, their_info = plain.step(actions)
        assert data_equivalence(ours, theirs)

        _, _, terminated, truncated = ours
        ended = terminated | truncated
        if mode == AutoresetMode.SAME_STEP and ended.any():
            assert data_equivalence(list(info["final_obs"][ended]), list(their_info["final_obs"][ended]))
            np.testing.assert_array_equal(info["final_info"]["cost"], their_info["final_info"]["cost"])
            np.testing.assert_array_equal(info["action_mask"], their_info["action_mask"])
        else:
            assert all(np.allclose(info[key], their_info[key]) for key in info.keys() | their_info.keys())
        if mode == AutoresetMode.DISABLED and ended.any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            observations, _ = native.reset(options={"reset_mask": ended})
            their_observations, _ = plain.reset(options={"reset_mask": ended})
            np.testing.assert_allclose(observations, their_observations)


def test_a_reset_step_takes_no_time_and_costs_nothing():
    envs = gym.make_vec(MAINTENANCE, 3, horizon=1)
    envs.reset(seed=0)
    assert envs.step([0, 0, 0])[3].all()
    _, rewards, _, _, info = envs.step([2, 1, 0])
    assert not (rewards.any() or info["elapsed"].any() or info["cost"].any())


@pytest.mark.parametrize("actions", [[0, 7], [0.5, 1], [0], [0, -1]])
def test_bad_actions_are_refused_and_change_nothing(actions):
    envs = gym.make_vec(MAINTENANCE, 2)
    twin = gym.make_vec(MAINTENANCE, 2)
    envs.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(lr.InputError, match="action"):
        envs.step(actions)
    assert data_equivalence(envs.step([0, 0]), twin.step([0, 0]))


@pytest.mark.parametrize("tabulated", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "model", [*map(random_model, range(6)), *(general_model(seed, noisy=seed % 2) for seed in range(30))]
)
def test_the_compiled_batch_follows_the_plain_environment_step_for_step(monkeypatch, model, tabulated):
    if not tabulated:
        monkeypatch.setattr(path_table, "path_table_of", lambda model: None)
    assert_in_step(model)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wearout-noisy", "ellis-bridge", "healing"])
def test_the_unrolled_filter_follows_the_plain_environment_step_for_step(name):
    model = lr.load_model("wearout-noisy" if name == "healing" else name)
    if name == "healing":
        wear = model.transitions.copy()
        wear[:, 1, :2] = wear[:, 1, 1:2] / 2
        model = model.replace(transitions=wear)
    assert len(bayes_filter.new_filter(model, 1).unrolled) == model.levels + 1
    assert_in_step(model)


@pytest.mark.slow
def test_so_does_the_filter_for_more_levels_than_are_unrolled():
    wear = with_hazards(0.5 * np.eye(20) + 0.5 * np.roll(np.eye(20), 1, axis=1), np.full((1, 20), 0.1))
    model = lr.Model(wear, np.eye(20), lr.Costs(1, 2, 3, 40), inspection_matrix=0.8 * np.eye(20) + 0.01)
    assert len(bayes_filter.new_filter(model, 1).unrolled) == 1
    assert_in_step(model)


def model_of_ages(**options):
    ageing = np.eye(12, k=1)
    ageing[-1, -1] = 1
    wear = with_hazards(ageing, np.linspace(0.01, 0.4, 12)[None])
    actions = [lr.NamedAction("service", 2, np.tril(np.ones((12, 12))) / np.arange(1, 13)[:, None])]
    actions += [lr.NamedAction("look", 1), lr.NamedAction("replace", 9, "new")]
    return lr.GeneralModel(wear, actions, failure=lr.Failure(40), **options)


@pytest.mark.parametrize("observation", ["belief", "last-seen"])
@pytest.mark.parametrize("one_action_per_period", [False, True])
def test_a_model_of_ages_needs_only_one_row_of_the_table_for_each_age(observation, one_action_per_period):
    model = model_of_ages(one_action_per_period=one_action_per_period)
    assert len(path_table.path_table_of(model).beliefs) == 12
    assert_in_step(model, observation=observation)


def test_a_batch_of_ages_that_was_pickled_with_nodes_by_age_goes_on_alike():
    batch = Batch(model_of_ages(), 20, Formulation())
    batch.seed_all(np.random.default_rng(0))
    batch.restart(np.arange(20))
    batch.outcome_at_rest()
    waiting = np.zeros(20, dtype=int)
    for _ in range(5):
        batch.step(waiting)

    as_released = copy.deepcopy(batch)
    as_released.units["node"] = 12 * batch.levels  # So many periods after a new unit was seen.
    reopened = pickle.loads(pickle.dumps(as_released))
    np.testing.assert_array_equal(reopened.step(waiting).expected_costs, batch.step(waiting).expected_costs)


def assert_in_step(model, copies=11, **options):
    """The compiled batch gives what a list of plain environments does, under the same seed and random actions."""
    native = gym.make_vec(CYCLE, copies, "vector_entry_point", model=model, horizon=30, **options)
    plain = gym.make_vec(CYCLE, copies, "sync", model=model, horizon=30, **options)
    assert data_equivalence(native.reset(seed=1), plain.reset(seed=1))
    for actions in np.random.default_rng(0).choice([0, 0, *range(model.action_count)], (60, copies)):
        assert data_equivalence(native.step(actions), plain.step(actions))


@pytest.mark.parametrize("name", ["paper", "bridge"])
def test_the_path_table_has_the_last_bits_of_the_plain_belief_update(name):
    model = lr.load_model(name)
    paths = path_table.path_table_of(model)
    for node in range(3 * paths.nodes_per_age):
        repairs = node % paths.nodes_per_age // model.levels
        waiting = model.table.move(repairs, lr.Action.WAIT)
        expected = updated_belief(model.table, paths.beliefs[node], waiting, reading=0, signal=0)
        np.testing.assert_array_equal(paths.beliefs[node + paths.nodes_per_age], expected)


def test_max_episode_steps_counts_steps_as_a_time_limit_does():
    native = gym.make_vec(MAINTENANCE, 3, "vector_entry_point", max_episode_steps=5)
    plain = gym.make_vec(MAINTENANCE, 3, "sync", max_episode_steps=5)
    native.reset(seed=0)
    plain.reset(seed=0)

    steps_that_cut_all = []
    for step, actions in enumerate(some_actions(12, 3)):
        _, _, _, truncated, _ = native.step(actions)
        _, _, _, their_truncated, _ = plain.step(actions)
        assert truncated.tolist() == their_truncated.tolist()
        if truncated.all():
            steps_that_cut_all.append(step)
    assert steps_that_cut_all == [4, 10]


def test_assigning_a_generator_reseeds_every_copy_at_once():
    def future(seed):
        envs = gym.make_vec(MAINTENANCE, 4)
        envs.reset(seed=0)
        envs.np_random = np.random.default_rng(seed)
        return np.array([envs.step([0] * 4)[1] for _ in range(60)]).tolist()

    assert future(1) == future(1) != future(2)


def test_attributes_set_on_the_sb3_vec_env_take_effect_or_are_refused():
    envs = LimitedRepairVecEnv(2, "wearout")
    envs.reset()
    envs.set_attr("horizon", 5)
    assert [envs.step(np.zeros(2, dtype=int))[2].all() for _ in range(5)] == [False] * 4 + [True]
    assert envs.get_attr("horizon") == [5, 5]
    for name in ("model", "cycle", "render_mode"):
        with pytest.raises(lr.InputError, match="cannot be changed"):
            envs.set_attr(name, None)


def test_reset_infos_follow_an_automatic_reset():
    native = LimitedRepairVecEnv(2, "wearout", 3)
    plain = DummyVecEnv([lambda: gym.make(MAINTENANCE, model="wearout", horizon=3)] * 2)
    for envs in (native, plain):
        envs.set_options({"level": 3, "repairs": 1})
        envs.reset()
        assert [info["hidden_level"] for info in envs.reset_infos] == [3, 3]
        for _ in range(3):
            envs.step(np.zeros(2, dtype=int))
    assert data_equivalence(native.reset_infos, plain.reset_infos)
    assert [info["hidden_level"] for info in native.reset_infos] == [1, 1]


def test_gymnasiums_vector_wrappers_work():
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec(MAINTENANCE, 4, horizon=5))
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.NormalizeObservation(envs)))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros(4, dtype=int))[4] for _ in range(5)]
    for unit, last in enumerate(steps[-1]):
        assert last["episode"]["r"] == -sum(step[unit]["cost"] for step in steps)


@pytest.mark.parametrize(("env_id", "model"), [(MAINTENANCE, "paper"), (CYCLE, "wearout-noisy")])
def test_the_sb3_vec_env_matches_a_dummy_one(env_id, model):
    native = LimitedRepairVecEnv(4, model, 9, cycle=env_id == CYCLE)
    plain = DummyVecEnv([lambda: gym.make(env_id, model=model, horizon=9)] * 4)
    assert native.seed(5) == plain.seed(5)
    np.testing.assert_array_equal(native.reset(), plain.reset())
    for actions in some_actions(150, 4):
        assert data_equivalence(native.step(actions), plain.step(actions))
        np.testing.assert_array_equal(get_action_masks(native), get_action_masks(plain))


@pytest.mark.parametrize("kind", ["gymnasium", "sb3"])
def test_the_vector_paths_reproduce_g(kind):
    """The optimal policy's cost per period, over each copy's first 12 lives, is the known optimum."""
    size = 256
    policy = solved("wearout").policy
    if kind == "sb3":
        envs = LimitedRepairVecEnv(size, "wearout", None, cycle=True)
        envs.seed(0)
        observations = envs.reset()
    else:
        envs = gym.make_vec(CYCLE, size, model="wearout")
        observations, _ = envs.reset(seed=0)

    costs = np.zeros(size)
    periods = np.zeros(size)
    lives = np.zeros(size)
    while lives.min() < 12:
        actions, _ = policy.predict(observations)
        observations, _, ended, *_, info = envs.step(actions)
        if kind == "sb3":  # It gives a dictionary for each copy.
            info = {key: np.array([copy_info[key] for copy_info in info]) for key in ("cost", "elapsed")}
        counted = lives < 12
        costs[counted] += info["cost"][counted]
        periods[counted] += info["elapsed"][counted]
        lives += ended

    estimate, interval = ratio_interval(costs, periods)
    assert_near(estimate, interval, REFERENCE["wearout"]["average_cost"], within=0.1)


@pytest.mark.slow
def test_maskable_ppo_trains_in_subprocesses():
    envs = make_vec_env(f"limited_repair:{MAINTENANCE}", 2, seed=0, vec_env_cls=SubprocVecEnv)
    try:
        learner = MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64)
    finally:
        envs.close()
    masks = learner.rollout_buffer.action_masks
    actions = learner.rollout_buffer.actions.astype(int)
    assert not masks.all()
    assert np.take_along_axis(masks, actions.reshape(-1, 1), axis=1).all()


def test_sb3s_evaluate_policy_takes_our_policies():
    envs = VecMonitor(LimitedRepairVecEnv(20, "wearout", 500))
    envs.seed(0)
    reward, _ = evaluate_policy(solved("wearout").policy, envs, 40)
    assert -reward / 500 == pytest.approx(REFERENCE["wearout"]["average_cost"], rel=0.15)
