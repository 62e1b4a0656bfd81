"""Check the solver's least average cost g in two ways that owe nothing to it."""

import gymnasium as gym

from limited_repair.baselines import simulate, solve

solution = solve("wearout")
print(f"The proven least average cost is {solution.average_cost:.4f}.")

# The simulator draws the hidden level, and takes its costs from that alone.
run = simulate("wearout", solution.policy, periods=1_000_000, seed=0)
low, high = run.interval
print(f"The simulator's 95% interval is {low:.4f} to {high:.4f}.")

# Or step the environment yourself.
envs = gym.make_vec("LimitedRepairMaintenance-v0", num_envs=100, model="wearout", horizon=None, track="informed")
observations, info = envs.reset(seed=0)
total_cost = 0.0
total_periods = 0
for _ in range(2000):
    actions, _ = solution.policy.predict(observations)
    observations, rewards, terminated, truncated, info = envs.step(actions)
    total_cost += info["cost"].sum()
    total_periods += info["elapsed"].sum()

# Some actions take no time, so divide by the periods and not by the steps.
average_cost = total_cost / total_periods
print(f"The environment paid {average_cost:.2f} a period over {total_periods:,} periods.")
