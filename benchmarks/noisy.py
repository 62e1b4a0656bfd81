"""The solver for noisy models. Each named case runs in a new process, so that its peak memory is its own."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from scale import slowed_down
from timing import MEMORY_TARGET, Row, duration, in_new_process, peak_gigabytes, time_and_memory

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.models.dynamics import unmaintained_life
from limited_repair.models.scenarios.units import geometric_repair, neighbour_sensor, synthetic_wear

TESTS = Path(__file__).parent.parent / "tests"
sys.path.append(str(TESTS))
from grid_solver import grid_action_values  # noqa: E402
from noisy_cases import random_noisy_model  # noqa: E402

# The seeded models, and what is asked for each.
SEEDED_MODELS = 200
SEEDED_GAP = 2e-3
SEEDED_TIME_LIMIT = 10

EXTRA_COST_TARGET = 0.01  # The largest error, as a share of the grid's figure.


class Case(NamedTuple):
    """A model to solve, and what is asked of the solver."""

    make_model: Callable
    """Returns the model, or its name."""
    gap: float
    """The distance between the bounds that is asked for, as a share of the cost."""
    time_limit: int
    """In seconds."""
    has_target: bool = True
    """Whether reaching the gap within the limit is a target."""


def long_lived(life):
    """Return wearout-noisy, slowed down until an untouched unit lasts ``life`` periods on average."""
    model = lr.load_model("wearout-noisy")
    pace = unmaintained_life(model) / life
    return model.replace(transitions=slowed_down(model.transitions, pace))


def with_sensor(levels, random_share=0.0):
    """Return a model like fine-grained, with a noisy sensor. A ``random_share`` of its readings is any level at all."""
    model = lr.load_model("fine-grained")
    if levels != model.levels:
        wear = synthetic_wear(levels, leave=0.5, top_hazard=0.25, power=4, speed_up=0.3, max_repairs=5)
        model = lr.Model(wear.transitions(), geometric_repair(levels, 0.5), model.costs)
    sensor = (1 - random_share) * neighbour_sensor(levels, 0.8) + random_share / levels
    return model.replace(inspection_matrix=sensor)


def from_file(name, gap, time_limit):
    """Return the case of one of the tests' model files."""
    return Case(partial(lr.load_model, TESTS / "data" / "models" / f"{name}.toml"), gap, time_limit)


CASES = {
    "wearout-noisy": Case(lambda: "wearout-noisy", gap=2e-4, time_limit=6),
    "the same with a life of 303": Case(lambda: long_lived(303), gap=5e-3, time_limit=30),
    "the same with a life of 3,023": Case(lambda: long_lived(3023), gap=5e-3, time_limit=30),
    "the same with a life of 10,000": Case(lambda: long_lived(10_000), gap=5e-3, time_limit=30),
    "ellis-bridge": Case(lambda: "ellis-bridge", gap=1e-4, time_limit=1),
    "ellis-bridge at a discount of 0.999": Case(
        lambda: lr.load_model("ellis-bridge", discount=0.999), gap=5e-3, time_limit=5
    ),
    "two levels with a noisy monitor": from_file("monitor-two-levels", gap=1e-3, time_limit=5),
    "three levels with a noisy monitor": from_file("monitor-three-levels", gap=1e-3, time_limit=5),
    "three levels with a noisy monitor and a discount": from_file("monitor-discounted", gap=1e-3, time_limit=5),
    "the fitted lasers": from_file("lasers", gap=2e-3, time_limit=30),
    "the fitted engines": from_file("engines", gap=0.02, time_limit=50),
    "the fitted engines, more closely": from_file("engines", gap=5e-3, time_limit=50),
    "fine-grained with a noisy sensor": Case(lambda: with_sensor(12), gap=5e-3, time_limit=50),
    "50 noisy levels": Case(lambda: with_sensor(50), gap=0.05, time_limit=50),
    "50 levels, where any reading is possible": Case(
        lambda: with_sensor(50, random_share=0.1), gap=1e-3, time_limit=20, has_target=False
    ),
}


def load_compiled_code():
    """Solve a small model, so that loading the compiled code is not timed."""
    solve("paper-noisy", tolerance=0.1)


def time_solving(case):
    """Solve one case, and return the seconds, the gap that was reached, and the peak memory in gigabytes."""
    load_compiled_code()
    model = case.make_model()

    started = time.perf_counter()
    low, high = solve(model, tolerance=case.gap, time_limit=case.time_limit).bounds
    seconds = time.perf_counter() - started
    return seconds, (high - low) / low, peak_gigabytes()


def seeded_row():
    """Solve each of the seeded models, and return a row with the longest time and the widest gap."""
    load_compiled_code()
    times = []
    gaps = []
    for seed in range(SEEDED_MODELS):
        model = random_noisy_model(seed)
        started = time.perf_counter()
        low, high = solve(model, tolerance=SEEDED_GAP, time_limit=SEEDED_TIME_LIMIT).bounds
        times.append(time.perf_counter() - started)
        gaps.append((high - low) / low)

    return Row(
        what=f"solve {SEEDED_MODELS} seeded noisy models, half with a monitor",
        ours=f"at worst {duration(max(times))}; median {duration(median(times))}",
        result=f"at worst {100 * max(gaps):.3g}% apart",
        target=f"each {100 * SEEDED_GAP:g}% in {SEEDED_TIME_LIMIT} s",
        met=max(gaps) <= SEEDED_GAP and max(times) < SEEDED_TIME_LIMIT,
    )


def extra_cost_row():
    """Return a row with the largest error of an extra cost at one belief, beside a grid that shares no code with us."""
    model = lr.load_model(TESTS / "data" / "models" / "extra-cost.toml")
    belief = np.array([[0.21, 0.785, 0.005]])
    (values,) = solve(model).action_values(belief, repairs=0)
    (grid_values,) = grid_action_values(model, resolution=200, beliefs=belief, repairs=0)

    best = values.argmin()
    ours = np.delete(values - values[best], best)
    grids = np.delete(grid_values - grid_values[best], best)
    error = np.abs(ours / grids - 1).max()
    return Row(
        what="extra costs of four actions on a noisy model",
        ours=", ".join(f"{cost:.3g}" for cost in ours),
        beside="a plain grid: " + ", ".join(f"{cost:.3g}" for cost in grids),
        result=f"at worst {100 * error:.2g}% apart",
        target=f"{100 * EXTRA_COST_TARGET:g}%",
        met=error <= EXTRA_COST_TARGET,
    )


def rows():
    yield from case_rows()
    yield seeded_row()
    yield extra_cost_row()


def case_rows():
    """Run each case in a new process, and yield its row."""
    for name, case in CASES.items():
        seconds, gap, gigabytes = json.loads(in_new_process(__file__, name))
        ours = time_and_memory(seconds, gigabytes)
        result = f"{100 * gap:.2g}% apart"
        if case.has_target:
            target = f"{100 * case.gap:g}% in {case.time_limit} s, {MEMORY_TARGET} GB"
            met = gap <= case.gap and seconds < case.time_limit and gigabytes < MEMORY_TARGET
            yield Row(what=f"solve {name}", ours=ours, result=result, target=target, met=met)
        else:
            yield Row(what=f"solve {name}, with a limit of {case.time_limit} s", ours=ours, result=result)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    case_name = sys.argv[1]
    print(json.dumps(time_solving(CASES[case_name])))
