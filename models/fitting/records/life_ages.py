"""The ages in a file of lifetimes: as they stand, or as the time since each unit was installed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.wording import DAYS

from .columns import Column
from .dates import are_years, time_text
from .layout import Layout, Ledger
from .life_events import UNKNOWN_WORDS
from .life_layout import LifetimeLayout
from .period import unit_named
from .scale import column_mark, doubts_of_points
from .times import Clock, read_times

AGE_ROLES = ("lifetime", "entry", "last_working")
OPEN_ENDS = UNKNOWN_WORDS | {"inf", "infinity"}
"""What a cell has in place of an age."""


class Calendar(NamedTuple):
    """When each unit was installed."""

    clock: Clock
    installed: Floats
    """As the clock reads it."""
    unit_length: float
    """One unit of age, as the clock counts it."""

    def ages_at(self, times: Floats | float) -> Floats:
        """Each unit's age at its own time, or all at one."""
        return np.asarray((times - self.installed) / self.unit_length)

    def read(self, text: str, argument: str) -> float:
        """The time that one of the user's arguments spells."""
        time = self.clock.read(text)
        if time is None:
            raise InputError(f"`{argument}` is {text!r}, which is not {self.clock.expectation}.")
        return time

    def text(self, time: float) -> str:
        """A time, as it is shown to the user."""
        return time_text(time, self.clock.dated)


class Ages(NamedTuple):
    """The ages in each of a file's columns of them."""

    by_role: dict[str, Floats]
    """NaN where a cell is empty."""
    unit: str | None
    calendar: Calendar | None


def read_ages(columns: Mapping[str, Column], layout: LifetimeLayout, ledger: Ledger) -> Ages:
    """Read those of the `AGE_ROLES` that the file has. With a column "installed", they hold times."""
    age_columns = {role: columns[role] for role in AGE_ROLES if role in columns}
    if "installed" not in columns:
        by_role = {role: _plain_ages(column, layout, ledger) for role, column in age_columns.items()}
        return Ages(by_role, layout.unit, None)

    clock = _shared_clock([columns["installed"], *age_columns.values()], layout, ledger)
    installed = _times(columns["installed"], clock)
    unit, unit_length = _unit_of_ages(clock, installed, layout.unit)
    calendar = Calendar(clock, installed, unit_length)

    by_role = {role: calendar.ages_at(_times(column, clock)) for role, column in age_columns.items()}
    for role, ages in by_role.items():
        if role == "entry":  # A unit that came after the records began was followed from new.
            by_role[role] = np.maximum(ages, 0.0)
        else:
            refuse_first(columns[role], ages < 0, f"{columns[role].name!r} is before {columns['installed'].name!r}.")
    return Ages(by_role, unit, calendar)


def refuse_first(column: Column, is_faulty: Bools, cause: str) -> None:
    """Raise an error for the first of a column's rows that is marked, if there is one."""
    if is_faulty.any():
        place = column.locate(int(column.rows[is_faulty.argmax()]))
        raise InputError(f"{place}: {cause}")


def _plain_ages(column: Column, layout: LifetimeLayout, ledger: Ledger) -> Floats:
    """Return each row's age, which cannot be negative."""
    clock = Clock("numbers", layout.decimal or column_mark(column))
    if not layout.decimal:
        ledger.doubts += doubts_of_points(column)

    def read_age(text: str) -> float | None:
        if text.casefold() in OPEN_ENDS:
            return np.nan
        age = clock.read(text)
        if age is None or age < 0:
            return None
        return age

    cause = (
        "the age {} is not a number of at least 0. If it is a date, name the column of first dates with `installed`."
    )
    return column.numbers(read_age, cause)


def _times(column: Column, clock: Clock) -> Floats:
    def read_time(text: str) -> float | None:
        return np.nan if text.casefold() in OPEN_ENDS else clock.read(text)

    return column.numbers(read_time, f"the time {{}} is not {clock.expectation}.")


def _shared_clock(columns: list[Column], layout: LifetimeLayout, ledger: Ledger) -> Clock:
    """Find how the times are spelled from all the columns together, since only one may show where the day stands."""
    filled = [column.chosen(~column.among(OPEN_ENDS)) for column in columns]
    first_codes = np.cumsum([0, *(len(column.texts) for column in filled)])
    together = Column(
        name=columns[0].name,
        texts=[text for column in filled for text in column.texts],
        codes=np.concatenate([first + column.codes for first, column in zip(first_codes, filled, strict=False)]),
        rows=np.concatenate([column.rows for column in filled]),
        locate=columns[0].locate,
    )
    _, clock = read_times(together, Layout(dates=layout.dates, decimal=layout.decimal), ledger)
    return clock


def _unit_of_ages(clock: Clock, installed: Floats, unit: str | None) -> tuple[str | None, float]:
    """Return the unit in which ages are counted, and its length by the clock. For dates and years it is the year."""
    if not clock.dated:
        is_in_years = clock.spelling == "fiscal" or are_years(installed)
        return unit or ("year" if is_in_years else None), 1.0

    name = unit_named(unit or "year")
    if name is None:
        raise InputError(f"`unit` is {unit!r}, which is no unit of time. {suggestion(str(unit), DAYS)}")
    return name, DAYS[name]
