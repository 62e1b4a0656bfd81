"""Agents that were trained on rescaled observations are evaluated on those, or refused."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.agents import ExactCostCallback, LimitedRepairVecEnv
from limited_repair.baselines import evaluate

pytestmark = pytest.mark.slow


def trained(seed=0, **options):
    envs = VecNormalize(LimitedRepairVecEnv(8, "wearout"), **options)
    return PPO("MlpPolicy", envs, n_steps=16, seed=seed).learn(128), envs


def test_an_agent_loaded_without_its_statistics_is_refused(tmp_path):
    learner, envs = trained()
    learner.save(tmp_path / "a.zip")
    with pytest.raises(lr.InputError, match="VecNormalize.load"):
        evaluate("wearout", PPO.load(tmp_path / "a.zip"))
    with pytest.warns(InputNotice, match="under VecNormalize"):
        evaluate("wearout", PPO.load(tmp_path / "a.zip", env=envs.venv))
    assert evaluate("wearout", PPO.load(tmp_path / "a.zip", env=envs)) == evaluate("wearout", learner)


@pytest.mark.filterwarnings("error")
def test_normalised_rewards_alone_need_no_statistics(tmp_path):
    learner, _ = trained(norm_obs=False)
    learner.save(tmp_path / "a.zip")
    assert evaluate("wearout", PPO.load(tmp_path / "a.zip")) == evaluate("wearout", learner)


def test_the_callback_sees_through_gymnasiums_normalisation_and_leaves_it_alone(tmp_path):
    env = gym.wrappers.NormalizeObservation(gym.make("LimitedRepairMaintenance-v0", model="wearout"))
    learner, watcher = PPO("MlpPolicy", env, n_steps=128, seed=0), ExactCostCallback("wearout", 64)
    learner.learn(128, watcher)
    assert env.obs_rms.count == pytest.approx(129, abs=0.01)
    env.update_running_mean = False

    def cost(change):
        return evaluate("wearout", lambda seen: learner.predict(change(seen), deterministic=True)[0]).average_cost

    assert watcher.history[-1]["average_cost"] == pytest.approx(cost(env.observation)) != cost(np.asarray)
    learner.save(tmp_path / "a.zip")
    with pytest.raises(lr.InputError, match="changed observations"):
        evaluate("wearout", PPO.load(tmp_path / "a.zip"))


@pytest.mark.filterwarnings("default")
def test_compare_does_not_take_another_runs_statistics_in_silence(cli):
    learner, own = trained()
    learner.save("mine.zip")
    trained(seed=1)[1].save("vecnormalize.pkl")
    cli("compare", "wearout", "mine.zip").refused("vecnormalize.pkl", "another run")
    assert "does not match" in cli("compare", "wearout", "mine.zip+vecnormalize.pkl", "--json").json["warnings"][0]
    own.save(Path("vecnormalize.pkl"))
    assert cli("compare", "wearout", "mine.zip", "--json").json["warnings"] == []
