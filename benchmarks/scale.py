"""Large problems. Each runs in a new process, so that its peak memory is its own.

Each function whose name starts with ``time_`` returns the seconds that its job took, and a remark on the result.
The package is imported inside the functions, so that a process loads only what its own job needs.
"""

import csv
import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import MEMORY_TARGET, Row, best_seconds, in_new_process, peak_gigabytes, time_and_memory

RECORD_COLUMNS = ("asset", "time", "level")
WORKING_LEVELS = 4  # Of the made-up records, in which levels count from 1 and the next one is failure.


class Case(NamedTuple):
    """A job to time."""

    run: Callable[[], tuple[float, str]]
    target: int | None = None
    """The seconds within which it should end."""


def slowed_down(transitions, pace):
    """Return transitions that follow the given ones in a share ``pace`` of the periods, and stand still in the rest."""
    standing_still = np.eye(transitions.shape[-1])
    slowed = pace * transitions
    slowed += (1 - pace) * standing_still  # In place, since another copy would count in the peak of memory.
    return slowed


def wearing_model(levels, max_repairs, life=None):
    """Return a model like fine-grained, slowed down if need be until an untouched unit lasts ``life`` periods."""
    import limited_repair as lr
    from limited_repair.models.deterioration import combine
    from limited_repair.models.dynamics import unmaintained_life
    from limited_repair.models.scenarios.units import geometric_repair, synthetic_wear

    wear = synthetic_wear(
        levels, leave=0.5, top_hazard=0.1, power=4, speed_up=1.5 / max_repairs, max_repairs=max_repairs
    )
    repair_effect = geometric_repair(levels, 0.5)
    costs = lr.Costs(inspection=5, repair=40, replacement=200, failure=2000)

    model_without_repairs = lr.Model(combine(wear.drift, wear.hazard[None]), repair_effect, costs)
    natural_life = unmaintained_life(model_without_repairs)
    pace = 1.0 if life is None else min(natural_life / life, 1.0)
    return lr.Model(slowed_down(wear.transitions(), pace), repair_effect, costs)


def with_many_actions(model, action_count):
    """Return a model with the same wear, and with repairs that range from light and cheap to thorough and dear."""
    import limited_repair as lr
    from limited_repair.models.scenarios.units import geometric_repair

    costs = model.costs
    actions = [lr.NamedAction("inspect", costs.inspection), lr.NamedAction("replace", costs.replacement, "new")]
    for number, ratio in enumerate(np.linspace(0.999, 0.9, action_count - 1 - len(actions))):  # Waiting counts.
        effect = geometric_repair(model.levels, ratio)
        actions.append(lr.NamedAction(f"repair {number}", 20 + 400 * (1 - ratio), effect, uses_repair=True))
    return lr.GeneralModel(model.transitions, actions, failure=lr.Failure(costs.failure))


def write_table(name, header, rows):
    """Write a CSV file or a workbook, as the name's suffix says."""
    if name.endswith(".csv"):
        with Path(name).open("w", newline="") as file:
            csv.writer(file).writerows(chain([header], rows))
        return

    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in chain([header], rows):
        sheet.append(row)
    book.save(name)


def time_solving(levels, max_repairs, life=None, action_count=None):
    """Time `solve` on a `wearing_model`, with its own actions or with so many."""
    from limited_repair.baselines import solve

    solve("paper")  # This loads the compiled code, which is not to be timed.
    model = wearing_model(levels, max_repairs, life)
    if action_count:
        model = with_many_actions(model, action_count)

    started = time.perf_counter()
    low, high = solve(model).bounds
    seconds = time.perf_counter() - started
    return seconds, f"bounds {(high - low) / high:.1e} g apart"


def time_fitting(row_count, file_name):
    """Time `fit_records` on a file of made-up visits. Every gap between visits differs, which is the slowest case."""
    from limited_repair.models.fitting import Layout, fit_records

    visits_per_asset = 10
    mean_stay = 5  # At each level, so the true rate of wear is 0.2.
    asset_count = row_count // visits_per_asset
    generator = np.random.default_rng(0)
    visit_times = generator.uniform(0.2, 2, (asset_count, visits_per_asset)).cumsum(axis=1)
    leaving_times = generator.exponential(mean_stay, (asset_count, 1, WORKING_LEVELS)).cumsum(axis=2)
    levels = 1 + (visit_times[:, :, None] > leaving_times).sum(axis=2)  # One more for each level that was left.

    assets = (f"a{row // visits_per_asset}" for row in range(row_count))
    write_table(file_name, RECORD_COLUMNS, zip(assets, visit_times.round(7).flat, levels.flat, strict=True))

    started = time.perf_counter()
    fit = fit_records(file_name, Layout(*RECORD_COLUMNS), 1)
    seconds = time.perf_counter() - started
    return seconds, f"a rate of 0.2 comes out as {fit.rates[0, 1].value:.4f}"


def time_fitting_misread(asset_count):
    """Time `fit_records` on made-up records whose readings can be wrong.

    They are like those of the C-MAPSS engines: lives of about 200 visits, and a reading that is wrong one time in four.
    """
    from limited_repair.models.fitting import Layout, fit_records

    leaving_chances = [0.01, 0.0125, 0.025, 0.05]  # Of each level, from one visit to the next.
    working_levels = np.arange(1, WORKING_LEVELS + 1)
    failed_level = WORKING_LEVELS + 1
    generator = np.random.default_rng(0)
    stays_by_asset = generator.geometric(leaving_chances, (asset_count, WORKING_LEVELS))

    records = []
    for asset, stays in enumerate(stays_by_asset):
        levels = np.repeat(working_levels, stays)
        errors = generator.choice([-1, 0, 1], len(levels), p=[0.15, 0.75, 0.1])
        readings = (levels + errors).clip(1, WORKING_LEVELS)
        for visit, reading in enumerate([*readings, failed_level]):
            records.append((asset, visit, reading))
    write_table("records.csv", RECORD_COLUMNS, records)

    started = time.perf_counter()
    fit = fit_records("records.csv", Layout(), 1, misread=True)
    seconds = time.perf_counter() - started
    return seconds, f"{len(records):,} rows; a chance of 0.15 comes out as {fit.readings[1, 0]:.3f}"


def time_advising(unit_count):
    """Time the whole command `advise --units`, with its start-up, for a model whose units last ten years of days."""
    import limited_repair as lr

    model = wearing_model(levels=12, max_repairs=5, life=3650).replace(period_unit="day")
    lr.save_model(model, "daily.toml", overwrite=True)
    write_table("units.csv", ("asset", "level", "periods", "repairs"), distinct_units(model, unit_count))

    arguments = ["advise", "daily.toml", "--units", "units.csv", "--csv", "work.csv", "--force"]
    command = [sys.executable, "-m", "limited_repair", *arguments]
    (seconds,) = best_seconds(lambda: subprocess.run(command, check=True, capture_output=True), rounds=3)

    lines = Path("work.csv").read_text().splitlines()
    return seconds, f"{len(lines) - 1:,} lines of work"


def distinct_units(model, count):
    """Yield units as (name, level, periods since it was seen, repairs), of which no two are in the same state."""
    known_states = (model.max_repairs + 1) * model.levels
    for unit in range(count):
        periods, known_state = divmod(unit, known_states)
        repairs, level_index = divmod(known_state, model.levels)
        yield f"u{unit}", level_index + 1, periods, repairs


CASES = {
    "solve, m = 100, K = 50": Case(partial(time_solving, 100, 50), target=5),
    "solve, m = 1,000, K = 50": Case(partial(time_solving, 1000, 50), target=8),
    "the same with 100 actions": Case(partial(time_solving, 1000, 50, action_count=100)),
    "solve, m = 100, K = 500": Case(partial(time_solving, 100, 500)),
    "solve, a life of 10,000 (m = 12, K = 5)": Case(partial(time_solving, 12, 5, life=10_000), target=2),
    "solve, a life of 100,000": Case(partial(time_solving, 12, 5, life=100_000)),
    "fit, a million rows of CSV": Case(partial(time_fitting, 10**6, "records.csv"), target=20),
    "fit, a million rows of xlsx": Case(partial(time_fitting, 10**6, "records.xlsx"), target=15),
    "fit --misread, 100 engines": Case(partial(time_fitting_misread, 100), target=10),
    "fit --misread, 1,000 engines": Case(partial(time_fitting_misread, 1000)),
    "advise --units, 100,000 distinct units of a daily model": Case(partial(time_advising, 100_000), target=3),
}


def rows():
    """Run each case in a new process, and yield its row."""
    for name, case in CASES.items():
        seconds, remark, gigabytes = json.loads(in_new_process(__file__, name))
        row = Row(what=name, ours=time_and_memory(seconds, gigabytes), result=remark)
        if case.target is not None:
            met = seconds < case.target and gigabytes < MEMORY_TARGET
            row = row._replace(target=f"{case.target} s, {MEMORY_TARGET} GB", met=met)
        yield row


if __name__ == "__main__":
    case_name = sys.argv[1]
    seconds, remark = CASES[case_name].run()
    print(json.dumps([seconds, remark, peak_gigabytes()]))
