"""Large problems. Each runs in a new process, so that its peak memory is its own."""

import csv
import json
import subprocess
import sys
import time
from itertools import chain
from pathlib import Path

import numpy as np
from timing import Row, best_seconds, duration, in_new_process, peak_gigabytes


def wearing(levels, max_repairs, life):
    """Like fine-grained, slowed down until an untouched unit lasts ``life`` periods on average."""
    import limited_repair as lr
    from limited_repair.models.deterioration import combine
    from limited_repair.models.dynamics import unmaintained_life
    from limited_repair.models.scenarios.units import geometric_repair, synthetic_wear

    wear = synthetic_wear(levels, 0.5, 0.1, 4, 1.5 / max_repairs, max_repairs)
    effect, costs = geometric_repair(levels, 0.5), lr.Costs(5, 40, 200, 2000)
    own = unmaintained_life(lr.Model(combine(wear.drift, wear.hazard[None]), effect, costs))
    pace = min(own / life, 1.0) if life else 1.0
    return lr.Model(pace * wear.transitions() + (1 - pace) * np.eye(levels + 1), effect, costs)


def solving(*size):
    from limited_repair.baselines import solve

    solve("paper")
    model = wearing(*size)
    started = time.perf_counter()
    low, high = solve(model).bounds
    return time.perf_counter() - started, f"bounds {(high - low) / high:.1e} g apart"


def write_table(name, header, rows):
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


def fitting(rows, name):
    """Every gap differs, which is the slowest case."""
    from limited_repair.models.fitting import Layout, fit_records

    generator, shape = np.random.default_rng(0), (rows // 10, 10)
    times = generator.uniform(0.2, 2, shape).cumsum(axis=1)
    levels = 1 + (times[:, :, None] > generator.exponential(5, (shape[0], 1, 4)).cumsum(axis=2)).sum(axis=2)
    assets = (f"a{row // 10}" for row in range(rows))
    write_table(name, ("asset", "time", "level"), zip(assets, times.round(7).flat, levels.flat, strict=True))
    started = time.perf_counter()
    fit = fit_records(name, Layout("asset", "time", "level"), 1)
    return time.perf_counter() - started, f"a rate of 0.2 comes out as {fit.rates[0, 1].value:.4f}"


def misreading(assets):
    """Like the C-MAPSS engines: lives of about 200 visits, and a reading that is wrong one time in four."""
    from limited_repair.models.fitting import Layout, fit_records

    generator, rows = np.random.default_rng(0), []
    for asset, stays in enumerate(generator.geometric([0.01, 0.0125, 0.025, 0.05], (assets, 4))):
        levels = np.repeat([1, 2, 3, 4], stays)
        readings = (levels + generator.choice([-1, 0, 1], len(levels), p=[0.15, 0.75, 0.1])).clip(1, 4)
        rows += [(asset, visit, reading) for visit, reading in enumerate([*readings, 5])]
    write_table("records.csv", ("asset", "time", "level"), rows)
    started = time.perf_counter()
    fit = fit_records("records.csv", Layout(), 1, misread=True)
    return time.perf_counter() - started, f"{len(rows):,} rows; a chance of 0.15 comes out as {fit.readings[1, 0]:.3f}"


def advising(units):
    """The whole command, with its start-up, for a model whose units last ten years of days."""
    import limited_repair as lr

    lr.save_model(wearing(12, 5, 3650).replace(period_unit="day"), "daily.toml", overwrite=True)
    states = zip(*np.unravel_index(np.arange(units), (-(-units // 72), 6, 12)), strict=True)
    rows = ((f"u{unit}", level + 1, days, repairs) for unit, (days, repairs, level) in enumerate(states))
    write_table("units.csv", ("asset", "level", "periods", "repairs"), rows)
    command = [
        sys.executable,
        "-m",
        "limited_repair",
        "advise",
        "daily.toml",
        "--units",
        "units.csv",
        "--csv",
        "work.csv",
    ]
    (seconds,) = best_seconds(lambda: subprocess.run([*command, "--force"], check=True, capture_output=True), rounds=3)
    return seconds, f"{len(Path('work.csv').read_text().splitlines()) - 1:,} lines of work"


CASES = (
    ("solve, m = 100, K = 50", "solving", (100, 50, None), 5),
    ("solve, m = 1,000, K = 50", "solving", (1000, 50, None), None),
    ("solve, m = 100, K = 500", "solving", (100, 500, None), None),
    ("solve, a life of 10,000 (m = 12, K = 5)", "solving", (12, 5, 10_000), 2),
    ("solve, a life of 100,000", "solving", (12, 5, 100_000), None),
    ("fit, a million rows of CSV", "fitting", (10**6, "records.csv"), 20),
    ("fit, a million rows of xlsx", "fitting", (10**6, "records.xlsx"), 15),
    ("fit --misread, 100 engines", "misreading", (100,), 10),
    ("fit --misread, 1,000 engines", "misreading", (1000,), None),
    ("advise --units, 100,000 distinct units of a daily model", "advising", (100_000,), 3),
)


def rows():
    for what, function, arguments, limit in CASES:
        seconds, remark, gigabytes = json.loads(in_new_process(__file__, function, json.dumps(arguments)))
        met = None if limit is None else seconds < limit and gigabytes < 1
        yield Row(
            what, f"{duration(seconds)}, {gigabytes:.2f} GB", "", remark, f"{limit} s, 1 GB" if limit else "", met
        )


if __name__ == "__main__":
    functions = {each.__name__: each for each in (solving, fitting, misreading, advising)}
    result = functions[sys.argv[1]](*json.loads(sys.argv[2]))
    print(json.dumps([*result, peak_gigabytes()]))
