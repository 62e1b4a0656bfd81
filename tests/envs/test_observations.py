"""The four kinds of observation, and the checks of the environments' options."""

import pickle
from itertools import cycle

import gymnasium as gym
import numpy as np
import pytest
from cases import general_model, noisy_model
from gymnasium.utils.env_checker import check_env

import limited_repair as lr
from limited_repair.envs import LimitedRepairMaintenanceEnv, LimitedRepairVectorEnv
from limited_repair.envs.aids.features import Features
from limited_repair.envs.aids.observations import OBSERVATIONS
from limited_repair.models import SCENARIOS

EXACT = ["bridge", "tijms", *map(general_model, range(5))]
NOISY = ["ellis-bridge", noisy_model(1, repair_reveals_level=False), *(general_model(s, noisy=True) for s in range(5))]


def mostly_waiting(generator, count, size=None):
    """Actions of which 60% wait, and the rest are drawn from all ``count`` of them."""
    actions = generator.integers(count, size=size)
    return np.where(generator.random(size) < 0.4, actions, 0)


@pytest.mark.parametrize("observation", OBSERVATIONS[1:])
@pytest.mark.parametrize("name", SCENARIOS)
def test_each_observation_passes_gymnasiums_checker(name, observation):
    check_env(
        gym.make("LimitedRepairMaintenance-v0", model=name, observation=observation).unwrapped, skip_render_check=True
    )


def test_last_seen_and_raw_are_what_a_logbook_would_hold():
    """The logbook is kept here by hand, for a model with 5 levels and at most 3 repairs."""
    last_seen_env = LimitedRepairMaintenanceEnv("wearout", None, observation="last-seen")
    raw_env = LimitedRepairMaintenanceEnv("wearout", None, observation="raw")
    for env in (last_seen_env, raw_env):
        start, _ = env.reset(seed=3, options={"level": 2, "repairs": 1})
        assert start.tolist() == pytest.approx([0, 1, 0, 0, 0, 0, 1 / 3])

    generator = np.random.default_rng(0)
    level = 1
    age = 0
    repairs = 1
    failures = 0
    for _ in range(700):
        action = generator.choice(3, p=[0.85, 0.1, 0.05])
        last_seen, *_, info = last_seen_env.step(action)
        raw, *_ = raw_env.step(action)

        shown = info["failed"] or not info["elapsed"]
        if shown:
            level = info["hidden_level"] - 1
            age = 0
        else:
            age += 1
        if info["failed"]:
            repairs = 0
            failures += 1
        elif action == lr.Action.MAINTAIN and shown:
            repairs = (repairs + 1) % 4  # The fourth is a replacement.

        level_seen = np.eye(5)[level]
        level_shown = level_seen if shown else np.zeros(5)
        assert last_seen == pytest.approx([*level_seen, np.log(1 + age), repairs / 3])
        assert raw == pytest.approx([*level_shown, info["elapsed"], repairs / 3])
    assert failures > 3


@pytest.mark.slow
@pytest.mark.parametrize("model", EXACT)
def test_with_exact_readings_last_seen_gives_the_belief(model):
    envs = LimitedRepairVectorEnv(16, model, None, observation="last-seen")
    generator = np.random.default_rng(0)
    envs.reset(seed=0)
    levels = envs.model.levels
    wear = envs.model.table.wear
    for _ in range(20):
        rows = envs.step(mostly_waiting(generator, envs.model.action_count, 16))[0]
        beliefs, repair_counts, _ = envs.belief_states()
        for row, belief, repairs in zip(rows, beliefs, repair_counts, strict=True):
            age = round(np.expm1(row[levels]))
            masses = row[:levels] @ np.linalg.matrix_power(wear[repairs], age)
            assert masses / masses.sum() == pytest.approx(belief, abs=1e-9)


def test_on_a_noisy_model_the_readings_stand_in_for_levels():
    env = LimitedRepairMaintenanceEnv("ellis-bridge", None, observation="raw")
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(12, size=200):
        row, *_, info = env.step(action)
        assert row.tolist() == [*np.eye(6)[info["reading"], 1:], 1, 0, 0, *np.eye(12)[action, 1:]]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "observation"), list(zip(EXACT + NOISY, cycle(["raw", "last-seen", "features"]))))
def test_each_copy_of_a_batch_follows_a_single_environment_with_every_aid(model, observation):
    aids = {"cycle": True, "observation": observation, "shaping": True, "exploring_starts": 0.5, "reward_scale": 7}
    batch = LimitedRepairVectorEnv(3, model, 30, **aids)
    single = LimitedRepairMaintenanceEnv(model, 30, **aids)
    generator = np.random.default_rng(0)

    # Copy 1 under seed 4 is the single environment under seed 5.
    batch_observations, _ = batch.reset(seed=4)
    observation, _ = single.reset(seed=5)
    np.testing.assert_allclose(batch_observations[1], observation, atol=1e-4)

    ended = False
    for step in range(50):
        if step == 25:
            batch, single = pickle.loads(pickle.dumps((batch, single)))
        actions = mostly_waiting(generator, single.action_space.n, 3)
        *batch_result, _ = batch.step(actions)
        copy_result = [column[1] for column in batch_result]

        if ended:  # The batch spends this step on a reset.
            observation, _ = single.reset()
            single_result = [observation, 0, False, False]
        else:
            *single_result, _ = single.step(actions[1])
        observation, _, terminated, truncated = single_result
        ended = terminated or truncated

        assert observation in single.observation_space
        np.testing.assert_allclose(np.hstack(copy_result), np.hstack(single_result), atol=1e-4)


@pytest.mark.parametrize("name", ["paper", "wearout-noisy"])
def test_features_lose_nothing_of_the_belief_state(name):
    envs = LimitedRepairVectorEnv(200, name)
    generator = np.random.default_rng(0)
    envs.reset(seed=0)
    for _ in range(12):
        rows = envs.step(mostly_waiting(generator, 3, 200))[0]
    features = Features(envs.model)
    back = features.default_observations(features(rows))
    np.testing.assert_allclose(back, rows, atol=1e-6)
    assert ((back > 0) == (rows > 0))[:, : envs.model.levels].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observation": "last_seen"}, "Did you mean 'last-seen'"),
        ({"exploring_starts": 2}, "from 0 to 1"),
        ({"exploring_starts": 1, "cost_rate": "own"}, "below 1"),
        ({"reward_scale": 0}, "reward_scale"),
        ({"shaping": "yes"}, "true or false"),
        ({"cycle": True, "cost_rate": "mine"}, "cost_rate"),
    ],
)
def test_a_bad_option_is_refused(arguments, message):
    with pytest.raises(lr.InputError, match=message):
        LimitedRepairMaintenanceEnv(**arguments)


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="Did you mean 'shaping'"):
        LimitedRepairVectorEnv(shapin=True)
