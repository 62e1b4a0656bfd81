"""Reading today's units for `advise` and `report`: from a plain list, or from inspection records."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from limited_repair.baselines import FleetSolution
from limited_repair.baselines.fleet.crew_list import CrewList, crew_list
from limited_repair.models import InputError, UnitModel
from limited_repair.models.io.fleet.units import read_fleet_units
from limited_repair.models.io.tables import TableFile, folded
from limited_repair.models.io.work_list import COLUMNS, OddRow, Units, read_units
from limited_repair.models.provenance import provenance_of

from .text import output

_MAX_MEGABYTES = 200  # As for a file of records.


@dataclass(frozen=True, kw_only=True)
class UnitsOptions:
    """How to read the file of units. Each is None unless the user gave it."""

    on: str | None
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
        return {name: value for name, value in vars(self).items() if name != "on" and value is not None}

    @property
    def describes_records(self) -> bool:
        """Whether any option was given that only inspection records have a use for."""
        of_records = (self.on, self.asset, self.time, self.level, self.repairs, self.dates)
        return any(value is not None for value in of_records)

    def open(self, path: Path) -> TableFile:
        return TableFile(path, _MAX_MEGABYTES, self.sheet, self.encoding, strict=False)


def open_units(path: Path, model: UnitModel, options: UnitsOptions) -> tuple[Units, str | None]:
    """The units of a list or of a file of records, and the day for which records were read."""
    file = options.open(path)
    if not options.describes_records:
        tables = file.with_columns(COLUMNS)
        if tables:
            return read_units(file, tables, model), None
        if not _may_hold_records(file, model):
            raise InputError(
                f"{file.missing_column(COLUMNS)} If it holds inspection records, name their columns with "
                "`asset`, `time`, `level` and `repairs`."
            )
    from limited_repair.models.fitting.present import present_units

    return present_units(path, model, options.on, options.layout)


def _may_hold_records(file: TableFile, model: UnitModel) -> bool:
    """Whether a file that is no whole list can be tried as records, though no option names their columns."""
    header = {folded(name) for name in file.nearest_header(COLUMNS)}
    if "periods" in header:  # It is a list that lacks some other column.
        return False
    return provenance_of(model) is not None or "time" in header


def open_crew_list(path: Path, solution: FleetSolution, options: UnitsOptions) -> CrewList:
    """This period's work for a fleet's crew, on the units in a file."""
    fleet = solution.fleet
    if len(fleet.groups) == 1:
        units, _ = open_units(path, fleet.groups[0].model, options)
        by_group = [units]
    elif options.describes_records:
        raise InputError("Inspection records can be read for a fleet of one group. For several, list the units.")
    else:
        by_group = read_fleet_units(options.open(path), fleet)

    crew = crew_list(solution, by_group)
    warn_of_left_out(path, crew.odd_rows)
    listed_counts = [group.count for group in crew.policy.fleet.groups]
    if listed_counts != [group.count for group in fleet.groups]:
        output.notice(
            f"The {len(crew.jobs):,} units from {path} do not match the fleet's counts ({fleet.size:,} in all). "
            "The whole crew is given to those listed."
        )
    return crew


def warn_of_left_out(path: Path, odd_rows: Sequence[OddRow]) -> None:
    """Say how many of a file's rows got no advice, and why the first did not."""
    left_out = [row for row in odd_rows if not row.advised]
    if left_out:
        first = f"{path}, line {left_out[0].line}: {left_out[0].cause}"
        output.notice(f"{len(left_out):,} of the rows could not be advised on. The first is {first}")


def left_out_rows(odd_rows: Sequence[OddRow], columns: int, cause_column: int) -> list[list[str | None]]:
    """For a CSV file: a row for each unit that got no advice, with only its name and the cause."""
    rows = []
    for odd_row in odd_rows:
        if not odd_row.advised:
            cells: list[str | None] = [None] * columns
            cells[0] = odd_row.asset
            cells[cause_column] = f"not advised (line {odd_row.line}): {odd_row.cause}"
            rows.append(cells)
    return rows
