"""Fleets: the environment under uniformly random actions that are drawn beforehand, and the bound of a large fleet."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from scale import wearing_model, write_table
from timing import (
    MEMORY_TARGET,
    Row,
    best_seconds,
    duration,
    in_new_process,
    peak_gigabytes,
    per_second,
    time_and_memory,
)

import limited_repair as lr

WORK = {"inspect": 1, "repair": 4, "replace": 8}  # The crew's time for each action.
STEPS_BY_SIZE = {100: 5_000, 1_000: 1_000, 10_000: 100, 100_000: 10}  # The steps that are timed, by the fleet's units.

RATE_TARGET = 20_000  # Steps a second, for a fleet of 100.
VECTOR_TARGET = 2_000_000  # Steps a second, over all the copies of a system.
GROWTH_TARGET = 1.5  # The most that the time for each unit may grow, from 1,000 units to 100,000.
SOLVE_TARGET = 5  # In seconds.
LIFETIMES_TARGET = 3  # In seconds.

LIFETIMES_FLEET = """
format = 1
kind = "fleet"
capacity = 1

[[groups]]
model = "life.toml"
count = 100
work = { replace = 1 }
"""


def fleet_run(units, steps):
    """Make a fleet of so many units, and return a function that takes so many steps in it."""
    model = lr.load_model("wearout")
    fleet = lr.Fleet([lr.Group(model, units, WORK)], units / 2)
    env = gym.make("LimitedRepairFleet-v0", fleet=fleet, horizon=None)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(model.action_count, size=(steps, units))

    def run():
        for action in actions:
            env.step(action)

    return run


def stepping_rows():
    """Yield the rate of a small fleet, and the growth of the time for each unit in larger ones."""
    runs = [fleet_run(units, steps) for units, steps in STEPS_BY_SIZE.items()]
    seconds = dict(zip(STEPS_BY_SIZE, best_seconds(*runs), strict=True))

    yield Row(
        what="a fleet of 100 through gym.make",
        ours=per_second(STEPS_BY_SIZE[100], seconds[100]),
        target=per_second(RATE_TARGET, 1),
        met=STEPS_BY_SIZE[100] / seconds[100] >= RATE_TARGET,
    )

    nanoseconds = {units: 1e9 * seconds[units] / (units * steps) for units, steps in STEPS_BY_SIZE.items()}
    growth = nanoseconds[100_000] / nanoseconds[1_000]
    yield Row(
        what="a fleet of 100,000, time for each unit",
        ours=f"{nanoseconds[100_000]:.0f} ns",
        beside=f"1,000 units: {nanoseconds[1_000]:.0f} ns; 10,000: {nanoseconds[10_000]:.0f} ns",
        result=f"{growth:.2f}x that of 1,000",
        target=f"at most {GROWTH_TARGET}x",
        met=growth <= GROWTH_TARGET,
    )


def vector_run(copies, steps, mode):
    """Make so many copies of a system, and return a function that takes so many steps in each."""
    envs = gym.make_vec("LimitedRepairFleet-v0", copies, mode, fleet="2-of-4")
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(3, size=(steps, copies, 4))

    def run():
        for action in actions:
            envs.step(action)

    return run


def vector_row():
    """The native vector environment, beside Gymnasium's own over single environments."""
    ours, theirs = best_seconds(vector_run(1024, 500, "vector_entry_point"), vector_run(64, 20, "sync"))
    rate = 1024 * 500 / ours
    return Row(
        what="1,024 copies of 2-of-4, through gym.make_vec",
        ours=per_second(rate, 1),
        beside=f"SyncVectorEnv: {per_second(64 * 20, theirs)}",
        result=f"{rate * theirs / (64 * 20):.0f}x",
        target=per_second(VECTOR_TARGET, 1),
        met=rate >= VECTOR_TARGET,
    )


def time_solving():
    """Solve a large fleet, and return the seconds, the price of the crew's time, and the peak memory in gigabytes.

    The fleet has 20 kinds of 5,000 units, with 5 to 14 levels, 2 to 5 repairs, and lives of 30 to 220 periods.
    """
    from limited_repair.baselines import solve_fleet

    solve_fleet("fleet-20")  # This loads the compiled code, which is not to be timed.
    groups = []
    for kind in range(20):
        model = wearing_model(levels=5 + kind % 10, max_repairs=2 + kind % 4, life=30 + 10 * kind)
        groups.append(lr.Group(model, 5_000, WORK))

    started = time.perf_counter()
    solution = solve_fleet(lr.Fleet(groups, 15_000))
    seconds = time.perf_counter() - started
    return seconds, solution.price, peak_gigabytes()


def solving_row():
    """Run `time_solving` in a new process, so that its peak memory is its own."""
    seconds, price, gigabytes = json.loads(in_new_process(__file__))
    return Row(
        what="solve_fleet, 100,000 units of 20 kinds",
        ours=time_and_memory(seconds, gigabytes),
        result=f"a price of {price:.3g}",
        target=f"{SOLVE_TARGET} s, {MEMORY_TARGET} GB",
        met=seconds < SOLVE_TARGET and gigabytes < MEMORY_TARGET,
    )


def lifetimes_row():
    """Time the whole command `solve`, with its start-up, on a fleet whose model is fitted to made-up lifetimes."""
    lifetimes = np.ceil(82 * np.random.default_rng(0).weibull(4.2, 140))
    fit = "fit lives.csv --lifetime age --period 1 --replacement-cost 4000 --failure-cost 15000 --out life.toml"

    with tempfile.TemporaryDirectory() as folder:

        def run(arguments):
            command = [sys.executable, "-m", "limited_repair", *arguments.split()]
            subprocess.run(command, check=True, capture_output=True, cwd=folder)

        write_table(f"{folder}/lives.csv", ["age"], lifetimes[:, None])
        Path(folder, "fleet.toml").write_text(LIFETIMES_FLEET)
        run(fit)
        levels = lr.load_model(Path(folder, "life.toml")).levels
        (seconds,) = best_seconds(lambda: run("solve fleet.toml"), rounds=4)

    return Row(
        what=f"limited-repair solve, 100 units with lifetimes of {levels} levels",
        ours=duration(seconds),
        target=f"{LIFETIMES_TARGET} s",
        met=seconds < LIFETIMES_TARGET,
    )


def rows():
    yield from stepping_rows()
    yield vector_row()
    yield solving_row()
    yield lifetimes_row()


if __name__ == "__main__":
    print(json.dumps(time_solving()))
