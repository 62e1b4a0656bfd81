"""Writes pumps-simulated.csv, the made-up records of your-asset.md. No real pump is behind them."""

import datetime
from pathlib import Path

import numpy as np

LEVELS = ("good", "fair", "poor", "failed")
YEARLY_RATES, SPEED_UP = (0.5, 0.8, 1.2), 0.25
REPAIR_EFFECT = ((1, 0, 0), (0.9, 0.1, 0), (0.7, 0.2, 0.1))

generator = np.random.default_rng(0)


def wear(level, repairs, years):
    while (
        level < 3 and (years := years - generator.exponential(1 / YEARLY_RATES[level] / (1 + SPEED_UP * repairs))) > 0
    ):
        level += 1
    return level


lines = ["Simulated pump inspections (not real data)", "pump,date,condition,overhauls"]
for pump in range(1, 151):
    date, level, repairs = datetime.date(2019, 1, 1) + datetime.timedelta(int(generator.integers(365))), 0, 0
    for _ in range(12):
        lines.append(f"P{pump:03},{date},{LEVELS[level] if generator.random() > 0.01 else 'N/A'},{repairs}")
        if level == 3:
            break
        days, overhaul = int(generator.integers(60, 240)), level > 0 and repairs < 3 and generator.random() < 0.6
        level = wear(level, repairs, days / 730.5)
        if overhaul:
            level, repairs = generator.choice(3, p=REPAIR_EFFECT[level]) if level < 3 else level, repairs + 1
        level, date = wear(level, repairs, days / 730.5), date + datetime.timedelta(days)
Path(__file__).with_name("pumps-simulated.csv").write_text("\n".join(lines) + "\n")
