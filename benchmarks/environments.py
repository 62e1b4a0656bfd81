"""The environments, under uniformly random actions that are drawn beforehand."""

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from timing import best_seconds, ratio_row

from limited_repair.agents import LimitedRepairVecEnv

OURS = "LimitedRepairMaintenance-v0"


def single(env_id, steps):
    env = gym.make(env_id)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def batched(envs, choices, steps):
    envs.reset()
    actions = np.random.default_rng(0).integers(choices, size=(steps, envs.num_envs))

    def run():
        for batch in actions:
            envs.step(batch)

    return run


def rows():
    seconds = best_seconds(single(OURS, 50_000), single("FrozenLake-v1", 50_000))
    yield ratio_row("one environment through gym.make", "FrozenLake-v1", 50_000, seconds, 2)
    ours, theirs = gym.make_vec(OURS, 4096), gym.make_vec("CartPole-v1", 4096)
    seconds = best_seconds(batched(ours, 3, 500), batched(theirs, 2, 500))
    yield ratio_row("4,096 environments through gym.make_vec", "CartPole-v1", 500 * 4096, seconds, 3)
    ours, theirs = LimitedRepairVecEnv(256), DummyVecEnv([lambda: gym.make(OURS)] * 256)
    seconds = best_seconds(batched(ours, 3, 200), batched(theirs, 3, 200))
    yield ratio_row("our VecEnv, 256 environments", "DummyVecEnv", 200 * 256, seconds, 20)
