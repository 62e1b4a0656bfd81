"""Inspection records from a file, as arrays with an entry for each row."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.io.tables import TableFile

from .assets import NO_ASSET, Assets, join_padded, read_assets, summary_rows
from .columns import BLANKS, MAX_MEGABYTES, Cells, Column, Trait, asset_traits, check_roles, read_cells
from .dates import are_years
from .layout import Layout, Ledger
from .repairs import check_not_flags, counts_from_flags, repair_counts
from .scale import NO_LEVEL, Scale, read_scale, suspect_codes
from .shapes import visit_tables
from .times import Clock, read_times

_NEEDED_ROLES = ("asset", "time", "level")


class Visits(NamedTuple):
    """The rows of a file of records as numbers. Each field has an entry for each row."""

    lines: Ints
    """The row's line in the file."""
    assets: Ints
    """The asset, as an index in `Records.asset_names`."""
    times: Floats
    """Days since 1970 for dates, and else the time column's own numbers."""
    levels: Ints
    """The level that was read, as an index in `Records.level_names`."""
    repairs: Ints
    """The repairs that the unit has had so far."""

    def chosen(self, rows: Ints | Bools | slice) -> "Visits":
        """Return only these rows, which may be given as indices, a mask or a slice."""
        return Visits._make(column[rows] for column in self)


class Fault(NamedTuple):
    """A row that could not be read."""

    line: int
    asset: str
    """The asset's name, which is empty if it is not known."""
    cause: str
    time: float = np.nan
    """The row's time, if that could be read."""
    repairs: float = np.nan
    """The row's repair count, if the row only lacks a reading."""


class Records(NamedTuple):
    """Everything that was read from a file of records."""

    path: Path
    layout: Layout
    """As given, with what was found in the file filled in, so that a part of the file is read in the same way."""
    visits: Visits
    """The usable rows, in the file's order."""
    asset_names: list[str]
    level_names: tuple[str, ...]
    """From the best to the failed level."""
    clock: Clock
    rows: int
    """How many rows were read, with those that were left out."""
    traits: dict[str, Trait]
    """By the name of an unused column."""
    groups: Column | None
    """Each visit's cell in the column that `read_records` was given as ``by``."""
    faults: list[Fault]
    """The rows that could not be read. There are none if the file was read strictly."""

    @property
    def has_calendar_times(self) -> bool:
        """Whether the times are dates or years, and not ages or other numbers."""
        return self.clock.spelling != "numbers" or are_years(self.visits.times)


class _RowScreening(NamedTuple):
    """What the text of a file's rows shows before any is parsed. Each array has an entry for every row."""

    assets: Assets
    lacking: dict[str, Bools]
    """By what is lacking, such as "a time", the rows that lack it. A row is marked only for the first such thing."""
    is_complete: Bools
    """Whether the row lacks nothing, and is no row of totals."""


class _ParsedRows(NamedTuple):
    """The values of a file's complete rows. Each array has an entry for each of those rows."""

    columns: dict[str, Column]
    """The columns that were parsed, by role. Each lists its cells that could not be read."""
    assets: Ints
    scale: Scale
    times: Floats
    """NaN where the cell could not be read."""
    clock: Clock
    repairs: Floats
    """NaN where the cell could not be read."""
    unrepaired: int | None
    """What a column of repair counts holds before any repair."""


def read_records(
    source: str | os.PathLike[str], layout: Layout, ledger: Ledger, *, by: str | None = None, strict: bool = True
) -> Records:
    """Read a file of inspection records, and return its usable rows with what was learned of the file.

    Args:
        source: the path of a CSV or xlsx file.
        layout: how to read it.
        ledger: where every row that is left out, and every choice that is made, is noted.
        by: the name of one more column to read, as `Records.groups`.
        strict: whether a row that cannot be read raises an error. If not, it is listed in `Records.faults`.
    """
    file = TableFile(Path(source), MAX_MEGABYTES, layout.sheet, layout.encoding, strict)
    layout = _with_numbered_columns(layout)
    roles = _column_roles(layout, by)
    tables = visit_tables(file, layout, roles, ledger)
    cells = read_cells(file.path, tables, roles, ledger, strict)

    screening = _screen_rows(cells, ledger)
    if not screening.is_complete.any():
        raise InputError(f"{file.path}: no row has all of {', '.join(roles.values())}.")
    parsed = _parse_rows(cells, screening, layout, ledger)

    visits = Visits(
        lines=cells.lines[screening.is_complete],
        assets=parsed.assets,
        times=parsed.times,
        levels=parsed.scale.levels,
        repairs=np.nan_to_num(parsed.repairs).astype(np.int64),
    )
    has_level = visits.levels != NO_LEVEL
    ledger.count("rows without a level", visits.lines[~has_level], "left out", lost=True)
    is_usable = has_level & ~np.isnan(parsed.times) & ~np.isnan(parsed.repairs)

    faults = [Fault(line, "", cause) for line, cause in file.faults]
    if not strict:
        faults += _list_faults(cells.lines, screening, parsed)

    asset_of_row = _for_all_rows(parsed.assets, screening.is_complete, NO_ASSET)
    return Records(
        path=file.path,
        layout=_completed_layout(layout, parsed),
        visits=visits.chosen(is_usable),
        asset_names=screening.assets.names,
        level_names=parsed.scale.names,
        clock=parsed.clock,
        rows=len(cells.lines),
        traits=asset_traits(cells, asset_of_row),
        groups=parsed.columns["by"].chosen(is_usable) if by else None,
        faults=faults,
    )


def _column_roles(layout: Layout, by: str | None) -> dict[str, str]:
    """Return the name of each column that is to be read, by its role."""
    if layout.repairs and layout.repaired:
        raise InputError("Give the repairs either as a count with `repairs`, or as a flag with `repaired`.")

    given_names = {
        "asset": layout.asset,
        "time": layout.time,
        "level": layout.level,
        "repairs": layout.repairs,
        "repaired": layout.repaired,
        "by": by,
    }
    roles = {role: str(name) for role, name in given_names.items() if name}
    for role in _NEEDED_ROLES:
        if role not in roles:
            raise InputError(f"`{role}` must name a column, but it is empty.")
    check_roles(roles)
    return roles


def _with_numbered_columns(layout: Layout) -> Layout:
    """Without a header, a default name, which is the role's own, stands for one of the first three columns."""
    if not layout.no_header:
        return layout
    numbers: dict[str, Any] = {}
    for number, role in enumerate(_NEEDED_ROLES, 1):
        if getattr(layout, role) == role:
            numbers[role] = str(number)
    return replace(layout, **numbers)


def _screen_rows(cells: Cells, ledger: Ledger) -> _RowScreening:
    """Find each row's asset, and count the rows that are totals or lack an asset, a time or a repair count."""
    columns = cells.columns
    is_summary = summary_rows([columns["asset"], columns["time"]], cells.lines, ledger)
    assets = read_assets(columns["asset"], is_summary, ledger)

    blanks = {"an asset": assets.numbers == NO_ASSET, "a time": columns["time"].among(BLANKS)}
    if "repairs" in columns:
        blanks["a repair count"] = columns["repairs"].among(BLANKS)

    is_complete = ~is_summary
    lacking = {}
    for what, is_blank in blanks.items():
        lacking[what] = is_complete & is_blank
        ledger.count(f"rows without {what}", cells.lines[lacking[what]], "left out", lost=True)
        is_complete &= ~is_blank
    return _RowScreening(assets, lacking, is_complete)


def _parse_rows(cells: Cells, screening: _RowScreening, layout: Layout, ledger: Ledger) -> _ParsedRows:
    """Read the level, the time, the asset and the repair count of each complete row."""
    is_complete = screening.is_complete
    columns = {role: column.chosen(is_complete) for role, column in cells.columns.items() if role != "asset"}
    scale = read_scale(columns["level"], layout, ledger)
    times, clock = read_times(columns["time"], layout, ledger)

    complete_assets = Assets(screening.assets.numbers[is_complete], screening.assets.names)
    assets = join_padded(complete_assets, times, ledger)
    ledger.doubts += suspect_codes(columns["level"], scale.levels, assets, times, layout)

    is_failed = scale.levels == len(scale.names) - 1
    unrepaired = None
    if "repaired" in columns:
        repairs = counts_from_flags(columns["repaired"], assets, times, is_failed)
    elif "repairs" in columns:
        repairs, unrepaired = repair_counts(columns["repairs"], layout.unrepaired, ledger)
        check_not_flags(columns["repairs"], repairs, assets, times, is_failed)
    else:
        repairs = np.zeros(len(times))

    return _ParsedRows(
        columns=columns, assets=assets, scale=scale, times=times, clock=clock, repairs=repairs, unrepaired=unrepaired
    )


def _completed_layout(layout: Layout, parsed: _ParsedRows) -> Layout:
    """Return the layout with the levels, the unrepaired count and the spelling of times that the file showed."""
    return replace(
        layout,
        levels=parsed.scale.spelled,
        unrepaired=parsed.unrepaired,
        dates=parsed.clock.spelling,
        # The levels already run from best to worst, so only cuts still need to be told which end is good.
        high_is_good=layout.high_is_good and bool(layout.cuts),
    )


def _for_all_rows(values: np.ndarray, is_complete: Bools, fill_value: float) -> np.ndarray:
    """Return an array for all rows, with ``values`` in the complete rows and ``fill_value`` in the others."""
    all_values = np.full(len(is_complete), fill_value, dtype=values.dtype)
    all_values[is_complete] = values
    return all_values


def _list_faults(lines: Ints, screening: _RowScreening, parsed: _ParsedRows) -> list[Fault]:
    """Return a `Fault` for each row that lacks something or has a cell that could not be read, in the file's order."""
    is_complete = screening.is_complete
    times = _for_all_rows(parsed.times, is_complete, np.nan)
    repairs = _for_all_rows(parsed.repairs, is_complete, np.nan)
    assets = screening.assets.numbers.copy()
    assets[is_complete] = parsed.assets

    lacking = dict(screening.lacking)
    lacking["a level"] = _for_all_rows(parsed.scale.levels == NO_LEVEL, is_complete, False)
    cause_of_row = {}
    for what, lacks_it in lacking.items():
        for row in np.flatnonzero(lacks_it).tolist():
            cause_of_row[row] = f"the row lacks {what}."

    for column in parsed.columns.values():
        for row, cause in column.faulty_rows():
            cause_of_row[row] = cause
            repairs[row] = np.nan

    faults = []
    for row, cause in sorted(cause_of_row.items()):
        name = "" if assets[row] == NO_ASSET else screening.assets.names[assets[row]]
        faults.append(Fault(line=int(lines[row]), asset=name, cause=cause, time=times[row], repairs=repairs[row]))
    return faults
