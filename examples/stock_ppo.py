"""Stock PPO with no help at all: every default of stable-baselines3, on the plain environment.

It is also the shortest algorithm that the benchmark takes:

    limited-repair benchmark wearout --algo examples/stock_ppo.py:train --steps 1e5 --out results
"""

from stable_baselines3 import PPO

from limited_repair.agents import TrackEnvs
from limited_repair.baselines import evaluate


def train(envs: TrackEnvs, seed: int, steps: int) -> PPO:
    """Train PPO for so many steps, and return it. The benchmark calls this function, and scores its result."""
    env = envs.single(aids=False)
    learner = PPO("MlpPolicy", env, seed=seed, device="cpu")
    learner.learn(steps)
    return learner


if __name__ == "__main__":
    trained = train(TrackEnvs("wearout"), seed=0, steps=2048)
    cost = evaluate("wearout", trained).average_cost
    print(f"After one rollout it costs {cost:.4f} a period.")
