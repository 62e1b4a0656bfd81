"""A file with a row for each unit's life, or for each batch of units whose lives were alike."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.io.tables import SUMMARIES, TableFile
from limited_repair.models.wording import DAYS

from .assets import report_summaries
from .columns import MAX_MEGABYTES, Cells, Column, check_roles, read_cells
from .layout import Ledger
from .life_ages import OPEN_ENDS, Ages, Calendar, read_ages, refuse_first
from .life_events import UNKNOWN_WORDS, lacks_event, read_events
from .life_layout import LifetimeLayout
from .life_rows import doubts_of_counts, ends_in_a_sum, labelled_as_summary, read_counts
from .shapes import one_or_more

_FIRST_CELL = "first cell"  # The role of the table's first column, in which a row of totals has its label.
_WORDS_FOR_A_LOST_DATE = frozenset(("unknown", "?"))
_MOST_YEARS = 500  # Of a life between two dates. An end in 2999 or 9999 is a database's way to say that there is none.


class Lives(NamedTuple):
    """The usable rows of a file of lifetimes. Each array has an entry for each row."""

    path: Path
    layout: LifetimeLayout
    """As given, with the unit of the ages and the spelling of dates filled in."""
    lines: Ints
    """The row's line in the file."""
    ages: Floats
    """The unit's age when it was found failed, or when it was last seen working."""
    failed: Bools
    """Whether it had failed at that age. If not, its life is right-censored."""
    last_working: Floats
    """The last age at which it is known to have worked. If that is below its age, its life is interval-censored."""
    entries: Floats
    """Its age when the records began, at which its life is left-truncated."""
    counts: Floats
    """How many such units there were."""
    calendar: Calendar | None
    """When it was installed, if the file tells."""
    rows: int
    """How many rows were read, with those that were left out."""
    labels: dict[str, Column]
    """The further columns that `read_lives` was asked for, by their roles."""

    def chosen(self, kept: Bools) -> "Lives":
        """Return only the ``kept`` rows, as if the file had no others."""
        calendar = self.calendar
        if calendar is not None:
            calendar = calendar._replace(installed=calendar.installed[kept])
        return self._replace(
            lines=self.lines[kept],
            ages=self.ages[kept],
            failed=self.failed[kept],
            last_working=self.last_working[kept],
            entries=self.entries[kept],
            counts=self.counts[kept],
            calendar=calendar,
            rows=int(kept.sum()),
            labels={role: column.chosen(kept) for role, column in self.labels.items()},
        )

    @property
    def lie_between(self) -> Bools:
        """Mark the failures whose age is known only to lie between two."""
        return self.last_working < self.ages


def read_lives(
    source: str | os.PathLike[str], layout: LifetimeLayout, ledger: Ledger, labels: Mapping[str, str] | None = None
) -> Lives:
    """Read a file of lifetimes. Rows that are left out are counted in the ``ledger``.

    ``labels`` names further columns to read, by any roles, as `Lives.labels`.
    """
    labels = labels or {}
    file = TableFile(Path(source), MAX_MEGABYTES, layout.sheet, layout.encoding)
    roles = _column_roles(layout) | dict(labels)
    check_roles(roles)
    cells = _read_life_cells(file, roles, layout, ledger)

    is_complete = _complete_rows(cells, layout, ledger)
    if not is_complete.any():
        raise InputError(f"{file.path}: no row has all of {', '.join(roles.values())}.")
    columns = {role: cells.columns[role].chosen(is_complete) for role in roles}
    if not layout.count:
        ledger.doubts += doubts_of_counts(cells, list(roles.values()), is_complete)

    ages = read_ages(columns, layout, ledger)
    end_ages, failed, last_working = _ends_of_lives(columns, ages, layout, ledger)
    entries = np.nan_to_num(ages.by_role.get("entry", np.zeros(len(failed))))
    if layout.entry:
        _check_entries(columns["entry"], entries, end_ages)

    spelling = None if ages.calendar is None else ages.calendar.clock.spelling
    lives = Lives(
        path=file.path,
        layout=replace(layout, unit=ages.unit, dates=spelling),
        lines=cells.lines[is_complete],
        ages=end_ages,
        failed=failed,
        last_working=np.maximum(last_working, entries),
        entries=entries,
        counts=read_counts(columns["count"], layout.decimal) if layout.count else np.ones(len(failed)),
        calendar=ages.calendar,
        rows=len(cells.lines),
        labels={role: columns[role] for role in labels},
    )

    is_kept = lives.counts > 0
    if ends_in_a_sum(lives.ages):
        is_total = np.arange(len(is_kept)) == len(is_kept) - 1
        report_summaries(is_total, columns["lifetime"], lives.lines, ledger)
        is_kept &= ~is_total
    return lives.chosen(is_kept)._replace(rows=lives.rows)


def followed_lives(lives: Lives, ledger: Ledger) -> Lives:
    """Return the lives that were followed for some time, which are those that a fit can use."""
    _check_until(lives)
    was_followed = lives.entries < lives.ages
    ledger.count("units that were followed for no time", lives.lines[~was_followed], "left out", lost=True)
    return lives.chosen(was_followed)._replace(rows=lives.rows)


def _check_until(lives: Lives) -> None:
    """Refuse a life that goes on after the records are said to end, since the lives without an end stop there."""
    calendar = lives.calendar
    if calendar is None or not lives.layout.until:
        return
    is_later = lives.ages > calendar.ages_at(calendar.read(lives.layout.until, "until"))
    if is_later.any():
        raise InputError(
            f"{lives.path}, line {lives.lines[is_later.argmax()]}: this row has a date after `until`, "
            "which must be the day on which the records end."
        )


def _column_roles(layout: LifetimeLayout) -> dict[str, str]:
    """Return the name of each of the layout's columns, by its role. Refuse an argument that lacks its column."""
    if not layout.lifetime:
        raise InputError("`lifetime` must name a column, but it is empty.")
    if layout.failed and not layout.event:
        raise InputError("`failed` names values of the column `event`, so name that too.")
    for argument in ("until", "dates"):
        if getattr(layout, argument) and not layout.installed:
            raise InputError(f"`{argument}` is for lifetimes that are dates, so name the column `installed` too.")

    roles = ("lifetime", "event", "entry", "count", "last_working", "installed")
    return {role: str(getattr(layout, role)) for role in roles if getattr(layout, role)}


def _read_life_cells(file: TableFile, roles: Mapping[str, str], layout: LifetimeLayout, ledger: Ledger) -> Cells:
    """Return the cells of the first column and of those that ``roles`` names, from every sheet that has them all."""
    required = list(roles.values())
    tables = file.numbered(required) if layout.no_header else file.with_columns(required)
    tables = one_or_more(file, tables, required)
    return read_cells(file.path, tables, roles, ledger, strict=True, first_cell_as=_FIRST_CELL)


def _complete_rows(cells: Cells, layout: LifetimeLayout, ledger: Ledger) -> Bools:
    """Mark the rows that are no totals, and have all that a life needs. Count the others."""
    columns = cells.columns
    is_summary = labelled_as_summary(columns[_FIRST_CELL])
    for role in columns.keys() & {"lifetime", "event", "entry"}:
        is_summary |= columns[role].among(SUMMARIES)
    report_summaries(is_summary, columns["lifetime"], cells.lines, ledger)

    blanks = {}
    if layout.installed:
        blanks["a date of installation"] = columns["installed"].among(OPEN_ENDS)
    elif layout.last_working:
        blanks["an age"] = columns["lifetime"].among(OPEN_ENDS) & columns["last_working"].among(OPEN_ENDS)
    else:
        blanks["an age"] = columns["lifetime"].among(UNKNOWN_WORDS)
    if layout.event:
        blanks["an event"] = lacks_event(columns["event"], layout.failed, ledger)
    if layout.count:
        blanks["a count"] = columns["count"].among(UNKNOWN_WORDS)

    is_complete = ~is_summary
    for what, is_blank in blanks.items():
        ledger.count(f"rows without {what}", cells.lines[is_complete & is_blank], "left out", lost=True)
        is_complete &= ~is_blank
    return is_complete


def _ends_of_lives(
    columns: Mapping[str, Column], ages: Ages, layout: LifetimeLayout, ledger: Ledger
) -> tuple[Floats, Bools, Floats]:
    """Return `Lives.ages`, `Lives.failed` and `Lives.last_working`."""
    end_ages = _without_placeholders(ages, ledger)
    is_open = np.isnan(end_ages)
    if layout.event:
        failed = read_events(columns["event"], layout.failed, ledger)
        refuse_first(
            columns["lifetime"], failed & is_open, f"the unit failed, but {layout.lifetime!r} does not say when."
        )
    else:
        failed = ~is_open
        ledger.doubts += _doubts_of_open_ends(columns["lifetime"])
        if failed.all():
            ledger.notes.append("Every unit counts as failed. If some are still working, name the `event` column.")

    # A life without an end lasted until the unit was last seen working, or else until the records end.
    earlier_ages = ages.by_role.get("last_working", np.full(len(failed), np.nan))
    end_ages = np.where(is_open, earlier_ages, end_ages)
    if layout.until and ages.calendar is not None:
        final_ages = ages.calendar.ages_at(ages.calendar.read(layout.until, "until"))
        end_ages = np.where(np.isnan(end_ages), np.maximum(final_ages, 0.0), end_ages)
    hint = " If such a unit still works, give the date on which the records end with `until`."
    if not layout.installed:
        hint = ""
    refuse_first(columns["lifetime"], np.isnan(end_ages), f"{layout.lifetime!r} has no value.{hint}")

    if not layout.last_working:
        return end_ages, failed, end_ages
    cause = f"{layout.last_working!r} is past {layout.lifetime!r}."
    refuse_first(columns["last_working"], earlier_ages > end_ages, cause)
    return end_ages, failed, np.where(failed, np.nan_to_num(earlier_ages), end_ages)


def _without_placeholders(ages: Ages, ledger: Ledger) -> Floats:
    """Return the age at which each life ends, with NaN where its date stands for none, as 9999-12-31 does."""
    end_ages = ages.by_role["lifetime"]
    if ages.calendar is None or ages.unit not in DAYS:
        return end_ages
    is_placeholder = end_ages * DAYS[ages.unit] > _MOST_YEARS * DAYS["year"]
    if is_placeholder.any():
        ledger.notes.append(f"The {is_placeholder.sum():,} end dates that are centuries ahead are taken as empty.")
    return np.where(is_placeholder, np.nan, end_ages)


def _doubts_of_open_ends(column: Column) -> list[str]:
    """Return a doubt if some of the lives without an end may be failures whose date was lost."""
    words = {text.casefold() for text in column.texts} & UNKNOWN_WORDS
    suspects = words & _WORDS_FOR_A_LOST_DATE
    if not suspects and "" in words:  # Beside empty cells, any word may mean something else.
        suspects = words - {""}
    if not suspects:
        return []
    rows = column.among(frozenset(suspects)).sum()
    return [
        f"The {rows:,} units with {min(suspects)!r} in {column.name!r} are taken to be still working. If they are, "
        "empty those cells. If they failed, give the ages or dates between which they did (see `last_working`)."
    ]


def _check_entries(entry_column: Column, entries: Floats, ages: Floats) -> None:
    """Refuse the first row whose age at entry is greater than its lifetime."""
    is_late = entries > ages
    row = is_late.argmax()
    refuse_first(entry_column, is_late, f"the age at entry, {entries[row]:g}, is past the lifetime, {ages[row]:g}.")
