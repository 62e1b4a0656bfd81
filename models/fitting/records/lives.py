"""A file with a row for each unit's life."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.io.tables import TableFile

from .assets import summary_rows
from .columns import BLANKS, MAX_MEGABYTES, Cells, Column, check_roles, read_cells
from .layout import Ledger
from .repairs import read_flag
from .scale import column_mark
from .shapes import one_or_more
from .times import Clock

_UNKNOWN_WORDS = BLANKS - {"n", "none"}  # In the event column, those two say no.
_FAILED_WORDS = ("failed", "failure", "dead")
_WORKING_WORDS = ("censored", "running", "suspended", "suspension", "alive", "in service")


@dataclass(frozen=True)
class LifetimeLayout:
    """How to read a file of lifetimes. The first three arguments name its columns, and the rest are as in `Layout`."""

    lifetime: str
    """Each unit's age when it failed, or when it was last seen working."""
    event: str | None = None
    """1 or yes if it failed then, and 0 or no if not. Without this column, every unit failed."""
    entry: str | None = None
    """Its age when the records began. Without this column, every unit was followed from new."""
    _: KW_ONLY
    unit: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    no_header: bool = False


class Lives(NamedTuple):
    """The usable rows of a file of lifetimes. Each array has an entry for each unit."""

    path: Path
    lines: Ints
    """The unit's line in the file."""
    ages: Floats
    """Its age when it failed, or when it was last seen working."""
    failed: Bools
    """Whether it failed at that age. If not, its life is right-censored."""
    entries: Floats
    """Its age when the records began, at which its life is left-truncated."""
    rows: int
    """How many rows were read, with those that were left out."""
    groups: Column | None
    """Each unit's cell in the column that `read_lives` was given as ``by``."""

    def chosen(self, kept: Bools) -> "Lives":
        """Return only the ``kept`` units, as if the file had no other rows and no column of groups."""
        return Lives(
            path=self.path,
            lines=self.lines[kept],
            ages=self.ages[kept],
            failed=self.failed[kept],
            entries=self.entries[kept],
            rows=int(kept.sum()),
            groups=None,
        )


def read_lives(source: str | os.PathLike[str], layout: LifetimeLayout, ledger: Ledger, by: str | None = None) -> Lives:
    """Read a file of lifetimes, and return the units that were followed for some time.

    Rows that are left out are counted in the ``ledger``. ``by`` names one more column to read, as `Lives.groups`.
    """
    file = TableFile(Path(source), MAX_MEGABYTES, layout.sheet, layout.encoding)
    given_names = {"lifetime": layout.lifetime, "event": layout.event, "entry": layout.entry, "by": by}
    roles = {role: str(name) for role, name in given_names.items() if name}
    check_roles(roles)
    cells = _read_life_cells(file, roles, layout, ledger)

    is_complete = _complete_lives(cells, ledger)
    if not is_complete.any():
        raise InputError(f"{file.path}: no row has all of {', '.join(roles.values())}.")
    columns = {role: column.chosen(is_complete) for role, column in cells.columns.items()}
    lines = cells.lines[is_complete]

    ages = _read_ages(columns["lifetime"], layout)
    entries = _read_ages(columns["entry"], layout) if layout.entry else np.zeros(len(ages))
    failed = _read_events(columns["event"]) if layout.event else np.ones(len(ages), dtype=bool)
    if layout.entry:
        _check_entries(columns["entry"], entries, ages)
    if not layout.event:
        ledger.notes.append("Every unit counts as failed. If some are still working, name the `event` column.")

    was_followed = entries < ages
    ledger.count("units that were followed for no time", lines[~was_followed], "left out", lost=True)
    return Lives(
        path=file.path,
        lines=lines[was_followed],
        ages=ages[was_followed],
        failed=failed[was_followed],
        entries=entries[was_followed],
        rows=len(cells.lines),
        groups=columns["by"].chosen(was_followed) if by else None,
    )


def _read_life_cells(file: TableFile, roles: Mapping[str, str], layout: LifetimeLayout, ledger: Ledger) -> Cells:
    """Return the cells of the columns that ``roles`` names, from every sheet that has them all."""
    required = list(roles.values())
    tables = file.numbered(required) if layout.no_header else file.with_columns(required)
    tables = one_or_more(file, tables, required)
    return read_cells(file.path, tables, roles, ledger, strict=True)


def _complete_lives(cells: Cells, ledger: Ledger) -> Bools:
    """Mark the rows that are no totals, and have an age and, if there is such a column, an event. Count the others."""
    is_complete = ~summary_rows(list(cells.columns.values()), cells.lines, ledger)
    for role, what in (("lifetime", "an age"), ("event", "an event")):
        if role in cells.columns:
            is_blank = is_complete & cells.columns[role].among(_UNKNOWN_WORDS)
            ledger.count(f"rows without {what}", cells.lines[is_blank], "left out", lost=True)
            is_complete &= ~is_blank
    return is_complete


def _read_ages(column: Column, layout: LifetimeLayout) -> Floats:
    """Return each row's age, which cannot be negative. An empty cell is 0, as for a unit that entered new."""
    clock = Clock("numbers", layout.decimal or column_mark(column))

    def read_age(text: str) -> float | None:
        age = clock.read(text) if text else 0.0
        if age is None or age < 0:
            return None
        return age

    return column.numbers(read_age, "the age {} is not a number of at least 0.")


def _read_events(column: Column) -> Bools:
    """Return whether each row's unit failed."""
    cause = "the event {} is not 1 or yes for a failure, nor 0 or no for a unit that still worked."
    events = column.numbers(_read_event, cause)
    return np.asarray(events > 0)


def _read_event(text: str) -> float | None:
    """Return 1 if a cell says that the unit failed, 0 if it says that the unit still worked, and else None."""
    word = text.casefold()
    if word in _FAILED_WORDS:
        return 1.0
    if word in _WORKING_WORDS:
        return 0.0
    return read_flag(text)


def _check_entries(entry_column: Column, entries: Floats, ages: Floats) -> None:
    """Refuse the first row whose age at entry is greater than its lifetime."""
    late_rows = np.flatnonzero(entries > ages)
    if late_rows.size:
        row = late_rows[0]
        place = entry_column.locate(int(entry_column.rows[row]))
        raise InputError(f"{place}: the age at entry, {entries[row]:g}, is past the lifetime, {ages[row]:g}.")
