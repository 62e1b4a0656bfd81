"""The solver for noisy models. Each case runs in a new process, so that its peak memory is its own."""

import json
import sys
import time
import warnings

import numpy as np
from timing import Row, duration, in_new_process, peak_gigabytes

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.models.dynamics import unmaintained_life
from limited_repair.models.scenarios.units import geometric_repair, neighbour_sensor, synthetic_wear


def long_lived(life):
    model = lr.load_model("wearout-noisy")
    pace = unmaintained_life(model) / life
    return model.replace(transitions=pace * model.transitions + (1 - pace) * np.eye(model.levels + 1))


def with_sensor(levels, spread=0.0):
    """Like fine-grained. A share ``spread`` of the readings is any level at all."""
    model = lr.load_model("fine-grained")
    if levels != model.levels:
        wear = synthetic_wear(levels, leave=0.5, top_hazard=0.25, power=4, speed_up=0.3, max_repairs=5)
        model = lr.Model(wear.transitions(), geometric_repair(levels, 0.5), model.costs)
    return model.replace(inspection_matrix=(1 - spread) * neighbour_sensor(levels, 0.8) + spread / levels)


CASES = {  # The model, the gap that is asked for, and the seconds allowed. The last has no target.
    "wearout-noisy": (lambda: "wearout-noisy", 2e-4, 6),
    "the same with a life of 303": (lambda: long_lived(303), 5e-3, 30),
    "the same with a life of 3,023": (lambda: long_lived(3023), 5e-3, 30),
    "the same with a life of 10,000": (lambda: long_lived(10_000), 5e-3, 30),
    "ellis-bridge": (lambda: "ellis-bridge", 1e-4, 1),
    "ellis-bridge at a discount of 0.999": (lambda: lr.load_model("ellis-bridge", discount=0.999), 5e-3, 5),
    "fine-grained with a noisy sensor": (lambda: with_sensor(12), 5e-3, 50),
    "50 noisy levels": (lambda: with_sensor(50), 0.05, 50),
    "50 levels, where any reading is possible": (lambda: with_sensor(50, spread=0.1), 1e-3, 20),
}


def rows():
    for number, (what, (_, gap, limit)) in enumerate(CASES.items(), 1):
        seconds, reached, gigabytes = json.loads(in_new_process(__file__, what))
        target, met = f"{100 * gap:g}% in {limit} s, 1 GB", reached <= gap and seconds < limit and gigabytes < 1
        if number == len(CASES):
            what, target, met = f"{what}, with a limit of {limit} s", "", None
        yield Row(
            f"solve {what}", f"{duration(seconds)}, {gigabytes:.2f} GB", "", f"{100 * reached:.2g}% apart", target, met
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    make, gap, limit = CASES[sys.argv[1]]
    solve("paper-noisy", tolerance=0.1)
    model, started = make(), time.perf_counter()
    low, high = solve(model, tolerance=gap, time_limit=limit).bounds
    print(json.dumps([time.perf_counter() - started, (high - low) / low, peak_gigabytes()]))
