"""The recipe of `train` on the informed track, from public parts alone. Copy it, and change what you like.

python examples/train_recipe.py 12e6    # the full budget; without a number it is a quick trial
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from limited_repair import Action
from limited_repair.agents import LimitedRepairVecEnv
from limited_repair.baselines import evaluate, solve

COPIES = 1024  # The environments that run side by side.
TRIAL_STEPS = 100_000
FIRST_LEARNING_RATE = 0.003  # It falls in a straight line to 0.
FIRST_ENTROPY_BONUS = 0.3
LAST_ENTROPY_SHARE = 0.04  # The bonus falls geometrically to this share. At 0, slightly wrong actions would freeze.
WAIT_BIAS = 2.8  # In log odds. The first policy leans towards waiting, so as to see units age.


def learning_rate(share_remaining: float) -> float:
    """Return the learning rate while this share of training remains. The last rollout can take it below 0."""
    return FIRST_LEARNING_RATE * max(share_remaining, 0.0)


def train(steps: int, seed: int = 0) -> PPO:
    """Train PPO on "wearout" for so many steps, with every aid of the informed track, and return it."""
    envs = LimitedRepairVecEnv(
        COPIES,
        "wearout",
        horizon=None,
        track="informed",  # Any other track would refuse the aids that use the model.
        cycle=True,  # An episode is one renewal cycle, so nothing needs discounting.
        cost_rate="own",  # A period earns what the agent itself costs.
        observation="features",  # They spread out the small chances of bad levels, on which most decisions turn.
        expected_costs=True,  # A cost's mean is far less noisy than the cost that was drawn.
        shaping=True,  # Only the difference from doing nothing is left to learn.
        exploring_starts=0.5,  # So rare states are learned too.
        reward_scale=32.8,  # About a quarter of a replacement, or a period's cost of doing nothing.
        infos=False,
    )
    learner = PPO(
        "MlpPolicy",
        VecMonitor(envs),
        gamma=1.0,
        gae_lambda=0.6,
        n_steps=32,
        batch_size=2048,
        n_epochs=1,
        learning_rate=learning_rate,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    )
    with torch.no_grad():
        learner.policy.action_net.bias[Action.WAIT] += WAIT_BIAS

    def lower_the_entropy_bonus(local_variables: dict, global_variables: dict) -> bool:
        share_done = learner.num_timesteps / steps
        learner.ent_coef = FIRST_ENTROPY_BONUS * LAST_ENTROPY_SHARE**share_done
        return True  # Training goes on.

    learner.learn(steps, callback=lower_the_entropy_bonus)
    return learner


if __name__ == "__main__":
    if len(sys.argv) > 1:
        budget = int(float(sys.argv[1]))  # Through float, so that 12e6 is understood.
    else:
        budget = TRIAL_STEPS

    torch.set_num_threads(1)
    trained = train(budget)

    cost = evaluate("wearout", trained).average_cost
    optimum = solve("wearout").average_cost
    excess = cost / optimum - 1
    print(f"The agent costs {cost:.4f} a period, which is {excess:.2%} above the optimum.")
