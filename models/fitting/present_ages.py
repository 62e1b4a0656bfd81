"""How old each unit is today, from a list of ages or a file of lifetimes, for a model whose levels are ages."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, notify
from limited_repair.models.base import UnitModel
from limited_repair.models.history import MAX_PERIODS, known
from limited_repair.models.io.number_text import decimal_mark, parse_number
from limited_repair.models.io.tables import TableFile
from limited_repair.models.io.work_list import MAX_UNITS, OddRow, Sighting, UnitRow, Units, check_asset_name, gathered
from limited_repair.models.provenance import period_of_ages, provenance_of
from limited_repair.models.wording import periods_per_year

from .present import AT_LAST_RECORD, LATEST_QUANTILE, Present, arguments_of, group_column, rows_of_group
from .records.layout import Ledger
from .records.life_layout import LifetimeLayout
from .records.lives import Lives, read_lives

AGE = "age"
"""The column of a plain list of the units in service."""

_NEW = "new"  # Every unit was in the same state when it was last known: new, as many periods ago as its age.
# A unit is set apart if it lags the latest ones by more than so many median lags. Where units are visited in turn,
# the median lag is about 0.4 of a round, so one that only awaits its turn stays on the list.
_USUAL_LAGS_BEHIND = 4
_ROUNDING = 1e-6  # In periods. A date that was turned into an age and back may be off by less than this.


def listed_ages(file: TableFile, model: UnitModel, asset_column: str | None) -> Present:
    """Return the units of a plain list with the column `AGE`. A row that cannot be used is listed as odd."""
    listed = []
    for table in file.with_columns([AGE, asset_column] if asset_column else [AGE]):
        age_position = table.position(AGE)
        asset_position = table.position(asset_column) if asset_column else None
        for line, cells in table.rows:
            name = f"line {line}" if asset_position is None else cells[asset_position]
            if cells != table.header:
                listed.append((line, name, cells[age_position]))
            _check_count(file.path, len(listed))
    if not listed:
        raise InputError(f"{file.path} has no units below a header with the column {AGE!r}.")

    period = period_of_ages(model) or 1.0
    mark = decimal_mark(str(file.path), (text for _, _, text in listed))
    rows = []
    odd_rows = []
    line_of_asset: dict[str, int] = {}
    for line, name, text in listed:
        try:
            check_asset_name(name, line_of_asset)
            age = parse_number(text, mark)
            if age is None or not 0 <= age <= MAX_PERIODS * period:
                raise InputError(f"the age {text!r} is not a number of at least 0.")
        except InputError as error:
            odd_rows.append(OddRow(line=line, asset=name, cause=str(error), advised=name in line_of_asset))
            continue
        line_of_asset[name] = line
        rows.append(UnitRow(line, name, _NEW, round(age / period), Sighting(level=f"age {age:,.6g}")))
    return Present(_units(model, rows, odd_rows), AT_LAST_RECORD)


def present_ages(path: Path, model: UnitModel, on: str | None, options: Mapping[str, Any]) -> Present:
    """Return the units that still work, from lifetimes that are read as those of the model's fit were.

    Args:
        path: the file.
        model: a model that was fitted to lifetimes.
        on: where the lifetimes are dates, the day on which to take the ages. By default, each is that of its row.
        options: ``asset`` names the column of ids, and arguments of `LifetimeLayout` take the place of the fit's.
    """
    lives = _working_lives(path, model, options)
    ages = lives.ages
    day = AT_LAST_RECORD
    now = None
    if on is not None and lives.calendar is not None:
        now = lives.calendar.read(on, "on")
        lives = lives.chosen(lives.calendar.installed <= now)
        assert lives.calendar is not None
        ages = lives.calendar.ages_at(now)
        day = lives.calendar.text(now)
    _check_count(path, lives.counts.sum())

    periods = np.rint(ages / (period_of_ages(model) or 1.0)).astype(int).tolist()
    rows = []
    for row, sighting in enumerate(_sightings(lives)):
        for name in _names(lives, row):
            rows.append(UnitRow(int(lives.lines[row]), name, _NEW, periods[row], sighting))
    units = _units(model, rows, [])
    if lives.calendar is None or not rows:
        return Present(units, day)
    periods_unseen, usual_limit = _periods_unseen(lives, model, now)
    return Present(units, day, usual_limit, periods_unseen)


def _working_lives(path: Path, model: UnitModel, options: Mapping[str, Any]) -> Lives:
    """Read the lives of the model's group that did not end in failure, and give notice of any rows that are lost."""
    provenance = provenance_of(model)
    assert provenance is not None
    layout = LifetimeLayout(**arguments_of(LifetimeLayout, {**provenance.layout, **options}))
    labels = {"asset": options.get("asset"), "by": group_column(provenance)}
    ledger = Ledger()
    lives = read_lives(path, layout, ledger, {role: name for role, name in labels.items() if name})
    for count in ledger.counts:
        notify(f"{path.name} has {count.kind} ({count.number:,}, from line {count.lines[0]} on): {count.treatment}.")

    if "by" in lives.labels:
        lives = lives.chosen(rows_of_group(path, lives.labels["by"], provenance))
    return lives.chosen(~lives.failed)


def _periods_unseen(lives: Lives, model: UnitModel, now: float | None) -> tuple[Floats, float]:
    """Return how long each unit of dated lifetimes has gone unseen, and how long is far longer than the rest.

    A life that ended without a failure long before the others is that of a unit which was taken out of service.
    """
    calendar = lives.calendar
    assert calendar is not None
    period_length = calendar.unit_length * (period_of_ages(model) or 1.0)
    last_seen = np.repeat(calendar.installed + lives.ages * calendar.unit_length, lives.counts.astype(int))
    latest = float(np.quantile(last_seen, LATEST_QUANTILE, method="higher"))
    lags = (latest - last_seen) / period_length

    # With `until`, the units in service have no end date. Otherwise each has its own, and a year's lag is ordinary.
    ordinary_lag = 0.0 if lives.layout.until else max(periods_per_year(model) or 1.0, 1.0)
    usual_lag = _USUAL_LAGS_BEHIND * float(np.median(lags))
    since_latest = 0.0 if now is None else (now - latest) / period_length
    return since_latest + lags, since_latest + max(usual_lag, ordinary_lag) + _ROUNDING


def _check_count(path: Path, units: float) -> None:
    if units > MAX_UNITS:
        raise InputError(f"{path} has more than the limit of {MAX_UNITS:,} units.")


def _units(model: UnitModel, rows: list[UnitRow[str]], odd_rows: list[OddRow]) -> Units:
    """Gather the rows, and give notice of units that are older than any age that the model tells apart."""
    units = gathered(rows, lambda _: known(model), odd_rows)
    too_old = int((units.periods >= model.levels).sum())
    if too_old:
        notify(
            f"The model's last age is {model.levels - 1:,} periods, which {too_old:,} of the units have passed. "
            "They get the risk of that age, and their own may differ."
        )
    return units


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
