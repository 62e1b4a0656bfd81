"""Reading today's units for `advise` and `report`: from a plain list, or from inspection records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from limited_repair._utils.arrays import Floats
from limited_repair.baselines import FleetSolution
from limited_repair.baselines.fleet.crew_list import CrewList, crew_list
from limited_repair.baselines.fleet.planning import limitless_solution
from limited_repair.models import InputError, UnitModel
from limited_repair.models.io.fleet.units import read_fleet_units
from limited_repair.models.io.tables import TableFile, folded_set
from limited_repair.models.io.work_list import COLUMNS, OddRow, Units, UnseenAsset, read_units
from limited_repair.models.provenance import period_of_ages, provenance_of

from .planning import whole_periods
from .text import output

_NO_LIMIT = "none"  # As --max-unseen takes it.
_TIME_NAMES = ("time", "date", "year")  # A file with such a column and no periods holds records, and is no plain list.
_MAX_MEGABYTES = 200  # As for a file of records.


@dataclass(frozen=True, kw_only=True)
class UnitsOptions:
    """How to read the file of units. Each is None unless the user gave it."""

    on: str | None
    max_unseen: str | None
    asset: str | None
    time: str | None
    level: str | None
    repairs: str | None
    dates: str | None
    sheet: str | None
    encoding: str | None

    @property
    def layout(self) -> dict[str, Any]:
        """The arguments of the records' `Layout` that were given."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: value for name, value in given.items() if name not in ("on", "max_unseen")}

    @property
    def describes_records(self) -> bool:
        """Whether any option was given that only inspection records have a use for."""
        of_records = (self.on, self.asset, self.time, self.level, self.repairs, self.dates)
        return any(value is not None for value in of_records)

    def seen_lately(
        self, units: Units, model: UnitModel, usual_limit: float = math.inf, periods_unseen: Floats | None = None
    ) -> Units:
        """The units, with those set apart that have gone unseen for longer than the user allows, or than is usual."""
        if self.max_unseen is None:
            return units.seen_within(usual_limit, periods_unseen)
        if self.max_unseen.strip().casefold() == _NO_LIMIT:
            return units
        return units.seen_within(whole_periods(model, self.max_unseen, "max_unseen"), periods_unseen)

    def open(self, path: Path) -> TableFile:
        return TableFile(path, _MAX_MEGABYTES, self.sheet, self.encoding, strict=False)


def open_units(path: Path, model: UnitModel, options: UnitsOptions) -> tuple[Units, str | None]:
    """The units of a list or of a file of records, and the day for which records were read."""
    file = options.open(path)
    if not options.describes_records:
        tables = [table for table in file.with_columns(COLUMNS) if _is_a_list(table.header, model)]
        if tables:
            return options.seen_lately(read_units(file, tables, model), model), None
    if period_of_ages(model) is not None:
        return _open_ages(file, model, options)

    if not options.describes_records and not _may_hold_records(file, model):
        raise InputError(
            f"{file.missing_column(COLUMNS)} If it holds inspection records, name their columns with "
            "`asset`, `time`, `level` and `repairs`."
        )
    from limited_repair.models.fitting.present import present_units

    present = present_units(path, model, options.on, options.layout)
    return options.seen_lately(present.units, model, present.usual_limit), present.day


def _is_a_list(header: list[str], model: UnitModel) -> bool:
    """Whether a table with assets and levels gives today's states, and not visits at some times."""
    names = folded_set(header)
    if "periods" in names:
        return True
    time_names = list(_TIME_NAMES)
    fitted = provenance_of(model)
    if fitted is not None:
        time_names.append(str(fitted.layout.get("time", "")))
    return names.isdisjoint(folded_set(time_names) - {""})


def _may_hold_records(file: TableFile, model: UnitModel) -> bool:
    """Whether a file that is no whole list can be tried as records, though no option names their columns."""
    header = folded_set(file.nearest_header(COLUMNS))
    if "periods" in header:  # It is a list that lacks some other column.
        return False
    return provenance_of(model) is not None or "time" in header


def _open_ages(file: TableFile, model: UnitModel, options: UnitsOptions) -> tuple[Units, str]:
    """The units of a model of ages: from the lifetimes that it was fitted to, or from a plain list of ages."""
    from limited_repair.models.fitting.present_ages import AGE, listed_ages, present_ages

    header = folded_set(file.nearest_header([AGE]))
    fitted = provenance_of(model)
    is_plain_list = fitted is None
    if fitted is not None and file.path.name != fitted.source.file:
        own_columns = [str(fitted.layout[role]) for role in ("lifetime", "event") if role in fitted.layout]
        tells_who_failed = "event" in fitted.layout and folded_set(own_columns) <= header
        is_plain_list = AGE in header and not tells_who_failed

    layout = options.layout
    if "asset" in header:
        layout.setdefault("asset", "asset")
    if is_plain_list:
        present = listed_ages(file, model, layout.get("asset"))
    else:
        present = present_ages(file.path, model, options.on, layout)

    if present.periods_unseen is not None:
        return options.seen_lately(present.units, model, present.usual_limit, present.periods_unseen), present.day
    if options.max_unseen is not None:
        raise InputError(f"`max_unseen` needs to know when each unit was last seen, and {file.path} has only ages.")
    return present.units, present.day


def open_crew_list(path: Path, solution: FleetSolution, options: UnitsOptions, time_limit: float) -> CrewList:
    """This period's work for a fleet's crew, on the units in a file."""
    fleet = solution.fleet
    if len(fleet.groups) == 1:
        units, _ = open_units(path, fleet.groups[0].model, options)
        by_group = [units]
    elif options.describes_records:
        raise InputError("Inspection records can be read for a fleet of one group. For several, list the units.")
    else:
        listed = zip(fleet.groups, read_fleet_units(options.open(path), fleet), strict=True)
        by_group = [options.seen_lately(units, group.model) for group, units in listed]

    crew = crew_list(solution, by_group, limitless_solution(solution, time_limit))
    warn_of_left_out(path, crew.odd_rows)
    warn_of_unseen(crew.unseen)
    listed_counts = [group.count for group in crew.policy.fleet.groups]
    if listed_counts != [group.count for group in fleet.groups]:
        output.notice(
            f"The {len(crew.jobs):,} units from {path.name} do not match the fleet's counts ({fleet.size:,} in all). "
            "The whole crew is given to those listed."
        )
    return crew


def warn_of_unseen(unseen: Sequence[UnseenAsset]) -> None:
    """Say how many assets were set apart, and how to overrule that."""
    if unseen:
        output.notice(
            f"{len(unseen):,} of the assets have gone unseen for so long that they may no longer exist, so they get no "
            f'work. To advise them all the same, pass `max_unseen="{_NO_LIMIT}"`.'
        )


def warn_of_left_out(path: Path, odd_rows: Sequence[OddRow]) -> None:
    """Say how many of a file's rows got no advice, and why the first did not."""
    left_out = [row for row in odd_rows if not row.advised]
    if left_out:
        first = f"{path}, line {left_out[0].line}: {left_out[0].cause}"
        output.notice(f"{len(left_out):,} of the rows could not be advised on. The first is {first}")


def unadvised_rows(
    odd_rows: Sequence[OddRow], unseen: Sequence[UnseenAsset], header: Sequence[str], cause_column: str
) -> list[list[str | None]]:
    """For a CSV file with this header: a row for each unit that got no advice, with the cause."""
    rows = [asset._asdict() | {cause_column: "not advised: unseen for too long"} for asset in unseen]
    for odd_row in odd_rows:
        if not odd_row.advised:
            rows.append({"asset": odd_row.asset, cause_column: f"not advised (line {odd_row.line}): {odd_row.cause}"})
    return [[row.get(column) for column in header] for row in rows]
