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
    return generator.integers(count, size=size) * (generator.random(size) < 0.4)


@pytest.mark.parametrize("observation", OBSERVATIONS[1:])
@pytest.mark.parametrize("name", SCENARIOS)
def test_each_observation_passes_gymnasiums_checker(name, observation):
    check_env(
        gym.make("LimitedRepairMaintenance-v0", model=name, observation=observation).unwrapped, skip_render_check=True
    )


def test_last_seen_and_raw_are_what_a_logbook_would_hold():
    envs = [LimitedRepairMaintenanceEnv("wearout", None, observation=name) for name in ("last-seen", "raw")]
    starts = [env.reset(seed=3, options={"level": 2, "repairs": 1})[0].tolist() for env in envs]
    assert starts == [pytest.approx([0, 1, 0, 0, 0, 0, 1 / 3])] * 2
    generator, level, since, repairs, failures = np.random.default_rng(0), 1, 0, 1, 0
    for _ in range(700):
        action = generator.choice(3, p=[0.85, 0.1, 0.05])
        (last_seen, *_, info), (raw, *_) = (env.step(action) for env in envs)
        shown = info["failed"] or not info["elapsed"]
        level, since = (info["hidden_level"] - 1, 0) if shown else (level, since + 1)
        repairs = 0 if info["failed"] else (repairs + (action == 2 and shown)) % 4
        failures += info["failed"]
        assert last_seen == pytest.approx([*np.eye(5)[level], np.log(1 + since), repairs / 3])
        assert raw == pytest.approx([*np.eye(5)[level] * shown, info["elapsed"], repairs / 3])
    assert failures > 3


@pytest.mark.parametrize("model", EXACT)
def test_with_exact_readings_last_seen_gives_the_belief(model):
    envs, generator = LimitedRepairVectorEnv(16, model, None, observation="last-seen"), np.random.default_rng(0)
    envs.reset(seed=0)
    levels, wear = envs.model.levels, envs.model.table.wear
    for _ in range(20):
        rows = envs.step(mostly_waiting(generator, envs.model.action_count, 16))[0]
        for row, belief, repairs in zip(rows, *envs.belief_states()[:2], strict=True):
            mass = row[:levels] @ np.linalg.matrix_power(wear[repairs], round(np.expm1(row[levels])))
            assert mass / mass.sum() == pytest.approx(belief, abs=1e-9)


def test_on_a_noisy_model_the_readings_stand_in_for_levels():
    env = LimitedRepairMaintenanceEnv("ellis-bridge", None, observation="raw")
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(12, size=200):
        row, *_, info = env.step(action)
        assert row.tolist() == [*np.eye(6)[info["reading"], 1:], 1, 0, 0, *np.eye(12)[action, 1:]]


@pytest.mark.parametrize(("model", "observation"), list(zip(EXACT + NOISY, cycle(["raw", "last-seen", "features"]))))
def test_each_copy_of_a_batch_follows_a_single_environment_with_every_aid(model, observation):
    aids = {"cycle": True, "observation": observation, "shaping": True, "exploring_starts": 0.5, "reward_scale": 7}
    batch, single = LimitedRepairVectorEnv(3, model, 30, **aids), LimitedRepairMaintenanceEnv(model, 30, **aids)
    generator, ended = np.random.default_rng(0), False
    np.testing.assert_allclose(batch.reset(seed=4)[0][1], single.reset(seed=5)[0], atol=1e-4)
    for step in range(50):
        if step == 25:
            batch, single = pickle.loads(pickle.dumps((batch, single)))
        actions = mostly_waiting(generator, single.action_space.n, 3)
        theirs = [column[1] for column in batch.step(actions)[:4]]
        own = (single.reset()[0], 0, False, False) if ended else single.step(actions[1])[:4]
        ended = own[2] or own[3]
        assert own[0] in single.observation_space
        np.testing.assert_allclose(np.hstack(theirs), np.hstack(own), atol=1e-4)


@pytest.mark.parametrize("name", ["paper", "wearout-noisy"])
def test_features_lose_nothing_of_the_belief_state(name):
    envs, generator = LimitedRepairVectorEnv(200, name), np.random.default_rng(0)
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
