"""The simulator, beside the least that a compiled loop for one schedule can do."""

import time
from functools import partial

import numba
import numpy as np
from timing import Row, best_seconds, duration, per_second, ratio_row

from limited_repair.baselines import simulate, solve
from limited_repair.envs.compiled import draws
from limited_repair.envs.draws import STRIDE

uniform = draws.uniform.compiled

# The paper's costs and its number for inspecting, which the bare loop has compiled in.
INSPECTION_COST = 1
REPAIR_COST = 30
REPLACEMENT_COST = 120
FAILURE_COST = 500
INSPECT = 1

MARGIN_TARGET = 0.002  # Half the width of the interval for g that two cores should reach,
SECONDS_TARGET = 5  # within this time.
# The scenarios on which the solver's policy is simulated, each with any target in periods a second.
RATE_TARGETS = {"wearout-noisy": 2.55e6, "ellis-bridge": None, "tijms": None}


@numba.njit
def bare_loop(cumulative_wear, cumulative_repair, waits, actions, periods):
    """Return the average cost of a schedule on the paper's model, over one simulated run.

    It draws the simulator's own random numbers, but keeps only a total and no interval. The first two arguments are the
    transitions and the repair effect, summed along each row. The next two are the schedule's arrays.
    """
    stream = np.uint64(0)
    total_cost = 0.0
    level = 0
    repairs = 0
    wait = waits[0, 0]
    action = actions[0, 0]
    for _ in range(periods):
        # Actions take no time, so several may be due. Each shows the level, from which the schedule goes on.
        while wait == 0:
            if action == INSPECT:
                total_cost += INSPECTION_COST
            elif repairs < len(cumulative_wear) - 1:
                stream += STRIDE
                draw = uniform(stream)
                level_before = level
                level = 0
                while draw >= cumulative_repair[level_before, level]:
                    level += 1
                total_cost += REPAIR_COST
                repairs += 1
            else:
                total_cost += REPLACEMENT_COST
                level = 0
                repairs = 0
            wait = waits[repairs, level]
            action = actions[repairs, level]

        # One period of wear. It never improves a unit, so the search for the next level starts at the present one.
        stream += STRIDE
        draw = uniform(stream)
        level_before = level
        wait -= 1
        while draw >= cumulative_wear[repairs, level_before, level]:
            level += 1

        if level == len(cumulative_repair):  # The failed level.
            total_cost += FAILURE_COST
            level = 0
            repairs = 0
            wait = waits[0, 0]
            action = actions[0, 0]
    return total_cost / periods


def one_core_row(solution):
    """Time `simulate` beside the bare loop, on the optimal policy."""
    periods = 50_000_000
    model = solution.model
    cumulative_wear = model.transitions.cumsum(axis=2)
    cumulative_repair = model.repair_effect.cumsum(axis=1)
    schedule = solution.schedule

    ours = partial(simulate, model, solution.policy, periods, threads=1, progress=False)
    peer = partial(bare_loop, cumulative_wear, cumulative_repair, schedule.waits, schedule.actions, periods)
    assert abs(peer() - solution.average_cost) < 0.1  # The peer does the same job.

    seconds = best_seconds(ours, peer, rounds=5)
    return ratio_row("simulate, periods on one core", "a bare loop", periods, seconds, target=0.7)


def two_cores_row(solution):
    """Time a run that is long enough to confirm the least average cost to within `MARGIN_TARGET`."""
    started = time.perf_counter()
    run = simulate(solution.model, solution.policy, 170_000_000, threads=2, progress=False)
    seconds = time.perf_counter() - started

    low, high = run.interval
    margin = (high - low) / 2
    return Row(
        what="g of paper, simulated on two cores",
        ours=duration(seconds),
        result=f"±{margin:.4f}",
        target=f"±{MARGIN_TARGET} in {SECONDS_TARGET} s",
        met=seconds < SECONDS_TARGET and margin <= MARGIN_TARGET,
    )


def scenario_row(name, rate_target):
    """Time `simulate` on the solver's policy for one scenario."""
    periods = 10**7
    solution = solve(name)
    model = solution.model.replace(discount=None)  # One run, for the average cost.
    (seconds,) = best_seconds(partial(simulate, model, solution.policy, periods, progress=False), rounds=2)

    row = Row(what=f"simulate, the solver's policy on {name}", ours=per_second(periods, seconds))
    if rate_target is None:
        return row
    return row._replace(target=per_second(rate_target, 1), met=periods / seconds >= rate_target)


def rows():
    solution = solve("paper")
    yield one_core_row(solution)
    yield two_cores_row(solution)
    for name, rate_target in RATE_TARGETS.items():
        yield scenario_row(name, rate_target)
