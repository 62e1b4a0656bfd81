import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from families import small_wear, unruly_family
from gymnasium.utils.env_checker import check_env

import limited_repair as lr

ID = "LimitedRepairFamily-v0"


def random_actions(seed, count, shape):
    generator = np.random.default_rng(seed)
    return generator.integers(count, size=shape) * (generator.random(shape) < 0.4)


@pytest.mark.parametrize("seed", range(30))
def test_each_task_follows_the_plain_environment_of_its_model(seed):
    family = unruly_family(seed)
    env = gym.make(ID, family=family, horizon=150)
    for task, model in enumerate(family.models("train")):
        plain = gym.make("LimitedRepairMaintenance-v0", model=model, horizon=150, observation="last-seen")
        observation, _ = env.reset(seed=seed, options={"task": task})
        expected, _ = plain.reset(seed=seed)
        assert observation.tolist() == [*expected, *[0] * (model.action_count + 1)]
        for action in random_actions(seed, model.action_count, 200):
            observation, reward, terminated, truncated, info = env.step(action)
            expected, plain_reward, *plain_ends, plain_info = plain.step(action)
            assert observation == pytest.approx(
                [*expected, *np.eye(model.action_count)[action], 1 * plain_info["failed"]]
            )
            assert (reward, [terminated, truncated]) == (pytest.approx(plain_reward), plain_ends)
            assert info == pytest.approx({name: plain_info[name] for name in ("cost", "elapsed", "failed")})


def test_a_long_wait_shows_its_true_age():
    model = lr.GeneralModel([[0.999, 0.001], [0, 1]], [lr.NamedAction("swap", 5, "new")], operating=[1, 2])
    env = gym.make(ID, family=lr.Family({"train": [model]}), horizon=None)
    env.reset(seed=0)
    ages = [np.expm1(env.step(0)[0][2]) for _ in range(1100)]
    assert ages == pytest.approx(range(1, 1101), rel=1e-5)


@pytest.mark.parametrize("context", [False, True])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_environment_is_the_synchronous_one(mode, context):
    arguments = {"family": small_wear(), "horizon": 12, "context": context}
    native = gym.make_vec(ID, 5, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(ID, 5, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    assert np.array_equal(native.reset(seed=4)[0], sync.reset(seed=4)[0])
    tasks = set()
    for actions in random_actions(0, 3, (150, 5)):
        for ours, theirs in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            assert np.array_equal(ours, theirs)
        assert native.tasks.tolist() == list(sync.get_attr("task"))
        tasks.update(native.tasks)
    assert len(tasks) > 20


def test_every_model_is_drawn_about_as_often():
    envs = gym.make_vec(ID, 4000, family=small_wear(), split="test")
    envs.reset(seed=0)
    assert np.bincount(envs.tasks) == pytest.approx([4000 / 6] * 6, rel=0.15)


@pytest.mark.parametrize("context", [False, True])
def test_gymnasiums_checker_passes_and_the_spec_survives_json(context):
    env = gym.make(ID, family=small_wear(3, 1), context=context)
    check_env(env.unwrapped)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.family == env.unwrapped.family


def test_the_context_is_the_models_numbers():
    model = small_wear().models("test")[2]
    env = gym.make(ID, family=small_wear(), split="test", track="any-model")
    observation, _ = env.reset(seed=0, options={"task": 2})
    table = model.table
    parts = (table.wear, table.hazard, model.repair_effect, table.cost[:, 1:], table.operating, [1000])
    assert observation[11:] == pytest.approx(np.concatenate([np.ravel(part) for part in parts]))


def test_without_the_context_two_models_look_alike_until_their_draws_differ():
    """All that is shown is a function of what happened, so equal histories give equal observations and infos."""
    envs = gym.make_vec(ID, 3000, family=small_wear(), track="unknown-model")
    observations, info = envs.reset(seed=0)
    assert set(info) == {"cost", "elapsed", "failed", "_cost", "_elapsed", "_failed"}
    assert len(np.unique(observations, axis=0)) == 1
    histories = np.zeros((3000, 0))
    for action in (0, 0, 1, 0, 2, 0):
        observations, rewards, _, _, info = envs.step(np.full(3000, action))
        histories = np.column_stack([histories, observations[:, :5].argmax(axis=1), info["failed"], info["elapsed"]])
        shown = np.column_stack([histories, observations, rewards, *info.values()])
        assert len(np.unique(shown, axis=0)) == len(np.unique(histories, axis=0)) < 100
    assert not hasattr(envs, "action_masks")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(clone):
    env = gym.make(ID, family=small_wear(5, 1))
    env.reset(seed=1)
    for action in (0, 0, 2, 0):
        env.step(action)
    twin = clone(env)
    for action in random_actions(0, 3, 100):
        assert np.array_equal(twin.step(action)[0], env.step(action)[0])


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda env: env(split="valid"), "no split 'valid'"),
        (lambda env: env(track="unknown-model", context=True), "cannot have it"),
        (lambda env: env(track="memory"), "another kind of problem"),
        (lambda env: env().reset(options={"task": 40}), "from 0 to 39"),
        (lambda env: env().reset(options={"level": 2}), "Unknown reset option 'level'"),
        (lambda env: [made := env(), made.reset(), made.step(3)], "3 is not an action"),
        (lambda env: [made := env(), made.reset(), made.step(0.5)], "0.5 is not an action"),
    ],
)
def test_bad_input_is_refused(use, cause):
    with pytest.raises(lr.InputError, match=cause):
        use(lambda **arguments: gym.make(ID, family=small_wear(), **arguments))
