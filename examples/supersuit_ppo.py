"""Stock PPO on a system of four components. They share one policy, and each acts on its own row.

SuperSuit turns the PettingZoo environment into one of stable-baselines3, and the trained learner is scored as it is.
It needs ``pip install supersuit``. The benchmark takes the same function:

    limited-repair benchmark 2-of-4 --algo examples/supersuit_ppo.py:train --steps 1e5 --out results
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

from limited_repair.agents import TrackEnvs
from limited_repair.baselines import score_policy, solve_fleet


def train(envs: TrackEnvs, seed: int, steps: int) -> PPO:
    """Train PPO for so many steps of the whole fleet, and return it."""
    parallel = envs.parallel(show_group=True)
    one_per_unit = supersuit.pettingzoo_env_to_vec_env_v1(parallel)
    vec_env = supersuit.concat_vec_envs_v1(one_per_unit, 1, base_class="stable_baselines3")

    set_random_seed(seed)  # SuperSuit's environment cannot take the seed from PPO.
    vec_env.venv.reset(seed=seed)
    discount = parallel.fleet.discount or 0.99
    learner = PPO("MlpPolicy", VecNormalize(vec_env, norm_obs=False, gamma=discount), gamma=discount, device="cpu")
    return learner.learn(steps * parallel.fleet.size)


if __name__ == "__main__":
    steps = int(float(sys.argv[1])) if len(sys.argv) > 1 else 2048
    trained = train(TrackEnvs("2-of-4"), seed=0, steps=steps)
    score = score_policy(solve_fleet("2-of-4", tolerance=0.05), trained)
    print(f"After {steps:,} steps it costs {score.cost:.1f}, and no policy costs less than {score.lower_bound:.1f}.")
