"""How old each unit is today, from a file of lifetimes, for a model whose levels are ages."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair.models.base import UnitModel
from limited_repair.models.history import known
from limited_repair.models.io.work_list import MAX_UNITS, Sighting, UnitRow, gathered
from limited_repair.models.provenance import period_of_ages, provenance_of

from .present import AT_LAST_RECORD, Present, arguments_of, group_column, rows_of_group
from .records.layout import Ledger
from .records.life_layout import LifetimeLayout
from .records.lives import Lives, read_lives

AGE = "age"
"""The column of a plain list of the units in service."""


def present_ages(
    path: Path, model: UnitModel, on: str | None, options: Mapping[str, Any], is_plain_list: bool
) -> Present:
    """Return the units that still work, each at the age of its row.

    Args:
        path: the file.
        model: a model of a Weibull distribution, fitted or given.
        on: where the lifetimes are dates, the day on which to take the ages instead.
        options: ``asset`` names the column of ids, and arguments of `LifetimeLayout` take the place of the fit's.
        is_plain_list: whether the file has just a column `AGE`. If not, it is read as it was for the fit.
    """
    provenance = None if is_plain_list else provenance_of(model)
    arguments = {"lifetime": AGE} if provenance is None else provenance.layout
    layout = LifetimeLayout(**arguments_of(LifetimeLayout, {**arguments, **options}))
    labels = {"asset": options.get("asset"), "by": group_column(provenance)}
    lives = read_lives(path, layout, Ledger(), {role: name for role, name in labels.items() if name})
    if "by" in lives.labels:
        lives = lives.chosen(rows_of_group(path, lives.labels["by"], provenance))
    if not is_plain_list:
        lives = lives.chosen(~lives.failed)

    ages = lives.ages
    day = AT_LAST_RECORD
    if on is not None and lives.calendar is not None:
        now = lives.calendar.read(on, "on")
        lives = lives.chosen(lives.calendar.installed <= now)
        assert lives.calendar is not None
        ages = lives.calendar.ages_at(now)
        day = lives.calendar.text(now)
    if lives.counts.sum() > MAX_UNITS:
        raise InputError(f"{path} has more than the limit of {MAX_UNITS:,} units.")

    # Every unit was in the same state when it was last known: new, as many periods ago as its age.
    periods = np.rint(ages / (period_of_ages(model) or 1.0)).astype(int).tolist()
    rows = []
    for row, sighting in enumerate(_sightings(lives)):
        for name in _names(lives, row):
            rows.append(UnitRow(int(lives.lines[row]), name, "new", periods[row], sighting))
    return Present(gathered(rows, lambda _: known(model), []), day)


def _sightings(lives: Lives) -> list[Sighting]:
    """Each row's age when it was last seen, with the date if the file has one."""
    calendar = lives.calendar
    sightings = []
    for row, age in enumerate(lives.ages.tolist()):
        when = None
        if calendar is not None:
            when = calendar.text(round(calendar.installed[row] + age * calendar.unit_length, 6))
        sightings.append(Sighting(when, f"age {age:,.6g}" if calendar is None else f"age {age:,.1f}"))
    return sightings


def _names(lives: Lives, row: int) -> list[str]:
    """The name of each unit that a row stands for."""
    names = lives.labels.get("asset")
    name = f"line {lives.lines[row]}" if names is None else names.texts[names.codes[row]]
    count = int(lives.counts[row])
    if count == 1:
        return [name]
    return [f"{name}, unit {number}" for number in range(1, count + 1)]
