"""Writes pumps-simulated.csv, the made-up records of your-asset.md. No real pump is behind them."""

import datetime
from pathlib import Path

import numpy as np

LEVELS = ("good", "fair", "poor", "failed")
GOOD = LEVELS.index("good")
FAILED = LEVELS.index("failed")

# The true wear, which a fit of the records should find again.
YEARLY_RATES = (0.5, 0.8, 1.2)  # The rate at which a pump moves from each working level to the next.
SPEED_UP = 0.25  # Each overhaul raises those rates by this share of a new pump's.
REPAIR_EFFECT = (  # From each working level, the chances of the level that an overhaul leaves.
    (1, 0, 0),
    (0.9, 0.1, 0),
    (0.7, 0.2, 0.1),
)

# How the pumps are looked after.
PUMPS = 150
FIRST_DAY = datetime.date(2019, 1, 1)  # Each pump is installed within a year of this day.
MOST_VISITS = 12
FEWEST_DAYS_BETWEEN_VISITS = 60
MOST_DAYS_BETWEEN_VISITS = 239
MOST_OVERHAULS = 3
OVERHAUL_CHANCE = 0.6  # That a pump which was found worn is overhauled before its next visit.
MISSING_CHANCE = 0.01  # That a visit's condition was not written down.

DAYS_PER_YEAR = 365.25

generator = np.random.default_rng(0)


def level_after(years, level, overhauls):
    """Draw the level that a pump reaches in so many years. It stays at each level for an exponential time."""
    years_left = years
    while level != FAILED:
        mean_stay = 1 / YEARLY_RATES[level] / (1 + SPEED_UP * overhauls)
        years_left -= generator.exponential(mean_stay)
        if years_left <= 0:
            break
        level += 1
    return level


def pump_records(name):
    """Draw the life of one pump, until it is found failed or its visits end. Return a CSV line for each visit."""
    date = FIRST_DAY + datetime.timedelta(days=int(generator.integers(365)))
    level = GOOD
    overhauls = 0

    lines = []
    for _ in range(MOST_VISITS):
        condition = LEVELS[level] if generator.random() > MISSING_CHANCE else "N/A"
        lines.append(f"{name},{date},{condition},{overhauls}")
        if level == FAILED:
            break

        days = int(generator.integers(FEWEST_DAYS_BETWEEN_VISITS, MOST_DAYS_BETWEEN_VISITS + 1))
        gets_overhaul = False
        if level != GOOD and overhauls < MOST_OVERHAULS:
            gets_overhaul = generator.random() < OVERHAUL_CHANCE

        # An overhaul comes halfway to the next visit. It is counted even if the pump has failed by then.
        half_gap = days / 2 / DAYS_PER_YEAR
        level = level_after(half_gap, level, overhauls)
        if gets_overhaul:
            overhauls += 1
            if level != FAILED:
                level = generator.choice(len(REPAIR_EFFECT), p=REPAIR_EFFECT[level])
        level = level_after(half_gap, level, overhauls)
        date += datetime.timedelta(days=days)
    return lines


all_lines = ["Simulated pump inspections (not real data)", "pump,date,condition,overhauls"]
for number in range(1, PUMPS + 1):
    all_lines += pump_records(f"P{number:03}")
Path(__file__).with_name("pumps-simulated.csv").write_text("\n".join(all_lines) + "\n")
