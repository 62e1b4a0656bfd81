"""Plot what learning itself costs: a learner's cumulative regret, step by step. This writes regret.png.

A step's regret is what its action costs over the best action.
"""

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO

from limited_repair.agents import TrackEnvs, VecRecordRegret

COPIES = 256  # The environments that run side by side. A batch is one step of each.
STEPS = 100_000
COMPARED_BATCHES = 50  # The last line compares so many batches at the start of training with as many at its end.

track_envs = TrackEnvs("wearout", "model-free")
envs = VecRecordRegret(track_envs.sb3(COPIES))  # The wrapper puts each step's regret in its info.
batch_regrets = []


def record_regret(local_variables, global_variables):
    """Note the total regret of one batch. stable-baselines3 calls this after each, and goes on if it returns True."""
    infos = local_variables["infos"]
    batch_regrets.append(sum(info["regret"] for info in infos))
    return True


learner = PPO(
    "MlpPolicy",
    envs,
    gamma=1.0,  # An episode is one renewal cycle, so nothing needs discounting.
    gae_lambda=0.6,
    n_steps=16,
    batch_size=1024,
    n_epochs=2,
    learning_rate=0.004,
    seed=0,
    device="cpu",
)
learner.learn(STEPS, callback=record_regret)

steps_so_far = COPIES * np.arange(1, len(batch_regrets) + 1)
figure = Figure(layout="constrained")
axes = figure.add_subplot(xlabel="steps", ylabel="cumulative regret", title="Model-free PPO on wearout")
axes.plot(steps_so_far, np.cumsum(batch_regrets))
figure.savefig("regret.png")

early_regret = np.mean(batch_regrets[:COMPARED_BATCHES]) / COPIES
late_regret = np.mean(batch_regrets[-COMPARED_BATCHES:]) / COPIES
print(f"What a step costs over the best one fell from {early_regret:.2f} to {late_regret:.2f}.")
