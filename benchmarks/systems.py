"""The tables of the systems with shared costs, as the manual has them. Each part prints its rows as it gets them.

    python benchmarks/systems.py bounds SECONDS [FLEET...]   the bound and the policy within so many seconds
    python benchmarks/systems.py rules [FLEET...]            the tuned rules
    python benchmarks/systems.py agents FLEET FOLDER...      saved agents

The published means are over the first 20 periods, so a discounted cost is given over those as well as in full.
"""

import sys
import time

import numpy as np
from timing import peak_gigabytes

from limited_repair.agents import load_fleet_agent
from limited_repair.baselines import estimate_fleet, solve_fleet, tune_fleet_rules
from limited_repair.baselines.fleet.runs import Runner, episodes
from limited_repair.baselines.fleet.views import Sight

PUBLISHED_SYSTEMS = ["1-of-4", "2-of-4", "3-of-4", "4-of-4"]
PUBLISHED_HORIZON = 20


def with_margin(estimate):
    return f"{estimate.cost:.2f} ±{estimate.interval[1] - estimate.cost:.2f}"


def costs_of(solution, policy):
    """A policy's cost and its excess over the bound, and under a discount also its cost over the published horizon."""
    whole = estimate_fleet(solution, policy)
    text = f"cost {with_margin(whole)}, excess {whole.excess:.2%}"
    if solution.fleet.discount is None:
        return text
    runner = Runner(solution.fleet, policy, True, Sight())
    first_periods = episodes(solution, runner, None, np.random.default_rng(0), PUBLISHED_HORIZON)
    return f"{text}, over {PUBLISHED_HORIZON} periods {with_margin(first_periods)}"


def bounds(seconds, *names):
    """The time is that of solving and of simulating the policy, after the compiled code is loaded."""
    solve_fleet("4-of-4", time_limit=1)
    for name in names or PUBLISHED_SYSTEMS:
        started = time.perf_counter()
        solution = solve_fleet(name, time_limit=float(seconds))
        low, high = solution.interval
        used = f"{time.perf_counter() - started:.0f} s, {peak_gigabytes():.2f} GB so far"
        print(f"{name}: bound {solution.lower_bound:.3f}, cost from {low:.3f} to {high:.3f}, {used}", flush=True)
        print(f"{name}: {costs_of(solution, solution.policy)}", flush=True)


def rules(*names):
    for name in names or PUBLISHED_SYSTEMS:
        solution = solve_fleet(name)
        print(f"{name}: bound {solution.lower_bound:.3f}")
        policies = {"best": solution.policy, "index": solution.index_policy, **tune_fleet_rules(name)}
        for label, policy in policies.items():
            print(f"{name}, {label}: {costs_of(solution, policy)}", flush=True)


def agents(name, *folders):
    solution = solve_fleet(name)
    print(f"{name}: bound {solution.lower_bound:.3f}")
    for folder in folders:
        agent = load_fleet_agent(folder, name)
        run = "{algorithm}, seed {seed}, {cpu_seconds} s".format(**agent.training)
        print(f"{name}, {run}: {costs_of(solution, agent)}", flush=True)


if __name__ == "__main__":
    part, *arguments = sys.argv[1:]
    {"bounds": bounds, "rules": rules, "agents": agents}[part](*arguments)
